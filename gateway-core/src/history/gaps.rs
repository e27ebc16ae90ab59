//! The counters that an agent has skipped and may still use.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tiot_protocol::Counter;

/// Beyond this many, the oldest gap is closed, so that the state stays bounded.
const MAX_GAPS: usize = 1 << 16;

/// An agent's events overtake each other across chains, so its highest counter alone cannot
/// say whether a lower one is new. Each gap is kept as its first counter and the one after it.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Gaps(pub BTreeMap<Counter, Counter>);

impl Gaps {
    /// Uses up a counter, given the highest so far. Returns `false` if it was used before.
    pub fn take(&mut self, highest: Counter, counter: Counter) -> bool {
        if counter > highest {
            self.open(highest.next(), counter);
            return true;
        }
        let around = self
            .0
            .range(..=counter)
            .next_back()
            .filter(|(_, end)| counter < **end);
        let Some((&start, &end)) = around else {
            return false;
        };
        self.0.remove(&start);
        self.open(start, counter);
        self.open(counter.next(), end);
        true
    }

    fn open(&mut self, start: Counter, end: Counter) {
        if start < end {
            self.0.insert(start, end);
        }
        if self.0.len() > MAX_GAPS {
            self.0.pop_first();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    proptest::proptest! {
        #[test]
        fn each_counter_is_taken_once(counters in proptest::collection::vec(1..40_u32, 0..80)) {
            let (mut gaps, mut used) = (Gaps::default(), BTreeSet::new());
            for counter in counters.into_iter().map(Counter) {
                let highest = used.last().copied().unwrap_or_default();
                assert_eq!(gaps.take(highest, counter), used.insert(counter));
            }
        }
    }
}
