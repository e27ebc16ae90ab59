//! What a node's work costs in time and charge. docs/evaluation.md gives the sources.

use std::collections::VecDeque;
use std::ops::Range;

use tiot_node::Listening;
use tiot_protocol::{Instant, Phy, Span, Up};

use crate::instructions::{ANSWER, OCTET, PROPOSAL, PROPOSED_EVENT, SAVE};

const VOLTS: f64 = 3.3;
/// The CC13x0's Cortex-M3 at 48 MHz, running, waiting beside a radio that is on, and in standby.
const RUNNING_MA: f64 = 2.5;
const IDLE_MA: f64 = 0.57;
const STANDBY_MA: f64 = 0.001;

/// The time for so many instructions, at 1.5 cycles each.
pub(crate) const fn running(count: u64) -> Span {
    Span(count * 3 / (2 * 48))
}

/// Decoding a packet. What it then asks of a node is [`crate::device::Device::work_on`].
pub(crate) const fn reading(octets: usize) -> Span {
    running(OCTET * octets as u64)
}

/// Composing and tagging a packet with these messages.
pub(crate) fn writing(messages: impl Iterator<Item = Up>) -> Span {
    let mining = messages.map(|message| match message {
        Up::Proposal(block) => PROPOSAL + PROPOSED_EVENT * block.events.len() as u64,
        Up::Mined { .. } => PROPOSAL + PROPOSED_EVENT,
        _ => 0,
    });
    running(ANSWER + mining.sum::<u64>())
}

/// Making a record of the counters, and programming its six words at 8 µs each.
pub(crate) const SAVING: Span = Span(running(SAVE).0 + 6 * 8);
/// From the processor's command to the radio's first symbol.
pub(crate) const RAMP: Span = Span(200);

/// Milliamperes while receiving and while sending.
fn currents(phy: Phy) -> (f64, f64) {
    match phy {
        // SX1276 at 500 kHz, and 17 dBm on PA_BOOST.
        Phy::Lora { .. } => (12.6, 87.0),
        // CC1350 at 2.4 GHz and 0 dBm.
        Phy::Ble | Phy::Oqpsk => (6.4, 10.5),
        // CC1310 at 14 dBm.
        Phy::SunFsk { .. } | Phy::SunOqpsk => (5.4, 23.5),
    }
}

/// Adds up one node's energy.
#[derive(Clone, Debug)]
pub(crate) struct Meter {
    receive_ma: f64,
    send_ma: f64,
    counted_until: Instant,
    /// The transmissions that are not yet counted in full.
    sending: VecDeque<Range<Instant>>,
    millijoules: f64,
}

impl Meter {
    pub fn new(phy: Phy, now: Instant) -> Self {
        let (receive_ma, send_ma) = currents(phy);
        Self {
            receive_ma,
            send_ma,
            counted_until: now,
            sending: VecDeque::new(),
            millijoules: 0.0,
        }
    }

    /// The energy used up to `now`, if the node has listened so since the last call. A node
    /// that is off has no `listening`.
    pub fn read(&mut self, now: Instant, listening: Option<Listening>) -> f64 {
        while let Some(listening) = listening.filter(|_| self.counted_until < now) {
            let from = self.counted_until;
            self.sending.retain(|time| time.end > from);
            let next = self.sending.front().cloned().unwrap_or(now..now);
            let (milliamps, until) = match listening.at(from) {
                _ if next.contains(&from) => (self.send_ma + IDLE_MA, next.end),
                (true, until) => (self.receive_ma + IDLE_MA, until.min(next.start)),
                // A short doze is not worth a standby, which takes time to leave.
                (false, until) if until - from < Span::millis(20) => {
                    (IDLE_MA, until.min(next.start))
                }
                (false, until) => (STANDBY_MA, until.min(next.start)),
            };
            self.counted_until = until.min(now);
            self.charge(milliamps, self.counted_until - from);
        }
        self.counted_until = now;
        self.millijoules
    }

    /// A transmission, which costs its current from the start of the ramp.
    pub fn send(&mut self, time: Range<Instant>) {
        self.sending.push_back(time.start - RAMP..time.end);
    }

    pub fn compute(&mut self, time: Span) {
        self.charge(RUNNING_MA, time);
    }

    fn charge(&mut self, milliamps: f64, time: Span) {
        self.millijoules += VOLTS * milliamps * time.seconds();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_node::{Config, Node};
    use tiot_protocol::{Key, Radio};

    #[test]
    fn a_second_of_listening_with_one_lora_frame() {
        let phy = Phy::Lora {
            sf: 9,
            bandwidth: 500_000,
            coding_rate: 5,
        };
        let (key, radio) = (
            Key::new([0; 32]),
            Radio {
                phy,
                wake_interval: None,
            },
        );
        let config = Config {
            key: key.clone(),
            group: key,
            radio,
            seed: 0,
        };
        let node = Node::new(config, Default::default(), Default::default(), Instant(0));
        let mut meter = Meter::new(phy, Instant(0));
        meter.send(Instant(100_200)..Instant(150_000));
        let expected = 3.3 * (0.95 * 12.6 + 0.05 * 87.0 + 0.57);
        assert!((meter.read(Instant(1_000_000), Some(node.listening())) - expected).abs() < 1e-9);
    }
}
