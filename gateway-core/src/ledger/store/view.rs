//! The ledger as of one checkpoint.

use std::ops::Range;
use std::sync::Arc;

use super::table::{Column, Key, Table};
use crate::history::{Body, Entry, EntryIndex, Hash, MAX_LEAF, SitePart, Violation};
use crate::ledger::tlog::tree::Tree;
use crate::ledger::{Checkpoint, Error, VerifierKey};
use crate::site::Site;

/// The durable, signed part of a ledger at one moment. Later commits do not change it.
#[derive(Clone)]
pub struct View {
    pub(crate) stored: Stored,
    key: VerifierKey,
    checkpoint: Checkpoint,
    events: u64,
    site: Option<Arc<Site>>,
}

/// All that a store holds, which may end beyond the checkpoint.
#[derive(Clone)]
pub(crate) struct Stored(pub Arc<dyn Table>);

/// Consecutive leaves.
#[derive(Default)]
pub(crate) struct Leaves {
    pub octets: Vec<u8>,
    pub spans: Vec<Range<usize>>,
}

impl Leaves {
    pub fn iter(&self) -> impl Iterator<Item = &[u8]> {
        self.spans.iter().map(|span| &self.octets[span.clone()])
    }
}

impl View {
    pub(crate) fn new(
        stored: Stored,
        key: VerifierKey,
        checkpoint: Checkpoint,
        events: u64,
        site: Option<Arc<Site>>,
    ) -> Self {
        Self {
            stored,
            key,
            checkpoint,
            events,
            site,
        }
    }

    /// Finds the rest in the store.
    pub(crate) fn load(
        stored: Stored,
        key: VerifierKey,
        checkpoint: Checkpoint,
    ) -> Result<Self, Error> {
        stored.size_covering(checkpoint.size())?;
        let (_, events) = stored.end_of(checkpoint.size())?;
        let mut view = Self::new(stored, key, checkpoint, events, None);
        // Queries report a site that cannot be read. Verification must get to name the block.
        view.site = view.newest_site().ok().flatten().map(Arc::new);
        Ok(view)
    }

    /// The key that the data folder names as its own.
    pub fn key(&self) -> &VerifierKey {
        &self.key
    }

    /// The checkpoint.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    /// The number of entries.
    pub fn blocks(&self) -> u64 {
        self.checkpoint.size()
    }

    /// The number of events.
    pub fn events(&self) -> u64 {
        self.events
    }

    /// The newest version of the site, which can name every event.
    pub fn site(&self) -> Result<&Arc<Site>, Error> {
        self.site.as_ref().ok_or_else(|| match self.events {
            0 => Error::NotFound("the ledger is empty".into()),
            _ => Error::Damaged("its site cannot be read".into()),
        })
    }

    /// An entry's octets.
    pub fn leaf(&self, index: EntryIndex) -> Result<Vec<u8>, Error> {
        if index.0 >= self.blocks() {
            return Err(Error::NotFound(format!("there is no block {index}")));
        }
        Ok(self.stored.leaves(index.0..index.0 + 1)?.octets)
    }

    /// An entry.
    pub fn entry(&self, index: EntryIndex) -> Result<Entry, Error> {
        Entry::decode(&self.leaf(index)?).map_err(|violation| Error::Invalid(index, violation))
    }

    /// An entry, and the hash of its stored octets. Encoding it again may give other octets.
    pub fn hashed_entry(&self, index: EntryIndex) -> Result<(Entry, Hash), Error> {
        let leaf = self.leaf(index)?;
        let entry = Entry::decode(&leaf).map_err(|violation| Error::Invalid(index, violation))?;
        Ok((entry, Entry::leaf_hash(&leaf)))
    }

    /// The entries of the site version that begins at `start`.
    pub(crate) fn site_parts(
        &self,
        start: EntryIndex,
    ) -> Result<Vec<(EntryIndex, SitePart)>, Error> {
        let mut parts = Vec::<(_, SitePart)>::new();
        while parts.last().is_none_or(|(_, part)| !part.last) {
            let index = EntryIndex(start.0.saturating_add(parts.len() as u64));
            match self.entry(index)?.body {
                Body::Site(part) if parts.len() < SitePart::MAX_PARTS => parts.push((index, part)),
                _ => return Err(Error::Invalid(index, Violation::SiteVersion)),
            }
        }
        Ok(parts)
    }

    fn newest_site(&self) -> Result<Option<Site>, Error> {
        let mut start = None;
        for index in (0..self.blocks()).rev().map(EntryIndex) {
            match (self.entry(index)?.body, start) {
                (Body::Site(part), _) if part.last == start.is_none() => start = Some(index),
                (_, Some(_)) => break,
                (Body::Block(block), None) => {
                    start = Some(block.site);
                    break;
                }
                (_, None) => {}
            }
        }
        let Some(start) = start else { return Ok(None) };
        let octets: Vec<u8> = self
            .site_parts(start)?
            .into_iter()
            .flat_map(|(_, part)| part.octets)
            .collect();
        SitePart::join(&octets)
            .map(Some)
            .map_err(|violation| Error::Invalid(start, violation))
    }
}

impl Stored {
    /// The number of entries, which must be at least the number that were `signed`.
    pub fn size_covering(&self, signed: u64) -> Result<u64, Error> {
        let head = self.0.get(Key::HEAD)?.unwrap_or_default();
        match head
            .first_chunk()
            .map_or(0, |size| u64::from_be_bytes(*size))
        {
            size if size >= signed => Ok(size),
            size => Err(Error::Damaged(format!(
                "block {size} and all after it are missing, though the checkpoint covers {signed} blocks"
            ))),
        }
    }

    /// The octets of leaves and the number of events in the first `size` entries.
    pub fn end_of(&self, size: u64) -> Result<(u64, u64), Error> {
        size.checked_sub(1)
            .map_or(Ok((0, 0)), |last| Column::Ends.row(&*self.0, last))
    }

    pub fn leaves(&self, range: Range<u64>) -> Result<Leaves, Error> {
        leaves(&*self.0, range)
    }
}

pub(crate) fn leaves(table: &dyn Table, range: Range<u64>) -> Result<Leaves, Error> {
    let mut ends = Column::Ends
        .rows(table, range.start.saturating_sub(1)..range.end)?
        .into_iter();
    let start = if range.start == 0 {
        0
    } else {
        ends.next().unwrap_or_default().0
    };
    let (mut at, mut spans) = (start, Vec::with_capacity(ends.len()));
    for (index, (end, _)) in range.zip(ends) {
        if end
            .checked_sub(at)
            .is_none_or(|length| length > MAX_LEAF as u64)
        {
            return Err(Error::Altered(
                EntryIndex(index),
                "the store gives it an impossible length".into(),
            ));
        }
        spans.push((at - start) as usize..(end - start) as usize);
        at = end;
    }
    Ok(Leaves {
        octets: Column::Leaves.read(table, start..at)?,
        spans,
    })
}

impl Tree for Stored {
    fn level(&self, level: u8, range: Range<u64>) -> Result<Vec<Hash>, Error> {
        let octets = range.start.saturating_mul(32)..range.end.saturating_mul(32);
        Ok(Column::Hashes(level)
            .read(&*self.0, octets)?
            .as_chunks()
            .0
            .to_vec())
    }
}
