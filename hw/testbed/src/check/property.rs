//! The promises, and how one is broken.

use std::fmt;

use serde::Serialize;

/// A promise of the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Property {
    /// Only events that happened are registered.
    Authentic,
    /// No event is registered twice.
    Once,
    /// An action begins only when its triggers are durable, and only once.
    Gated,
    /// The ledger's order never contradicts happened-before.
    Order,
    /// The ledger's causes are the true causes.
    Causes,
    /// Every block has real votes from at least 51% of its chain's miners.
    Quorum,
    /// Every event is registered, and every action carried out, in the end.
    Progress,
    /// The user is told why a chain does not commit.
    Explained,
    /// What was durable stays as it is, or else an alarm is raised.
    Witnessed,
}

/// A broken promise.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Violation {
    /// Which.
    pub property: Property,
    /// How.
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {}", self.property, self.detail)
    }
}
