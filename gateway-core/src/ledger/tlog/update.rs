//! A run of blocks that carries its own proof, so that it can travel by any means.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::tree::{self, Frontier, Tree};
use crate::history::{Entry, Hash, MAX_LEAF};
use crate::ledger::{Checkpoint, Error, Fork, VerifierKey};

/// The first octet of an update.
const VERSION: u8 = 1;
pub(crate) const MAX_LEAVES: usize = 1024;
/// With its proof, an update stays below 128 KiB, the least that common brokers carry.
pub(crate) const MAX_OCTETS: usize = 96 << 10;
const _: () = assert!(MAX_LEAF <= MAX_OCTETS);

/// The last leaves under a checkpoint. One that exists has been checked against the ledger's key.
#[derive(Clone, Debug)]
pub struct Update {
    start: u64,
    /// The roots of the perfect subtrees before `start`, largest first.
    edge: Vec<Hash>,
    leaves: Vec<Vec<u8>>,
    hashes: Vec<Hash>,
    pub(crate) checkpoint: Checkpoint,
}

/// What follows the version, in postcard's encoding.
#[derive(Serialize, Deserialize)]
struct Wire<'a> {
    checkpoint: &'a str,
    start: u64,
    edge: Vec<Hash>,
    #[serde(borrow)]
    leaves: Vec<&'a [u8]>,
}

impl Update {
    pub(crate) fn new(
        start: u64,
        edge: Vec<Hash>,
        leaves: Vec<Vec<u8>>,
        checkpoint: Checkpoint,
    ) -> Self {
        Self {
            hashes: leaves.iter().map(|leaf| Entry::leaf_hash(leaf)).collect(),
            start,
            edge,
            leaves,
            checkpoint,
        }
    }

    /// Its octets.
    pub fn encode(&self) -> Vec<u8> {
        let wire = Wire {
            checkpoint: &self.checkpoint.to_string(),
            start: self.start,
            edge: self.edge.clone(),
            leaves: self.leaves.iter().map(Vec::as_slice).collect(),
        };
        postcard::to_extend(&wire, vec![VERSION]).expect("a Vec has room for any update")
    }

    /// Reads an update, and checks that `key` has signed these leaves at these places.
    pub fn check(octets: &[u8], key: &VerifierKey) -> Result<Self, Error> {
        let malformed = || Error::Evidence("the blocks are malformed, or of a newer tiot".into());
        let wire = octets
            .strip_prefix(&[VERSION])
            .map(postcard::take_from_bytes::<Wire>);
        let Some(Ok((wire, []))) = wire else {
            return Err(malformed());
        };
        let checkpoint: Checkpoint = wire.checkpoint.parse()?;
        if wire.leaves.len() > MAX_LEAVES
            || wire.start.checked_add(wire.leaves.len() as u64) != Some(checkpoint.size())
            || wire.edge.len() != peaks(wire.start).count()
        {
            return Err(malformed());
        }
        checkpoint.check(key)?;
        let leaves = wire.leaves.into_iter().map(<[u8]>::to_vec).collect();
        let update = Self::new(wire.start, wire.edge, leaves, checkpoint.bare(key));
        if update.hash(0..checkpoint.size())? != checkpoint.head().1 {
            let problem = "the blocks are not those that their checkpoint signs";
            return Err(Error::Evidence(problem.into()));
        }
        Ok(update)
    }

    /// The index of its first leaf.
    pub fn start(&self) -> u64 {
        self.start
    }

    /// The checkpoint that ends with its last leaf.
    pub fn checkpoint(&self) -> &Checkpoint {
        &self.checkpoint
    }

    /// Its leaves from the index `start` on.
    pub fn leaves_from(&self, start: u64) -> &[Vec<u8>] {
        let skipped = usize::try_from(start.saturating_sub(self.start)).unwrap_or(usize::MAX);
        self.leaves.get(skipped..).unwrap_or_default()
    }

    /// The fork between it and a signed checkpoint that ends from its start to its end.
    pub fn fork_with(&self, other: &Checkpoint) -> Result<Option<Fork>, Error> {
        Fork::find(self, &self.checkpoint, other)
    }

    /// Takes on the further leaves of `next`, which reaches back to its end and has no fork with it.
    pub(crate) fn extend(&mut self, next: Self) {
        let known = next.leaves.len() - next.leaves_from(self.checkpoint.size()).len();
        self.hashes.extend(&next.hashes[known..]);
        self.leaves.extend(next.leaves.into_iter().skip(known));
        self.checkpoint = next.checkpoint;
    }
}

#[cfg(test)]
impl Update {
    /// What a dishonest gateway could make of it.
    pub(crate) fn with_last_leaf(
        mut self,
        leaf: Vec<u8>,
        signer: &ed25519_dalek::SigningKey,
    ) -> Self {
        self.leaves.pop();
        self.leaves.push(leaf);
        let size = self.checkpoint.size();
        let mut forged = Self::new(self.start, self.edge, self.leaves, self.checkpoint);
        forged.checkpoint = Checkpoint::sign(signer, size, forged.hash(0..size).unwrap());
        forged
    }
}

/// It knows the nodes that do not divide its edge, which is all that proofs from its start on need.
impl Tree for Update {
    fn level(&self, _: u8, range: Range<u64>) -> Result<Vec<Hash>, Error> {
        Err(Error::NotFound(format!(
            "an update lacks the hashes {range:?}"
        )))
    }

    fn hash(&self, leaves: Range<u64>) -> Result<Hash, Error> {
        let known = match leaves.start.checked_sub(self.start) {
            _ if leaves.is_empty() => return Ok(Frontier::default().root()),
            Some(offset) if leaves.end - leaves.start == 1 => self.hashes.get(offset as usize),
            Some(_) => None,
            None => {
                let position = peaks(self.start).position(|peak| peak == leaves);
                position.and_then(|position| self.edge.get(position))
            }
        };
        match known {
            Some(&hash) => Ok(hash),
            None if leaves.end - leaves.start == 1 => Err(Error::NotFound(format!(
                "an update lacks block {}",
                leaves.start
            ))),
            None => {
                let middle = tree::split(&leaves);
                let (left, right) = (
                    self.hash(leaves.start..middle)?,
                    self.hash(middle..leaves.end)?,
                );
                Ok(tree::parent(&left, &right))
            }
        }
    }
}

/// The leaves of each perfect subtree of a tree of `size`, largest first.
pub(crate) fn peaks(size: u64) -> impl Iterator<Item = Range<u64>> {
    let heights = (0..u64::BITS)
        .rev()
        .filter(move |height| size >> height & 1 == 1);
    heights.map(move |height| {
        let end = size >> height << height;
        end - (1 << height)..end
    })
}
