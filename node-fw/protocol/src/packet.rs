//! Packets: a header, messages in postcard's encoding, and a tag.
//!
//! ```text
//! header     version (2 bits) | kind (3) | 0b100, a frame type that 802.15.4 stacks discard
//! uplink     header | address (varint) | low 16 bits of the counter | messages | tag (8)
//! vote       header | address (varint) | low 8 bits of the counter  |          | tag (8)
//! hello      header | key id (4)       | counter (4)                | messages | tag (8)
//! broadcast  header | messages | group tag (4)
//! direct     header | messages that stand alone
//! ```

use core::iter;
use core::ops::Range;

use heapless::Vec;
use serde::Serialize;

use crate::codec::{Put, Reader, Writer};
use crate::event::PackedCauses;
use crate::ids::nearest;
use crate::tag::Purpose;
use crate::{
    AIR_VERSION, BallotDigest, ChainId, DeviceId, Down, Key, KeyId, MAX_PACKET, MAX_SEATS,
    PackedEvent, Tag, Up,
};

/// An encoded packet.
pub type Packet = Vec<u8, MAX_PACKET>;

const FRAME_TYPE: u8 = 0b100;
const TAG: usize = 8;
/// A forged broadcast can only delay things, so its tag is short.
const GROUP_TAG: usize = 4;

/// Why octets are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// They belong to another protocol.
    #[error("not a tiot frame")]
    Foreign,
    /// They are in another version of the air format.
    #[error("air format version {0}, not {AIR_VERSION}")]
    Version(u8),
    /// They travel the other way, like a radio's own echo.
    #[error("a frame for the other direction")]
    Direction,
    /// They are cut short, too long, or hold something that is no message.
    #[error("malformed frame")]
    Malformed,
    /// The tag is wrong.
    #[error("wrong tag")]
    Forged,
}

/// What a frame's first octet says it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// From a device with an address.
    Uplink,
    /// From a device that goes by its key.
    Hello,
    /// From the gateway, under the group key.
    Broadcast,
    /// From the gateway, with only devices' own tags.
    Direct,
    /// A part of a packet that is too long for one frame.
    Fragment,
    /// A vote and nothing else, which is the commonest frame. Only its tag says what it is for.
    Vote,
}

impl Kind {
    /// Reads a frame's first octet.
    pub fn of(frame: &[u8]) -> Result<Self, ParseError> {
        const ALL: [Kind; 6] = [
            Kind::Uplink,
            Kind::Hello,
            Kind::Broadcast,
            Kind::Direct,
            Kind::Fragment,
            Kind::Vote,
        ];
        match *frame.first().ok_or(ParseError::Foreign)? {
            header if header & 7 != FRAME_TYPE => Err(ParseError::Foreign),
            header if header >> 6 != AIR_VERSION => Err(ParseError::Version(header >> 6)),
            _ if frame.len() > MAX_PACKET => Err(ParseError::Malformed),
            header => ALL
                .get(usize::from(header >> 3 & 7))
                .copied()
                .ok_or(ParseError::Malformed),
        }
    }

    pub(crate) const fn header(self) -> u8 {
        AIR_VERSION << 6 | (self as u8) << 3 | FRAME_TYPE
    }
}

/// The octets that a message or a part of one takes.
pub fn encoded_len(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default())
        .unwrap_or(usize::MAX)
}

/// Appends `value` if the packet then has no more than `limit` octets.
fn append(packet: &mut Packet, value: &impl Serialize, limit: usize) -> bool {
    let start = packet.len();
    if start > limit || packet.resize(limit, 0).is_err() {
        return false;
    }
    let written = postcard::to_slice(value, &mut packet[start..]).map(|encoded| encoded.len());
    packet.truncate(start + written.as_ref().unwrap_or(&0));
    written.is_ok()
}

/// Each message of a body, then `None` if the rest is not one.
fn decode(mut body: &[u8]) -> impl Iterator<Item = Option<Up>> {
    iter::from_fn(move || {
        let taken = (!body.is_empty()).then(|| postcard::take_from_bytes(body).ok())?;
        body = taken.as_ref().map_or(&[], |taken| taken.1);
        Some(taken.map(|taken| taken.0))
    })
}

/// Who an uplink says it is from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sender {
    /// The device with this address.
    Address(DeviceId),
    /// The holder of this key.
    Key(KeyId),
}

