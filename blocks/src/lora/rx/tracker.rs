//! Follows one transmitter from symbol to symbol: carrier, clock and amplitude.

use std::f64::consts::TAU;

use fearless_simd::dispatch;

use super::dechirp::{Filter, MARGIN, Slope, View, Window};
use super::history::History;
use super::kernels;
use super::loops::{Estimate, Loops, Skew};
use super::symbol::{STRONG_SNR, Symbol};
use crate::lora::chirp::turn;

/// No bin is believed to be further above the noise than this times the chips in a symbol.
const MAX_SNR: f32 = 100.0;
/// However strong the signal, no phase is trusted closer than this many cycles.
const PHASE_FLOOR: f64 = 0.01;
/// The same for skews, in chips and bins.
const SKEW_FLOOR: f64 = 0.022;
/// The standard deviation of the place of a tone that has slipped, in bins.
const SLIP_ERROR: f64 = 0.15;
/// The amplitude is averaged over at most this many symbols.
const MEMORY: f32 = 16.0;

#[derive(Clone, Debug)]
pub struct Tracker {
    chips: usize,
    /// See [`Symbol::slow`].
    slow: bool,
    filter: Filter,
    /// The next symbol's place on the receiver's clock, in chips.
    grid: f64,
    loops: Loops,
    /// The magnitude of the right bin.
    amplitude: f32,
    /// The symbols that the amplitude rests on.
    weight: f32,
    /// The variance of the skews beyond what noise explains, as from echoes.
    distortion: f64,
    /// How much lower than usual the transmitter's shifts are.
    bias: usize,
}

impl Tracker {
    /// Starts at the symbol that begins at the chip `start`.
    pub fn new(
        (chips, slow): (usize, bool),
        filter: Filter,
        start: f64,
        carrier: f64,
        amplitude: f32,
    ) -> Self {
        let estimate = Estimate {
            carrier,
            ..Estimate::default()
        };
        Self {
            chips,
            slow,
            filter,
            grid: start,
            loops: Loops::new(estimate, chips, slow),
            amplitude,
            weight: 3.0,
            distortion: 0.0,
            bias: 0,
        }
    }

    /// Starts afresh, `symbols` further on, with the carrier `bins` higher. That makes an
    /// upchirp look early, so the symbols are taken to be as many chips later.
    pub fn restarted(&self, symbols: f64, bins: f64) -> Self {
        let mut tracker = self.clone();
        tracker.advance(symbols);
        tracker.grid += bins;
        tracker.loops = tracker.loops.restarted(bins, self.chips);
        tracker.weight = 3.0;
        tracker
    }

    /// Expects the data as Semtech's chips send it. Recordings show that they end the downchirps
    /// one chip early, a quarter cycle short, and lower every shift by one. That gives the same
    /// tones as from software transmitters, but with other phases.
    pub fn expect_semtech_data(&mut self) {
        self.loops.jump(-0.25, -1.0);
        self.bias = 1;
    }

    /// The chip at which the next symbol starts.
    pub fn time(&self) -> f64 {
        let estimate = self.loops.estimate();
        self.grid + estimate.delay - estimate.stretch / 2.0
    }

    /// A symbol's length in chips of the receiver's clock.
    pub fn period(&self) -> f64 {
        self.chips as f64 + self.loops.estimate().stretch
    }

    /// The carrier's offset in bins.
    pub fn carrier(&self) -> f64 {
        self.loops.estimate().carrier
    }

    pub fn amplitude(&self) -> f32 {
        self.amplitude
    }

    /// Whether the next `symbols` have arrived.
    pub fn can_see(&self, symbols: f64, history: &History) -> bool {
        self.time() + symbols * self.period() + MARGIN <= history.now() as f64
    }

    pub fn advance(&mut self, symbols: f64) {
        self.grid += symbols * self.chips as f64;
        self.loops.advance(symbols);
    }

