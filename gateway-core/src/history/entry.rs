//! What the ledger's entries record.

use std::fmt;
use std::time::{Duration, SystemTime};

use ring::digest::{Context, SHA256};
use serde::{Deserialize, Serialize};
use tiot_protocol::puzzle::{Challenge, Solution};
use tiot_protocol::{Anchor, CommandNumber, Counter, DeviceId, Event, Head, Height, Span, Tag};

use crate::site::{Handler, Site};

/// The first octet of a leaf that has no extensions.
pub const FORMAT_VERSION: u8 = 1;

/// The most octets of a leaf, since a tile gives its length in 16 bits.
pub const MAX_LEAF: usize = u16::MAX as usize;

/// A SHA-256 digest.
pub type Hash = [u8; 32];

/// An entry's position in the ledger, from 0. Users know it as the block number.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct EntryIndex(pub u64);

/// An event's position among all the ledger's events, from 0.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct EventIndex(pub u64);

/// Microseconds since 1970 by the gateway's clock. The ledger's order never depends on it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct UnixTime(pub u64);

/// One leaf.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// The leaf hash of the entry before, or zeros.
    pub previous: Hash,
    /// When it was written.
    pub time: UnixTime,
    /// What it records.
    pub body: Body,
}

/// What an entry records.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Body {
    /// A version of the site. The first one is the genesis block.
    Site(SitePart),
    /// Events that miners voted in.
    Block(Block),
    /// The operator accepted that history was lost, for this reason. A new era begins.
    Recovery(String),
}

/// The octets of a [`Site`], or a part of them. The parts follow each other.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SitePart {
    /// The next octets.
    pub octets: Vec<u8>,
    /// Whether they complete the site.
    pub last: bool,
}

/// Events that were committed together. It extends the line of each chain that it spans.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    /// Where the site version in force begins.
    pub site: EntryIndex,
    /// The index of its first event. The others follow, section by section.
    pub first_event: EventIndex,
    /// One for each chain, in the order of the chains' numbers.
    pub sections: Vec<Section>,
}

/// An entry and its leaf hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EntryRef {
    /// Its position.
    pub index: EntryIndex,
    /// Its leaf hash.
    pub hash: Hash,
}

/// One chain's part of a block.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Section {
    /// The chain, and its height and link after these events.
    pub head: Head,
    /// The chain's block before this one, or the genesis block.
    pub parent: EntryRef,
    /// The challenge that assigned the puzzles.
    pub challenge: Challenge,
    /// The votes for it. The first is the proposal.
    pub votes: Vec<Vote>,
    /// In causal order.
    pub events: Vec<Record>,
}

/// A miner's vote, and the packet that brought it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Vote {
    /// The miner.
    pub device: DeviceId,
    /// The packet's counter.
    pub counter: u32,
    /// The packet's tag.
    pub tag: Tag,
}

/// A registered event.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// What the miners voted on.
    pub event: Event,
    /// The indices of its causes, in the order of their places in `event`.
    pub causes: Vec<EventIndex>,
    /// The command that it carried out.
    pub command: Option<CommandNumber>,
    /// What a user asked for, if this is a user's event.
    pub invocation: Option<Invocation>,
    /// When the gateway admitted it.
    pub time: UnixTime,
    /// Its device knew the chain's blocks up to this height when it happened.
    pub seen: Height,
    /// And it knew these events of the chain, which were still pending.
    pub after: Vec<(DeviceId, Counter)>,
    /// The proposer's solution of its puzzle.
    pub solution: Solution,
}

/// A user's command.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Invocation {
    /// The user's name.
    pub user: String,
    /// What is to be carried out.
    pub target: Handler,
}

/// The SHA-256 of `parts`, end to end.
pub(crate) fn sha256(parts: &[&[u8]]) -> Hash {
    let mut context = Context::new(&SHA256);
    parts.iter().for_each(|part| context.update(part));
    let digest = context.finish();
    std::array::from_fn(|i| digest.as_ref()[i])
}

impl Entry {
    /// The block, if it is one.
    pub fn block(&self) -> Option<&Block> {
        match &self.body {
            Body::Block(block) => Some(block),
            _ => None,
        }
    }
}

impl Block {
    /// Its events in ledger order, each with its index and section.
    pub fn events(&self) -> impl Iterator<Item = (EventIndex, &Section, &Record)> {
        let records = self
            .sections
            .iter()
            .flat_map(|s| s.events.iter().map(move |r| (s, r)));
        (0..).zip(records).map(|(offset, (section, record))| {
            (
                EventIndex(self.first_event.0.saturating_add(offset)),
                section,
                record,
            )
        })
    }
}

impl SitePart {
    /// The most parts of one site.
    pub const MAX_PARTS: usize = 512;
}

impl EntryRef {
    /// The short form that nodes remember.
    pub fn anchor(&self) -> Anchor {
        Anchor {
            index: self.index.0,
            hash: std::array::from_fn(|i| self.hash[i]),
        }
    }
}

impl Record {
    /// The names of its device and handler. A user's event has the user's name as its handler.
    pub fn names<'a>(&'a self, site: &'a Site) -> (&'a str, &'a str) {
        names(site, Handler::of(&self.event), self.invocation.as_ref())
    }

    /// `device:handler:counter`.
    pub fn id(&self, site: &Site) -> String {
        event_id(self.names(site), self.event.counter)
    }
}

/// The names of an event's device and handler. A user's event has the user for its handler.
pub(crate) fn names<'a>(
    site: &'a Site,
    handler: Handler,
    invocation: Option<&'a Invocation>,
) -> (&'a str, &'a str) {
    let name = match invocation {
        Some(invocation) => &invocation.user,
        None => site.handler(handler).map_or("?", |handler| &handler.name),
    };
    (site.device_name(handler.device), name)
}

pub(crate) fn event_id((device, handler): (&str, &str), counter: Counter) -> String {
    format!("{device}:{handler}:{counter}")
}

impl UnixTime {
    /// The present moment.
    pub fn now() -> Self {
        SystemTime::now().into()
    }

    pub(crate) fn after(self, span: Span) -> Self {
        Self(self.0.saturating_add(span.0))
    }

    /// Whole seconds since 1970.
    pub(crate) fn seconds(self) -> i64 {
        (self.0 / 1_000_000).cast_signed()
    }

    /// The time of day at `moment`, if this is the time of day at `Instant(0)`.
    pub(crate) fn at(self, moment: tiot_protocol::Instant) -> Self {
        Self(self.0.saturating_add(moment.0))
    }
}

/// A time before 1970 becomes 1970.
impl From<SystemTime> for UnixTime {
    fn from(time: SystemTime) -> Self {
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        Self(Span::from(since.unwrap_or_default()).0)
    }
}

/// RFC 3339, in UTC.
impl fmt::Display for UnixTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const END_OF_9999: u64 = 253_402_300_799_999_999;
        let time = SystemTime::UNIX_EPOCH + Duration::from_micros(self.0.min(END_OF_9999));
        humantime::format_rfc3339_micros(time).fmt(f)
    }
}

/// As [`crate::quantity::time`] reads it.
impl std::str::FromStr for UnixTime {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        crate::quantity::time(text).map(Self::from).ok_or(
            "write a time such as 2026-03-01, 2026-03-01T18:30:00Z or 2026-03-01T19:30:00+01:00",
        )
    }
}

impl fmt::Display for EntryIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Display for EventIndex {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
