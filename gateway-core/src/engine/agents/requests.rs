//! Users' idempotency keys. Each is journalled in the batch that admits its event, so after any
//! crash the gateway has both or neither.

use std::collections::BTreeMap;

use sha2::{Digest, Sha256};
use tiot_protocol::Counter;

use crate::history::JournalChanges;
use crate::site::{Handler, folded};

/// How many of the newest keys are remembered.
pub const REMEMBERED_KEYS: usize = 10_000;

/// Stands for a user and a key of theirs.
pub(super) type RequestId = [u8; 16];

#[derive(Debug, Default)]
pub(super) struct Requests {
    by_id: BTreeMap<RequestId, (Counter, Handler)>,
    by_counter: BTreeMap<Counter, RequestId>,
}

impl Requests {
    pub fn id(user: &str, key: &[u8]) -> RequestId {
        // A user's name has no colon, and is the same in any letter case.
        let hash = Sha256::new_with_prefix(folded(user)).chain_update(":");
        let hash = hash.chain_update(key).finalize();
        std::array::from_fn(|i| hash[i])
    }

    /// The event that a request became, and what it asked for.
    pub fn get(&self, id: &RequestId) -> Option<(Counter, Handler)> {
        self.by_id.get(id).copied()
    }

    /// Takes up a request that the journal has already.
    pub fn restore(&mut self, id: RequestId, (counter, target): (Counter, Handler)) {
        self.by_id.insert(id, (counter, target));
        self.by_counter.insert(counter, id);
    }

    pub fn remember(
        &mut self,
        id: RequestId,
        request: (Counter, Handler),
        changes: &mut JournalChanges,
    ) {
        if self.by_counter.len() >= REMEMBERED_KEYS
            && let Some(&oldest) = self.by_counter.keys().next()
        {
            self.forget(oldest, changes);
        }
        self.restore(id, request);
        changes.request(&id, Some(request));
    }

    pub fn forget(&mut self, counter: Counter, changes: &mut JournalChanges) {
        if let Some(id) = self.by_counter.remove(&counter) {
            self.by_id.remove(&id);
            changes.request(&id, None);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_protocol::{DeviceId, HandlerId};

    #[test]
    fn a_key_belongs_to_its_user_in_any_letter_case() {
        assert_eq!(Requests::id("Zoë", b"k"), Requests::id("ZOË", b"k"));
        assert_ne!(Requests::id("Zoë", b"k"), Requests::id("Zoë", b"K"));
    }

    #[test]
    fn the_oldest_key_makes_room_in_memory_and_in_the_journal() {
        let (mut requests, mut changes) = (Requests::default(), JournalChanges::default());
        let id = |number: u32| Requests::id("alice", &number.to_be_bytes());
        let target = Handler {
            device: DeviceId(2),
            id: HandlerId(0),
        };
        for number in 0..=REMEMBERED_KEYS as u32 {
            requests.remember(id(number), (Counter(number), target), &mut changes);
        }
        assert_eq!(requests.get(&id(0)), None);
        assert_eq!(requests.get(&id(1)), Some((Counter(1), target)));
        let mut written = BTreeMap::new();
        changes.move_to(&mut written);
        assert_eq!(written.values().flatten().count(), REMEMBERED_KEYS);
    }
}
