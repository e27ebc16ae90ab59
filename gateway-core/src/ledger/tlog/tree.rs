//! The Merkle tree of RFC 6962, section 2.1, over the hashes that tiles hold.
//!
//! The `tlog_tiles` crate does the same, but brings a URL parser and its Unicode tables.

use std::ops::Range;

use crate::history::{Hash, sha256};
use crate::ledger::Error;

/// A tile spans this many heights of the tree.
pub(crate) const TILE_HEIGHT: u32 = 8;

pub(crate) fn parent(left: &Hash, right: &Hash) -> Hash {
    sha256(&[&[1], left, right])
}

/// Where a range of two leaves or more divides: after the largest power of two below its length.
pub(crate) fn split(range: &Range<u64>) -> u64 {
    range.start + (1 << (range.end - range.start - 1).ilog2())
}

/// The right edge of a growing tree: the roots of its perfect subtrees, largest first.
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Frontier {
    size: u64,
    peaks: Vec<Hash>,
}

impl Frontier {
    /// Whether one that was read from a file has a peak for each bit of its size.
    pub fn is_well_formed(&self) -> bool {
        self.peaks.len() == self.size.count_ones() as usize
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// Adds a leaf. Returns the hash that it completes in each tile level above the lowest.
    pub fn push(&mut self, mut hash: Hash) -> Vec<Hash> {
        let mut completed = Vec::new();
        for height in 1..=self.size.trailing_ones() {
            hash = parent(
                &self.peaks.pop().expect("each bit of the size has a peak"),
                &hash,
            );
            if height % TILE_HEIGHT == 0 {
                completed.push(hash);
            }
        }
        self.peaks.push(hash);
        self.size += 1;
        completed
    }

    pub fn root(&self) -> Hash {
        let root = self
            .peaks
            .iter()
            .rev()
            .copied()
            .reduce(|right, left| parent(&left, &right));
        root.unwrap_or_else(|| sha256(&[]))
    }
}

/// A stored tree.
pub(crate) trait Tree {
    /// Some of the hashes of one level of tiles.
    fn level(&self, level: u8, range: Range<u64>) -> Result<Vec<Hash>, Error>;

    /// The hash of the node over these leaves.
    fn hash(&self, leaves: Range<u64>) -> Result<Hash, Error> {
        let length = leaves.end - leaves.start;
        if length > 0 && !length.is_power_of_two() {
            let middle = split(&leaves);
            return Ok(parent(
                &self.hash(leaves.start..middle)?,
                &self.hash(middle..leaves.end)?,
            ));
        }
        let level = length.max(1).ilog2() / TILE_HEIGHT;
        let shift = level * TILE_HEIGHT;
        let mut above = Frontier::default();
        for hash in self.level(level as u8, leaves.start >> shift..leaves.end >> shift)? {
            above.push(hash);
        }
        Ok(above.root())
    }

    /// The audit path of a leaf in the tree of `size`.
    fn inclusion(&self, index: u64, size: u64) -> Result<Vec<Hash>, Error> {
        let (_, siblings) = descend(size, index, |node| node.end - node.start <= 1);
        siblings
            .into_iter()
            .map(|sibling| self.hash(sibling))
            .collect()
    }

