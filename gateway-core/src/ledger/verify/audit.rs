//! Verifies a store: its tiles, and that its indexes are those that its leaves give.

use std::collections::hash_map::Entry as Slot;
use std::collections::{HashMap, HashSet};

use sled::IVec;

use super::walk::walk;
use crate::history::{EntryIndex, EventIndex};
use crate::ledger::store::index::{Sink, index};
use crate::ledger::store::table::{self, Column, Key, Latest, Table};
use crate::ledger::{Error, Lookup, Report, Trust, View};

/// How many stored values are kept for comparison at a time.
const MAX_HELD: usize = 1 << 15;

impl View {
    /// Does what [`verify`](crate::ledger::verify()) does, and checks the indexes that queries use.
    pub fn verify(&self, trust: &Trust) -> Result<Report, Error> {
        let (mut audit, mut octets, mut events) = (Audit::new(self), 0, 0);
        // The tiles are read from the other columns, so those are checked with them.
        let mut report = walk(self, trust, &mut |leaf, entry, _| {
            let block = audit.block.0;
            octets += leaf.len() as u64;
            events += index(&mut audit, block, entry, (octets, events))?;
            audit.block.0 += 1;
            Ok(())
        })?;
        audit.finish(self)?;
        report.unsigned = self.stored.size_covering(self.blocks())? - self.blocks();
        Ok(report)
    }
}

/// Compares what would be written with what is stored.
struct Audit<'a> {
    table: &'a dyn Table,
    block: EntryIndex,
    /// The events of the view. The store may be ahead of it.
    events: u64,
    /// The buckets in use, each with the number of its octets that have been matched.
    held: HashMap<Key, (usize, IVec)>,
    /// That number for the others, and whether the rest of the bucket is beyond the view.
    put_away: HashMap<Key, (usize, bool)>,
    /// The page that each index column has reached.
    pages: [Option<(u64, IVec)>; 2],
    latest: HashMap<Latest, u64>,
}

impl<'a> Audit<'a> {
    fn new(view: &'a View) -> Self {
        Self {
            table: &*view.stored.0,
            block: EntryIndex(0),
            events: view.events(),
            held: HashMap::new(),
            put_away: HashMap::new(),
            pages: [None, None],
            latest: HashMap::new(),
        }
    }

    /// Checks that the indexes hold nothing more about the view's events.
    fn finish(mut self, view: &View) -> Result<(), Error> {
        let lookup = Lookup::new(view);
        let places: HashSet<_> = self
            .latest
            .keys()
            .flat_map(|latest| latest.neighbours())
            .collect();
        for latest in places {
            let right = self
                .latest
                .get(&latest)
                .map(|number| EventIndex(number - 1));
            if lookup.latest(latest)? != right {
                return Err(Error::Damaged(
                    "the index of latest events does not match the blocks".into(),
                ));
            }
        }
        self.put_buckets_away();
        if self.put_away.values().any(|&(_, finished)| !finished) {
            return Err(Error::Damaged(
                "an index has rows that no block gives".into(),
            ));
        }
        Ok(())
    }

    fn put_buckets_away(&mut self) {
        for (key, (matched, value)) in self.held.drain() {
            let rest = value.get(matched..).unwrap_or_default();
            let finished =
                rest.len() % 16 == 0 && table::rows(rest).all(|(_, event)| event >= self.events);
            self.put_away.insert(key, (matched, finished));
        }
    }
}

fn compare(block: EntryIndex, stored: &[u8], at: usize, right: &[u8]) -> Result<(), Error> {
    if stored.get(at..at + right.len()) == Some(right) {
        Ok(())
    } else {
        Err(Error::Altered(
            block,
            "the store's indexes do not match it".into(),
        ))
    }
}

impl Sink for Audit<'_> {
    fn append(&mut self, key: Key, octets: &[u8]) -> Result<(), Error> {
        if self.held.len() >= MAX_HELD {
            self.put_buckets_away();
        }
        let (matched, value) = match self.held.entry(key) {
            Slot::Occupied(slot) => slot.into_mut(),
            Slot::Vacant(slot) => {
                let matched = self.put_away.get(&key).map_or(0, |bucket| bucket.0);
                slot.insert((matched, self.table.get(key)?.unwrap_or_default()))
            }
        };
        *matched += octets.len();
        compare(self.block, value, *matched - octets.len(), octets)
    }

    fn replace(&mut self, latest: Latest, number: u64) -> Result<u64, Error> {
        Ok(self.latest.insert(latest, number).unwrap_or(0))
    }

    /// A row never straddles two pages.
    fn extend(&mut self, column: Column, length: u64, octets: &[u8]) -> Result<(), Error> {
        let slot = &mut self.pages[usize::from(matches!(column, Column::Events))];
        let number = length / table::PAGE;
        let page = match slot {
            Some((held, page)) if *held == number => page,
            _ => {
                &slot
                    .insert((
                        number,
                        self.table.get(column.page(number))?.unwrap_or_default(),
                    ))
                    .1
            }
        };
        compare(self.block, page, (length % table::PAGE) as usize, octets)
    }
}
