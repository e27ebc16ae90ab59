//! What the ledger's entries are, and what makes a sequence of them valid.
//!
//! [`State`] is the one definition of a valid history. The gateway applies each entry to it
//! before writing, a restart rebuilds it, and verification replays it.

mod additions;
mod archive;
mod checks;
mod commands;
mod compose;
mod entry;
mod format;
mod gaps;
mod leaf;
mod outcome;
mod rules;
mod soundness;
mod state;
mod violation;

pub use crate::compat::history::Order;
pub use additions::{CommandState, LogKind};
pub(crate) use additions::{Detail, Note};
pub(crate) use archive::{Admitted, DeviceCounters};
pub use archive::{Archive, Batch, Commit, Journal, MemoryArchive};
pub(crate) use commands::MAX_OPEN;
pub use commands::{Cause, OpenCommand};
pub(crate) use entry::sha256;
pub use entry::{
    Block, Body, Entry, EntryIndex, EntryRef, EventIndex, FORMAT_VERSION, Hash, Invocation,
    MAX_LEAF, Record, Section, SitePart, UnixTime, Vote,
};
pub(crate) use entry::{event_id, names};
pub use format::UnreadableRecord;
pub(crate) use format::{JournalChanges, Saved};
pub use leaf::Leaf;
pub(crate) use outcome::{Hold, Outcome, Refusal};
pub use state::{Line, State};
pub use violation::Violation;
