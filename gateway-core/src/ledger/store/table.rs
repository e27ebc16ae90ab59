//! The keys of the store, and append-only columns of octets laid over them.
//!
//! sled's memory and start-up time grow with its number of keys, so rows are packed into pages.
//! Pages are small because a commit rewrites the last page of each column that it extends.

use std::ops::Range;
use std::sync::Mutex;

use sled::IVec;
use tiot_protocol::{Counter, DeviceId};

use crate::history::EventIndex;
use crate::ledger::Error;

/// The octets of a full page.
pub(crate) const PAGE: u64 = 1024;
/// How many consecutive counters of a device share a value. A commit rewrites one such value for
/// each device, so they are few.
const COUNTERS: u64 = 16;
/// How many consecutive causes share a value.
const CAUSES: u64 = 64;

/// Read access to a store's values.
pub(crate) trait Table: Send + Sync {
    fn get(&self, key: Key) -> Result<Option<IVec>, Error>;
}

/// Keeps the last few values that were read through it. Pages only grow, so those stay good for
/// all of a view.
pub(crate) struct Remembering<'a> {
    table: &'a dyn Table,
    /// The most recently used first.
    recent: Mutex<Vec<(Key, Option<IVec>)>>,
}

/// A letter for the kind of value, then two big-endian numbers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Key(pub [u8; 11]);

/// A string of octets that only grows.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Column {
    /// The leaves, end to end.
    Leaves,
    /// For each entry, the octets of leaves and the number of events up to its end.
    Ends,
    /// For each event, an [`EventRow`](super::outline::EventRow).
    Events,
    /// The hashes of one level of tiles.
    Hashes(u8),
    /// The newest snapshot of the state. It alone is replaced.
    Snapshot,
}

/// Two big-endian numbers: a row of [`Column::Ends`] or of a bucket.
pub(crate) type Row = [u8; 16];

pub(crate) fn row(first: u64, second: u64) -> Row {
    ((u128::from(first) << 64) | u128::from(second)).to_be_bytes()
}

pub(crate) fn rows(octets: &[u8]) -> impl Iterator<Item = (u64, u64)> {
    let numbers = octets
        .as_chunks()
        .0
        .iter()
        .map(|row| u128::from_be_bytes(*row));
    numbers.map(|both| ((both >> 64) as u64, both as u64))
}

impl<'a> Remembering<'a> {
    const VALUES: usize = 8;

    pub fn new(table: &'a dyn Table) -> Self {
        Self {
            table,
            recent: Mutex::default(),
        }
    }
}

impl Table for Remembering<'_> {
    fn get(&self, key: Key) -> Result<Option<IVec>, Error> {
        let mut recent = crate::lock(&self.recent);
        match recent.iter().position(|(known, _)| *known == key) {
            Some(position) => recent[..=position].rotate_right(1),
            None => {
                recent.truncate(Self::VALUES - 1);
                recent.insert(0, (key, self.table.get(key)?));
            }
        }
        Ok(recent[0].1.clone())
    }
}

impl Key {
    /// The tagged size and root of the tree.
    pub const HEAD: Self = Self(*b"t\0\0\0\0\0\0\0\0\0\0");
    /// A replica's newest checkpoint.
    pub const CHECKPOINT: Self = Self(*b"u\0\0\0\0\0\0\0\0\0\0");
    /// Stands before each of the journal's own keys.
    pub const JOURNAL: u8 = b'j';

    fn new(kind: u8, group: u16, number: u64) -> Self {
        let mut key = [kind; 11];
        key[1..3].copy_from_slice(&group.to_be_bytes());
        key[3..].copy_from_slice(&number.to_be_bytes());
        Self(key)
    }

    /// The bucket with the row of counter and event index for this event.
    pub fn ids(device: DeviceId, counter: Counter) -> Self {
        Self::new(b'i', device.0, u64::from(counter.0) / COUNTERS)
    }

    /// The bucket with a row of cause and effect for each effect of this event.
    pub fn effects(cause: EventIndex) -> Self {
        Self::new(b'f', 0, cause.0 / CAUSES)
    }
}

impl Column {
    pub fn page(self, number: u64) -> Key {
        match self {
            Self::Leaves => Key::new(b'l', 0, number),
            Self::Ends => Key::new(b'b', 0, number),
            Self::Events => Key::new(b'e', 0, number),
            Self::Hashes(level) => Key::new(b'h', level.into(), number),
            Self::Snapshot => Key::new(b's', 0, number),
        }
    }

    pub fn read(self, table: &dyn Table, range: Range<u64>) -> Result<Vec<u8>, Error> {
        let length = range.end.saturating_sub(range.start);
        // The range may come from a damaged store.
        let mut octets = Vec::with_capacity(length.min(1 << 17) as usize);
        let mut at = range.start;
        while at < range.end {
            let (number, start) = (at / PAGE, at % PAGE);
            let count = (range.end - at).min(PAGE - start);
            let page = table.get(self.page(number))?.unwrap_or_default();
            let part = page.get(start as usize..(start + count) as usize);
            let short = || {
                Error::Damaged(format!(
                    "page {number} of column {self:?} is missing or short"
                ))
            };
            octets.extend_from_slice(part.ok_or_else(short)?);
            at += count;
        }
        Ok(octets)
    }

    pub fn rows(self, table: &dyn Table, range: Range<u64>) -> Result<Vec<(u64, u64)>, Error> {
        let octets = self.read(
            table,
            range.start.saturating_mul(16)..range.end.saturating_mul(16),
        )?;
        Ok(rows(&octets).collect())
    }

    pub fn row(self, table: &dyn Table, index: u64) -> Result<(u64, u64), Error> {
        let row = self.rows(table, index..index.saturating_add(1))?.pop();
        row.ok_or_else(|| Error::Damaged(format!("column {self:?} has no row {index}")))
    }
}

/// Where one more than the index of a handler's latest event is kept. Neighbouring devices share
/// a value, which saves a commit most of its writes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Latest {
    pub key: Key,
    slot: usize,
}

impl Latest {
    const DEVICES: u16 = 32;

    pub fn new(device: DeviceId, handler: u64) -> Self {
        Self {
            key: Key::new(b'n', device.0 / Self::DEVICES, handler),
            slot: usize::from(device.0 % Self::DEVICES),
        }
    }

    /// All that share its value.
    pub fn neighbours(self) -> impl Iterator<Item = Self> {
        (0..Self::DEVICES.into()).map(move |slot| Self { slot, ..self })
    }

    /// Its number in the value, or 0.
    pub fn get(self, value: &[u8]) -> u64 {
        value
            .as_chunks()
            .0
            .get(self.slot)
            .copied()
            .map_or(0, u64::from_be_bytes)
    }

    pub fn set(self, value: &mut Vec<u8>, number: u64) {
        value.resize(value.len().max(8 * (self.slot + 1)), 0);
        value.as_chunks_mut().0[self.slot] = number.to_be_bytes();
    }
}
