//! What a board provides for which embedded-hal has no trait: a radio and a clock.

use tiot_protocol::{Instant, Phy, Span};

/// Where and how a radio works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Channel {
    /// In hertz.
    pub frequency: u64,
    /// The physical layer.
    pub phy: Phy,
    /// With low-power listening, how often a sleeping node listens for the gateway.
    pub wake_interval: Option<Span>,
}

/// A frame that passed the radio's checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Received<'a> {
    /// The frame, without preamble, PHY header and checksum. On BLE it is the whole PDU.
    pub frame: &'a [u8],
    /// When it ended, by the device's [`Clock`]. `None` means just now. Slots are timed from
    /// this, and have 150 µs between them.
    pub end: Option<Instant>,
}

/// A half-duplex packet radio.
pub trait Radio {
    /// What can go wrong with it.
    type Error;

    /// Sets it up. This comes before any other call, and again after any error.
    fn tune(&mut self, channel: &Channel) -> Result<(), Self::Error>;

    /// Switches the receiver on or off. It is often asked for the state that it is in, and must
    /// not lose a frame over that.
    fn listen(&mut self, on: bool) -> Result<(), Self::Error>;

    /// The next frame, if one has come. It does not wait. Frames that fail their checksum, or
    /// are longer than [`tiot_protocol::MAX_PACKET`], are left out.
    fn receive(&mut self) -> Result<Option<Received<'_>>, Self::Error>;

    /// On 802.15.4, a clear-channel assessment. On LoRa, whether no frame is coming in.
    fn is_clear(&mut self) -> Result<bool, Self::Error>;

    /// Sends a frame that starts `at`, and returns when it is out. If that moment has passed,
    /// a frame `in_slot` is dropped and any other goes at once.
    fn transmit(&mut self, frame: &[u8], at: Instant, in_slot: bool) -> Result<(), Self::Error>;
}

impl<R: Radio> Radio for &mut R {
    type Error = R::Error;

    fn tune(&mut self, channel: &Channel) -> Result<(), R::Error> {
        R::tune(self, channel)
    }

    fn listen(&mut self, on: bool) -> Result<(), R::Error> {
        R::listen(self, on)
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, R::Error> {
        R::receive(self)
    }

    fn is_clear(&mut self) -> Result<bool, R::Error> {
        R::is_clear(self)
    }

    fn transmit(&mut self, frame: &[u8], at: Instant, in_slot: bool) -> Result<(), R::Error> {
        R::transmit(self, frame, at, in_slot)
    }
}

/// A monotonic clock that runs on while the device sleeps.
pub trait Clock {
    /// Microseconds from any origin.
    fn now(&self) -> Instant;
}

impl<F: Fn() -> Instant> Clock for F {
    fn now(&self) -> Instant {
        self()
    }
}

impl Channel {
    pub(crate) const OCTETS: usize = 20;

    /// `frequency (8) | PHY | sf | coding rate | 0 | bandwidth or bit rate (4) | wake µs (4)`
    pub(crate) fn encode(&self) -> [u8; Self::OCTETS] {
        let (phy, rate) = match self.phy {
            Phy::Lora {
                sf,
                bandwidth,
                coding_rate,
            } => ([1, sf, coding_rate, 0], bandwidth),
            Phy::Ble => ([2, 0, 0, 0], 0),
            Phy::Oqpsk => ([3, 0, 0, 0], 0),
            Phy::SunOqpsk => ([4, 0, 0, 0], 0),
            Phy::SunFsk { rate } => ([5, 0, 0, 0], rate),
        };
        let wake = self.wake_interval.unwrap_or_default().0;
        let words = [
            self.frequency as u32,
            (self.frequency >> 32) as u32,
            u32::from_le_bytes(phy),
            rate,
            wake.try_into().unwrap_or(u32::MAX),
        ];
        core::array::from_fn(|i| words[i / 4].to_le_bytes()[i % 4])
    }

    pub(crate) fn decode(octets: &[u8]) -> Option<Self> {
        let (&[low, high, phy, rate, wake], []) = octets.as_chunks() else {
            return None;
        };
        let word = u32::from_le_bytes;
        let phy = match (phy, word(rate)) {
            ([1, sf @ 7..=12, coding_rate @ 5..=8, 0], bandwidth @ 1..) => Phy::Lora {
                sf,
                bandwidth,
                coding_rate,
            },
            ([2, 0, 0, 0], 0) => Phy::Ble,
            ([3, 0, 0, 0], 0) => Phy::Oqpsk,
            ([4, 0, 0, 0], 0) => Phy::SunOqpsk,
            ([5, 0, 0, 0], rate @ 1..) => Phy::SunFsk { rate },
            _ => return None,
        };
        Some(Self {
            frequency: u64::from(word(high)) << 32 | u64::from(word(low)),
            phy,
            wake_interval: (word(wake) > 0).then_some(Span(word(wake).into())),
        })
    }
}
