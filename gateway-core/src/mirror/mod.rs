//! Keeps and cosigns the ledgers of other sites. docs/mirror.md has the protocol.
//!
//! ```text
//! ledger ─ feed ─► blocks, checkpoint, answer ──────► follower ─ replica
//!               ◄─ want, challenge, cosigned, fork ◄─
//! ```

mod alarm;
mod challenge;
mod client;
mod feed;
mod feed_client;
mod follower;
mod identity;
#[cfg(test)]
mod tests;
mod topics;

use std::path::Path;

use sha2::{Digest, Sha256};

pub use crate::broker::StartError;
pub use alarm::{ALARM, recorded_alarm};
pub use client::KeptSite;
pub use feed_client::Publication;
pub use identity::Identity;

use crate::broker::{Dialer, Link};
use crate::config::mqtt::MirrorSettings;
use crate::ledger::WitnessKey;
use client::MirrorClient;

/// Follows its sites until it is dropped.
pub struct Mirror {
    sites: Vec<KeptSite>,
    _link: Link,
}

impl Mirror {
    /// Opens the sites' ledgers in `data`, and starts to connect to the broker.
    pub fn start(
        settings: &MirrorSettings,
        identity: Identity,
        data: &Path,
    ) -> Result<Self, StartError> {
        if let Some(warning) = settings.broker.exposure() {
            tracing::warn!("{warning}");
        }
        let dialer = Dialer::new(&settings.broker, client_id(identity.key()))?;
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| std::io::Error::other(error.to_string()))?;
        let (client, sites) =
            MirrorClient::open(&settings.sites, identity, seed, &data.join("sites"))?;
        Ok(Self {
            sites,
            _link: Link::start("mirror", dialer, client, None)?,
        })
    }

    /// Its sites, in the order of its settings.
    pub fn sites(&self) -> &[KeptSite] {
        &self.sites
    }
}

fn client_id(witness: &WitnessKey) -> String {
    format!(
        "tiot{}m",
        hex::encode(&Sha256::digest(witness.to_string())[..8])
    )
}
