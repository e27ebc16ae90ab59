//! An entry together with its extensions.

use super::additions::{Additions, Detail};
use super::entry::{Entry, EventIndex};

/// All that one leaf of the ledger holds.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Leaf {
    pub(crate) entry: Entry,
    pub(crate) additions: Additions,
    /// The optional extensions of later versions, as they were stored.
    pub(super) unknown: Vec<u8>,
}

impl Leaf {
    /// Its entry.
    pub fn entry(&self) -> &Entry {
        &self.entry
    }

    /// The details of one of its events, if that has any.
    pub(crate) fn detail(&self, event: EventIndex) -> Option<&Detail> {
        let position = event.0.checked_sub(self.entry.block()?.first_event.0)?;
        self.additions.details.get(&position.try_into().ok()?)
    }

    /// Whether it has no extensions, and so is in format 1.
    pub fn is_plain(&self) -> bool {
        self.additions == Additions::default() && self.unknown.is_empty()
    }
}

impl From<Entry> for Leaf {
    fn from(entry: Entry) -> Self {
        Self {
            entry,
            additions: Additions::default(),
            unknown: Vec::new(),
        }
    }
}
