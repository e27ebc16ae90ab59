//! How the ledger, the journal and the snapshot are stored. docs/ledger.md describes the octets.
//!
//! Each layout is written out here, apart from the types that it stores, and never changes. A type
//! that gains a field stops compiling until the field has a place, and that place is an
//! [extension](extensions): a tagged value after the frozen part.

mod additions;
mod extensions;
mod journal;
mod layout;
mod leaf;
mod site;
mod snapshot;

pub use journal::UnreadableRecord;
pub(crate) use journal::{JournalChanges, Saved};
