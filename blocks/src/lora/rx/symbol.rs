//! One received symbol: how likely each of its shifts is.

use std::f32::consts::TAU;

use fearless_simd::{Level, dispatch};

use super::dechirp::Slope;
use super::kernels;
use crate::Complex32;

/// A peak this far above the noise is no accident.
pub const CERTAIN_SNR: f32 = 30.0;
/// From this symbol energy over noise density on, the cheap paths lose nothing.
pub const STRONG_SNR: f32 = 60.0;
/// The log-odds against a reduced symbol showing one bin beside its place.
const SLIP_COST: f32 = 6.0;
/// The log-odds against a symbol being far from the expected amplitude.
const FADE_COST: f32 = 8.0;
/// A symbol whose strongest bin has less than this share of the expected amplitude has faded.
const FADED: f32 = 0.65;
/// Among other signals, a bin this far above the noise may as well be one of theirs.
const FOREIGN_SNR: f32 = 12.0;

/// A symbol's correlations, with what the tracker expected of them.
#[derive(Clone, Debug)]
pub struct Symbol {
    pub bins: Vec<Complex32>,
    pub slope: Slope,
    /// Whether it is so long that its tone may slip by a bin. In a fast symbol, a tone beside the
    /// expected one is more likely an echo.
    pub slow: bool,
    /// The strongest bin.
    pub peak: usize,
    /// The noise power in a bin.
    pub noise: f32,
    /// The magnitude expected of the right bin.
    pub amplitude: f32,
    /// Points at the expected phase. Its length is that phase's inverse variance.
    pub anchor: Complex32,
    /// The log-odds against the phase being anywhere else.
    pub coherence: f32,
    /// Whether a second tone shows, from another frame or an echo.
    pub contested: bool,
    /// Whether the amplitude has been lowered to suit this symbol, which may hold only noise.
    pub faded: bool,
}

impl Symbol {
    pub fn new(chips: usize) -> Self {
        Self {
            bins: vec![Complex32::ZERO; chips],
            slope: Slope::Up,
            slow: false,
            peak: 0,
            noise: 1.0,
            amplitude: 0.0,
            anchor: Complex32::ZERO,
            coherence: 0.0,
            contested: false,
            faded: false,
        }
    }

    /// The bin `offset` above `shift`, going round.
    pub fn near(&self, shift: usize, offset: isize) -> Complex32 {
        self.bins[shift.wrapping_add_signed(offset) & (self.bins.len() - 1)]
    }

    /// The expected symbol energy over the noise density.
    pub fn expected_snr(&self) -> f32 {
        self.amplitude * self.amplitude / self.noise
    }

    /// The power of one bin over the noise.
    pub fn snr(&self, shift: usize) -> f32 {
        self.bins[shift].norm_sqr() / self.noise
    }

    /// Whether the strongest bin is beyond doubt.
    pub fn is_certain(&self) -> bool {
        self.snr(self.peak) > CERTAIN_SNR && !self.contested
    }

    /// By how much a tone that is beyond doubt lies above `shift`, if that is one bin either way.
    pub fn slip(&self, shift: usize) -> Option<i8> {
        let is_peak =
            |by: i8| shift.wrapping_add_signed(by.into()) & (self.bins.len() - 1) == self.peak;
        [-1, 1]
            .into_iter()
            .find(|&by| self.slow && is_peak(by) && self.is_certain())
    }

    /// Turns a bin into its shift's log-likelihood, up to a constant.
    ///
    /// With a von Mises prior on the phase this is `|anchor + gain × bin|`, which runs from
    /// coherent to non-coherent detection as the anchor shrinks. The phase may also have
    /// jumped, so a bin never counts for much less than its magnitude.
    ///
    /// Among other signals strength proves little, and the bin wins that is most as expected.
    pub fn meter(&self) -> impl Fn(Complex32) -> f32 + use<> {
        let (gain, anchor, jump) = (self.gain(), self.anchor, self.coherence + 1.5);
        let precision = magnitude(anchor);
        let (noise, expected, contested) = (self.noise, self.expected_snr(), self.contested);
        move |bin| {
            let coherent = magnitude(anchor + bin * gain) - precision;
            let plain = coherent.max(magnitude(bin * gain) - jump);
            if !contested {
                return plain;
            }
            let snr = bin.norm_sqr() / noise;
            let mismatch = (snr + expected - plain).min(FADE_COST);
            let standing = snr.min(FOREIGN_SNR) + (snr / FOREIGN_SNR).max(1.0).ln();
            expected + standing - mismatch
        }
    }

    /// The meter's reading for a bin of unit magnitude in the expected phase.
    pub fn gain(&self) -> f32 {
        2.0 * self.amplitude / self.noise
    }

    /// The log-likelihood ratio of `shift` having been sent, against nothing at all.
    pub fn evidence(&self, shift: usize) -> f32 {
        let steady = self.meter()(self.bins[shift]) - self.baseline();
        match self.slip(shift) {
            Some(_) => steady.max(0.5 * self.snr(self.peak) - FADE_COST - SLIP_COST),
            None if shift == self.peak => steady.max(self.snr(shift) - FADE_COST),
            None => steady,
        }
    }

