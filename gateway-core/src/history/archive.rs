//! What the gateway asks of its storage.

use std::collections::BTreeMap;
use std::sync::{Arc, PoisonError, RwLock};

use tiot_protocol::{ChainId, CommandNumber, Counter, Era};

use super::additions::Detail;
use super::entry::{Entry, EntryIndex, Hash, Record};
use super::leaf::Leaf;

/// What the gateway must remember across a restart besides the ledger: packet counters, and
/// events that are admitted but not yet registered. Keys and values mean nothing to the store,
/// and each is under 1 KiB.
pub type Journal = BTreeMap<Vec<u8>, Vec<u8>>;

/// What the journal keeps of a device.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct DeviceCounters {
    /// Which of the device's keys `packet` belongs to.
    pub key: u32,
    /// The counter of its last authentic packet.
    pub packet: u32,
    /// The counter of its last admitted event.
    pub heard: Counter,
    /// The last command that it is known to have taken.
    pub accepted: CommandNumber,
    /// The era that it was last welcomed to.
    pub era: Era,
}

/// An event that waits to be registered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Admitted {
    pub chain: ChainId,
    pub record: Record,
    pub detail: Detail,
}

/// Changes that become durable together or not at all.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Commit {
    /// To append to the ledger.
    pub leaves: Vec<Leaf>,
    /// To set in the [`Journal`], or with `None` to remove from it.
    pub journal: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
}

impl From<Batch> for Commit {
    fn from(Batch { entries, journal }: Batch) -> Self {
        let leaves = entries.into_iter().map(Leaf::from).collect();
        Self { leaves, journal }
    }
}

impl Commit {
    /// The same as a batch, unless a leaf has extensions.
    pub fn into_batch(self) -> Option<Batch> {
        let plain = |leaf: Leaf| leaf.is_plain().then_some(leaf.entry);
        let entries = self.leaves.into_iter().map(plain).collect::<Option<_>>()?;
        Some(Batch {
            entries,
            journal: self.journal,
        })
    }
}

/// A [`Commit`] whose leaves have no extensions.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Batch {
    /// To append to the ledger.
    pub entries: Vec<Entry>,
    /// To set in the [`Journal`], or with `None` to remove from it.
    pub journal: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
}

/// Read access to the durable entries.
pub trait Archive: Send {
    /// An entry, or `None` if it does not exist or cannot be read.
    fn entry(&self, index: EntryIndex) -> Option<Arc<Entry>>;

    /// The hash of an entry's stored octets. An archive that can hold leaves with extensions must
    /// replace this method, since the entry alone does not give their hash.
    fn leaf_hash(&self, index: EntryIndex) -> Option<Hash> {
        Some(self.entry(index)?.hash())
    }
}

/// An archive in memory, for simulations. Clones share their contents.
#[derive(Clone, Debug, Default)]
pub struct MemoryArchive(Arc<RwLock<Vec<Arc<Entry>>>>);

impl MemoryArchive {
    /// Appends an entry.
    pub fn push(&self, entry: Arc<Entry>) {
        self.0
            .write()
            .unwrap_or_else(PoisonError::into_inner)
            .push(entry);
    }

    /// All the entries.
    pub fn entries(&self) -> Vec<Arc<Entry>> {
        self.0
            .read()
            .unwrap_or_else(PoisonError::into_inner)
            .clone()
    }
}

impl Archive for MemoryArchive {
    fn entry(&self, index: EntryIndex) -> Option<Arc<Entry>> {
        let entries = self.0.read().unwrap_or_else(PoisonError::into_inner);
        entries.get(usize::try_from(index.0).ok()?).cloned()
    }
}
