//! All the blocks that a store holds, in its segments and its tail. They may end beyond the checkpoint.

use std::ops::Range;
use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

use tiot_protocol::{Counter, DeviceId};

use super::sealed::files::{Sealed, segment_name};
use super::sealed::outline::{EventRow, Latest, Outline};
use super::sealed::segment::{Column, number};
use super::sealed::tail::{Summary, Tail};
use crate::history::{Entry, EntryIndex, EventIndex, Hash, MAX_LEAF};
use crate::ledger::Error;
use crate::ledger::tlog::tree::{TILE_HEIGHT, Tree};

/// Clones share the tail, which only grows. Once it is a segment, the writer goes on with another.
#[derive(Clone)]
pub struct Stored {
    pub sealed: Arc<Sealed>,
    tail: Arc<RwLock<Tail>>,
}

/// A segment, or the tail.
#[derive(Clone, Copy)]
struct Part {
    number: usize,
    is_tail: bool,
    start: Summary,
    end: Summary,
}

/// Consecutive leaves.
#[derive(Default)]
pub struct Leaves {
    pub octets: Vec<u8>,
    spans: Vec<Range<usize>>,
}

impl Leaves {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.spans.iter().map(|span| &self.octets[span.clone()])
    }
}

pub fn index_mismatch() -> Error {
    Error::Damaged("an index does not match the blocks".into())
}

impl Stored {
    pub fn new(sealed: Arc<Sealed>, tail: Tail) -> Self {
        Self {
            sealed,
            tail: Arc::new(RwLock::new(tail)),
        }
    }

    pub fn tail(&self) -> RwLockReadGuard<'_, Tail> {
        self.tail.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds a leaf, and writes the segment that it completes, if any.
    pub fn push(&mut self, leaf: &[u8], entry: &Entry, hash: Hash) -> Result<(), Error> {
        let mut tail = self.tail.write().unwrap_or_else(PoisonError::into_inner);
        tail.push(leaf, entry, hash);
        let cut = tail.is_full().then(|| (tail.segments.len(), tail.cut()));
        drop(tail);
        if let Some((number, (contents, next))) = cut {
            self.sealed.write(&segment_name(number), &contents)?;
            self.tail = Arc::new(RwLock::new(next));
        }
        Ok(())
    }

    /// The number of events in the first `blocks`.
    pub fn events_in(&self, blocks: u64) -> Result<u64, Error> {
        let part = self.part_where(|end| end.blocks < blocks);
        self.with_rows(part, |rows| {
            let before =
                rows.partition_point(|&row| EventRow(row).block(part.start.blocks).0 < blocks);
            part.start.events + before as u64
        })
    }

    pub fn leaves(&self, mut blocks: Range<u64>) -> Result<Leaves, Error> {
        let mut leaves = Leaves::default();
        while !blocks.is_empty() {
            let part = self.part_where(|end| end.blocks <= blocks.start);
            let last = blocks.end.min(part.end.blocks).max(blocks.start + 1);
            let within = |block| usize::try_from(block - part.start.blocks).unwrap_or(usize::MAX);
            let ends = self.with(part, Column::Ends, |ends| {
                let (first, ends) = (within(blocks.start), ends.as_chunks::<4>().0);
                let ends = ends.get(first.saturating_sub(1)..within(last))?.iter();
                let ends = ends.map(|end| number(end) as usize);
                Some(Vec::from_iter(
                    (first == 0).then_some(0).into_iter().chain(ends),
                ))
            })?;
            let is_leaf = |pair: &[usize]| pair[0] <= pair[1] && pair[1] - pair[0] <= MAX_LEAF;
            let ends = ends
                .filter(|ends| ends.windows(2).all(is_leaf))
                .ok_or_else(index_mismatch)?;
            let (range, base) = (ends[0]..ends[ends.len() - 1], leaves.octets.len());
            let span = |pair: &[usize]| pair[0] - ends[0] + base..pair[1] - ends[0] + base;
            leaves.spans.extend(ends.windows(2).map(span));
            if part.is_tail {
                leaves.octets.extend(
                    self.tail().open[Column::Leaves]
                        .get(range)
                        .ok_or_else(index_mismatch)?,
                );
            } else {
                leaves
                    .octets
                    .extend(self.sealed.leaves(part.number, range)?);
            }
            blocks.start = last;
        }
        Ok(leaves)
    }

    /// An event's block, and its outline unless only its leaf can tell.
    pub fn event(&self, index: EventIndex) -> Result<(EntryIndex, Option<Outline>), Error> {
        let part = self.part_where(|end| end.events <= index.0);
        let row = self.with_rows(part, |rows| {
            rows.get((index.0 - part.start.events) as usize).copied()
        })?;
        let (row, first) = (EventRow(row.ok_or_else(index_mismatch)?), part.start.blocks);
        Ok((row.block(first), row.outline(index, first)))
    }