/// A well-formed packet from a node, whose tag is yet to be checked.
#[derive(Clone, Debug)]
pub struct Uplink<'a> {
    /// Who it says it is from.
    pub sender: Sender,
    /// Its tag.
    pub tag: Tag,
    kind: Kind,
    counter: u32,
    tagged: &'a [u8],
    body: &'a [u8],
}

impl<'a> Uplink<'a> {
    /// Checks the form of a packet and of all its messages.
    pub fn parse(packet: &'a [u8]) -> Result<Self, ParseError> {
        let kind = Kind::of(packet)?;
        let short = |id, low: u16| (Sender::Address(id), low.into());
        let (tagged, tag) = packet.split_last_chunk::<TAG>().unwrap_or((&[], &[0; TAG]));
        let parsed = match kind {
            Kind::Uplink => postcard::take_from_bytes::<(u8, DeviceId, [u8; 2])>(tagged)
                .map(|((_, id, low), body)| (short(id, u16::from_le_bytes(low)), body)),
            Kind::Vote => postcard::take_from_bytes::<(u8, DeviceId, u8)>(tagged)
                .map(|((_, id, low), body)| (short(id, low.into()), body)),
            Kind::Hello => postcard::take_from_bytes::<(u8, KeyId, [u8; 4])>(tagged).map(
                |((_, id, counter), body)| ((Sender::Key(id), u32::from_le_bytes(counter)), body),
            ),
            _ => return Err(ParseError::Direction),
        };
        let ((sender, counter), body) = parsed.map_err(|_| ParseError::Malformed)?;
        if decode(body).any(|message| message.is_none() || kind == Kind::Vote) {
            return Err(ParseError::Malformed);
        }
        Ok(Self {
            sender,
            tag: Tag(*tag),
            kind,
            counter,
            tagged,
            body,
        })
    }

    /// Whether it is a [`Kind::Vote`]. It then has no messages, and its tag covers one ballot.
    pub fn is_bare_vote(&self) -> bool {
        self.kind == Kind::Vote
    }

    /// The packet's full counter, given the last one from its sender.
    pub fn counter(&self, last: u32) -> u32 {
        match self.kind {
            Kind::Vote => nearest(last, self.counter, 8),
            Kind::Uplink => nearest(last, self.counter, 16),
            _ => self.counter,
        }
    }

    /// Whether the tag is right for this key and counter, and for the ballots that the
    /// packet's votes name, in order.
    pub fn is_authentic(&self, key: &Key, counter: u32, ballots: &[BallotDigest]) -> bool {
        ballots.len() <= MAX_SEATS
            && uplink_tag(key, counter, self.tagged, ballots).begins_with(&self.tag.0)
    }

    /// Its messages.
    pub fn messages(&self) -> impl Iterator<Item = Up> + use<'a> {
        decode(self.body).flatten()
    }
}

fn uplink_tag(key: &Key, counter: u32, tagged: &[u8], ballots: &[BallotDigest]) -> Tag {
    let [a, b, c, d] = counter.to_le_bytes();
    key.tag_of(
        Purpose::Uplink,
        &[&[a, b, c, d, tagged.len() as u8], tagged],
        ballots,
    )
}

/// Builds a node's packet within the room that it has.
#[derive(Debug)]
pub struct UplinkWriter {
    octets: [u8; MAX_PACKET],
    length: u8,
    start: u8,
    limit: u8,
    counter: u32,
    ballots: Vec<BallotDigest, MAX_SEATS, u8>,
}

/// A writer that has no room until [`UplinkWriter::begin`].
impl Default for UplinkWriter {
    #[inline(always)] // Then it is built in place.
    fn default() -> Self {
        Self {
            octets: [0; MAX_PACKET],
            length: 0,
            start: 0,
            limit: 0,
            counter: 0,
            ballots: Vec::new(),
        }
    }
}

impl UplinkWriter {
    /// Starts a packet of at most `room` octets.
    pub fn new(device: DeviceId, counter: u32, room: usize) -> Self {
        let mut writer = Self::default();
        writer.begin(Sender::Address(device), counter, room);
        writer
    }

    /// Starts a packet that needs neither an address nor an earlier counter to be understood.
    pub fn by_key(key: KeyId, counter: u32) -> Self {
        let mut writer = Self::default();
        writer.begin(Sender::Key(key), counter, MAX_PACKET);
        writer
    }

