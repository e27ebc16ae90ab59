//! The simulated gateway's storage.

mod scratch;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tiot_gateway::history::{Archive, Batch, Entry, Journal, MemoryArchive, State};

use crate::Failure;
pub use scratch::ScratchDisk;

/// What a gateway finds when it starts.
pub struct Stored {
    /// Where the ledger stands.
    pub state: State,
    /// The journal.
    pub journal: Journal,
    /// The entries, later ones included.
    pub archive: Box<dyn Archive>,
}

impl Stored {
    /// Rebuilds the state from every entry, which checks them too.
    fn replay(
        entries: impl Iterator<Item = Result<Arc<Entry>, Failure>>,
        journal: Journal,
        archive: impl Archive + 'static,
    ) -> Result<Self, Failure> {
        let mut state = State::default();
        for entry in entries {
            let entry = entry?;
            state.apply(&entry, entry.hash())?;
        }
        Ok(Self {
            state,
            journal,
            archive: Box::new(archive),
        })
    }
}

/// Storage for the gateway.
pub trait Disk {
    /// Reads it, as after a restart.
    fn open(&mut self) -> Result<Stored, Failure>;

    /// Makes a batch durable.
    fn write(&mut self, batch: &Batch) -> Result<(), Failure>;
}

/// A disk in memory. Clones share their contents, so a test can get at it as an intruder would.
#[derive(Clone, Debug, Default)]
pub struct MemoryDisk(Arc<Mutex<(MemoryArchive, Journal)>>);

impl MemoryDisk {
    /// The ledger.
    pub fn entries(&self) -> Vec<Arc<Entry>> {
        self.contents().0.entries()
    }

    /// The journal.
    pub fn journal(&self) -> Journal {
        self.contents().1.clone()
    }

    /// Replaces the contents. The gateway sees that when it next starts.
    pub fn replace(&self, entries: Vec<Arc<Entry>>, journal: Journal) {
        let archive = MemoryArchive::default();
        entries.into_iter().for_each(|entry| archive.push(entry));
        *self.contents() = (archive, journal);
    }

    fn contents(&self) -> MutexGuard<'_, (MemoryArchive, Journal)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Disk for MemoryDisk {
    fn open(&mut self) -> Result<Stored, Failure> {
        let (archive, journal) = self.contents().clone();
        Stored::replay(archive.entries().into_iter().map(Ok), journal, archive)
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Failure> {
        let (archive, journal) = &mut *self.contents();
        batch
            .entries
            .iter()
            .for_each(|entry| archive.push(Arc::new(entry.clone())));
        update(journal, batch);
        Ok(())
    }
}

fn update(journal: &mut Journal, batch: &Batch) {
    for (key, value) in &batch.journal {
        match value {
            Some(value) => journal.insert(key.clone(), value.clone()),
            None => journal.remove(key),
        };
    }
}
