//! Who a mirror is.

use std::path::Path;

use crate::broker::StartError;
use crate::keys::Keys;
use crate::ledger::{Witness, WitnessKey, side_file};

/// A mirror's secret, and the witness that comes of it.
pub struct Identity {
    pub(super) keys: Keys,
    pub(super) witness: Witness,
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
