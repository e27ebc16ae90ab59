//! The proof that a ledger's key has signed two histories, which anyone with the key can check.

use std::fmt;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};

use super::checkpoint::parse_hash;
use super::tree::{self, Tree};
use crate::history::Hash;
use crate::ledger::{Checkpoint, Error, VerifierKey};

/// Two signed checkpoints, and the proof that the longer does not begin with the shorter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Fork {
    /// The root that the longer history had at the size of the shorter.
    root: Hash,
    /// The consistency proof from that root to the longer checkpoint.
    path: Vec<Hash>,
    longer: Checkpoint,
    shorter: Checkpoint,
}

impl Fork {
    /// The first line of its text.
    pub const HEADER: &str = "tiot fork proof v1\n";

    /// `tree` is that of `longer`. Both checkpoints' signatures have been checked.
    pub(crate) fn find(
        tree: &impl Tree,
        longer: &Checkpoint,
        shorter: &Checkpoint,
    ) -> Result<Option<Self>, Error> {
        let (size, old) = (longer.size(), shorter.size());
        if old > size || longer.head() == shorter.head() {
            return Ok(None);
        }
        let root = tree.hash(0..old)?;
        if root == shorter.head().1 {
            return Ok(None);
        }
        let fork = Self {
            root,
            path: tree.consistency(old, size)?,
            longer: longer.clone(),
            shorter: shorter.clone(),
        };
        // Damage to our own copy must not be reported as the gateway's fork.
        match fork.holds() {
            true => Ok(Some(fork)),
            false => Err(Error::Damaged(
                "its tree does not match its checkpoint".into(),
            )),
        }
    }

    /// The fork between two checkpoints of one size, whose signatures have been checked.
    pub fn between(one: &Checkpoint, other: &Checkpoint) -> Option<Self> {
        let fork = Self {
            root: one.head().1,
            path: Vec::new(),
            longer: one.clone(),
            shorter: other.clone(),
        };
        (one.size() == other.size() && fork.holds()).then_some(fork)
    }

    /// Reads a proof, and checks it against the ledger's key.
    pub fn check(text: &str, key: &VerifierKey) -> Result<Self, Error> {
        let read = || {
            let parts = text.strip_prefix(Self::HEADER)?.splitn(6, "\n\n");
            let [hashes, long, long_signed, short, short_signed] = parts.collect::<Vec<_>>()[..]
            else {
                return None;
            };
            let mut hashes = hashes.split('\n').map(parse_hash);
            Some(Self {
                root: hashes.next()??,
                path: hashes.collect::<Option<_>>()?,
                longer: format!("{long}\n\n{long_signed}\n").parse().ok()?,
                shorter: format!("{short}\n\n{short_signed}").parse().ok()?,
            })
        };
        let unproven = || Error::Evidence("this proof is malformed, and shows no fork".into());
        let fork = read().filter(Self::holds).ok_or_else(unproven)?;
        fork.longer.check(key)?;
        fork.shorter.check(key)?;
        Ok(fork.bare(key))
    }

    /// The same without the signatures that others added, which may be of any length.
    pub fn bare(self, key: &VerifierKey) -> Self {
        Self {
            longer: self.longer.bare(key),
            shorter: self.shorter.bare(key),
            ..self
        }
    }

    /// What it proves, in a sentence.
    pub fn finding(&self) -> String {
        let size = self.shorter.size();
        format!(
            "fork: the ledger's key has signed two histories that differ within the first {size} blocks"
        )
    }

    fn holds(&self) -> bool {
        let (old, other_root) = self.shorter.head();
        self.root != other_root && tree::extends(self.longer.head(), (old, self.root), &self.path)
    }
}

impl fmt::Display for Fork {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::HEADER)?;
        for hash in [&self.root].into_iter().chain(&self.path) {
            writeln!(f, "{}", BASE64.encode(hash))?;
        }
        write!(f, "\n{}\n{}", self.longer, self.shorter)
    }
}
