//! The one sealed file that is replaced: all that a store holds besides its segments and sled.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::segment::Segment;
use super::tail::Tail;

/// The first octet, which is the data folder's format.
const VERSION: u8 = 2;

/// What a store keeps besides leaves, under the keys below.
pub type Records = BTreeMap<Vec<u8>, Vec<u8>>;
/// Stands before each of the journal's own keys.
pub const JOURNAL: u8 = b'j';
/// The tagged size and root of the tree.
pub const HEAD: &[u8] = b"t\0\0\0\0\0\0\0\0\0\0";
/// A replica's newest checkpoint.
pub const REPLICATED: &[u8] = b"u\0\0\0\0\0\0\0\0\0\0";

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Manifest {
    pub tail: Tail,
    /// Spare copies of the files `vkey` and `checkpoint`.
    pub key: String,
    pub checkpoint: String,
    pub records: Records,
    /// The tagged state at the end of the tail.
    pub snapshot: Vec<u8>,
    /// The number of the sled database with what followed. There is none after a clean stop.
    pub live: Option<u64>,
}

impl Manifest {
    pub fn encode(&self) -> Vec<u8> {
        let octets = postcard::to_extend(self, vec![VERSION]);
        let mut octets = octets.expect("a Vec has room for any manifest");
        self.tail.open.encode_onto(&mut octets);
        octets
    }

    pub fn decode(octets: &[u8]) -> Option<Self> {
        let (mut manifest, rest) =
            postcard::take_from_bytes::<Self>(octets.strip_prefix(&[VERSION])?).ok()?;
        manifest.tail.open = Segment::decode(rest)?;
        manifest.tail.is_well_formed().then_some(manifest)
    }
}
