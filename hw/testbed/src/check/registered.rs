//! Which events are in the ledger.

use std::collections::BTreeMap;

use tiot_protocol::Counter;

use crate::truth::EventId;

/// A set of events that takes room only for the gaps between a device's counters.
///
/// It maps the first event of each unbroken stretch to the counter of the last.
#[derive(Debug, Default)]
pub(super) struct Registered(BTreeMap<EventId, Counter>);

impl Registered {
    pub fn contains(&self, id: EventId) -> bool {
        self.stretch(id).is_some()
    }

    /// Adds an event, and says whether it is new.
    pub fn insert(&mut self, id @ (device, counter): EventId) -> bool {
        if self.contains(id) {
            return false;
        }
        let first = self.stretch((device, counter.previous())).unwrap_or(id);
        let last = self.0.remove(&(device, counter.next())).unwrap_or(counter);
        self.0.insert(first, last);
        true
    }

    /// The first event of the stretch that holds this one.
    fn stretch(&self, id: EventId) -> Option<EventId> {
        let (&first, &last) = self.0.range(..=id).next_back()?;
        (first.0 == id.0 && id.1 <= last).then_some(first)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::Rng as _;
    use tiot_protocol::DeviceId;

    use super::*;

    #[test]
    fn it_is_a_set_whose_stretches_join() {
        let mut rng = crate::random::rng(1, "test");
        let mut any = || {
            let counter = Counter(rng.random_range(0..40));
            (DeviceId(rng.random_range(0..3)), counter)
        };
        let (mut ours, mut plain) = (Registered::default(), BTreeSet::new());
        while plain.len() < 3 * 40 {
            let (new, asked) = (any(), any());
            assert_eq!(ours.insert(new), plain.insert(new));
            assert_eq!(ours.contains(asked), plain.contains(&asked));
        }
        assert_eq!(ours.0.len(), 3);
    }
}
