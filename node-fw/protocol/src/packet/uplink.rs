//! A node's packets.

use core::iter;

use heapless::Vec;

use super::{Extension, Kind, Packet, ParseError};
use crate::codec::{Put, Reader, Writer};
use crate::extended::{Age, Body, Reading};
use crate::ids::nearest;
use crate::tag::Purpose;
use crate::{
    BallotDigest, ChainId, DeviceId, Key, KeyId, MAX_PACKET, MAX_SEATS, Tag, Up, encoded_len,
};

const TAG: usize = 8;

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
    messages: &'a [u8],
    extensions: &'a [u8],
}

impl<'a> Uplink<'a> {
    /// Checks the form of a packet and of all its messages. One with an extension is refused.
    pub fn parse(packet: &'a [u8]) -> Result<Self, ParseError> {
        Self::parse_with(packet, &[])
    }

    /// Like [`Uplink::parse`], for a gateway that has offered these kinds of [`Extension`].
    pub fn parse_with(packet: &'a [u8], offered: &[u8]) -> Result<Self, ParseError> {
        let kind = Kind::of(packet)?;
        let (tagged, tag) = packet.split_last_chunk::<TAG>().unwrap_or((&[], &[0; TAG]));
        let mut reader = Reader::new(tagged.get(1..).unwrap_or_default());
        let (sender, counter) = match kind {
            Kind::Uplink => (
                Sender::Address(reader.take()),
                u16::from_le_bytes(reader.take()).into(),
            ),
            Kind::Vote => (Sender::Address(reader.take()), reader.take::<u8>().into()),
            Kind::Hello => (
                Sender::Key(reader.take()),
                u32::from_le_bytes(reader.take()),
            ),
            _ => return Err(ParseError::Direction),
        };
        let (messages, extensions) = Extension::after_messages::<Up>(reader.rest());
        let is_offered =
            |read: Option<Extension<'_>>| read.is_some_and(|it| offered.contains(&it.kind()));
        if reader.failed()
            || (kind == Kind::Vote && !reader.rest().is_empty())
            || !Extension::read_all(extensions).all(is_offered)
        {
            return Err(ParseError::Malformed);
        }
        Ok(Self {
            sender,
            tag: Tag(*tag),
            kind,
            counter,
            tagged,
            messages,
            extensions,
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
        let mut reader = Reader::new(self.messages);
        iter::from_fn(move || (!reader.rest().is_empty()).then(|| reader.take()))
    }

    /// Its extensions.
    pub fn extensions(&self) -> impl Iterator<Item = Extension<'a>> + use<'a> {
        Extension::read_all(self.extensions).flatten()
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

/// `rotate_left`, without its panic and its kilobyte of code.
fn rotate(octets: &mut [u8], by: usize) {
    if let Some((first, second)) = octets.split_at_mut_checked(by) {
        first.reverse();
        second.reverse();
        octets.reverse();
    }
}

/// Builds a node's packet within the room that it has.
#[derive(Debug)]
pub struct UplinkWriter {
    octets: [u8; MAX_PACKET],
    length: u8,
    start: u8,
    limit: u8,
    /// How many of the last octets are extensions, which later messages go before.
    tail: u8,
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
            tail: 0,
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
        (self.length, self.tail) = (self.start, 0);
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
        let start = self.length - self.tail;
        let fits = self.append(|writer| message.put(writer));
        if fits && self.tail > 0 {
            let octets = self.octets.get_mut(start.into()..self.length.into());
            rotate(octets.unwrap_or_default(), self.tail.into());
        }
        fits
    }

    /// Adds a request with its event's value and age, or nothing if they do not all fit.
    pub fn push_detailed(
        &mut self,
        request: &Up,
        reading: Option<&Reading>,
        age: Option<&Age>,
    ) -> bool {
        let before = (self.length, self.tail);
        let fits = reading.is_none_or(|it| self.attach(it))
            && age.is_none_or(|it| self.attach(it))
            && self.push(request);
        if !fits {
            (self.length, self.tail) = before;
        }
        fits
    }

    /// Adds an extension, if it fits. Messages may still be added.
    pub fn attach<B: Body>(&mut self, body: &B) -> bool {
        let start = self.length;
        let fits = self.append(|writer| ([B::KIND, 0], body).put(writer));
        if fits && let Some(length) = self.octets.get_mut(usize::from(start) + 1) {
            *length = self.length - start - 2;
            self.tail += self.length - start;
        }
        fits
    }

    /// Ends the packet with these extensions, if they all fit. Nothing can be added after that.
    pub fn end_with(&mut self, extensions: &[Extension<'_>]) -> bool {
        let fits = self.append(|writer| Extension::write_all(extensions, writer));
        if fits {
            self.limit = self.length;
        }
        fits
    }

    fn append(&mut self, write: impl FnOnce(&mut Writer<'_>)) -> bool {
        let mut writer = Writer::new(&mut self.octets, self.length.into());
        write(&mut writer);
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
        Packet::from_slice(self.finish_in_place(key)).unwrap_or_default()
    }

    /// Like [`UplinkWriter::finish`], without copying the packet.
    pub fn finish_in_place(&mut self, key: &Key) -> &[u8] {
        let tagged = self.octets.get(..self.length.into()).unwrap_or_default();
        let tag = uplink_tag(key, self.counter, tagged, &self.ballots);
        let mut writer = Writer::new(&mut self.octets, self.length.into());
        tag.put(&mut writer);
        writer.finish().unwrap_or_default()
    }
}
