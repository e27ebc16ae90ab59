//! The coin rule.
//!
//! Each handler has one coin. Admitting its event spends the coin, and registering the event
//! returns it, so a handler has at most one event pending. A device's events must also be
//! registered in the order of their counters. Only within one chain can the miners see to that, so
//! while a coin is spent, the device's other coins are good in that chain alone.

use tiot_protocol::{ChainId, HandlerId};

/// The coins of one device's handlers.
#[derive(Debug, Default)]
pub(in crate::engine) struct Coins {
    spent: Vec<HandlerId>,
    /// The chain in which their events are pending.
    chain: ChainId,
    /// The device has a request that waits for coins.
    wanted: bool,
}

impl Coins {
    /// The coins of a device that has these events pending in `chain`.
    pub fn pending(chain: ChainId, handlers: impl Iterator<Item = HandlerId>) -> Self {
        Self {
            spent: handlers.collect(),
            chain,
            wanted: false,
        }
    }

    pub fn spent(&self) -> &[HandlerId] {
        &self.spent
    }

    /// Whether an event of this handler may be admitted to `chain`.
    pub fn has(&self, handler: HandlerId, chain: ChainId) -> bool {
        self.spent.is_empty() || (self.chain == chain && !self.spent.contains(&handler))
    }

    /// Spends the coin for a request, and says whether it was there. If not, the request waits.
    pub fn spend(&mut self, handler: HandlerId, chain: ChainId) -> bool {
        self.wanted = !self.has(handler, chain);
        if !self.wanted {
            self.note_pending(handler, chain);
        }
        !self.wanted
    }

    /// The device has a request for a handler that it has not named. It needs all of its coins.
    pub fn want(&mut self) {
        self.wanted = true;
    }

    /// Returns the coin of a registered event.
    pub fn give_back(&mut self, handler: HandlerId) {
        self.spent.retain(|&spent| spent != handler);
    }

    /// Whether a request has waited for coins and may now come. Says so once.
    pub fn take_ready(&mut self) -> bool {
        self.spent.is_empty() && std::mem::take(&mut self.wanted)
    }

    /// Returns all coins, before the pending events are noted afresh.
    pub fn reset(&mut self) {
        self.spent.clear();
    }

    /// Spends the coin of an event that is already admitted.
    pub fn note_pending(&mut self, handler: HandlerId, chain: ChainId) {
        self.spent.push(handler);
        self.chain = chain;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refused_request_is_called_once_when_every_coin_is_back() {
        let ([door, bell], [hall, yard]) = ([0, 1].map(HandlerId), [0, 1].map(ChainId));
        let mut coins = Coins::default();
        assert!(coins.spend(door, hall) && !coins.has(door, hall) && !coins.has(bell, yard));
        assert!(coins.spend(bell, hall) && !coins.spend(door, hall));
        coins.give_back(door);
        assert!(!coins.take_ready());
        coins.give_back(bell);
        assert!(coins.take_ready() && !coins.take_ready() && coins.has(bell, yard));
    }
}
