//! Low-pass filters by Kaiser's window method. Frequencies are in cycles a sample.

use std::f64::consts::{PI, TAU};

/// What filters are designed for. Kaiser's formulas are good to a few decibels, and 80 must hold.
const ATTENUATION_DB: f64 = 84.0;

/// What a low-pass filter must do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct LowPass {
    /// Everything below this passes.
    pub passband: f64,
    /// Everything above this is removed.
    pub stopband: f64,
}

impl LowPass {
    pub(super) fn new(passband: f64, stopband: f64) -> Self {
        Self { passband, stopband }
    }

    /// The taps: an odd number of them, symmetric, and summing to one.
    pub fn taps(&self) -> Vec<f32> {
        let half = self.half_span().ceil();
        self.sampled(-half, 2 * half as usize + 1, half)
    }

    /// How many samples the impulse response reaches to either side.
    pub(super) fn half_span(&self) -> f64 {
        let transition = TAU * (self.stopband - self.passband);
        // Kaiser's estimate falls short for very short filters.
        ((ATTENUATION_DB - 7.95) / (2.285 * transition) / 2.0 + 0.5).max(7.0)
    }

    /// `count` values of the impulse response from time `first` on, under a window that
    /// reaches `half_span` to either side.
    pub(super) fn sampled(&self, first: f64, count: usize, half_span: f64) -> Vec<f32> {
        let beta = 0.1102 * (ATTENUATION_DB - 8.7);
        let values: Vec<f64> = (0..count)
            .map(|index| {
                let time = first + index as f64;
                let inside = (1.0 - (time / half_span).powi(2)).max(0.0);
                sinc((self.passband + self.stopband) * time) * bessel_i0(beta * inside.sqrt())
            })
            .collect();
        let sum: f64 = values.iter().sum();
        values.iter().map(|value| (value / sum) as f32).collect()
    }
}

/// sin(πx)/(πx), with exact zeros so that filters can skip them.
pub(crate) fn sinc(x: f64) -> f64 {
    if (x - x.round()).abs() > 1e-9 {
        (PI * x).sin() / (PI * x)
    } else {
        f64::from(x.round() == 0.0)
    }
}

fn bessel_i0(x: f64) -> f64 {
    let (mut sum, mut term) = (1.0, 1.0);
    for k in 1..30 {
        term *= (x / f64::from(2 * k)).powi(2);
        sum += term;
    }
    sum
}
