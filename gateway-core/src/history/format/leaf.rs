//! A leaf of the ledger. Format 1 is the octet 1 and an entry. Format 2 is the octet 2, the same
//! entry, and at least one extension. A ledger may hold both.

use tiot_protocol::puzzle::{Challenge, Solution};
use tiot_protocol::{
    Causes, ChainId, CommandNumber, Counter, DeviceId, Event, HandlerId, Head, Height, Link, Tag,
};

use super::extensions::{Extensions, extended};
use super::layout::{Layout, structs};
use crate::history::additions::Additions;
use crate::history::entry::{
    Block, Body, Entry, EntryIndex, EntryRef, EventIndex, Hash, Invocation, Record, Section,
    SitePart, UnixTime, Vote, sha256,
};
use crate::history::leaf::Leaf;
use crate::history::violation::Violation;
use crate::site::Handler;

const PLAIN: u8 = 1;
const EXTENDED: u8 = 2;

const TERMS: u32 = 2;
const DETAILS: u32 = 4;
const NOTES: u32 = 6;

structs! {
    Entry { previous: Hash, time: UnixTime, body: Body }
    SitePart { octets: Vec<u8>, last: bool }
    Block { site: EntryIndex, first_event: EventIndex, sections: Vec<Section> }
    Section {
        head: Head,
        parent: EntryRef,
        challenge: Challenge,
        votes: Vec<Vote>,
        events: Vec<Record>,
    }
    Head { chain: ChainId, height: Height, link: Link }
    EntryRef { index: EntryIndex, hash: Hash }
    Vote { device: DeviceId, counter: u32, tag: Tag }
    Record {
        event: Event,
        causes: Vec<EventIndex>,
        command: Option<CommandNumber>,
        invocation: Option<Invocation>,
        time: UnixTime,
        seen: Height,
        after: Vec<(DeviceId, Counter)>,
        solution: Solution,
    }
    Event { device: DeviceId, handler: HandlerId, counter: Counter, causes: Causes }
    Invocation { user: String, target: Handler }
    EntryIndex { 0: u64 }
    EventIndex { 0: u64 }
    UnixTime { 0: u64 }
}

impl Layout for Body {
    fn write(&self, out: &mut Vec<u8>) {
        match self {
            Self::Site(part) => {
                out.push(0);
                part.write(out);
            }
            Self::Block(block) => {
                out.push(1);
                block.write(out);
            }
            Self::Recovery(reason) => {
                out.push(2);
                reason.write(out);
            }
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        match u8::read(input)? {
            0 => Layout::read(input).map(Self::Site),
            1 => Layout::read(input).map(Self::Block),
            2 => Layout::read(input).map(Self::Recovery),
            _ => None,
        }
    }
}

impl Leaf {
    /// Reads a leaf of any format.
    pub fn decode(octets: &[u8]) -> Result<Self, Violation> {
        let (entry, mut extensions) = match octets {
            [PLAIN, rest @ ..] => {
                return Entry::from_octets(rest)
                    .map(Self::from)
                    .ok_or(Violation::Malformed);
            }
            [EXTENDED, rest @ ..] => extended(rest, &[TERMS, DETAILS, NOTES])?,
            [format, ..] => return Err(Violation::Version(*format)),
            [] => return Err(Violation::Malformed),
        };
        let additions = Additions {
            terms: extensions.take(TERMS).unwrap_or_default(),
            details: extensions.take_as(DETAILS)?.unwrap_or_default(),
            notes: extensions.take_as(NOTES)?,
        };
        let mut unknown = Vec::new();
        extensions.write(&mut unknown);
        let leaf = Self {
            entry,
            additions,
            unknown,
        };
        // An empty extension, or none at all, would give the same leaf a second hash.
        (leaf.encode() == octets)
            .then_some(leaf)
            .ok_or(Violation::Malformed)
    }

    /// Its octets.
    pub fn encode(&self) -> Vec<u8> {
        let (
            mut octets,
            Additions {
                terms,
                details,
                notes,
            },
        ) = (self.entry.encode(), &self.additions);
        let extensions = (Extensions::read(&self.unknown, &[]).unwrap_or_default())
            .with(TERMS, (!terms.is_empty()).then(|| terms.clone()))
            .with(DETAILS, (!details.is_empty()).then(|| details.to_octets()))
            .with(NOTES, notes.as_ref().map(Layout::to_octets));
        if !extensions.is_empty() {
            octets[0] = EXTENDED;
            extensions.write(&mut octets);
        }
        octets
    }

    /// Whether stored octets have extensions, without reading them all.
    pub(crate) fn is_extended(octets: &[u8]) -> bool {
        octets.first() != Some(&PLAIN)
    }
}

impl Entry {
    /// The octets of a leaf with this entry and no extensions.
    pub fn encode(&self) -> Vec<u8> {
        let mut octets = vec![PLAIN];
        self.write(&mut octets);
        octets
    }

    /// Reads the entry of a [`Leaf`], without its extensions.
    pub fn decode(leaf: &[u8]) -> Result<Self, Violation> {
        Leaf::decode(leaf).map(|leaf| leaf.entry)
    }

    /// The RFC 6962 hash of a leaf.
    pub fn leaf_hash(leaf: &[u8]) -> Hash {
        sha256(&[&[0], leaf])
    }

    /// The hash of a leaf with this entry and no extensions. For a stored entry, take
    /// [`Self::leaf_hash`] of its stored octets.
    pub fn hash(&self) -> Hash {
        Self::leaf_hash(&self.encode())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(extensions: &[u8]) -> (Entry, Vec<u8>) {
        let entry = Entry {
            previous: [7; 32],
            time: UnixTime(300),
            body: Body::Recovery("fire".into()),
        };
        let leaf = [&[EXTENDED], &entry.encode()[1..], extensions].concat();
        (entry, leaf)
    }

    #[test]
    fn an_optional_extension_is_carried_and_changes_the_hash() {
        let (entry, octets) = with(&[101, 2, 8, 9, 103, 0]);
        let leaf = Leaf::decode(&octets).unwrap();
        assert_eq!((leaf.entry(), leaf.encode()), (&entry, octets.clone()));
        assert_ne!(Entry::leaf_hash(&octets), entry.hash());
    }

    #[test]
    fn extensions_that_cannot_be_understood_are_refused() {
        for (extensions, violation) in [
            (&[100, 0][..], Violation::Extension(100)),
            (&[], Violation::Malformed),
            (&[101, 2, 8], Violation::Malformed),
            (&[101, 0, 101, 0], Violation::Malformed),
            (&[103, 0, 101, 0], Violation::Malformed),
        ] {
            assert_eq!(Leaf::decode(&with(extensions).1), Err(violation));
        }
        let mut plain = with(&[101, 0]).1;
        plain[0] = PLAIN;
        assert_eq!(Leaf::decode(&plain), Err(Violation::Malformed));
    }
}
