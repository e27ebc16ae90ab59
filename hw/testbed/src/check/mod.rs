//! One checker for each promise of the protocol. Each compares what was written with what the
//! devices really did.

mod ledger;
mod progress;
mod quorum;
mod registered;

use std::collections::BTreeSet;
use std::fmt;

use serde::Serialize;
use tiot_gateway::engine::Notice;
use tiot_gateway::site::Site;
use tiot_protocol::ChainId;

use crate::truth::Truth;
pub(crate) use ledger::Audit;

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

/// What the checkers look at.
pub(crate) struct Evidence<'a> {
    pub truth: &'a Truth,
    pub site: &'a Site,
    pub audit: &'a Audit,
    /// Whether the disk still holds all that was ever durable.
    pub kept: bool,
    pub notices: Vec<&'a Notice>,
    /// The chains in which the gateway still has events pending.
    pub pending: BTreeSet<ChainId>,
}

pub(crate) fn all(evidence: &Evidence<'_>) -> Vec<Violation> {
    type Checker = fn(&Evidence<'_>) -> Vec<String>;
    let checkers: [(Property, Checker); 5] = [
        (Property::Order, ledger::order),
        (Property::Witnessed, ledger::witnessed),
        (Property::Gated, progress::gated),
        (Property::Progress, progress::progress),
        (Property::Explained, progress::explained),
    ];
    let mut faults = ledger::found(evidence);
    for (property, checker) in checkers {
        faults.extend(checker(evidence).into_iter().map(|fault| (property, fault)));
    }
    faults.sort_by_key(|&(property, _)| property);
    let violation = |(property, detail)| Violation { property, detail };
    faults.into_iter().map(violation).collect()
}
