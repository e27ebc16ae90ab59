//! Relayed events that wait for a block, held back until nothing before them is missing.
//!
//! The events of the packet that is being read gather here too, as the batch, until the packet
//! says what they are. A microcontroller has no room for them elsewhere.

use heapless::Vec;
use tiot_protocol::puzzle::Solution;
use tiot_protocol::{ChainId, DeviceId, Event, MAX_EVENTS, VectorClock};

use crate::list;

/// Shared by all the node's chains. What is pushed out is relayed again when it is needed.
const CAPACITY: usize = MAX_EVENTS + 2;
/// No puzzle has this solution.
pub(crate) const UNSOLVED: Solution = Solution(0);

/// The events of one block.
pub(crate) type Events<'a> = Vec<&'a Event, MAX_EVENTS>;

/// An event with its vector timestamp.
#[derive(Clone, Debug)]
pub(crate) struct Held {
    pub event: Event,
    pub stamp: VectorClock,
    pub solution: Solution,
    chain: ChainId,
    /// Its place in the gateway's FIFO order.
    number: u8,
}

impl Held {
    fn is(&self, chain: ChainId, event: &Event) -> bool {
        (self.chain, self.event.device, self.event.counter) == (chain, event.device, event.counter)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Inbox {
    held: Vec<Held, CAPACITY>,
    /// How many of the last entries of `held` are the batch.
    staged: usize,
}

impl Inbox {
    /// Adds an event to the batch, unless that is as large as a block can be.
    pub fn stage(
        &mut self,
        chain: ChainId,
        event: Event,
        stamp: VectorClock,
        solution: Solution,
    ) -> bool {
        if self.staged == MAX_EVENTS {
            return false;
        }
        if self.held.is_full() {
            // Evict an earlier copy of this event, or else the oldest event of another chain.
            let rank = |held: &Held| (!held.is(chain, &event), held.chain == chain);
            let pending = self.split().0.iter().enumerate();
            let victim = pending
                .min_by_key(|(_, held)| rank(held))
                .map_or(0, |it| it.0);
            list::remove(&mut self.held, victim);
        }
        self.staged += 1;
        let held = Held {
            event,
            stamp,
            solution,
            chain,
            number: 0,
        };
        self.held.push(held).is_ok()
    }

    /// Holds the node's own event, which follows nothing since the last block.
    #[inline(never)]
    pub fn add_own(&mut self, chain: ChainId, event: &Event) {
        self.stage(
            chain,
            event.clone(),
            VectorClock::first(event.device),
            UNSOLVED,
        );
        self.accept_batch(u8::MAX);
    }

    pub fn batch(&self) -> &[Held] {
        self.split().1
    }

    pub fn batch_events(&self) -> Events<'_> {
        list::gather(self.batch().iter().map(|held| &held.event))
    }

    pub fn drop_batch(&mut self) {
        let pending = self.split().0.len();
        self.held.truncate(pending);
        self.staged = 0;
    }

    /// Makes the batch pending, numbered from `first`. A repeated event replaces its earlier copy.
    pub fn accept_batch(&mut self, first: u8) {
        let mut number = first;
        while let (pending, [next, ..]) = self.split() {
            let index = pending.len();
            let old = pending
                .iter()
                .position(|old| old.is(next.chain, &next.event));
            if let Some(next) = self.held.get_mut(index) {
                next.number = number;
            }
            if let Some(old) = old {
                list::remove(&mut self.held, old);
            }
            self.staged -= 1;
            number = number.saturating_add(1);
        }
    }

    /// Forgets the pending events of one chain.
    pub fn clear(&mut self, chain: ChainId) {
        while let Some(index) = self.split().0.iter().position(|held| held.chain == chain) {
            list::remove(&mut self.held, index);
        }
    }

    pub fn clear_all(&mut self) {
        self.held.clear();
        self.staged = 0;
    }

    /// The chain's events that need not be held back, in causal order and else in FIFO order,
    /// and the vector clock after them.
    pub fn deliverable(&self, chain: ChainId) -> (Events<'_>, VectorClock) {
        let (mut events, mut clock) = (Vec::new(), VectorClock::default());
        loop {
            let ready = |held: &&Held| clock.is_ready(held.event.device, &held.stamp);
            match self.of(chain).filter(ready).min_by_key(|held| held.number) {
                Some(next) if events.push(&next.event).is_ok() => clock.tick(next.event.device),
                _ => return (events, clock),
            }
        }
    }

    /// The events of a block, given each one's device.
    pub fn block(&self, chain: ChainId, senders: &[DeviceId]) -> Option<Events<'_>> {
        let (mut events, mut clock) = (Vec::new(), VectorClock::default());
        for &sender in senders {
            clock.tick(sender);
            let held = self.of(chain).find(|held| {
                held.event.device == sender && held.stamp.get(sender) == clock.get(sender)
            })?;
            events.push(&held.event).ok()?;
        }
        Some(events)
    }

    fn of(&self, chain: ChainId) -> impl Iterator<Item = &Held> {
        self.split()
            .0
            .iter()
            .filter(move |held| held.chain == chain)
    }

    /// The pending events, and the batch.
    fn split(&self) -> (&[Held], &[Held]) {
        self.held
            .split_at(self.held.len().saturating_sub(self.staged))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_protocol::{Causes, Counter, HandlerId};

    const CHAIN: ChainId = ChainId(0);

    fn relay(inbox: &mut Inbox, chain: ChainId, number: u8, device: u16, after: &[u16]) {
        let mut stamp = VectorClock::first(DeviceId(device));
        after.iter().for_each(|&other| stamp.tick(DeviceId(other)));
        let event = Event {
            device: DeviceId(device),
            handler: HandlerId(0),
            counter: Counter(1),
            causes: Causes::new(),
        };
        assert!(inbox.stage(chain, event, stamp, UNSOLVED));
        inbox.accept_batch(number);
    }

    fn order(inbox: &Inbox) -> Vec<u16, MAX_EVENTS> {
        inbox
            .deliverable(CHAIN)
            .0
            .iter()
            .map(|event| event.device.0)
            .collect()
    }

    #[test]
    fn an_event_waits_for_one_that_its_sender_had_seen() {
        let mut inbox = Inbox::default();
        relay(&mut inbox, CHAIN, 1, 3, &[2]);
        relay(&mut inbox, CHAIN, 2, 4, &[]);
        assert_eq!(order(&inbox), [4]);
        relay(&mut inbox, CHAIN, 0, 2, &[]);
        relay(&mut inbox, CHAIN, 0, 2, &[]);
        assert_eq!(order(&inbox), [2, 3, 4]);
    }

    #[test]
    fn a_stalled_chain_gives_way() {
        let mut inbox = Inbox::default();
        for (chain, device) in [ChainId(9), CHAIN]
            .into_iter()
            .flat_map(|c| (2..8).map(move |d| (c, d)))
        {
            relay(&mut inbox, chain, device as u8, device, &[]);
        }
        assert_eq!(order(&inbox), [2, 3, 4, 5, 6, 7]);
    }
}