    /// The event with this counter.
    pub fn numbered(
        &self,
        device: DeviceId,
        counter: Counter,
    ) -> Result<Option<EventIndex>, Error> {
        // The first part whose highest counter reaches it has the event.
        let mut range = 0..self.tail().segments.len();
        while !range.is_empty() {
            let middle = range.start.midpoint(range.end);
            let counters = self.sealed.column(middle, Column::Counters)?;
            let rows = counters.as_chunks::<6>().0;
            let own = rows.binary_search_by_key(&u64::from(device.0), |row| number(&row[..2]));
            match own.is_ok_and(|own| number(&rows[own][2..]) >= counter.0.into()) {
                true => range.end = middle,
                false => range.start = middle + 1,
            }
        }
        for part in self.parts_from(range.start) {
            let position = self.with_rows(part, |rows| {
                rows.iter()
                    .position(|&row| EventRow(row).id() == (device, counter))
            })?;
            // Only an agent's counters can stand out of order, and so in a later part.
            if position.is_some() || !crate::site::is_agent(device) {
                return Ok(position.map(|position| EventIndex(part.start.events + position as u64)));
            }
        }
        Ok(None)
    }

    /// The events that name `cause`, in ledger order.
    pub fn effects(&self, cause: EventIndex) -> Result<Vec<EventIndex>, Error> {
        let (own, mut effects) = (self.part_where(|end| end.events <= cause.0), Vec::new());
        for part in self
            .parts_from(own.number)
            .filter(|part| part.end.oldest_cause <= cause.0)
        {
            self.with_rows(part, |rows| {
                let later = (part.start.events..)
                    .zip(rows)
                    .skip((cause.0 + 1).saturating_sub(part.start.events) as usize);
                let named = later
                    .filter(|&(index, &row)| EventRow(row).distance() == Some(index - cause.0));
                effects.extend(named.map(|(index, _)| EventIndex(index)));
            })?;
            self.with(part, Column::Joins, |joins| {
                let named = joins
                    .as_chunks::<16>()
                    .0
                    .iter()
                    .filter(|join| join[..8] == cause.0.to_be_bytes());
                effects.extend(named.map(|join| EventIndex(number(&join[8..]))));
            })?;
        }
        effects.sort();
        Ok(effects)
    }

    /// A handler's last event before `end`. If the tail knows of none so early, the error is an
    /// event to search back from.
    pub fn latest(&self, latest: Latest, end: u64) -> Result<Option<EventIndex>, EventIndex> {
        let tail = self.tail();
        let events = tail.latest.get(&latest).map_or(&[][..], Vec::as_slice);
        match (events.iter().rfind(|&&index| index < end), events.first()) {
            (None, Some(&first)) if first < tail.start().events => Err(EventIndex(end)),
            (found, _) => Ok(found.copied().map(EventIndex)),
        }
    }

    /// The first segment whose end `is_before` fails for, or else the tail.
    fn part_where(&self, is_before: impl FnMut(&Summary) -> bool) -> Part {
        let tail = self.tail();
        part(&tail, tail.segments.partition_point(is_before))
    }

    fn parts_from(&self, first: usize) -> impl Iterator<Item = Part> {
        let last = self.tail().segments.len();
        (first..=last).map(|number| part(&self.tail(), number))
    }

    fn with<T>(
        &self,
        part: Part,
        column: Column,
        read: impl FnOnce(&[u8]) -> T,
    ) -> Result<T, Error> {
        Ok(match part.is_tail {
            true => read(&self.tail().open[column]),
            false => read(&self.sealed.column(part.number, column)?),
        })
    }

    fn with_rows<T>(
        &self,
        part: Part,
        read: impl FnOnce(&[[u8; EventRow::OCTETS]]) -> T,
    ) -> Result<T, Error> {
        self.with(part, Column::Events, |rows| read(rows.as_chunks().0))
    }
}

fn part(tail: &Tail, number: usize) -> Part {
    let before = number.checked_sub(1).map(|before| tail.segments[before]);
    Part {
        number,
        is_tail: number == tail.segments.len(),
        start: before.unwrap_or_default(),
        end: tail
            .segments
            .get(number)
            .copied()
            .unwrap_or_else(|| tail.end()),
    }
}

impl Tree for Stored {
    fn level(&self, level: u8, range: Range<u64>) -> Result<Vec<Hash>, Error> {
        let (length, mut hashes) = ((range.end - range.start) as usize, Vec::new());
        match level {
            0 => hashes.extend(self.leaves(range)?.iter().map(Entry::leaf_hash)),
            1 => {
                let first = self.part_where(|end| end.blocks >> TILE_HEIGHT <= range.start);
                let parts = self.parts_from(first.number);
                for part in parts.take_while(|part| part.start.blocks >> TILE_HEIGHT < range.end) {
                    self.with(part, Column::Hashes, |own| {
                        let own = (part.start.blocks >> TILE_HEIGHT..).zip(own.as_chunks().0);
                        hashes.extend(
                            own.filter(|(position, _)| range.contains(position))
                                .map(|(_, hash)| *hash),
                        );
                    })?;
                }
            }
            _ => {
                let tail = self.tail();
                let own = tail.upper.get(usize::from(level) - 2).into_iter().flatten();
                hashes.extend(own.skip(range.start as usize).take(length));
            }
        }
        Some(hashes)
            .filter(|hashes| hashes.len() == length)
            .ok_or_else(index_mismatch)
    }
}
