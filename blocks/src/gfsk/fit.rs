//! Comparing one block of samples with the signal that known bits would give.

use std::f32::consts::{PI, TAU};

use fearless_simd::{dispatch, f32x8, prelude::*};

use super::pulse::{SEGMENT_GAIN, Segments};
use super::window::Window;
use super::{STRIDE, WORD};
use crate::Complex32;
use crate::dsp::Lanes;

/// The spacing of the carriers that a search tries, in turns a symbol: a third of a block's
/// resolution.
const SEARCH_STEP: f32 = 0.011;

/// What shapes the received signal, apart from its bits, amplitude and phase.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    /// The middle of the block's first symbol, in samples.
    pub time: f64,
    /// The carrier error in turns a symbol.
    pub carrier: f32,
    /// The modulation index.
    pub index: f32,
}

impl Shape {
    /// The block's first sample, and the segments as the samples fall on them.
    pub fn segments<const SPS: usize>(&self) -> (u64, Segments<SPS>) {
        let first = self.time as u64 + 1;
        (first, Segments::new((first as f64 - self.time) as f32))
    }
}

/// How well a block matches. Vectors are in the order carrier, index, time (in symbols).
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    /// The signal's amplitude, and its phase at the block's start.
    pub gain: Complex32,
    /// The mean power of the samples.
    pub power: f32,
    /// The variance of their power, over the square of its mean.
    pub ripple: f32,
    /// The phase errors, summed along the change that each parameter would make.
    pub gradient: [f32; 3],
    /// The sums of the products of those changes.
    pub curvature: [[f32; 3]; 3],
}

impl Fit {
    /// The share of the power that the known signal explains.
    pub fn coherence(&self) -> f32 {
        self.gain.norm_sqr() / self.power.max(f32::MIN_POSITIVE)
    }

    /// The share of the power that has a constant envelope, whatever its bits and carrier.
    pub fn steadiness(&self) -> f32 {
        (1.0 - self.ripple).max(0.0).sqrt()
    }
}

/// A block with the expected signal divided out. A perfect match leaves a constant.
pub struct Residual<const SPS: usize> {
    re: [[f32; SPS]; WORD],
    im: [[f32; SPS]; WORD],
    time: [[f32; SPS]; WORD],
    phase: [[f32; SPS]; WORD],
    frequency: [[f32; SPS]; WORD],
    index: f32,
}

impl<const SPS: usize> Residual<SPS> {
    /// The samples that count. The arrays go on with zeros to a whole number of vectors.
    const USED: usize = STRIDE * SPS;
    const PADDED: usize = WORD * SPS;

    /// The residual for `bits`, of which the highest comes first. `None` if samples are missing.
    pub fn new(window: &Window, shape: &Shape, bits: u32) -> Option<Self> {
        dispatch!(window.level, simd => Self::divide(simd, window, shape, bits))
    }

    #[inline(always)]
    fn divide<S: Simd>(simd: S, window: &Window, shape: &Shape, bits: u32) -> Option<Self> {
        let (first, segments) = shape.segments::<SPS>();
        let (re, im) = window.get(first, Self::PADDED)?;
        let mut this = Self {
            re: [[0.0; SPS]; WORD],
            im: [[0.0; SPS]; WORD],
            time: [[0.0; SPS]; WORD],
            phase: [[0.0; SPS]; WORD],
            frequency: [[0.0; SPS]; WORD],
            index: shape.index,
        };
        let mut gained = 0.0;
        for k in 0..STRIDE {
            let pair = (bits >> (STRIDE - 1 - k) & 3) as usize;
            this.time[k] = segments.time.map(|time| time + k as f32);
            this.phase[k] = segments.phase[pair].map(|phase| phase + gained);
            this.frequency[k] = segments.frequency[pair];
            gained += SEGMENT_GAIN[pair];
        }
        for at in (0..Self::PADDED).step_by(8) {
            let [time, phase, _] = this.changes(simd, at);
            let expected = Lanes::cis(time.mul_add(shape.carrier, phase * (shape.index / 2.0)));
            let residual = Lanes::load(simd, re, im, at).against(expected);
            residual.store(this.re.as_flattened_mut(), this.im.as_flattened_mut(), at);
        }
        this.re[STRIDE] = [0.0; SPS];
        this.im[STRIDE] = [0.0; SPS];
        Some(this)
    }

    #[inline(always)]
    fn values<S: Simd>(&self, simd: S, at: usize) -> Lanes<S> {
        Lanes::load(simd, self.re.as_flattened(), self.im.as_flattened(), at)
    }

