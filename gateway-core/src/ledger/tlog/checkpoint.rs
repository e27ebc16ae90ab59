//! Signed tree heads: c2sp.org/tlog-checkpoint in a c2sp.org/signed-note, with Ed25519.

use std::fmt;
use std::str::FromStr;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use sha2::{Digest, Sha256};

use crate::history::Hash;
use crate::ledger::Error;

/// The octet that names Ed25519 in a verifier key.
const ED25519: u8 = 1;
/// The most signatures that a note may carry.
const MAX_SIGNATURES: usize = 100;

/// A ledger's name and public key, written `name+id+key`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct VerifierKey(NoteKey);

/// A key that signs notes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NoteKey {
    pub name: String,
    /// The octet that says what it signs.
    pub kind: u8,
    pub key: VerifyingKey,
}

/// The size and root of the tree, with signatures that nobody may have checked yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Checkpoint {
    origin: String,
    size: u64,
    root: Hash,
    /// Each key's name, and its id followed by the signature.
    signatures: Vec<(String, Vec<u8>)>,
}

impl VerifierKey {
    /// The public half of a site's signing key. The name comes from the key, so that it outlasts
    /// a renaming of the site.
    pub fn of(signer: &SigningKey) -> Self {
        let key = signer.verifying_key();
        Self(NoteKey {
            name: format!("tiot/{}", hex::encode(&Sha256::digest(key)[..8])),
            kind: ED25519,
            key,
        })
    }

    /// The ledger's name, which is the first line of its checkpoints.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// Sixteen hexadecimal digits that stand for the key in topics and paths. In the name of a
    /// gateway's key, they follow `tiot/`.
    pub fn id(&self) -> String {
        hex::encode(&Sha256::digest(self.0.key)[..8])
    }

    /// Whether `signature` is this key's, over `message`.
    pub(crate) fn has_signed(&self, message: &str, signature: &[u8]) -> bool {
        self.0.has_signed(message, signature)
    }

    /// Reads a `vkey` file, which holds the key and a newline.
    pub(crate) fn from_file(text: &str) -> Result<Self, Error> {
        text.strip_suffix('\n').unwrap_or_default().parse()
    }
}

impl fmt::Display for VerifierKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for VerifierKey {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        NoteKey::parse(text, ED25519).map(Self).ok_or_else(|| {
            Error::Evidence("the verifier key is not an Ed25519 key written name+id+key".into())
        })
    }
}

impl NoteKey {
    pub fn parse(text: &str, kind: u8) -> Option<Self> {
        let (name, rest) = text.split_once('+')?;
        let octets = BASE64.decode(rest.split_once('+')?.1).ok()?;
        let key = Self {
            name: name.to_owned(),
            kind,
            key: VerifyingKey::try_from(octets.strip_prefix(&[kind])?).ok()?,
        };
        (is_name(name) && key.to_string() == text).then_some(key)
    }

    pub fn id(&self) -> [u8; 4] {
        let digest = Sha256::new()
            .chain_update(&self.name)
            .chain_update([b'\n', self.kind]);
        let digest = digest.chain_update(self.key).finalize();
        std::array::from_fn(|i| digest[i])
    }

    pub fn has_signed(&self, message: &str, signature: &[u8]) -> bool {
        Signature::from_slice(signature)
            .and_then(|signature| self.key.verify_strict(message.as_bytes(), &signature))
            .is_ok()
    }
}

impl fmt::Display for NoteKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let key = BASE64.encode([&[self.kind], &self.key.as_bytes()[..]].concat());
        write!(f, "{}+{}+{key}", self.name, hex::encode(self.id()))
    }
}

impl Checkpoint {
    pub(crate) fn sign(signer: &SigningKey, size: u64, root: Hash) -> Self {
        let key = VerifierKey::of(signer).0;
        let mut checkpoint = Self {
            origin: key.name.clone(),
            size,
            root,
            signatures: Vec::new(),
        };
        let signature = signer.sign(checkpoint.body().as_bytes()).to_bytes();
        checkpoint.add_signature(&key, &signature);
        checkpoint
    }

    /// The number of blocks that it covers.
    pub fn size(&self) -> u64 {
        self.size
    }

    /// The size and the root.
    pub(crate) fn head(&self) -> (u64, Hash) {
        (self.size, self.root)
    }

