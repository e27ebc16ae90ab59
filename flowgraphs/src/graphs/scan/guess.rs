//! The SPECs that a burst may be of, and the SPEC that names a signal once it has been decoded.

use tiot_blocks::survey::Burst;
use tiot_blocks::{Frame, Tuning, TuningError, oqpsk};

use crate::io::spec::{Phy, Spec, short};

const LORA_BANDWIDTHS: [f64; 10] = [
    125e3 / 16.0,
    125e3 / 12.0,
    125e3 / 8.0,
    125e3 / 6.0,
    125e3 / 4.0,
    125e3 / 3.0,
    62.5e3,
    125e3,
    250e3,
    500e3,
];
/// Those of IEEE 802.15.4 and Wi-SUN, and the makers' usual ones.
const FSK_RATES: [f64; 14] = [
    4.8e3, 9.6e3, 10e3, 19.2e3, 20e3, 25e3, 38.4e3, 40e3, 50e3, 100e3, 150e3, 200e3, 250e3, 300e3,
];
const ADVERTISING: [u8; 3] = [37, 38, 39];
/// The share of a PHY's channel that holds nine tenths of its power.
const FILL: f64 = 0.8;
/// A burst's width can be misjudged by this factor.
const MISJUDGED: f64 = 1.8;
const WEAK_DB: f32 = 12.0;
/// No frame is shorter than this many times the inverse of its width.
const LEAST_SYMBOLS: f64 = 50.0;
/// A carrier this close to a numbered channel is taken to be on it. Every receiver pulls that in.
const ON_CHANNEL: f64 = 100e3;

/// The stream that is being scanned.
#[derive(Clone, Copy, Debug)]
pub struct Band {
    pub(super) rate: f64,
    pub(super) center: Option<f64>,
}

impl Band {
    /// For `rate` samples a second, if a receiver could work with that.
    pub fn new(rate: f64, center: Option<f64>) -> Result<Self, TuningError> {
        match Tuning::new(oqpsk::Config, 0.0).check(rate) {
            Err(error @ TuningError::BadRate(_)) => Err(error),
            _ => Ok(Self { rate, center }),
        }
    }
}

/// A PHY and its settings, without a place.
#[derive(Clone, Debug)]
pub(super) struct Guess {
    name: &'static str,
    keys: Vec<String>,
    /// BLE's channel, which sets its whitening.
    channel: Option<u8>,
    inverted: bool,
    /// The width of its channel.
    pub width: f64,
}

impl Guess {
    fn new(name: &'static str, keys: &str) -> Self {
        Self {
            name,
            keys: keys.split_terminator(',').map(str::to_owned).collect(),
            channel: None,
            inverted: false,
            width: 0.0,
        }
    }

    /// As a SPEC at `offset`, or as near as the band allows.
    pub(super) fn at(&self, offset: f64, band: Band) -> Option<Spec> {
        let room = (band.rate - self.width) / 2.0;
        let offset = offset.max(-room).min(room).trunc();
        self.spec(self.channel, Some(format!("offset={offset}")))
    }

    /// The SPEC that a user would write for `frame`, whose carrier lay at `offset`.
    pub(super) fn named(&self, frame: &Frame, offset: f64, band: Band) -> Option<Spec> {
        let mut exact = self.clone();
        for (name, value) in &frame.details {
            if let Some(key) = exact
                .keys
                .iter_mut()
                .find(|key| **key == format!("{name}=any"))
            {
                *key = match *name {
                    "sync" => format!("sync={value:#04x}"),
                    _ => format!("{name}={value}"),
                };
            }
        }
        let (width, center) = (self.width, band.center.unwrap_or(0.0));
        let fits =
            |spec: &Spec| (spec.tuning(band.center)).is_ok_and(|it| it.check(band.rate).is_ok());
        let is_here = |spec: &Spec| {
            let frequency = spec.frequency().filter(|_| band.center.is_some());
            frequency.is_some_and(|at| (at - center - offset).abs() < ON_CHANNEL) && fits(spec)
        };
        let numbers = match self.name {
            "oqpsk" => (11..=26).collect(),
            _ => Vec::from_iter(self.channel),
        };
        let mut numbered = numbers
            .into_iter()
            .filter_map(|it| exact.spec(Some(it), None));
        numbered.find(is_here).or_else(|| {
            let place = match (band.center, roundest(center + offset, width)) {
                (Some(_), frequency) => Some(format!("freq={}", short(frequency))),
                (None, 0.0) => None,
                (None, offset) => Some(format!("offset={}", short(offset))),
            };
            (exact.spec(self.channel, place).filter(fits)).or_else(|| exact.at(offset, band))
        })
    }

    /// What a burst is like that this began to decode.
    pub(super) fn likeness(&self) -> String {
        let bandwidth = self.keys.iter().find(|key| key.starts_with("bw="));
        bandwidth.map_or(self.name.to_owned(), |key| format!("{}:{key}", self.name))
    }

