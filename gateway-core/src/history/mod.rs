//! What the ledger's entries are, and what makes a sequence of them valid.
//!
//! [`State`] is the one definition of a valid history. The gateway applies each entry to it
//! before writing, a restart rebuilds it, and verification replays it.

mod archive;
mod commands;
mod entry;
mod format;
mod gaps;
mod soundness;
mod state;
mod violation;

pub use crate::compat::history::Order;
pub(crate) use archive::DeviceCounters;
pub use archive::{Archive, Batch, Journal, MemoryArchive};
pub use commands::{Cause, OpenCommand};
pub(crate) use entry::sha256;
pub use entry::{
    Block, Body, Entry, EntryIndex, EntryRef, EventIndex, FORMAT_VERSION, Hash, Invocation,
    MAX_LEAF, Record, Section, SitePart, UnixTime, Vote,
};
pub(crate) use entry::{event_id, names};
pub(crate) use format::{JournalChanges, Saved};
pub use format::{Leaf, UnreadableRecord};
pub use state::{Line, State};
pub use violation::Violation;
