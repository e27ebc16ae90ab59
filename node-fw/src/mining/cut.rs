//! The node's partial ledger: the head of each of its chains, and some recent events.
//!
//! It is kept a partial consistent cut, in which every event traces back to its trigger, by
//! dropping effects before their causes. When only events that are still in use could go that
//! way, the least recently used one goes instead.

use heapless::Vec;
use serde::{Deserialize, Serialize};
use tiot_protocol::{
    ChainId, Counter, DeviceId, Event, HandlerId, Head, Height, Instant, Link, MAX_CAUSES, MAX_CUT,
    MAX_SEATS, Place, Seat,
};

use crate::list;

/// An event counts as in use for this many ticks, which is 3 s, since it may still cause another.
const IN_USE: u16 = 46;

/// One event of the partial ledger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kept {
    /// Its place, field by field, because the padding of a `Place` would cost a node 80 octets.
    pub(crate) chain: ChainId,
    pub(crate) height: Height,
    pub(crate) position: u8,
    /// The link of its block.
    pub link: Link,
    /// Where it happened.
    pub device: DeviceId,
    /// What happened.
    pub handler: HandlerId,
    /// Its device's count.
    pub counter: Counter,
    /// Each cause in the same chain: how many blocks back, and its position. 0 back is none.
    pub(crate) causes: [[u8; 2]; MAX_CAUSES],
    /// When it was last used, in ticks that wrap. It is not saved, since a reset restarts the clock.
    #[serde(skip)]
    pub(crate) used: u16,
}

impl Kept {
    /// Where it stands.
    pub fn place(&self) -> Place {
        Place {
            chain: self.chain,
            height: self.height,
            position: self.position,
        }
    }

    /// Its causes in the same chain, up to 255 blocks back.
    pub fn causes(&self) -> impl Iterator<Item = Place> {
        self.causes
            .iter()
            .filter(|cause| cause[0] > 0)
            .map(|&[back, position]| {
                let mut place = Place {
                    position,
                    ..self.place()
                };
                place.height.0 = place.height.0.saturating_sub(back.into());
                place
            })
    }
}

/// What a node has of the ledger. Losing it costs only some fetching.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct PartialLedger {
    pub(crate) heads: Vec<Head, MAX_SEATS>,
    /// Least recently used first.
    pub(crate) events: Vec<Kept, MAX_CUT>,
}

impl PartialLedger {
    /// The last block that the node knows of in a chain.
    #[inline(never)]
    pub fn head(&self, chain: ChainId) -> Head {
        self.heads
            .iter()
            .copied()
            .find(|head| head.chain == chain)
            .unwrap_or(Head::genesis(chain))
    }

    /// The kept events.
    pub fn events(&self) -> &[Kept] {
        &self.events
    }

    /// One of the blocks that the node can testify to, counting from 0. A block may come more
    /// than once, and the genesis block is among them.
    pub(crate) fn block(&self, index: usize) -> Option<Head> {
        let Some(index) = index.checked_sub(self.heads.len()) else {
            return self.heads.get(index).copied();
        };
        self.events.get(index).map(|kept| Head {
            chain: kept.chain,
            height: kept.height,
            link: kept.link,
        })
    }

    pub(crate) fn clear(&mut self) {
        self.heads.clear();
        self.events.clear();
    }

    pub(crate) fn set_head(&mut self, head: Head) {
        list::remove_first(&mut self.heads, |old| old.chain == head.chain);
        // There is a place for each seat, and only a seat's chain gets a head.
        let _ = self.heads.push(head);
    }

    /// Forgets a chain's events.
    pub(crate) fn forget(&mut self, chain: ChainId) {
        while list::remove_first(&mut self.events, |kept| kept.chain == chain) {}
    }

    /// Forgets the chains that the node no longer mines.
    pub(crate) fn restrict(&mut self, seats: &[Seat]) {
        let mined = |chain| seats.iter().any(|seat| seat.chain == chain);
        while list::remove_first(&mut self.heads, |head| !mined(head.chain)) {}
        while list::remove_first(&mut self.events, |kept| !mined(kept.chain)) {}
    }

