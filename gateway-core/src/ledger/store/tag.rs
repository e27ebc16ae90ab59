//! Tags on what the store keeps besides the leaves. Whoever edits the disk must not be able to
//! hand the gateway a pending event, an open command or a block to sign.

use hmac::{Hmac, Mac};
use sha2::Sha256;

use super::table::{self, Column, PAGE, Table};
use crate::history::State;
use crate::keys::Keys;
use crate::ledger::Error;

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

    /// Adds a snapshot to a batch, and returns its length.
    pub fn save_snapshot(&self, state: &State, batch: &mut sled::Batch) -> u64 {
        let tagged = self.tag(SNAPSHOT, &state.snapshot());
        let octets = [&table::row(tagged.len() as u64, 0)[..], &tagged].concat();
        for (number, page) in (0..).zip(octets.chunks(PAGE as usize)) {
            batch.insert(&Column::Snapshot.page(number).0, page);
        }
        octets.len() as u64
    }

    /// The snapshot, if there is one that this gateway wrote.
    pub fn snapshot(&self, table: &dyn Table) -> Option<State> {
        let read = || -> Result<_, Error> {
            let (length, _) = Column::Snapshot.row(table, 0)?;
            Column::Snapshot.read(table, 16..length.saturating_add(16))
        };
        State::from_snapshot(self.check(SNAPSHOT, &read().ok()?)?)
    }

    fn mac(&self, place: &[u8], value: &[u8]) -> Hmac<Sha256> {
        self.0
            .clone()
            .chain_update((place.len() as u64).to_be_bytes())
            .chain_update(place)
            .chain_update(value)
    }
}
