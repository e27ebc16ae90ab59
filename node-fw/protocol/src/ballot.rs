//! What a vote's tag covers.

use crate::hash::Hash;
use crate::puzzle::Solution;
use crate::{Link, SeatNumber};

/// What a vote is for: a block, its proposer and the puzzle solutions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BallotDigest(pub [u8; 16]);

impl BallotDigest {
    /// The digest of the ballot for the block with this link.
    #[inline(never)] // So that a node's stack holds the hash only while it is needed.
    pub fn new(
        link: Link,
        proposer: SeatNumber,
        solutions: impl IntoIterator<Item = Solution>,
    ) -> Self {
        let mut hash = Hash::new();
        hash.update(b"tiot ballot");
        hash.update(&link.0);
        hash.update(&[proposer.0]);
        for solution in solutions {
            hash.update(&solution.0.to_be_bytes());
        }
        Self(hash.finish())
    }

    /// The octet by which a vote names it.
    pub fn hint(&self) -> u8 {
        self.0[0]
    }
}