    /// Whether the event at `place` is kept. That counts as a use.
    pub(crate) fn touch(&mut self, place: Place, now: Instant) -> bool {
        let mut events = self.events.iter_mut().enumerate();
        let Some((index, kept)) = events.find(|(_, kept)| kept.place() == place) else {
            return false;
        };
        kept.used = ticks(now);
        list::move_to_end(&mut self.events, index);
        true
    }

    pub(crate) fn keep_block(&mut self, block: &Head, events: &[&Event], size: u8, now: Instant) {
        for (position, event) in (0..).zip(events) {
            self.keep(block, position, event, size, now);
        }
    }

    /// Keeps an event of the block that ends at `block`, within a cut of `size` events.
    pub(crate) fn keep(
        &mut self,
        block: &Head,
        position: u8,
        event: &Event,
        size: u8,
        now: Instant,
    ) {
        let place = block.place(position);
        let mut causes = [[0; 2]; MAX_CAUSES];
        for (short, cause) in causes.iter_mut().zip(&event.causes) {
            let back = u8::try_from(place.height.0.wrapping_sub(cause.height.0));
            if let (true, Ok(back)) = (cause.chain == place.chain, back) {
                *short = [back, cause.position];
                self.touch(*cause, now);
            }
        }
        list::remove_first(&mut self.events, |kept| kept.place() == place);
        while self.events.len() >= usize::from(size).clamp(1, MAX_CUT) {
            self.evict(now);
        }
        // The loop above made room.
        let _ = self.events.push(Kept {
            chain: block.chain,
            height: block.height,
            position,
            link: block.link,
            device: event.device,
            handler: event.handler,
            counter: event.counter,
            causes,
            used: ticks(now),
        });
    }

    fn evict(&mut self, now: Instant) {
        let is_cause = |of: &Kept| {
            self.events.iter().rev().any(|kept| {
                let back = kept.height.0.wrapping_sub(of.height.0);
                (kept.chain == of.chain && (1..=255).contains(&back))
                    && kept.causes.contains(&[back as u8, of.position])
            })
        };
        let is_spent = |kept: &Kept| ticks(now).wrapping_sub(kept.used) > IN_USE && !is_cause(kept);
        let spent_effect = self.events.iter().position(is_spent);
        list::remove(&mut self.events, spent_effect.unwrap_or(0));
    }
}

/// A tick is 66 ms. Once in 72 minutes an old event passes for one in use, which does no harm.
fn ticks(now: Instant) -> u16 {
    (now.0 >> 16) as u16
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_protocol::{Causes, Span};

    /// Adds a run of `length` events to a chain, each caused by the one before.
    fn run(ledger: &mut PartialLedger, chain: u16, length: u32, size: u8, now: Instant) {
        for step in 0..length {
            let parent = ledger.head(ChainId(chain));
            let event = Event {
                device: DeviceId(2),
                handler: HandlerId(0),
                counter: Counter(step),
                causes: (step > 0)
                    .then(|| parent.place(0))
                    .into_iter()
                    .collect::<Causes>(),
            };
            let head = parent.extended([&event]);
            ledger.set_head(head);
            ledger.keep(&head, 0, &event, size, now);
        }
    }

    fn heights(ledger: &PartialLedger, chain: u16) -> Vec<u32, MAX_CUT> {
        let of_chain = ledger
            .events()
            .iter()
            .filter(|kept| kept.chain == ChainId(chain));
        let mut heights: Vec<_, MAX_CUT> = of_chain.map(|kept| kept.height.0).collect();
        heights.sort_unstable();
        heights
    }

    #[test]
    fn a_finished_run_loses_its_effects_before_their_causes() {
        let mut ledger = PartialLedger::default();
        run(&mut ledger, 0, 6, 8, Instant(0));
        run(&mut ledger, 1, 5, 8, Instant(0) + Span::secs(10));
        assert_eq!(heights(&ledger, 0), [1, 2, 3]);
        assert_eq!(heights(&ledger, 1), [1, 2, 3, 4, 5]);
    }

    #[test]
    fn a_run_longer_than_the_cut_keeps_what_it_used_last() {
        let mut ledger = PartialLedger::default();
        run(&mut ledger, 0, 9, 3, Instant(0));
        assert_eq!(heights(&ledger, 0), [7, 8, 9]);
        run(&mut ledger, 0, 2, 1, Instant(0));
        assert_eq!(heights(&ledger, 0), [11]);
    }
}
