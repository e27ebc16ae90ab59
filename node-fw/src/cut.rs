//! The node's partial ledger: the head of each of its chains, and some recent events.
//!
//! It is kept a partial consistent cut, in which every event traces back to its trigger, by
//! dropping effects before their causes. When only events that are still in use could go that
//! way, the least recently used one goes instead.

use heapless::Vec;
use serde::{Deserialize, Serialize};
use tiot_protocol::{
    ChainId, Counter, DeviceId, Event, HandlerId, Head, Instant, Link, MAX_CAUSES, MAX_CUT,
    MAX_SEATS, Place, Seat,
};

/// For this many milliseconds after its last use, an event may well trigger another.
const IN_USE: u32 = 3000;

/// One event of the partial ledger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Kept {
    /// Where it stands.
    pub place: Place,
    /// The link of its block.
    pub link: Link,
    /// Where it happened.
    pub device: DeviceId,
    /// What happened.
    pub handler: HandlerId,
    /// Its device's count.
    pub counter: Counter,
    /// Each cause in the same chain: how many blocks back, and its position. 0 back is none.
    causes: [[u8; 2]; MAX_CAUSES],
    /// In milliseconds, wrapping.
    #[serde(skip)]
    used: u32,
}

impl Kept {
    /// Its causes in the same chain, up to 255 blocks back.
    pub fn causes(&self) -> impl Iterator<Item = Place> {
        self.causes
            .iter()
            .filter(|cause| cause[0] > 0)
            .map(|&[back, position]| {
                let mut place = Place {
                    position,
                    ..self.place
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

    /// The blocks that the node can testify to. One may come more than once.
    pub(crate) fn blocks(&self) -> impl Iterator<Item = Head> {
        let kept = self.events.iter().map(|kept| Head {
            chain: kept.place.chain,
            height: kept.place.height,
            link: kept.link,
        });
        self.heads
            .iter()
            .copied()
            .chain(kept)
            .filter(|head| head.height.0 > 0)
    }

    pub(crate) fn clear(&mut self) {
        self.heads.clear();
        self.events.clear();
    }

    pub(crate) fn set_head(&mut self, head: Head) {
        self.heads.retain(|old| old.chain != head.chain);
        // There is a place for each seat, and only a seat's chain gets a head.
        let _ = self.heads.push(head);
    }

    /// Forgets a chain's events.
    pub(crate) fn forget(&mut self, chain: ChainId) {
        self.events.retain(|kept| kept.place.chain != chain);
    }

    /// Forgets the chains that the node no longer mines.
    pub(crate) fn restrict(&mut self, seats: &[Seat]) {
        let mined = |chain| seats.iter().any(|seat| seat.chain == chain);
        self.heads.retain(|head| mined(head.chain));
        self.events.retain(|kept| mined(kept.place.chain));
    }

    /// Whether the event at `place` is kept. That counts as a use.
    pub(crate) fn touch(&mut self, place: Place, now: Instant) -> bool {
        let Some(index) = self.events.iter().position(|kept| kept.place == place) else {
            return false;
        };
        self.events[index].used = millis(now);
        self.events[index..].rotate_left(1);
        true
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
        self.events.retain(|kept| kept.place != place);
        while self.events.len() >= usize::from(size).clamp(1, MAX_CUT) {
            self.evict(now);
        }
        // The loop above made room.
        let _ = self.events.push(Kept {
            place,
            link: block.link,
            device: event.device,
            handler: event.handler,
            counter: event.counter,
            causes,
            used: millis(now),
        });
    }

    fn evict(&mut self, now: Instant) {
        let is_cause = |place| {
            self.events
                .iter()
                .flat_map(Kept::causes)
                .any(|cause| cause == place)
        };
        let spent_effect = self
            .events
            .iter()
            .position(|kept| millis(now).wrapping_sub(kept.used) > IN_USE && !is_cause(kept.place));
        self.events.remove(spent_effect.unwrap_or(0));
    }
}

fn millis(now: Instant) -> u32 {
    // Close enough to a millisecond, and no 64-bit division.
    (now.0 >> 10) as u32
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
            .filter(|kept| kept.place.chain == ChainId(chain));
        let mut heights: Vec<_, MAX_CUT> = of_chain.map(|kept| kept.place.height.0).collect();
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
