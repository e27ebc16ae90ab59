//! What the O-QPSK PHYs share: the waveform, and a coherent burst receiver.
//!
//! Each PHY's preamble repeats one word of chips. The length of that word, a *period*, is
//! the unit that the receiver works in:
//!
//! 1. The PHY's [`Gate`] watches for anything that repeats with the period.
//! 2. `acquire` matches that against the word, for timing, carrier frequency and phase.
//! 3. `tracker` follows all three and delivers the chips, a period at a time.
//! 4. The PHY's [`Reader`] decides what was sent, which in turn steers the tracker.

mod acquire;
mod burst;
mod filter;
mod history;
mod kalman;
pub(crate) mod kernels;
mod pulse;
mod receiver;
mod tracker;
pub(crate) mod words;

pub(crate) use burst::Burst;
pub(crate) use pulse::Pulse;
pub(crate) use receiver::Receiver;

use crate::{Complex32, Crc, Rejection};
use kernels::Chips;

/// What synchronisation needs to know about a PHY.
#[derive(Clone, Debug)]
pub(crate) struct Format {
    /// Chips a second.
    pub chip_rate: f64,
    /// 2 for a half-sine pulse, and 4 for a raised cosine.
    pub samples_per_chip: usize,
    pub pulse: Pulse,
    /// The chips that the preamble repeats, as ±1. A multiple of 8 of them.
    pub word: Vec<f32>,
    /// The length of preamble and start-of-frame delimiter together, in periods.
    pub sync_periods: usize,
    /// The largest carrier error to search for, in hertz.
    pub max_carrier_error: f64,
    /// The variance that the carrier's phase gains in a period, in rad².
    pub phase_walk: f32,
    /// The variance that its frequency gains in a period, in (rad per period)².
    pub frequency_walk: f32,
}

impl Format {
    /// Samples a second.
    pub fn rate(&self) -> f64 {
        self.chip_rate * self.samples_per_chip as f64
    }

    /// Samples in a period.
    pub fn period(&self) -> usize {
        self.word.len() * self.samples_per_chip
    }
}

/// The cheap first stage, and the only one that an idle channel pays for.
pub(crate) trait Gate: Send {
    /// The periods in a window. Even.
    const WINDOW: usize;
    /// The standard deviation of the angle of [`Repetition::turn`] on a weak preamble.
    const TURN_ERROR: f32;

    /// The periods from one window to the next.
    fn hop(&self) -> usize;

    /// Rates a window. If `follows`, it lies one hop after that of the last call.
    fn measure(&mut self, window: &[Complex32], follows: bool) -> Repetition;
}

/// The periods of a window in which a carrier that is settling has slowed enough to lock on to.
pub(crate) const SETTLED: std::ops::Range<usize> = 3..7;

/// How well a window repeats from period to period.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Repetition {
    /// From 1 up, it is worth a closer look.
    pub strength: f32,
    /// Its angle is how far the carrier turns in a period.
    pub turn: Complex32,
    /// The same in the [`SETTLED`] periods, if the carrier is clearly still on the move.
    pub late_turn: Option<Complex32>,
}

/// Reads a frame from its chips, starting somewhere in the preamble.
pub(crate) trait Reader: Send {
    /// Forgets the frame so far.
    fn reset(&mut self);

    /// Takes the next period, and writes the expected value of each chip that was sent.
    fn read(&mut self, period: &Period, sent: &mut [f32]) -> Step;
}

/// One period of matched-filter output.
pub(crate) struct Period<'a> {
    /// Turned so that each chip lies along the real axis.
    pub chips: &'a Chips,
    /// The sum of their squared magnitudes.
    pub energy: f32,
    /// Turns a correlation with the chips into a log-likelihood.
    pub weight: f32,
    /// How well the carrier's phase is known: the inverse of its variance.
    pub certainty: f32,
}

impl Period<'_> {
    /// The power of a correlation over the whole period, such that noise gives 1 on average.
    pub fn fit(&self, correlation: Complex32) -> f32 {
        // `max` turns the NaN of digital silence into 0.
        (correlation.norm_sqr() / self.energy).max(0.0)
    }
}

/// What a period has brought.
pub(crate) enum Step {
    /// The frame goes on.
    More,
    /// It ended the start-of-frame delimiter.
    Synchronised,
    /// There is no frame here.
    Nothing,
    /// There is one, but it cannot be read.
    Rejected(Rejection),
    /// It ended the frame.
    Done(Packet),
}

/// A frame's contents.
pub(crate) struct Packet {
    pub payload: Vec<u8>,
    pub checksum: Vec<u8>,
    pub crc: Crc,
    pub mended: bool,
    pub details: Vec<(&'static str, i64)>,
    /// The chips of the last period that lie beyond the frame.
    pub spare_chips: usize,
}

/// Notices that a signal has gone, so that a false length does not keep the receiver busy.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Presence {
    shortfall: f32,
}

impl Presence {
    /// Adds up by how much recent [`Period::fit`]s fell short of `usual`, and returns that.
    pub fn shortfall(&mut self, fit: f32, usual: f32) -> f32 {
        self.shortfall = (self.shortfall + usual - fit).max(0.0);
        self.shortfall
    }
}
