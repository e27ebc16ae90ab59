//! The gateway's packets.

use core::iter;
use core::ops::Range;

use super::{Extension, Kind, Packet, ParseError};
use crate::codec::{Put, Reader, Writer};
use crate::event::PackedCauses;
use crate::tag::Purpose;
use crate::{Down, Key, MAX_PACKET, PackedEvent};

/// A forged broadcast can only delay things, so its tag is short.
const GROUP_TAG: usize = 4;

/// A packet from the gateway.
#[derive(Clone, Debug)]
pub struct Downlink<'a> {
    packet: &'a [u8],
    start: Bookmark,
}

impl<'a> Downlink<'a> {
    /// Checks a packet's header, and its group tag if it has one.
    pub fn parse(packet: &'a [u8], group: &Key) -> Result<Self, ParseError> {
        let (covered, tagged) = match Kind::of(packet)? {
            Kind::Direct => (packet, false),
            Kind::Broadcast => {
                let (covered, tag) = packet
                    .split_last_chunk::<GROUP_TAG>()
                    .ok_or(ParseError::Malformed)?;
                if !group
                    .tag_of(Purpose::Broadcast, &[covered], &[])
                    .begins_with(tag)
                {
                    return Err(ParseError::Forged);
                }
                (covered, true)
            }
            _ => return Err(ParseError::Direction),
        };
        let start = Bookmark {
            unread: 1..covered.len() as u8,
            tagged,
            commit_follows: false,
        };
        Ok(Self { packet, start })
    }

    /// Its messages, up to the first that is malformed or lacks the tag that it needs.
    /// A [`Down::Step`] comes as the two messages that it is short for.
    pub fn messages(&self) -> impl Iterator<Item = Down> + use<'a> {
        let (packet, mut bookmark) = (self.packet, self.bookmark());
        iter::from_fn(move || {
            let mut message = Down::Hold;
            bookmark.read(packet, &mut message).then_some(message)
        })
    }

    /// Its extensions, up to the first that is malformed. They count only under the group's tag.
    pub fn extensions(&self) -> impl Iterator<Item = Extension<'a>> + use<'a> {
        self.start
            .past_messages(self.packet)
            .extensions(self.packet)
    }

    /// For reading its messages without holding on to the packet.
    pub fn bookmark(&self) -> Bookmark {
        self.start.clone()
    }
}

/// A place among the messages of a [`Downlink`].
#[derive(Clone, Debug)]
pub struct Bookmark {
    unread: Range<u8>,
    tagged: bool,
    /// The last message was the first half of a [`Down::Step`].
    commit_follows: bool,
}

impl Bookmark {
    /// Overwrites `message` with the packet's next, and says whether there was one.
    #[inline(never)] // Its temporaries must leave a node's stack before the message is acted on.
    pub fn read(&mut self, packet: &[u8], message: &mut Down) -> bool {
        if core::mem::take(&mut self.commit_follows) {
            *message = Down::Commit;
            return true;
        }
        let unread = packet.get(self.unread.start.into()..self.unread.end.into());
        let mut reader = Reader::new(unread.unwrap_or_default());
        if (reader.rest().first()).is_none_or(|kind| Extension::KINDS.contains(kind)) {
            return false;
        }
        *message = reader.take();
        if !self.tagged && !message.stands_alone() {
            reader.fail();
        } else if let Down::Step(device, handler, counter) = *message {
            *message = Down::Event(PackedEvent(
                device,
                handler,
                counter,
                PackedCauses::Previous,
            ));
            self.commit_follows = !reader.failed();
        }
        self.unread.start = self.unread.end - reader.rest().len() as u8;
        !reader.failed()
    }

    /// The place after the packet's last message.
    #[inline(never)] // As above.
    #[must_use]
    pub fn past_messages(&self, packet: &[u8]) -> Self {
        let mut rest = self.clone();
        while rest.read(packet, &mut Down::Hold) {}
        rest
    }

    /// As [`Downlink::extensions`], from the place after the last message. Before it there are none.
    pub fn extensions<'a>(
        &self,
        packet: &'a [u8],
    ) -> impl Iterator<Item = Extension<'a>> + use<'a> {
        let rest = packet.get(self.unread.start.into()..self.unread.end.into());
        Extension::read_all(rest.filter(|_| self.tagged).unwrap_or_default()).map_while(|read| read)
    }
}

/// Builds one of the gateway's packets. An empty one wakes sleeping nodes.
#[derive(Debug)]
pub struct DownlinkWriter {
    packet: Packet,
    limit: usize,
    needs_tag: bool,
}

impl Default for DownlinkWriter {
    fn default() -> Self {
        Self {
            packet: Packet::from_array([Kind::Direct.header()]),
            limit: 1 + Self::CAPACITY,
            needs_tag: false,
        }
    }
}

impl DownlinkWriter {
    /// The octets of messages that a packet holds.
    pub const CAPACITY: usize = MAX_PACKET - 1 - GROUP_TAG;

    /// Adds a message, if it fits.
    pub fn push(&mut self, message: &Down) -> bool {
        let fits = self.append(|writer| message.put(writer));
        self.needs_tag |= fits && !message.stands_alone();
        fits
    }

    /// Ends the packet with these extensions, if they all fit. Nothing can be added after that.
    pub fn end_with(&mut self, extensions: &[Extension<'_>]) -> bool {
        let fits = self.append(|writer| Extension::write_all(extensions, writer));
        if fits {
            self.limit = self.packet.len();
            self.needs_tag |= !extensions.is_empty();
        }
        fits
    }

    fn append(&mut self, write: impl FnOnce(&mut Writer<'_>)) -> bool {
        let mut buffer = [0; MAX_PACKET];
        let mut writer = Writer::new(&mut buffer[..self.limit - self.packet.len()], 0);
        write(&mut writer);
        let written = writer.finish();
        written.is_some_and(|octets| self.packet.extend_from_slice(octets).is_ok())
    }

    /// Adds the group tag if a message needs it.
    pub fn finish(mut self, group: &Key) -> Packet {
        if self.needs_tag {
            self.packet[0] = Kind::Broadcast.header();
            let tag = group.tag_of(Purpose::Broadcast, &[&self.packet], &[]);
            // `push` has left room for it.
            let _ = self.packet.extend_from_slice(&tag.0[..GROUP_TAG]);
        }
        self.packet
    }
}
