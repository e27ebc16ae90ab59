//! Tags on what the store keeps besides the leaves. Whoever edits the disk must not be able to
//! hand the gateway a pending event, an open command or a block to sign.

use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::sealed::manifest::HEAD;
use crate::history::{Hash, State};
use crate::keys::Keys;
use crate::ledger::tlog::tree::Frontier;

const TAG: usize = 16;
const SNAPSHOT: &[u8] = b"snapshot 1";

pub(crate) struct Tagger(Hmac<Sha256>);

impl Tagger {
    pub fn new(keys: &Keys) -> Self {
        Self(Hmac::new_from_slice(&keys.storage()).expect("HMAC takes a key of any length"))
    }

    /// The value followed by a tag that also covers where it is kept.
    pub fn tag(&self, place: &[u8], value: &[u8]) -> Vec<u8> {
        [
            value,
            &self.mac(place, value).finalize().into_bytes()[..TAG],
        ]
        .concat()
    }

    /// The value, if its tag holds.
    pub fn check<'a>(&self, place: &[u8], tagged: &'a [u8]) -> Option<&'a [u8]> {
        let (value, tag) = tagged.split_last_chunk::<TAG>()?;
        self.mac(place, value)
            .verify_truncated_left(tag)
            .ok()
            .map(|()| value)
    }

    /// The record under [`HEAD`].
    pub fn head(&self, tree: &Frontier) -> Vec<u8> {
        self.tag(
            HEAD,
            &[&tree.size().to_be_bytes()[..], &tree.root()].concat(),
        )
    }

    /// A snapshot of the state at the end of the tree with this root.
    pub fn snapshot(&self, state: &State, root: &Hash) -> Vec<u8> {
        self.tag(&[SNAPSHOT, root].concat(), &state.snapshot())
    }

    /// The state in a snapshot, if this gateway wrote that for this root.
    pub fn state(&self, snapshot: &[u8], root: &Hash) -> Option<State> {
        State::from_snapshot(self.check(&[SNAPSHOT, root].concat(), snapshot)?)
    }

    fn mac(&self, place: &[u8], value: &[u8]) -> Hmac<Sha256> {
        self.0
            .clone()
            .chain_update((place.len() as u64).to_be_bytes())
            .chain_update(place)
            .chain_update(value)
    }
}
