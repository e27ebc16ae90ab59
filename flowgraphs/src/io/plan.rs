//! Chooses a sample rate and a centre that hold several channels, all of them off DC.

use tiot_blocks::Modem;

/// Rates that a B200, an N210 and, within its range, a HackRF all make exactly.
const RATES: [f64; 10] = [1e6, 2e6, 4e6, 5e6, 6.25e6, 10e6, 12.5e6, 20e6, 25e6, 50e6];
/// The share of a stream, to each side of its centre, in which a device's filters are flat.
const FLAT: f64 = 0.4;
/// The least distance from a channel to DC, where the oscillator leaks and flicker noise lies.
const GUARD: f64 = 25e3;
/// Centres tried to each side of the channels' middle.
const CANDIDATES: i32 = 200;

/// The sample rate and centre frequency of one direction of a device, in hertz.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Stream {
    /// Samples a second.
    pub rate: f64,
    /// The frequency that 0 Hz stands for.
    pub center: f64,
}

/// The channels that one device must hold, and what the user has fixed.
#[derive(Clone, Debug)]
pub struct Plan {
    channels: Vec<Extent>,
    rate: Option<f64>,
    center: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
struct Extent {
    frequency: f64,
    /// Half of what a stream must hold.
    needed: f64,
    /// Half of what should be clear of DC and the stream's edges.
    wanted: f64,
}

/// A stream cannot hold all of its channels.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error(
    "the channels reach from {} to {} MHz, which {} MS/s{} cannot hold; raise the rate, or use \
     an SDR for each band",
    .low / 1e6,
    .high / 1e6,
    .rate / 1e6,
    .center.map(|center| format!(" around {} MHz", center / 1e6)).unwrap_or_default()
)]
pub struct Misfit {
    low: f64,
    high: f64,
    rate: f64,
    center: Option<f64>,
}

impl Plan {
    /// A plan for these modems, each at its frequency.
    pub fn new<'a>(
        channels: impl IntoIterator<Item = (&'a dyn Modem, f64)>,
        rate: Option<f64>,
        center: Option<f64>,
    ) -> Self {
        let extent = |(modem, frequency): (&dyn Modem, f64)| {
            let channel = modem.channel(RATES[RATES.len() - 1]);
            Extent {
                frequency,
                needed: channel.occupied / 2.0,
                wanted: channel.passband.max(channel.occupied / 2.0),
            }
        };
        Self {
            channels: channels.into_iter().map(extent).collect(),
            rate,
            center,
        }
    }

    /// The rate to ask a device for: the user's, or else the lowest at which all channels are
    /// clear, or else the lowest that holds them.
    pub fn rate(&self) -> f64 {
        let lowest = |good: &dyn Fn(Stream) -> bool| {
            (RATES.into_iter()).find(|&rate| self.stream(rate).is_ok_and(good))
        };
        (self.rate)
            .or_else(|| lowest(&|stream| self.is_clear(stream)))
            .or_else(|| lowest(&|_| true))
            .unwrap_or(RATES[RATES.len() - 1])
    }

    /// The best stream at the `rate` that a device has really set.
    pub fn stream(&self, rate: f64) -> Result<Stream, Misfit> {
        let (low, high) = self.edges();
        let centers: Vec<f64> = match self.center {
            Some(center) => vec![center],
            None => (-CANDIDATES..=CANDIDATES)
                .map(|index| {
                    (low + high) / 2.0 + f64::from(index) * rate / f64::from(2 * CANDIDATES)
                })
                .map(f64::round)
                .collect(),
        };
        let rank = |&stream: &Stream| {
            let clearance = self.clearance(stream);
            let clear = clearance >= GUARD;
            (clear, clear && !self.has_image(stream), clearance as i64)
        };
        (centers.into_iter())
            .map(|center| Stream { rate, center })
            .filter(|&stream| self.holds(stream))
            .max_by_key(rank)
            .ok_or(Misfit {
                low,
                high,
                rate,
                center: self.center,
            })
    }

    /// Whether every channel is off DC, and within the flat part of the stream.
    pub fn is_clear(&self, stream: Stream) -> bool {
        self.clearance(stream) >= GUARD
    }

    fn holds(&self, stream: Stream) -> bool {
        let (low, high) = self.edges();
        stream.center - stream.rate / 2.0 <= low && high <= stream.center + stream.rate / 2.0
    }

    fn edges(&self) -> (f64, f64) {
        (self.channels.iter()).fold((f64::MAX, f64::MIN), |(low, high), it| {
            (
                low.min(it.frequency - it.needed),
                high.max(it.frequency + it.needed),
            )
        })
    }

    /// The least distance from any channel to DC or to the end of the flat part.
    fn clearance(&self, stream: Stream) -> f64 {
        let of = |channel: &Extent| {
            let offset = (channel.frequency - stream.center).abs();
            offset.min(FLAT * stream.rate - offset) - channel.wanted
        };
        self.channels.iter().map(of).fold(f64::MAX, f64::min)
    }

    /// Whether the mirror image that IQ imbalance makes of one channel falls on another.
    fn has_image(&self, stream: Stream) -> bool {
        self.channels.iter().any(|one| {
            let image = 2.0 * stream.center - one.frequency;
            let hit = |other: &Extent| (other.frequency - image).abs() < one.wanted + other.wanted;
            self.channels.iter().any(hit)
        })
    }
}
