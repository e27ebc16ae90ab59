//! A run of blocks with its indexes, as columns of fixed-width big-endian rows.
//!
//! ```text
//! first block (8) | the length of each column (4 each) | the columns
//! ```

use std::ops::{Index, IndexMut, Range};

/// In the order in which they are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Column {
    /// `device (2) | counter (4)`, by device: its highest counter since the ledger began.
    Counters,
    /// The hashes of tile level 1 that these blocks complete. Those of level 0 are not stored,
    /// since the leaves give them.
    Hashes,
    /// `cause (8) | effect (8)`, for the events whose rows cannot hold their causes.
    Joins,
    /// For each block, where its leaf ends (4).
    Ends,
    /// For each event, an [`EventRow`](super::outline::EventRow).
    Events,
    /// The leaves, end to end.
    Leaves,
}

const COLUMNS: usize = 6;
pub const HEADER: usize = 8 + 4 * COLUMNS;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Segment {
    pub first_block: u64,
    columns: [Vec<u8>; COLUMNS],
}

impl Segment {
    pub fn starting_at(first_block: u64) -> Self {
        Self {
            first_block,
            ..Self::default()
        }
    }

    pub fn encode_onto(&self, octets: &mut Vec<u8>) {
        octets.extend(self.first_block.to_be_bytes());
        for column in &self.columns {
            octets.extend((column.len() as u32).to_be_bytes());
        }
        self.columns.iter().for_each(|column| octets.extend(column));
    }

    pub fn decode(octets: &[u8]) -> Option<Self> {
        let mut segment = Self::starting_at(number(octets.get(..8)?));
        for (position, column) in segment.columns.iter_mut().enumerate() {
            *column = octets.get(place_at(octets, position)?)?.to_vec();
        }
        Some(segment)
    }

    /// Each leaf with its index, as far as they can be told apart.
    pub fn leaves(&self) -> impl Iterator<Item = (u64, &[u8])> {
        let ends = self[Column::Ends].chunks(4).map(|end| number(end) as usize);
        let leaves = ends.scan(0, |at, end| {
            self[Column::Leaves].get(std::mem::replace(at, end)..end)
        });
        (self.first_block..u64::MAX).zip(leaves)
    }
}

impl Index<Column> for Segment {
    type Output = Vec<u8>;

    fn index(&self, column: Column) -> &Vec<u8> {
        &self.columns[column as usize]
    }
}

impl IndexMut<Column> for Segment {
    fn index_mut(&mut self, column: Column) -> &mut Vec<u8> {
        &mut self.columns[column as usize]
    }
}

impl Column {
    /// Where it lies in the segment with this header.
    pub fn place(self, header: &[u8]) -> Option<Range<usize>> {
        place_at(header, self as usize)
    }
}

fn place_at(header: &[u8], position: usize) -> Option<Range<usize>> {
    let mut lengths = header.get(8..HEADER)?.chunks(4).take(position + 1);
    lengths.try_fold(HEADER..HEADER, |before, length| {
        Some(before.end..before.end.checked_add(number(length) as usize)?)
    })
}

/// A big-endian number of up to eight octets.
pub fn number(octets: &[u8]) -> u64 {
    octets
        .iter()
        .fold(0, |number, &octet| number << 8 | u64::from(octet))
}
