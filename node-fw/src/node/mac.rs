//! Medium access: slots that the gateway grants, and between them unslotted CSMA/CA on
//! 802.15.4, ALOHA on LoRa and advertising on BLE. Also when the receiver may be off.

use tiot_protocol::{Access, Instant, MAX_PACKET, Radio, Span};

/// macMinBE, macMaxBE and macMaxCSMABackoffs of IEEE 802.15.4.
const MIN_EXPONENT: u32 = 3;
const MAX_EXPONENT: u32 = 5;
const MAX_BACKOFFS: u32 = 4;

/// When a node's receiver must be on.
#[derive(Clone, Copy, Debug)]
pub struct Listening {
    radio: Radio,
    /// The gateway is silent until then, because it has granted slots.
    dozing_until: Instant,
    awake_until: Instant,
}

impl Listening {
    /// Whether it must be on at `now`, and until when that holds unless something happens.
    pub fn at(&self, now: Instant) -> (bool, Instant) {
        match self.radio.wake_interval {
            _ if now < self.dozing_until => (false, self.dozing_until),
            None => (true, Instant(u64::MAX)),
            Some(_) if now < self.awake_until => (true, self.awake_until),
            Some(interval) => {
                let woke = now - Span(now.0 % interval.0.max(1));
                let sleeps = woke + self.radio.wake_window();
                if now < sleeps {
                    (true, sleeps)
                } else {
                    (false, woke + interval)
                }
            }
        }
    }
}

/// A slot that the gateway granted to this node.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Slot {
    pub start: Instant,
    pub room: u8,
}

#[derive(Clone, Debug)]
pub(crate) struct Mac {
    pub listening: Listening,
    pub slot: Option<Slot>,
    /// The channel is promised to others, or we are sending, until then.
    reserved_until: Instant,
    /// When the present backoff ends.
    attempt: Option<Instant>,
    backoffs: u32,
    random: u32,
}

impl Mac {
    pub fn new(radio: Radio, seed: u32) -> Self {
        Self {
            listening: Listening {
                radio,
                dozing_until: Instant(0),
                awake_until: Instant(0),
            },
            slot: None,
            reserved_until: Instant(0),
            attempt: None,
            backoffs: 0,
            random: seed,
        }
    }

    /// A random time below `span`.
    #[inline(never)]
    pub fn jitter(&mut self, span: Span) -> Span {
        // A Weyl sequence through MurmurHash3's finaliser. It only has to keep nodes apart.
        self.random = self.random.wrapping_add(0x9e37_79b9);
        let mut x = self.random;
        x = (x ^ x >> 16).wrapping_mul(0x85eb_ca6b);
        x = (x ^ x >> 13).wrapping_mul(0xc2b2_ae35);
        Span(span.0.saturating_mul((x >> 16).into()) >> 16)
    }

    /// Notes a packet from the gateway whose slots last until `slots_end`.
    pub fn heard(&mut self, slots_end: Instant, hold: bool) {
        let phy = self.listening.radio.phy;
        // On a hold, stay off the channel for the gateway's next packet too, or CSMA/CA would start
        // sending while the gateway turns round. ALOHA's own delay lets it hear that preamble.
        let next_packet = if hold && phy.access() != Access::Aloha {
            phy.packet_airtime(MAX_PACKET)
        } else {
            Span::ZERO
        };
        self.reserved_until = slots_end + phy.turnaround() + next_packet;
        self.listening.dozing_until = slots_end;
        self.listening.awake_until = slots_end + self.listening.radio.linger();
        self.attempt = self.attempt.map(|_| self.reserved_until + self.delay());
    }

    /// Notes a frame that wakes the node for a packet, which may be a whole interval away.
    pub fn woken(&mut self, now: Instant) {
        self.heard(now, true);
        self.listening.awake_until += self.listening.radio.wake_interval.unwrap_or_default();
    }