    /// Starts afresh in place, which spares a microcontroller's stack.
    pub fn begin(&mut self, sender: Sender, counter: u32, room: usize) {
        let mut writer = Writer::new(&mut self.octets, 0);
        match sender {
            Sender::Address(device) => {
                (Kind::Uplink.header(), device).put(&mut writer);
                (counter as u16).to_le_bytes().put(&mut writer);
            }
            Sender::Key(key) => {
                (Kind::Hello.header(), key).put(&mut writer);
                counter.to_le_bytes().put(&mut writer);
            }
        }
        self.start = writer.finish().unwrap_or_default().len() as u8;
        self.length = self.start;
        self.limit = room.min(MAX_PACKET).saturating_sub(TAG) as u8;
        self.counter = counter;
        self.ballots.clear();
    }

    /// The octets of a packet from `device` that are not messages.
    pub fn overhead(device: DeviceId) -> usize {
        1 + encoded_len(&device) + 2 + TAG
    }

    /// Adds a message that stands for no ballot, if it fits.
    pub fn push(&mut self, message: &Up) -> bool {
        let mut writer = Writer::new(&mut self.octets, self.length.into());
        message.put(&mut writer);
        let written = writer.finish().filter(|all| all.len() <= self.limit.into());
        self.length = written.map_or(self.length, |all| all.len() as u8);
        written.is_some()
    }

    /// The octets of a [`Kind::Vote`] from `device`.
    pub fn bare_vote(device: DeviceId) -> usize {
        Self::overhead(device) - 1
    }

    /// Adds a vote, if it fits. In a slot with room for nothing else it becomes a [`Kind::Vote`].
    pub fn vote(&mut self, chain: ChainId, ballot: BallotDigest) -> bool {
        if self.length == self.limit + 1 && self.octets[0] == Kind::Uplink.header() {
            self.octets[0] = Kind::Vote.header();
            self.length -= 1;
            return self.ballots.push(ballot).is_ok();
        }
        self.push_for(&Up::Vote(chain, ballot.hint()), ballot)
    }

    /// Adds a message that stands for a ballot, which the tag will cover, if it fits.
    pub fn push_for(&mut self, message: &Up, ballot: BallotDigest) -> bool {
        !self.ballots.is_full() && self.push(message) && self.ballots.push(ballot).is_ok()
    }

    /// Whether the packet fits its room, which an empty one may not.
    pub fn fits(&self) -> bool {
        self.length <= self.limit
    }

    /// Whether it has no message yet.
    pub fn is_empty(&self) -> bool {
        self.length == self.start
    }

    /// Tags the packet.
    pub fn finish(mut self, key: &Key) -> Packet {
        Packet::from_slice(self.seal(key)).unwrap_or_default()
    }

    /// Like [`UplinkWriter::finish`], without copying the packet.
    pub fn seal(&mut self, key: &Key) -> &[u8] {
        let tagged = self.octets.get(..self.length.into()).unwrap_or_default();
        let tag = uplink_tag(key, self.counter, tagged, &self.ballots);
        let mut writer = Writer::new(&mut self.octets, self.length.into());
        tag.put(&mut writer);
        writer.finish().unwrap_or_default()
    }
}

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
            stepped: false,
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
    stepped: bool,
}

impl Bookmark {
    /// Overwrites `message` with the packet's next, and says whether there was one.
    #[inline(never)] // Its temporaries must leave a node's stack before the message is acted on.
    pub fn read(&mut self, packet: &[u8], message: &mut Down) -> bool {
        if core::mem::take(&mut self.stepped) {
            *message = Down::Commit;
            return true;
        }
        let unread = packet.get(self.unread.start.into()..self.unread.end.into());
        let mut reader = Reader::new(unread.unwrap_or_default());
        if reader.remaining() == 0 {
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
            self.stepped = !reader.failed();
        }
        self.unread.start = self.unread.end - reader.remaining() as u8;
        !reader.failed()
    }
}

/// Builds one of the gateway's packets. An empty one wakes sleeping nodes.
#[derive(Debug)]
pub struct DownlinkWriter {
    packet: Packet,
    needs_tag: bool,
}

impl Default for DownlinkWriter {
    fn default() -> Self {
        Self {
            packet: Packet::from_array([Kind::Direct.header()]),
            needs_tag: false,
        }
    }
}

impl DownlinkWriter {
    /// The octets of messages that a packet holds.
    pub const CAPACITY: usize = MAX_PACKET - 1 - GROUP_TAG;

    /// Adds a message, if it fits.
    pub fn push(&mut self, message: &Down) -> bool {
        let fits = append(&mut self.packet, message, 1 + Self::CAPACITY);
        self.needs_tag |= fits && !message.stands_alone();
        fits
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