    /// The log-likelihood of nothing at all having been sent, on the scale of the meter.
    pub fn baseline(&self) -> f32 {
        let snr = self.expected_snr();
        // The second term is the price of an uncertain phase, at most that of a uniform one.
        snr + 0.5 * (2.0 * snr / (magnitude(self.anchor) + 1.0 / TAU)).ln_1p()
    }

    /// The log-likelihood of a usable shift. A reduced symbol may have slipped by a bin.
    pub fn likelihoods(&self, reduced: bool) -> impl Fn(usize) -> f32 {
        let meter = self.meter();
        move |shift| {
            let exact = meter(self.bins[shift]);
            if !reduced {
                return exact;
            }
            let beside = meter(self.near(shift, -1)).max(meter(self.near(shift, 1)));
            exact.max(beside - SLIP_COST)
        }
    }

    /// The log-likelihood ratio of a usable shift against nothing at all, allowing that the
    /// symbol may be far from the expected amplitude.
    pub fn wary_evidence(&self, reduced: bool) -> impl Fn(usize) -> f32 {
        let (likelihood, baseline) = (self.likelihoods(reduced), self.baseline());
        move |shift| {
            let steady = if self.faded {
                f32::MIN
            } else {
                likelihood(shift) - baseline
            };
            let unsteady = match self.slip(shift) {
                _ if self.contested => f32::MIN,
                Some(_) if reduced => self.snr(self.peak) - FADE_COST - SLIP_COST,
                _ => self.snr(shift) - FADE_COST,
            };
            steady.max(unsteady)
        }
    }

    /// The `N` likeliest usable shifts with their log-likelihoods, best first.
    pub fn ranking<const N: usize>(&self, reduced: bool) -> [(usize, f32); N] {
        let likelihood = self.likelihoods(reduced);
        let (first, step) = if reduced { (1, 4) } else { (0, 1) };
        let mut ranking = [(first, f32::NEG_INFINITY); N];
        // No bin reads more than its magnitude times the gain, which rules most of them out.
        let mut least_power = 0.0;
        let power = |shift, offset| self.near(shift, offset).norm_sqr();
        for shift in (first..self.bins.len()).step_by(step) {
            let beside = || reduced && power(shift, -1).max(power(shift, 1)) >= least_power;
            if power(shift, 0) < least_power && !beside() {
                continue;
            }
            let value = likelihood(shift);
            if value > ranking[N - 1].1 {
                let place = ranking.partition_point(|entry| entry.1 >= value);
                ranking[place..].rotate_right(1);
                ranking[place] = (shift, value);
                if !self.contested {
                    least_power = (ranking[N - 1].1.max(0.0) / self.gain()).powi(2);
                }
            }
        }
        ranking
    }

    /// Looks for a second tone that could be this frame's, and if there is one, marks the symbol
    /// as contested. Fading spreads a tone over a few bins, which a `reduced` symbol can bear.
    pub fn check_for_rivals(&mut self, level: Level, reduced: bool) {
        let chips = self.bins.len();
        let lobe = [chips - 1, 0, 1].map(|offset| (self.peak + offset) % chips);
        let saved = lobe.map(|shift| std::mem::take(&mut self.bins[shift]));
        let second = dispatch!(level, simd => kernels::strongest(simd, &self.bins));
        let snr = self.snr(second);
        let apart = second
            .abs_diff(self.peak)
            .min(chips - second.abs_diff(self.peak));
        let skirt = if reduced && self.slow {
            4.0 / (apart * apart) as f32
        } else {
            0.0
        };
        for (shift, bin) in lobe.into_iter().zip(saved) {
            self.bins[shift] = bin;
        }
        self.contested = snr > (0.4 * self.expected_snr()).max(CERTAIN_SNR)
            && snr > skirt.max(0.03) * self.snr(self.peak);
        if self.contested {
            // The other tones' skirts blur the amplitude by about a tenth.
            self.noise = self.noise.max(self.amplitude.powi(2) / STRONG_SNR);
        }
    }

    /// Expects no more than the symbol shows, if that is far less than the tracker foresaw.
    /// Otherwise the likelihoods of a faded symbol would be much too sure of themselves.
    pub fn allow_for_fade(&mut self) {
        let seen = magnitude(self.bins[self.peak]);
        if seen < FADED * self.amplitude && seen.is_normal() && !self.contested {
            (self.amplitude, self.faded) = (0.9 * seen, true);
        }
    }

    /// The likeliest shift and its probability.
    pub fn decide(&self, reduced: bool) -> (usize, f32) {
        if self.is_certain() {
            let usable = self.peak & !3 | 1;
            let slipped = reduced && self.slip(usable).is_some();
            return (if slipped { usable } else { self.peak }, 1.0);
        }
        let ranking = self.ranking::<4>(reduced);
        let (shift, best) = ranking[0];
        let odds: f32 = ranking.iter().map(|entry| (entry.1 - best).exp()).sum();
        (shift, 1.0 / odds)
    }
}

/// Faster than `norm`, which guards against an overflow that cannot occur here.
pub fn magnitude(value: Complex32) -> f32 {
    value.norm_sqr().sqrt()
}