    /// Notes the node's own packet.
    pub fn sent(&mut self, start: Instant, octets: usize) {
        let end = start + self.listening.radio.phy.packet_airtime(octets);
        self.reserved_until = self
            .reserved_until
            .max(end + self.listening.radio.phy.turnaround());
        self.listening.awake_until = self
            .listening
            .awake_until
            .max(end + self.listening.radio.linger());
        self.give_up();
    }

    /// Stops contending.
    pub fn give_up(&mut self) {
        self.attempt = None;
        self.backoffs = 0;
    }

    /// When [`Mac::contend`] wants to be called again.
    pub fn attempt(&self) -> Option<Instant> {
        self.attempt
    }

    /// Contends for the channel, and gives the time at which to send once it has won.
    pub fn contend(&mut self, now: Instant, clear: impl FnOnce() -> bool) -> Option<Instant> {
        let access = self.listening.radio.phy.access();
        let attempt = match self.attempt {
            Some(attempt) => attempt,
            None if access == Access::Aloha && now >= self.reserved_until => now,
            None => now.max(self.reserved_until) + self.delay(),
        };
        self.attempt = Some(attempt);
        if now < attempt {
            return None;
        }
        if access == Access::Advertising || clear() {
            return Some(now + self.listening.radio.phy.turnaround());
        }
        // After a channel access failure the packet is not dropped: it starts over.
        self.backoffs = (self.backoffs + 1) % (MAX_BACKOFFS + 1);
        self.attempt = Some(now + self.delay());
        None
    }

    fn delay(&mut self) -> Span {
        let phy = self.listening.radio.phy;
        match phy.access() {
            Access::Csma { assessment } => {
                let periods = Span(1 << (MIN_EXPONENT + self.backoffs).min(MAX_EXPONENT));
                (assessment + phy.turnaround()) * self.jitter(periods).0 as u32 + assessment
            }
            // Wait long enough to hear the preamble, in case the gateway sends again at once.
            Access::Aloha => {
                Span(phy.airtime(0).0 * 3 / 4) + self.jitter(Span(phy.contention_window().0 / 2))
            }
            Access::Advertising => self.jitter(phy.contention_window()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_protocol::Phy;

    const FSK: Phy = Phy::SunFsk { rate: 50_000 };
    const LORA: Phy = Phy::Lora {
        sf: 9,
        bandwidth: 500_000,
        coding_rate: 5,
    };

    fn mac(phy: Phy, seed: u32) -> Mac {
        Mac::new(
            Radio {
                phy,
                wake_interval: None,
            },
            seed,
        )
    }

    #[test]
    fn csma_backs_off_further_while_the_channel_is_busy() {
        let mut longest = [0; 5];
        for seed in 0..300 {
            let (mut mac, mut now) = (mac(FSK, seed), Instant(0));
            for periods in &mut longest {
                assert_eq!(mac.contend(now, || false), None);
                let attempt = mac.attempt().unwrap();
                *periods = ((attempt - now).0 / 1160).max(*periods);
                now = attempt;
            }
            assert_eq!(mac.contend(now, || true), Some(now + Span::millis(1)));
        }
        assert_eq!(longest, [7, 15, 31, 31, 31]);
    }

    #[test]
    fn aloha_sends_at_once_but_spares_granted_slots() {
        let mut mac = mac(LORA, 1);
        assert_eq!(mac.contend(Instant(0), || true), Some(Instant(1000)));
        mac.give_up();
        mac.heard(Instant(500_000), false);
        assert_eq!(mac.contend(Instant(1000), || true), None);
        assert!(mac.attempt() > Some(Instant(500_000)));
    }

    #[test]
    fn a_sleeping_node_listens_for_one_window_an_interval() {
        let radio = Radio {
            phy: FSK,
            wake_interval: Some(Span::millis(100)),
        };
        let mut mac = Mac::new(radio, 1);
        let window = radio.wake_window();
        assert_eq!(
            mac.listening.at(Instant(200_000)),
            (true, Instant(200_000) + window)
        );
        assert_eq!(
            mac.listening.at(Instant(250_000)),
            (false, Instant(300_000))
        );
        mac.woken(Instant(202_500));
        assert!(mac.listening.at(Instant(350_000)).0);
    }
}