    /// How the expected phase changes with the carrier, the index and the time, bar a factor each.
    #[inline(always)]
    fn changes<S: Simd>(&self, simd: S, at: usize) -> [f32x8<S>; 3] {
        [
            f32x8::from_slice(simd, &self.time.as_flattened()[at..at + 8]),
            f32x8::from_slice(simd, &self.phase.as_flattened()[at..at + 8]),
            f32x8::from_slice(simd, &self.frequency.as_flattened()[at..at + 8]),
        ]
    }

    /// The signal's amplitude and phase over `count` symbols from `first` on.
    #[inline(always)]
    pub fn gain_over(&self, first: usize, count: usize) -> Complex32 {
        let sum = |part: &[[f32; SPS]]| part[first..][..count].as_flattened().iter().sum();
        Complex32::new(sum(&self.re), sum(&self.im)) / (count * SPS) as f32
    }

    /// The change of carrier, among 32 tried, that fits best, and the coherence that it gives.
    pub fn search(&self, window: &Window) -> (f32, f32) {
        dispatch!(window.level, simd => self.search_with(simd))
    }

    #[inline(always)]
    fn search_with<S: Simd>(&self, simd: S) -> (f32, f32) {
        let change = |bin: usize| (bin as f32 - 16.0) * SEARCH_STEP;
        let mut sums = [Lanes::splat(simd, Complex32::ZERO); 4];
        let mut steps = sums;
        for (group, step) in steps.iter_mut().enumerate() {
            *step = Lanes::cis(f32x8::from_fn(simd, |lane| change(8 * group + lane)));
        }
        for k in 0..STRIDE {
            let gain = Lanes::splat(simd, self.gain_over(k, 1));
            for (sum, step) in sums.iter_mut().zip(steps) {
                *sum = sum.times(step).plus(gain);
            }
        }
        let (mut best, mut top) = (0, 0.0);
        for (group, sum) in sums.iter().enumerate() {
            for (lane, power) in sum.power().to_array().into_iter().enumerate() {
                if power > top {
                    (best, top) = (8 * group + lane, power);
                }
            }
        }
        let power = self.means(simd).1.max(f32::MIN_POSITIVE);
        (change(best), top / (STRIDE * STRIDE) as f32 / power)
    }

    /// The mean, and the mean power.
    #[inline(always)]
    fn means<S: Simd>(&self, simd: S) -> (Complex32, f32) {
        let (mut sum, mut energy) = (Lanes::splat(simd, Complex32::ZERO), f32x8::splat(simd, 0.0));
        for at in (0..Self::PADDED).step_by(8) {
            let residual = self.values(simd, at);
            sum = sum.plus(residual);
            energy += residual.power();
        }
        (
            sum.sum() / Self::USED as f32,
            energy.reduce_sum() / Self::USED as f32,
        )
    }

    /// The terms of a least-squares fit of the phase.
    pub fn fit(&self, window: &Window) -> Fit {
        dispatch!(window.level, simd => self.fit_with(simd))
    }

    #[inline(always)]
    fn fit_with<S: Simd>(&self, simd: S) -> Fit {
        let (gain, power) = self.means(simd);
        let unit = Lanes::splat(simd, gain / gain.norm_sqr().max(f32::MIN_POSITIVE));
        let zero = f32x8::splat(simd, 0.0);
        let (per_power, mut squares) = (1.0 / power.max(f32::MIN_POSITIVE), zero);
        let (mut sums, mut gradient, mut products) = ([zero; 3], [zero; 3], [[zero; 3]; 3]);
        for at in (0..Self::PADDED).step_by(8) {
            let residual = self.values(simd, at);
            let (error, level) = (residual.against(unit).im, residual.power() * per_power);
            squares = level.mul_add(level, squares);
            let changes = self.changes(simd, at);
            for i in 0..3 {
                sums[i] += changes[i];
                gradient[i] = changes[i].mul_add(error, gradient[i]);
                for j in 0..=i {
                    products[i][j] = changes[i].mul_add(changes[j], products[i][j]);
                }
            }
        }
        let factors = [TAU, PI, -PI * self.index];
        let mut fit = Fit {
            gain,
            power,
            ripple: squares.reduce_sum() / Self::USED as f32 - 1.0,
            gradient: [0.0; 3],
            curvature: [[0.0; 3]; 3],
        };
        let sums = [
            sums[0].reduce_sum(),
            sums[1].reduce_sum(),
            sums[2].reduce_sum(),
        ];
        for i in 0..3 {
            fit.gradient[i] = factors[i] * gradient[i].reduce_sum();
            for j in 0..=i {
                // The phase is fitted too, which takes each change's mean away.
                let centred = products[i][j].reduce_sum() - sums[i] * sums[j] / Self::USED as f32;
                fit.curvature[i][j] = factors[i] * factors[j] * centred;
                fit.curvature[j][i] = fit.curvature[i][j];
            }
        }
        fit
    }
}
