//! What is left to check when a run ends.

use std::collections::BTreeSet;

use tiot_gateway::engine::Notice;
use tiot_gateway::site::Site;
use tiot_protocol::ChainId;

use super::ledger::Audit;
use crate::truth::Truth;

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