    /// The proof that the tree of `size` extends that of `old`, which is no larger.
    fn consistency(&self, old: u64, size: u64) -> Result<Vec<Hash>, Error> {
        if old == 0 {
            return Ok(Vec::new());
        }
        let (node, siblings) = descend(size, old - 1, |node| node.end <= old);
        let first = (node.start > 0).then_some(node);
        first
            .into_iter()
            .chain(siblings)
            .map(|node| self.hash(node))
            .collect()
    }
}

/// Walks from the root towards `leaf` as far as the first node that is `done`. Returns that
/// node, and the siblings of the way from there back up.
fn descend(
    size: u64,
    leaf: u64,
    done: impl Fn(&Range<u64>) -> bool,
) -> (Range<u64>, Vec<Range<u64>>) {
    let (mut node, mut siblings) = (0..size, Vec::new());
    while !done(&node) {
        let middle = split(&node);
        let (left, right) = (node.start..middle, middle..node.end);
        let sibling;
        (node, sibling) = if leaf < middle {
            (left, right)
        } else {
            (right, left)
        };
        siblings.push(sibling);
    }
    siblings.reverse();
    (node, siblings)
}

/// Whether `path` leads from the leaf at `index` to the root of the tree of `size`.
pub(crate) fn includes(
    (size, root): (u64, Hash),
    (index, leaf): (u64, Hash),
    path: &[Hash],
) -> bool {
    let (_, siblings) = descend(size, index, |node| node.end - node.start <= 1);
    let climb = |hash, (sibling, other): (&Range<u64>, &Hash)| {
        if sibling.start > index {
            parent(&hash, other)
        } else {
            parent(other, &hash)
        }
    };
    index < size
        && siblings.len() == path.len()
        && siblings.iter().zip(path).fold(leaf, climb) == root
}

/// Whether `proof` shows that the first tree extends the second.
pub(crate) fn extends(
    (size, root): (u64, Hash),
    (old, old_root): (u64, Hash),
    proof: &[Hash],
) -> bool {
    if old == 0 || old > size {
        return old == 0 && proof.is_empty() && old_root == Frontier::default().root();
    }
    let (node, siblings) = descend(size, old - 1, |node| node.end <= old);
    let (first, rest) = match proof {
        _ if node.start == 0 => (old_root, proof),
        [first, rest @ ..] => (*first, rest),
        [] => return false,
    };
    let (mut before, mut after) = (first, first);
    for (sibling, other) in siblings.iter().zip(rest) {
        if sibling.start >= old {
            after = parent(&after, other);
        } else {
            (before, after) = (parent(other, &before), parent(other, &after));
        }
    }
    siblings.len() == rest.len() && (before, after) == (old_root, root)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::Entry;

    #[derive(Default)]
    struct Memory {
        levels: [Vec<Hash>; 3],
        roots: Vec<Hash>,
    }

    impl Tree for Memory {
        fn level(&self, level: u8, range: Range<u64>) -> Result<Vec<Hash>, Error> {
            Ok(self.levels[usize::from(level)][range.start as usize..range.end as usize].to_vec())
        }
    }

    fn grow(size: u32) -> Memory {
        let (mut tree, mut frontier) = (Memory::default(), Frontier::default());
        tree.roots.push(frontier.root());
        for number in 0..size {
            let leaf = Entry::leaf_hash(&number.to_be_bytes());
            let hashes = [leaf].into_iter().chain(frontier.push(leaf));
            tree.levels
                .iter_mut()
                .zip(hashes)
                .for_each(|(level, hash)| level.push(hash));
            tree.roots.push(frontier.root());
        }
        tree
    }

    /// The tree of seven leaves in RFC 6962, section 2.1.3, with its letters for the nodes.
    #[test]
    fn proofs_have_the_nodes_of_the_rfcs_example() {
        let tree = grow(7);
        let [a, b, c, d, e, f, j] = tree.levels[0][..].try_into().unwrap();
        let (g, h, i) = (parent(&a, &b), parent(&c, &d), parent(&e, &f));
        let (k, l) = (parent(&g, &h), parent(&i, &j));
        assert_eq!(tree.roots[7], parent(&k, &l));
        for (leaf, path) in [
            (0, &[b, h, l][..]),
            (3, &[c, g, l]),
            (4, &[f, j, k]),
            (6, &[i, k]),
        ] {
            assert_eq!(tree.inclusion(leaf, 7).unwrap(), path);
        }
        for (old, proof) in [(3, &[c, d, g, l][..]), (4, &[l]), (6, &[i, j, k])] {
            assert_eq!(tree.consistency(old, 7).unwrap(), proof);
        }
    }

    #[test]
    fn proofs_hold_across_tile_levels_and_spoilt_ones_do_not() {
        let tree = grow(65_537);
        let sizes = [0, 1, 2, 3, 6, 255, 256, 257, 513, 65_535, 65_536, 65_537];
        let head = |size: u64| (size, tree.roots[size as usize]);
        let spoilt = |proof: &[Hash]| {
            let edit = |at| [&proof[..at], &[[9; 32]], &proof[at + 1..]].concat();
            let shorter = proof.split_last().map(|(_, rest)| rest.to_vec());
            (0..proof.len())
                .map(edit)
                .chain(shorter)
                .chain([[proof, &[[9; 32]]].concat()])
                .collect::<Vec<_>>()
        };
        for size in sizes {
            assert_eq!(tree.hash(0..size).unwrap(), head(size).1);
            for old in sizes.into_iter().filter(|&old| old <= size) {
                let proof = tree.consistency(old, size).unwrap();
                assert!(extends(head(size), head(old), &proof), "{old} to {size}");
                assert!(!extends(head(size), (old, [9; 32]), &proof));
                assert!(
                    spoilt(&proof)
                        .iter()
                        .all(|proof| !extends(head(size), head(old), proof))
                );
                if old < size {
                    assert!(!extends(head(old), head(size), &proof));
                    let leaf = tree.levels[0][old as usize];
                    let path = tree.inclusion(old, size).unwrap();
                    assert!(includes(head(size), (old, leaf), &path));
                    assert!(!includes(head(size), (old + 1, leaf), &path));
                    assert!(spoilt(&path).iter().all(|path| !includes(
                        head(size),
                        (old, leaf),
                        path
                    )));
                }
            }
        }
    }
}