    /// Checks that it is of this key's ledger and bears its signature. Signatures by other
    /// keys, such as witnesses', are ignored.
    pub fn check(&self, key: &VerifierKey) -> Result<(), Error> {
        let key = &key.0;
        if self.origin != key.name {
            let (theirs, ours) = (&self.origin, &key.name);
            return Err(Error::Evidence(format!(
                "the checkpoint is of ledger {theirs}, but the key is for {ours}"
            )));
        }
        let (body, mut own) = (self.body(), self.signatures_by(key).peekable());
        if own.peek().is_some() && own.all(|signature| key.has_signed(&body, signature)) {
            Ok(())
        } else {
            Err(Error::Evidence(format!(
                "the checkpoint has no valid signature by {}",
                key.name
            )))
        }
    }

    /// The same with one signature by `key`, and none of those that others have added.
    pub(crate) fn bare(&self, key: &VerifierKey) -> Self {
        let mut bare = Self {
            origin: self.origin.clone(),
            signatures: Vec::new(),
            ..*self
        };
        if let Some(signature) = self.signatures_by(&key.0).next() {
            bare.add_signature(&key.0, signature);
        }
        bare
    }

    pub(crate) fn add_signature(&mut self, key: &NoteKey, signature: &[u8]) {
        let octets = [&key.id()[..], signature].concat();
        self.signatures.push((key.name.clone(), octets));
    }

    /// The signatures that claim to be this key's.
    pub(crate) fn signatures_by(&self, key: &NoteKey) -> impl Iterator<Item = &[u8]> {
        let id = key.id();
        let named = self.signatures.iter().filter(|(name, _)| *name == key.name);
        named.filter_map(move |(_, octets)| octets.strip_prefix(&id))
    }

    pub(crate) fn body(&self) -> String {
        format!(
            "{}\n{}\n{}\n",
            self.origin,
            self.size,
            BASE64.encode(self.root)
        )
    }
}

impl fmt::Display for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{}", self.body())?;
        self.signatures
            .iter()
            .try_for_each(|(name, octets)| writeln!(f, "\u{2014} {name} {}", BASE64.encode(octets)))
    }
}

impl FromStr for Checkpoint {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let signature = |line: &str| {
            let (name, octets) = line.strip_prefix("\u{2014} ")?.split_once(' ')?;
            let octets = BASE64
                .decode(octets)
                .ok()
                .filter(|octets| octets.len() > 4)?;
            is_name(name).then(|| (name.to_owned(), octets))
        };
        let read = || {
            let mut lines = text.lines();
            let checkpoint = Self {
                origin: lines.next().filter(|origin| is_name(origin))?.to_owned(),
                size: lines.next()?.parse().ok()?,
                root: parse_hash(lines.next()?)?,
                signatures: lines
                    .skip(1)
                    .take(MAX_SIGNATURES)
                    .map(signature)
                    .collect::<Option<_>>()?,
            };
            // Only one spelling is accepted, so no octet of the text escapes the checks.
            (checkpoint.to_string() == text).then_some(checkpoint)
        };
        read().ok_or_else(|| Error::Evidence("the checkpoint is malformed".into()))
    }
}

pub(crate) fn parse_hash(text: &str) -> Option<Hash> {
    BASE64.decode(text).ok()?.try_into().ok()
}

pub(crate) fn is_name(name: &str) -> bool {
    !name.is_empty() && !name.contains(|c: char| c == '+' || c.is_whitespace() || c.is_control())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_octet_of_a_checkpoint_and_a_key_counts() {
        let signer = SigningKey::from_bytes(&[1; 32]);
        let (key, note) = (
            VerifierKey::of(&signer).to_string(),
            Checkpoint::sign(&signer, 10, [2; 32]).to_string(),
        );
        let holds = |text: &[u8]| {
            let text = String::from_utf8_lossy(text);
            let (key, note) = text.split_once('\n')?;
            note.parse::<Checkpoint>()
                .ok()?
                .check(&key.parse().ok()?)
                .ok()
        };
        let good = format!("{key}\n{note}").into_bytes();
        assert!(holds(&good).is_some());
        for at in 0..good.len() {
            for bit in [1, 32] {
                let mut bad = good.clone();
                bad[at] ^= bit;
                assert!(holds(&bad).is_none(), "octet {at}");
            }
            assert!(holds(&good[..at]).is_none());
        }
        let cosigned = format!("{key}\n{note}\u{2014} witness AAAAAAAA\n");
        assert!(holds(cosigned.as_bytes()).is_some());
    }
}
