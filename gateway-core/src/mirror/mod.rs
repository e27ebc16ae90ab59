//! Keeps and cosigns the ledgers of other sites. docs/mirror.md has the protocol.
//!
//! ```text
//! ledger ─ feed ─► blocks, checkpoint, answer ──────► follower ─ replica
//!               ◄─ want, challenge, cosigned, fork ◄─
//! ```

mod alarm;
mod challenge;
mod feed;
mod feed_client;
mod follower;
mod keeper;
#[cfg(test)]
mod tests;
mod topics;

use std::path::Path;

use sha2::{Digest, Sha256};

pub use alarm::{ALARM, recorded_alarm};
pub(crate) use feed_client::FeedClient;
pub use keeper::KeptSite;

use crate::keys::Keys;
use crate::ledger::{Checkpoint, Error, VerifierKey, Witness, WitnessKey, side_file};
use crate::mqtt::{self, Dialer, Link, StartError};
use crate::site::mqtt::MirrorSettings;
use keeper::Keeper;

/// Follows its sites until it is dropped.
pub struct Mirror {
    sites: Vec<KeptSite>,
    _link: Link,
}

/// A mirror's secret, and the witness that comes of it.
pub struct Identity {
    keys: Keys,
    witness: Witness,
}

impl Identity {
    /// Reads the secret in a mirror's folder. Both are made if need be.
    pub fn open(name: &str, data: &Path) -> Result<Self, StartError> {
        side_file::create_folder(data)?;
        let path = data.join("witness.key");
        let keys = if path.exists() {
            Keys::load(&path)?
        } else {
            Keys::create(&path)?
        };
        let witness = Witness::new(name, keys.signing())?;
        side_file::write(data, "witness.vkey", &format!("{}\n", witness.key()))?;
        Ok(Self { keys, witness })
    }

    /// The key that checks its cosignatures.
    pub fn key(&self) -> &WitnessKey {
        self.witness.key()
    }
}

impl Mirror {
    /// Opens the sites' ledgers in `data`, and sets out for the broker.
    pub fn start(
        settings: &MirrorSettings,
        identity: Identity,
        data: &Path,
    ) -> Result<Self, StartError> {
        if let Some(warning) = mqtt::exposure(&settings.broker) {
            tracing::warn!("{warning}");
        }
        let dialer = Dialer::new(&settings.broker, client_id(identity.key()))?;
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(|error| std::io::Error::other(error.to_string()))?;
        let (keeper, sites) = Keeper::open(&settings.sites, identity, seed, &data.join("sites"))?;
        Ok(Self {
            sites,
            _link: Link::start("mirror", dialer, keeper, None)?,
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

/// The checkpoint in a message, if `key` has signed it.
fn signed_checkpoint(payload: &[u8], key: &VerifierKey) -> Result<Checkpoint, Error> {
    /// Room for a score of cosignatures. More would only cost time to check and room to keep.
    const MAX_OCTETS: usize = 4096;
    let text = String::from_utf8_lossy(&payload[..payload.len().min(MAX_OCTETS)]);
    let checkpoint: Checkpoint = text.parse()?;
    checkpoint.check(key)?;
    Ok(checkpoint)
}