    pub(super) fn is_ble(&self) -> bool {
        self.channel.is_some()
    }

    /// The same on each of BLE's channels.
    pub(super) fn on_all_channels(&self) -> Vec<Self> {
        let on = |channel| Self {
            channel: Some(channel),
            ..self.clone()
        };
        (0..=39).map(on).collect()
    }

    fn spec(&self, channel: Option<u8>, place: Option<String>) -> Option<Spec> {
        let keys: Vec<_> = (channel.map(|it| format!("channel={it}")).into_iter())
            .chain(self.keys.iter().cloned())
            .chain(self.inverted.then(|| "invert=on".to_owned()))
            .chain(place)
            .collect();
        let text = format!("{}:{}", self.name, keys.join(","));
        text.trim_end_matches(':').parse().ok()
    }

    /// `None` if the band is too narrow for it.
    fn measured(self, band: Band) -> Option<Self> {
        let width = self.spec(None, None)?.modem().channel(band.rate).occupied;
        (width <= band.rate).then_some(Self { width, ..self })
    }

    /// By what factor a burst's `bandwidth` differs from its own, as a logarithm.
    pub(super) fn misfit(&self, bandwidth: f64) -> f64 {
        (bandwidth / self.width / FILL).ln().abs()
    }
}

/// All that is ever tried in a band.
pub(super) struct Guesses(Vec<Guess>);

impl Guesses {
    pub(super) fn new(band: Band) -> Self {
        let mut all = vec![
            Guess::new("oqpsk", ""),
            Guess::new("ble", ""),
            Guess::new("ble", "rate=2M"),
        ];
        for bandwidth in LORA_BANDWIDTHS.map(short) {
            let keys = ["any", "6", "5"].map(|sf| format!("sf={sf},bw={bandwidth},sync=any"));
            all.extend(keys.map(|keys| Guess::new("lora", &keys)));
        }
        for chip_rate in ["100k", "1M", "2M"] {
            let keys = ["", ",fcs=16"].map(|fcs| format!("chiprate={chip_rate}{fcs}"));
            all.extend(keys.map(|keys| Guess::new("sun-oqpsk", &keys)));
        }
        for rate in FSK_RATES.map(short) {
            // Its checksum holds in either bit order, so that cannot be told.
            let keys = ["1", "0.5"].map(|index| format!("rate={rate},index={index}"));
            all.extend(keys.map(|keys| Guess::new("sun-fsk", &keys)));
        }
        let both_ways = |guess: Guess| {
            [false, true].map(|inverted| Guess {
                inverted,
                ..guess.clone()
            })
        };
        let measured = |guess: Guess| guess.measured(band);
        Self(
            all.into_iter()
                .flat_map(both_ways)
                .filter_map(measured)
                .collect(),
        )
    }

    /// Those that suit `burst`, which lasts up to so many `seconds`.
    pub(super) fn for_burst(&self, burst: &Burst, seconds: f64, band: Band) -> Vec<Guess> {
        // Of a weak burst only the middle stands out of the noise.
        let widest = burst.bandwidth * if burst.snr_db < WEAK_DB { 1.5 } else { 1.0 };
        let suits = |guess: &Guess| {
            guess.misfit(burst.bandwidth).min(guess.misfit(widest)) < MISJUDGED.ln()
                && seconds * guess.width >= LEAST_SYMBOLS
        };
        self.select(suits, burst.offset, band)
    }

    /// Those for a signal at the centre that does not show as a burst: because it lies below the
    /// noise, as only LoRa can, or because a `short` recording holds nothing else.
    pub(super) fn for_center(&self, short: bool, band: Band) -> Vec<Guess> {
        let suits = |guess: &Guess| short || (guess.name == "lora" && guess.width >= 125e3);
        self.select(suits, 0.0, band)
    }

    fn select(&self, suits: impl Fn(&Guess) -> bool, offset: f64, band: Band) -> Vec<Guess> {
        let mut selected = Vec::new();
        for guess in self.0.iter().filter(|guess| suits(guess)) {
            if guess.name != "ble" {
                selected.push(guess.clone());
                continue;
            }
            // Swapping I and Q mirrors a signal about the centre.
            let offset = if guess.inverted { -offset } else { offset };
            let here = (band.center).and_then(|center| Phy::ble_channel_at(center + offset));
            let others = ADVERTISING.into_iter().filter(|&it| Some(it) != here);
            selected.extend(here.into_iter().chain(others).map(|channel| Guess {
                channel: Some(channel),
                ..guess.clone()
            }));
        }
        selected
    }
}

/// The roundest frequency that is off by no more than a crystal could be for a signal this wide.
fn roundest(frequency: f64, width: f64) -> f64 {
    let tolerance = (width / 16.0).min(25e3);
    let mut rounded = [100e3, 25e3, 5e3, 1e3, 100.0]
        .map(|to| (frequency / to).round() * to)
        .into_iter();
    (rounded.find(|it| (it - frequency).abs() <= tolerance)).unwrap_or(frequency)
}
