//! The values that each entry adds to a store. Writing and verification both run this.

use std::collections::HashMap;
use std::collections::hash_map::Entry as Slot;

use super::outline::EventRow;
use super::table::{Column, Key, Latest, PAGE, Table, row};
use crate::history::{Entry, EntryIndex, Hash, Invocation, sha256};
use crate::ledger::Error;
use crate::ledger::tlog::tree::{Frontier, TILE_HEIGHT};
use crate::site::{Handler, USER, folded};

/// Takes what an [`Indexer`] makes.
pub(crate) trait Sink {
    /// Adds to the end of a value.
    fn append(&mut self, key: Key, octets: &[u8]) -> Result<(), Error>;

    /// Sets a number, and returns the one before or 0.
    fn replace(&mut self, latest: Latest, number: u64) -> Result<u64, Error>;

    /// Adds to a column that has `length` octets.
    fn extend(&mut self, column: Column, mut length: u64, mut octets: &[u8]) -> Result<(), Error> {
        while !octets.is_empty() {
            let part;
            (part, octets) = octets.split_at(octets.len().min((PAGE - length % PAGE) as usize));
            self.append(column.page(length / PAGE), part)?;
            length += part.len() as u64;
        }
        Ok(())
    }
}

/// The end of a store.
#[derive(Clone, Debug, Default)]
pub(crate) struct Indexer {
    pub tree: Frontier,
    /// The length of [`Column::Leaves`].
    pub octets: u64,
    pub events: u64,
}

impl Indexer {
    /// Adds a valid entry.
    pub fn push(
        &mut self,
        sink: &mut impl Sink,
        leaf: &[u8],
        entry: &Entry,
        hash: Hash,
    ) -> Result<(), Error> {
        let block = self.tree.size();
        sink.extend(Column::Leaves, self.octets, leaf)?;
        self.octets += leaf.len() as u64;
        for (level, hash) in (0..).zip([hash].into_iter().chain(self.tree.push(hash))) {
            let position = block >> (TILE_HEIGHT * u32::from(level));
            sink.extend(Column::Hashes(level), 32 * position, &hash)?;
        }
        self.events += index(sink, block, entry, (self.octets, self.events))?;
        Ok(())
    }
}

/// Adds the rows that lead to a valid entry and its events, and gives the number of those. Its
/// leaf ends at `octets`, and `events` come before it.
pub(crate) fn index(
    sink: &mut impl Sink,
    block: u64,
    entry: &Entry,
    (octets, events): (u64, u64),
) -> Result<u64, Error> {
    let mut count = 0;
    for (index, section, record) in entry.block().into_iter().flat_map(|block| block.events()) {
        let event = &record.event;
        let before = sink.replace(
            latest_of(Handler::of(event), record.invocation.as_ref()),
            index.0 + 1,
        )?;
        let own = EventRow::new((EntryIndex(block), index), section, record, before);
        sink.extend(Column::Events, EventRow::OCTETS * index.0, &own.octets())?;
        sink.append(
            Key::ids(event.device, event.counter),
            &row(event.counter.0.into(), index.0),
        )?;
        for &cause in &record.causes {
            sink.append(Key::effects(cause), &row(cause.0, index.0))?;
        }
        count += 1;
    }
    sink.extend(Column::Ends, 16 * block, &row(octets, events + count))?;
    Ok(count)
}

/// What leads to the latest event with the same `device:handler`.
pub(crate) fn latest_of(handler: Handler, invocation: Option<&Invocation>) -> Latest {
    match invocation {
        Some(invocation) => latest_of_user(&invocation.user),
        None => Latest::new(handler.device, handler.id.0.into()),
    }
}

pub(crate) fn latest_of_user(name: &str) -> Latest {
    let digest = sha256(&[folded(name).as_bytes()]);
    Latest::new(USER, u64::from_be_bytes(std::array::from_fn(|i| digest[i])))
}

/// The new values of one commit.
pub(crate) struct Changes<'a> {
    table: &'a dyn Table,
    values: HashMap<Key, Vec<u8>>,
}

impl<'a> Changes<'a> {
    pub fn new(table: &'a dyn Table) -> Self {
        Self {
            table,
            values: HashMap::new(),
        }
    }

    pub fn into_batch(self) -> sled::Batch {
        let mut batch = sled::Batch::default();
        for (key, value) in self.values {
            batch.insert(&key.0, value);
        }
        batch
    }

    fn value(&mut self, key: Key) -> Result<&mut Vec<u8>, Error> {
        Ok(match self.values.entry(key) {
            Slot::Occupied(slot) => slot.into_mut(),
            Slot::Vacant(slot) => slot.insert(self.table.get(key)?.unwrap_or_default().to_vec()),
        })
    }
}

impl Sink for Changes<'_> {
    fn append(&mut self, key: Key, octets: &[u8]) -> Result<(), Error> {
        self.value(key)?.extend_from_slice(octets);
        Ok(())
    }

    fn replace(&mut self, latest: Latest, number: u64) -> Result<u64, Error> {
        let value = self.value(latest.key)?;
        let before = latest.get(value);
        latest.set(value, number);
        Ok(before)
    }
}
