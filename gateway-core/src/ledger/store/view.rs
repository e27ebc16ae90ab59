//! The ledger as of one checkpoint.

use std::sync::{Arc, Mutex};

use super::stored::Stored;
use crate::history::{Body, Entry, EntryIndex, Hash, Leaf, SitePart, Violation};
use crate::ledger::{Checkpoint, Error, VerifierKey};
use crate::lock;
use crate::site::Site;

/// The durable, signed part of a ledger at one moment. Later commits do not change it.
#[derive(Clone)]
pub struct View {
    pub(crate) stored: Stored,
    key: VerifierKey,
    checkpoint: Checkpoint,
    events: u64,
    site: Option<Arc<Site>>,
    pub(crate) live_damage: Option<String>,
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
            live_damage: None,
        }
    }

    /// Finds the rest in the store.
    pub(crate) fn load(
        stored: Stored,
        key: VerifierKey,
        checkpoint: Checkpoint,
    ) -> Result<Self, Error> {
        require_blocks(stored.tail().tree.size(), checkpoint.size())?;
        let events = stored.events_in(checkpoint.size())?;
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

    /// A sentence for each file of the store that has been found damaged. Where parity covers the
    /// damage, answers are still right.
    pub fn damage(&self) -> Vec<String> {
        let sealed = self.stored.sealed.damage();
        self.live_damage.iter().cloned().chain(sealed).collect()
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
        self.hashed_leaf(index)
            .map(|(leaf, hash)| (leaf.entry, hash))
    }

    /// The same, with the entry's extensions.
    pub(crate) fn hashed_leaf(&self, index: EntryIndex) -> Result<(Leaf, Hash), Error> {
        let octets = self.leaf(index)?;
        let leaf = Leaf::decode(&octets).map_err(|violation| Error::Invalid(index, violation))?;
        Ok((leaf, Entry::leaf_hash(&octets)))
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

    /// Where the last whole version of the site begins, among the first `blocks`.
    pub(crate) fn site_start(&self, blocks: u64) -> Result<Option<EntryIndex>, Error> {
        let mut start = None;
        for index in (0..blocks).rev().map(EntryIndex) {
            match (self.entry(index)?.body, start) {
                (Body::Site(part), _) if part.last == start.is_none() => start = Some(index),
                (_, Some(_)) => break,
                (Body::Block(block), None) => return Ok(Some(block.site)),
                (_, None) => {}
            }
        }
        Ok(start)
    }

    fn newest_site(&self) -> Result<Option<Site>, Error> {
        let Some(start) = self.site_start(self.blocks())? else {
            return Ok(None);
        };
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

/// A store's newest view.
#[derive(Default)]
pub(crate) struct Published(Mutex<Option<Arc<View>>>);

impl Published {
    pub fn set(&self, view: View) {
        *lock(&self.0) = Some(Arc::new(view));
    }

    pub fn view(&self) -> Result<Arc<View>, Error> {
        let view = lock(&self.0).clone();
        view.ok_or_else(|| Error::NotFound("nothing of this ledger has arrived yet".into()))
    }
}

/// Checks that a store of `size` blocks has all that were `signed`.
pub(crate) fn require_blocks(size: u64, signed: u64) -> Result<(), Error> {
    match size >= signed {
        true => Ok(()),
        false => Err(Error::Damaged(format!(
            "block {size} and all after it are missing, though the checkpoint covers {signed} blocks"
        ))),
    }
}