    /// Demodulates the next symbol.
    pub fn observe(&self, view: &mut View, slope: Slope, symbol: &mut Symbol) {
        let estimate = self.loops.estimate();
        let window = Window {
            grid: self.grid,
            delay: estimate.delay,
            stretch: estimate.stretch,
            carrier: estimate.carrier,
            slope,
            filter: self.filter,
        };
        let power = view.correlate(&window, &mut symbol.bins);
        symbol.bins.rotate_right(self.bias);
        symbol.slope = slope;
        symbol.slow = self.slow;
        (symbol.contested, symbol.faded) = (false, false);
        symbol.peak = dispatch!(view.level(), simd => kernels::strongest(simd, &symbol.bins));

        let chips = self.chips as f32;
        let expected = self.amplitude * self.amplitude;
        let signal = symbol.bins[symbol.peak].norm_sqr().min(2.0 * expected);
        let floor = (expected / (MAX_SNR * chips)).max(f32::MIN_POSITIVE);
        symbol.noise = (power - signal / chips).max(floor);
        symbol.amplitude = self.amplitude;
        symbol.anchor = turn(estimate.phase) * self.loops.phase_precision() as f32;
        symbol.coherence = self.loops.coherence() as f32;
    }

    /// Learns from the symbol just observed, which has `shift` with this `probability`.
    ///
    /// The bin's own phase is the carrier's, whatever the timing. Errors of carrier and timing
    /// leak into the bins `m` away, by `-(carrier error + lateness × e^(2πi m shift/N)) / m`.
    pub fn learn(&mut self, symbol: &Symbol, shift: usize, probability: f32) {
        let slip = symbol.slip(shift);
        let shift = slip.map_or(shift, |_| symbol.peak);
        let (bin, snr) = (symbol.bins[shift], f64::from(symbol.snr(shift)));
        if !(snr > 0.5 && snr.is_finite() && probability > 0.1) {
            return;
        }
        let variance = 1.0 / (2.0 * snr * f64::from(probability));
        let sign = if symbol.slope == Slope::Up { -1.0 } else { 1.0 };
        let step = turn((shift as f64 - self.bias as f64) / self.chips as f64);
        let skews = [(1, step), (2, step * step)].map(|(m, direction)| {
            let leak = (symbol.near(shift, -m) / bin).conj() - symbol.near(shift, m) / bin;
            let m = m as f64;
            let skew = |carrier, along: f32, value: f32| Skew {
                carrier,
                delay: sign * f64::from(along),
                value: (0.5 * m * f64::from(value)).clamp(-0.7 * m, 0.7 * m),
                variance: m * m * (0.5 * variance + self.distortion + SKEW_FLOOR.powi(2)),
            };
            [
                skew(1.0, direction.re, leak.re),
                skew(0.0, direction.im, leak.im),
            ]
        });
        let excess = skews[0].map(|skew| skew.value.powi(2) - variance);
        self.distortion += 0.1 * (0.5 * (excess[0] + excess[1]) - self.distortion);
        self.distortion = self.distortion.max(0.0);

        let phase = (
            f64::from(bin.arg()) / TAU,
            variance / (TAU * TAU) + PHASE_FLOOR.powi(2),
        );
        // The further bins add little, which a strong signal can do without.
        let used = if snr > f64::from(STRONG_SNR) { 1 } else { 2 };
        if let Some(slip) = slip {
            // So far off, the leaks mislead, and only the tone's place is left to go by.
            let place = Skew {
                carrier: 1.0,
                delay: sign,
                value: f64::from(slip) + skews[0][0].value.clamp(-0.5, 0.5),
                variance: SLIP_ERROR.powi(2),
            };
            // Neighbouring bins have opposite signs.
            self.loops.update((phase.0 + 0.5, 4.0 * phase.1), &[place]);
        } else {
            self.loops.update(phase, skews[..used].as_flattened());
        }

        // The clearer the symbols, the faster a fade can be followed.
        let memory = MEMORY.min(2.0 + 20.0 * MEMORY / symbol.expected_snr());
        self.weight = memory.min(self.weight + probability);
        let seen = (bin.norm_sqr() - 0.5 * symbol.noise).max(0.0).sqrt();
        self.amplitude += probability / self.weight * (seen - self.amplitude);
    }
}
