//! What most queries need of an event, and the row of a segment that holds it. Following rows spares
//! a query the reading of leaves.
//!
//! ```text
//! block (3) | cause (3) | time (7) | counter (4) | device (2) | handler (1) | chain (2)
//! ```
//!
//! `block` counts from the segment's first. `cause` says how far back the one cause stands, or is 0
//! for none.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, Counter, DeviceId, HandlerId};

use super::segment::number;
use crate::history::{self, EntryIndex, EventIndex, Invocation, Record, Section, UnixTime};
use crate::site::{Handler, Site, USER, folded};

const BLOCK: Range<usize> = 0..3;
const CAUSE: Range<usize> = 3..6;
const TIME: Range<usize> = 6..13;
const COUNTER: Range<usize> = 13..17;
const DEVICE: Range<usize> = 17..19;
const HANDLER: Range<usize> = 19..20;
const CHAIN: Range<usize> = 20..22;
/// In place of `cause`: the row cannot hold this event, so read its leaf.
const SEE_LEAF: u64 = (1 << 24) - 1;

/// An event without its block's votes, timestamps and puzzles.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Outline {
    pub index: EventIndex,
    pub block: EntryIndex,
    pub handler: Handler,
    pub counter: Counter,
    pub chain: ChainId,
    pub time: UnixTime,
    pub causes: Vec<EventIndex>,
    pub invocation: Option<Invocation>,
}

#[derive(Clone, Copy)]
pub(crate) struct EventRow(pub [u8; EventRow::OCTETS]);

/// What the events of one `device:handler` share: the device, and the handler or a hash of the user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Latest(u16, u64);

impl Outline {
    pub(crate) fn of(
        (block, index): (EntryIndex, EventIndex),
        section: &Section,
        record: &Record,
    ) -> Self {
        Self {
            index,
            block,
            handler: Handler::of(&record.event),
            counter: record.event.counter,
            chain: section.head.chain,
            time: record.time,
            causes: record.causes.clone(),
            invocation: record.invocation.clone(),
        }
    }

    /// The names of its device and handler.
    pub fn names<'a>(&'a self, site: &'a Site) -> (&'a str, &'a str) {
        history::names(site, self.handler, self.invocation.as_ref())
    }

    /// `device:handler:counter`.
    pub fn id(&self, site: &Site) -> String {
        history::event_id(self.names(site), self.counter)
    }

    pub fn latest(&self) -> Latest {
        match &self.invocation {
            Some(invocation) => Latest::of_user(&invocation.user),
            None => Latest::of(self.handler),
        }
    }
}

impl Latest {
    pub fn of(handler: Handler) -> Self {
        Self(handler.device.0, handler.id.0.into())
    }

    pub fn of_user(name: &str) -> Self {
        Self(
            USER.0,
            number(&history::sha256(&[folded(name).as_bytes()])[..8]),
        )
    }
}

impl EventRow {
    pub const OCTETS: usize = CHAIN.end;

    /// An event whose leaf `is_extended` may have details, which only that can tell.
    pub fn new(event: &Outline, first_block: u64, is_extended: bool) -> Self {
        let cause = match event.causes[..] {
            _ if is_extended || event.invocation.is_some() || event.time.0 >> 56 != 0 => SEE_LEAF,
            [] => 0,
            [cause] if cause < event.index => (event.index.0 - cause.0).min(SEE_LEAF),
            _ => SEE_LEAF,
        };
        let mut octets = [0; Self::OCTETS];
        for (field, number) in [
            (BLOCK, event.block.0 - first_block),
            (CAUSE, cause),
            (TIME, event.time.0),
            (COUNTER, event.counter.0.into()),
            (DEVICE, event.handler.device.0.into()),
            (HANDLER, event.handler.id.0.into()),
            (CHAIN, event.chain.0.into()),
        ] {
            let width = field.len();
            octets[field].copy_from_slice(&number.to_be_bytes()[8 - width..]);
        }
        Self(octets)
    }

    pub fn block(self, first_block: u64) -> EntryIndex {
        EntryIndex(first_block + number(&self.0[BLOCK]))
    }

    pub fn id(self) -> (DeviceId, Counter) {
        (
            DeviceId(number(&self.0[DEVICE]) as u16),
            Counter(number(&self.0[COUNTER]) as u32),
        )
    }

    /// How far back its cause stands, or 0 for none, unless only its leaf can tell.
    pub fn distance(self) -> Option<u64> {
        Some(number(&self.0[CAUSE])).filter(|&distance| distance != SEE_LEAF)
    }

    /// The event at `index`, whose row this is, unless only its leaf can tell.
    pub fn outline(self, index: EventIndex, first_block: u64) -> Option<Outline> {
        let (device, counter) = self.id();
        Some(Outline {
            causes: match self.distance()? {
                0 => Vec::new(),
                distance => vec![EventIndex(index.0.checked_sub(distance)?)],
            },
            index,
            block: self.block(first_block),
            handler: Handler {
                device,
                id: HandlerId(self.0[HANDLER.start]),
            },
            counter,
            chain: ChainId(number(&self.0[CHAIN]) as u16),
            time: UnixTime(number(&self.0[TIME])),
            invocation: None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::keys::Keys;
    use crate::ledger::{Author, Lookup, Store};

    #[test]
    fn rows_say_what_leaves_do_or_send_the_reader_to_them() {
        let (folder, mut author) = (tempfile::tempdir().unwrap(), Author::example());
        let mut store = Store::open(folder.path(), &Keys::new([7; 32])).unwrap();
        for _ in 0..8 {
            author.fire("smoke-detector:smoke");
            author.settle();
        }
        author.invoke("alice", "door:unlock");
        author.settle();
        author.fire("smoke-detector:smoke").time = UnixTime(1 << 56);
        author.settle();
        store.commit(&author.take()).unwrap();
        let view = store.reader().view().unwrap();
        let (mut lookup, mut in_leaves_only) = (Lookup::new(&view), 0);
        for index in (0..view.events()).map(EventIndex) {
            in_leaves_only += u32::from(view.stored.event(index).unwrap().1.is_none());
            let of_leaf = lookup.at(index).unwrap().outline();
            assert_eq!(lookup.outline(index).unwrap(), of_leaf);
        }
        assert_eq!(in_leaves_only, 2);
    }
}
