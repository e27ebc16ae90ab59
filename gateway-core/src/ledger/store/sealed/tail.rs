//! The blocks after the last segment, with their indexes, and the summary of all before them.
//!
//! It depends on the leaves alone. So verification and repair build it again, and compare.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::outline::{EventRow, Latest, Outline};
use super::segment::{Column, Segment};
use crate::history::{Entry, EntryIndex, EventIndex, Hash, Leaf, Record, Section};
use crate::ledger::Error;
use crate::ledger::tlog::tree::Frontier;

/// A segment ends with the leaf that takes it to this many octets of leaves.
const SEGMENT: usize = 1 << 20;

/// Where a segment ends.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary {
    pub blocks: u64,
    pub events: u64,
    /// None of its events has an earlier cause.
    pub oldest_cause: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tail {
    pub segments: Vec<Summary>,
    pub tree: Frontier,
    /// The hashes of tile levels 2 and up.
    pub upper: Vec<Vec<Hash>>,
    pub events: u64,
    oldest_cause: u64,
    /// Each device's highest counter.
    counters: BTreeMap<u16, u32>,
    /// Each handler's last sealed event and all that follow, since a view may end at any of them.
    pub latest: BTreeMap<Latest, Vec<u64>>,
    #[serde(skip)]
    pub open: Segment,
}

impl Tail {
    /// The end of the last segment.
    pub fn start(&self) -> Summary {
        self.segments.last().copied().unwrap_or_default()
    }

    pub fn end(&self) -> Summary {
        Summary {
            blocks: self.tree.size(),
            events: self.events,
            oldest_cause: self.oldest_cause,
        }
    }

    pub fn is_full(&self) -> bool {
        self.open[Column::Leaves].len() >= SEGMENT
    }

    pub fn push_leaf(&mut self, leaf: &[u8]) -> Result<(), Error> {
        let invalid = |violation| Error::Invalid(EntryIndex(self.tree.size()), violation);
        let entry = Entry::decode(leaf).map_err(invalid)?;
        self.push(leaf, &entry, Entry::leaf_hash(leaf));
        Ok(())
    }

    pub fn push(&mut self, leaf: &[u8], entry: &Entry, hash: Hash) {
        for (_, section, record) in entry.block().into_iter().flat_map(|block| block.events()) {
            self.push_event(section, record, Leaf::is_extended(leaf));
        }
        self.open[Column::Leaves].extend(leaf);
        let end = self.open[Column::Leaves].len() as u32;
        self.open[Column::Ends].extend(end.to_be_bytes());
        let mut completed = self.tree.push(hash).into_iter();
        self.open[Column::Hashes].extend(completed.next().iter().flatten());
        for (level, hash) in completed.enumerate() {
            self.upper
                .resize_with(self.upper.len().max(level + 1), Vec::new);
            self.upper[level].push(hash);
        }
    }

    fn push_event(&mut self, section: &Section, record: &Record, is_extended: bool) {
        let index = self.events;
        let outline = Outline::of(
            (EntryIndex(self.tree.size()), EventIndex(index)),
            section,
            record,
        );
        let row = EventRow::new(&outline, self.start().blocks, is_extended);
        self.open[Column::Events].extend(row.0);
        for cause in &record.causes {
            self.oldest_cause = self.oldest_cause.min(cause.0);
            if row.distance().is_none() {
                self.open[Column::Joins]
                    .extend([cause.0, index].map(u64::to_be_bytes).as_flattened());
            }
        }
        let highest = self.counters.entry(record.event.device.0).or_default();
        *highest = record.event.counter.0.max(*highest);
        self.latest.entry(outline.latest()).or_default().push(index);
        self.events += 1;
    }

    /// The contents of the segment that it makes, and the empty tail after that.
    pub fn cut(&self) -> (Vec<u8>, Self) {
        let (mut next, mut contents) = (self.clone(), Vec::new());
        let mut segment = std::mem::replace(&mut next.open, Segment::starting_at(self.tree.size()));
        for (device, counter) in &self.counters {
            segment[Column::Counters].extend(device.to_be_bytes());
            segment[Column::Counters].extend(counter.to_be_bytes());
        }
        segment.encode_onto(&mut contents);
        next.segments.push(self.end());
        next.oldest_cause = self.events;
        for events in next.latest.values_mut() {
            events.drain(..events.len().saturating_sub(1));
        }
        (contents, next)
    }

    /// Whether one that was read from a file can be used without overflow.
    pub fn is_well_formed(&self) -> bool {
        let ends = || self.segments.iter().copied().chain([self.end()]);
        self.tree.is_well_formed()
            && self.tree.size().max(self.events) < 1 << 56
            && ends().is_sorted_by_key(|end| end.blocks)
            && ends().is_sorted_by_key(|end| end.events)
    }
}
