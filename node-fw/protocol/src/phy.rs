//! Airtime and medium-access timing, on which the gateway and the nodes must agree.

use serde::{Deserialize, Serialize};

use crate::{MAX_PACKET, Span};

/// The octets of a BLE advertisement around its data, the most data, and the most of a packet
/// that one fragment holds.
pub(crate) const BLE_OVERHEAD: usize = 12;
pub(crate) const BLE_DATA: usize = 27;
pub(crate) const BLE_FRAGMENT: usize = BLE_DATA - 2;

/// A physical layer, with the settings that decide its airtime.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phy {
    /// LoRa with an 8-chirp preamble, a header and a CRC.
    Lora {
        /// Spreading factor, 7 to 12.
        sf: u8,
        /// Bandwidth in hertz.
        bandwidth: u32,
        /// The coding rate is 4 over this.
        coding_rate: u8,
    },
    /// BLE 1M non-connectable advertising.
    Ble,
    /// 802.15.4 O-QPSK at 2450 MHz.
    Oqpsk,
    /// 802.15.4g SUN O-QPSK at 100 kchip/s in rate mode 0, with FCS-32.
    SunOqpsk,
    /// Uncoded 802.15.4g SUN FSK with four preamble octets and FCS-16, since tags do the real
    /// checking.
    SunFsk {
        /// Bits a second.
        rate: u32,
    },
}

/// How a node that has no slot gets onto the air.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// Unslotted CSMA/CA.
    Csma {
        /// How long a clear-channel assessment listens.
        assessment: Span,
    },
    /// It sends when it has something to send, but finishes a frame that it is receiving.
    Aloha,
    /// It advertises after a random delay.
    Advertising,
}

/// One channel of a site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Radio {
    /// Its physical layer.
    pub phy: Phy,
    /// With low-power listening, how often a sleeping node listens for the gateway.
    pub wake_interval: Option<Span>,
}

impl Phy {
    /// The silence between slots, and between the frames of one packet.
    pub const GUARD: Span = Span(150);

    /// How long a frame lasts, with its preamble, headers and checksum.
    pub fn airtime(self, octets: usize) -> Span {
        let octets = octets as u64;
        Span(match self {
            Self::Lora {
                sf,
                bandwidth,
                coding_rate,
            } => {
                let sf = u64::from(sf.clamp(7, 12));
                let symbol = (1_000_000 << sf) / u64::from(bandwidth.max(1));
                let bits_a_symbol = if symbol > 16_000 { sf - 2 } else { sf };
                let blocks = (8 * octets + 44)
                    .saturating_sub(4 * sf)
                    .div_ceil(4 * bits_a_symbol);
                // Preamble, sync word and delimiter take 12.25 symbols, and the header 8.
                (81 + 4 * blocks * u64::from(coding_rate)) * symbol / 4
            }
            Self::Ble => (1 + 4 + octets + 3) * 8,
            Self::Oqpsk => (4 + 1 + 1 + octets + 2) * 32,
            Self::SunOqpsk => {
                let data = ((octets + 4) * 8 + 6).div_ceil(63) * 126 * 8;
                let pilots = data.div_ceil(512) * 32;
                (1536 + 480 + data + pilots) * 10
            }
            Self::SunFsk { rate } => {
                ((4 + 2 + 2 + octets + 2) * 8_000_000).div_ceil(rate.max(1).into())
            }
        })
    }

    /// How long the frames of a packet last together.
    pub fn packet_airtime(self, octets: usize) -> Span {
        match self {
            Self::Ble if octets > BLE_DATA => {
                let full = (octets - 1) / BLE_FRAGMENT;
                let last = octets - full * BLE_FRAGMENT + (BLE_DATA - BLE_FRAGMENT);
                (self.airtime(BLE_OVERHEAD + BLE_DATA) + Self::GUARD) * full as u32
                    + self.airtime(BLE_OVERHEAD + last)
            }
            Self::Ble => self.airtime(BLE_OVERHEAD + octets),
            _ => self.airtime(octets),
        }
    }

    /// How long a radio is deaf and mute between receiving and sending, either way.
    pub fn turnaround(self) -> Span {
        match self {
            Self::Ble => Span(150),
            Self::Oqpsk => Span(192),
            Self::Lora { .. } | Self::SunOqpsk | Self::SunFsk { .. } => Span::millis(1),
        }
    }

    /// The time from the end of a gateway's packet to its first slot, in which a 48 MHz node
    /// checks the packet and tags its reply. It is set by the counts that `scripts/firmware` takes.
    pub fn lead(self, packet_octets: usize) -> Span {
        Span(1700 + 35 * packet_octets as u64).max(self.turnaround())
    }

    /// The length of a slot for a packet of `room` octets.
    pub fn slot(self, room: u8) -> Span {
        self.packet_airtime(usize::from(room).min(MAX_PACKET)) + Self::GUARD
    }

    /// How nodes contend for this channel.
    pub fn access(self) -> Access {
        let assessment = match self {
            Self::Lora { .. } => return Access::Aloha,
            Self::Ble => return Access::Advertising,
            Self::Oqpsk => Span(128),
            Self::SunOqpsk => Span(4 * 320),
            Self::SunFsk { rate } => Span(8_000_000 / u64::from(rate.max(1))),
        };
        Access::Csma { assessment }
    }

    /// The stretch over which contending nodes spread their first attempts.
    pub fn contention_window(self) -> Span {
        match self.access() {
            Access::Csma { assessment } => (assessment + self.turnaround()) * 8,
            Access::Aloha => self.packet_airtime(20),
            Access::Advertising => Span::millis(10),
        }
    }
}

impl Radio {
    /// The period of the frames with which the gateway wakes sleeping nodes.
    pub fn strobe(&self) -> Span {
        self.phy.slot(1)
    }

    /// How long a sleeping node listens each time: long enough for one whole strobe.
    pub fn wake_window(&self) -> Span {
        self.strobe() * 2
    }

    /// How long a node stays awake after the gateway's last packet or its own.
    pub fn linger(&self) -> Span {
        Span::millis(250) + self.phy.packet_airtime(MAX_PACKET) * 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn airtimes_match_published_figures() {
        let lora = |sf, bandwidth| Phy::Lora {
            sf,
            bandwidth,
            coding_rate: 5,
        };
        let micros = [10, 20, 50, 255].map(|octets| lora(9, 500_000).airtime(octets).0);
        assert_eq!(micros, [36_096, 46_336, 82_176, 312_576]);
        // With low-data-rate optimisation: a LoRaWAN frame with 51 octets of data at SF12.
        assert_eq!(lora(12, 125_000).airtime(64), Span(2_793_472));
        assert_eq!(Phy::Ble.airtime(39), Span(376));
        assert_eq!(Phy::Oqpsk.airtime(125), Span(4256));
        assert_eq!(Phy::SunOqpsk.airtime(3), Span(30_880));
        assert_eq!(Phy::SunFsk { rate: 50_000 }.airtime(20), Span(4800));
    }
}
