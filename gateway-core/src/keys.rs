//! A site's one secret, and the keys derived from it with HMAC-SHA-256.

use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use hmac::{Hmac, Mac};
use sha2::Sha256;
use tiot_protocol::puzzle::Challenge;
use tiot_protocol::{BallotDigest, ChainId, DeviceId, Key, Nonce};

use crate::durable::Staged;
use crate::site::{Device, folded};

/// The secret from which all of a site's keys come.
#[derive(Clone)]
pub struct Keys([u8; 32]);

/// A key file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// It cannot be read or written.
    #[error("key file {}", .0.display())]
    Io(PathBuf, #[source] io::Error),
    /// It does not hold a secret.
    #[error("key file {}: it should hold 64 hexadecimal digits", .0.display())]
    Malformed(PathBuf),
}

impl Keys {
    /// Keys from 32 secret octets.
    pub fn new(secret: [u8; 32]) -> Self {
        Self(secret)
    }

    /// Makes a new secret and writes it to a file that does not exist yet.
    pub fn create(path: &Path) -> Result<Self, KeyError> {
        let mut secret = [0; 32];
        getrandom::fill(&mut secret)
            .map_err(|error| KeyError::Io(path.to_owned(), io::Error::other(error.to_string())))?;
        let keys = Self(secret);
        keys.save(path)?;
        Ok(keys)
    }

    /// Writes the secret to a file that does not exist yet and that only its owner can read.
    pub fn save(&self, path: &Path) -> Result<(), KeyError> {
        Staged::private(path, format!("{}\n", hex::encode(self.0)).as_bytes())
            .and_then(Staged::create)
            .map_err(|error| KeyError::Io(path.to_owned(), error))
    }

    /// Reads a key file.
    pub fn load(path: &Path) -> Result<Self, KeyError> {
        let mut text = Vec::new();
        File::open(path)
            .and_then(|file| file.take(256).read_to_end(&mut text))
            .map_err(|error| KeyError::Io(path.to_owned(), error))?;
        let mut secret = [0; 32];
        let digits = text
            .strip_prefix("\u{feff}".as_bytes())
            .unwrap_or(&text)
            .trim_ascii();
        hex::decode_to_slice(digits, &mut secret)
            .map_err(|_| KeyError::Malformed(path.to_owned()))?;
        Ok(Self(secret))
    }

    /// A device's own key.
    pub fn device(&self, device: &Device) -> Key {
        let name = folded(&device.name);
        Key::new(self.derive("device", &[&device.key.to_be_bytes(), name.as_bytes()]))
    }

    /// The key that all of the site's devices share.
    pub fn group(&self) -> Key {
        Key::new(self.derive("group", &[]))
    }

    /// The key that signs the ledger's checkpoints.
    pub fn signing(&self) -> ed25519_dalek::SigningKey {
        ed25519_dalek::SigningKey::from_bytes(&self.derive("checkpoint", &[]))
    }

    /// Tags what the store keeps besides the ledger.
    pub fn storage(&self) -> [u8; 32] {
        self.derive("storage", &[])
    }

    /// Assigns a chain's puzzles. It changes with the chain's miners.
    pub fn challenge(&self, chain: ChainId, miners: &[DeviceId]) -> Challenge {
        let miners: Vec<u8> = miners
            .iter()
            .flat_map(|miner| miner.0.to_be_bytes())
            .collect();
        let [a, b, c, ..] = self.derive("challenge", &[&chain.0.to_be_bytes(), &miners]);
        Challenge([a, b, c])
    }

    /// Names the run of the gateway that starts at this microsecond.
    pub fn nonce(&self, start: u64) -> Nonce {
        let [a, b, c, d, ..] = self.derive("nonce", &[&start.to_be_bytes()]);
        Nonce(u32::from_be_bytes([a, b, c, d]))
    }

    /// Ranks proposals of equal size. No miner can predict it, and a replay repeats it.
    pub fn lot(&self, ballot: &BallotDigest) -> [u8; 32] {
        self.derive("lot", &[&ballot.0])
    }

    fn derive(&self, label: &str, parts: &[&[u8]]) -> [u8; 32] {
        let mut mac =
            Hmac::<Sha256>::new_from_slice(&self.0).expect("HMAC takes a key of any length");
        for part in [label.as_bytes(), &[0]].iter().chain(parts) {
            mac.update(part);
        }
        mac.finalize().into_bytes().into()
    }
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Keys(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_file_is_private_and_never_overwritten() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("site.key");
        let keys = Keys::create(&path).unwrap();
        assert!(Keys::create(&path).is_err());
        assert_eq!(Keys::load(&path).unwrap().0, keys.0);
        #[cfg(unix)]
        {
            use std::os::unix::fs::PermissionsExt;
            assert_eq!(path.metadata().unwrap().permissions().mode() & 0o777, 0o600);
        }
        std::fs::write(&path, "secret").unwrap();
        assert!(matches!(Keys::load(&path), Err(KeyError::Malformed(_))));
    }
}
