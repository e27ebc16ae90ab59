//! What most queries need of an event, and the row of the store that holds it.
//!
//! sled reads eight pages or so to give one. A cause's row mostly lies on its effect's page,
//! while its leaf does not, so following rows saves a query most of its time.
//!
//! ```text
//! block (6) | before (6) | cause (4) | time (7) | counter (4) | device (2) | handler (1) | chain (2)
//! ```
//!
//! `before` is one more than the index of the handler's event before, or 0. `cause` says how far
//! back the one cause stands, or is 0 for none. Numbers are big-endian.

use tiot_protocol::{ChainId, Counter, DeviceId, HandlerId};

use super::table::{Column, PAGE, Table};
use crate::history::{self, EntryIndex, EventIndex, Invocation, Record, Section, UnixTime};
use crate::ledger::Error;
use crate::site::{Handler, Site};

const WIDTHS: [usize; 8] = [6, 6, 4, 7, 4, 2, 1, 2];
/// In place of `cause`: the row cannot hold this event, so read its leaf.
const SEE_LEAF: u64 = u32::MAX as u64;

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

/// A row of [`Column::Events`].
#[derive(Clone, Copy)]
pub(crate) struct EventRow([u64; 8]);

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
}

impl EventRow {
    pub const OCTETS: u64 = 32;

    pub fn new(
        (block, index): (EntryIndex, EventIndex),
        section: &Section,
        record: &Record,
        before: u64,
    ) -> Self {
        let cause = match record.causes[..] {
            _ if record.invocation.is_some() || record.time.0 >> 56 != 0 => SEE_LEAF,
            [] => 0,
            [cause] if cause < index => (index.0 - cause.0).min(SEE_LEAF),
            _ => SEE_LEAF,
        };
        let event = &record.event;
        Self([
            block.0,
            before,
            cause,
            record.time.0,
            event.counter.0.into(),
            event.device.0.into(),
            event.handler.0.into(),
            section.head.chain.0.into(),
        ])
    }

    pub fn read(table: &dyn Table, index: EventIndex) -> Result<Self, Error> {
        const ROWS: u64 = PAGE / EventRow::OCTETS;
        let page = table.get(Column::Events.page(index.0 / ROWS))?;
        let rows = page.as_deref().unwrap_or_default().as_chunks().0;
        let missing = || Error::Damaged(format!("the index of events has no row {index}"));
        let octets: &[u8; Self::OCTETS as usize] =
            rows.get((index.0 % ROWS) as usize).ok_or_else(missing)?;
        let mut octets = octets.iter();
        Ok(Self(WIDTHS.map(|width| {
            (octets.by_ref().take(width)).fold(0, |number, &octet| number << 8 | u64::from(octet))
        })))
    }

    pub fn octets(self) -> [u8; Self::OCTETS as usize] {
        let (mut octets, mut at) = ([0; _], 0);
        for (number, width) in self.0.into_iter().zip(WIDTHS) {
            octets[at..at + width].copy_from_slice(&number.to_be_bytes()[8 - width..]);
            at += width;
        }
        octets
    }

    pub fn block(self) -> EntryIndex {
        EntryIndex(self.0[0])
    }

    pub fn before(self) -> u64 {
        self.0[1]
    }

    /// The event at `index`, whose row this is, unless only its leaf can tell.
    pub fn outline(self, index: EventIndex) -> Option<Outline> {
        let [_, _, cause, time, counter, device, handler, chain] = self.0;
        Some(Outline {
            causes: match cause {
                0 => Vec::new(),
                SEE_LEAF => return None,
                distance => vec![EventIndex(index.0.checked_sub(distance)?)],
            },
            index,
            block: self.block(),
            handler: Handler {
                device: DeviceId(device as u16),
                id: HandlerId(handler as u8),
            },
            counter: Counter(counter as u32),
            chain: ChainId(chain as u16),
            time: UnixTime(time),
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
            let row = EventRow::read(&*view.stored.0, index).unwrap();
            in_leaves_only += u32::from(row.outline(index).is_none());
            let of_leaf = lookup.at(index).unwrap().outline();
            assert_eq!(lookup.outline(index).unwrap(), of_leaf);
        }
        assert_eq!(in_leaves_only, 2);
    }
}
