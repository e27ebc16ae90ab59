//! Notices a preamble by the comb of lines in its spectrum.
//!
//! A chip may lie 10 dB under the noise, which is too weak for comparing one period with
//! the next. A long FFT compares each with all.

use std::f32::consts::TAU;
use std::sync::Arc;

use fearless_simd::Level;
use rustfft::{Fft, FftPlanner};

use crate::Complex32;
use crate::oqpsk::dsss::{Format, Gate, Repetition, kernels};

/// FFT bins from one line of the comb to the next.
const BINS: usize = CombGate::WINDOW;
/// In standard deviations of noise, which exceeds it in about one window of 15.
const THRESHOLD: f32 = 3.3;
/// The most that one line may add, so that a lone tone stays under the threshold.
const MAX_LINE: f32 = 16.0;
/// How far the strong part of the signal reaches to each side, in chip rates.
const HALF_WIDTH: f64 = 0.5;

pub(super) struct CombGate {
    period: usize,
    hop: usize,
    /// The lines to each side of the centre that a preamble may fall on.
    lines: usize,
    fft: Arc<dyn Fft<f32>>,
    spectrum: Vec<Complex32>,
    scratch: Vec<Complex32>,
    level: Level,
}

impl CombGate {
    pub fn new(format: &Format, preamble_bits: usize) -> Self {
        let period = format.period();
        let fft = FftPlanner::new().plan_fft_forward(BINS * period);
        let reach = HALF_WIDTH * format.chip_rate + format.max_carrier_error;
        Self {
            period,
            // Some window then lies on the preamble for at least 7/8 of its length.
            hop: (preamble_bits - Self::WINDOW).max(Self::WINDOW / 4),
            lines: (reach / format.rate() * period as f64) as usize,
            spectrum: vec![Complex32::ZERO; BINS * period],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            fft,
            level: Level::new(),
        }
    }

    /// Takes the window's spectrum, with each period brought to the same power.
    fn transform(&mut self, window: &[Complex32]) {
        let periods = window.chunks_exact(self.period);
        for (out, samples) in self.spectrum.chunks_exact_mut(self.period).zip(periods) {
            let energy = kernels::energy(self.level, samples);
            let gain = if energy.is_normal() {
                energy.sqrt().recip()
            } else {
                0.0
            };
            for (out, sample) in out.iter_mut().zip(samples) {
                *out = sample * gain;
            }
        }
        self.fft
            .process_with_scratch(&mut self.spectrum, &mut self.scratch);
    }

    /// For each place of the comb, on a bin or halfway to the next, the power on its lines.
    /// Each line's is relative to the bins around it, so that a neighbour adds little.
    fn combs(&self) -> [[f32; BINS]; 2] {
        let [mut on, mut between] = [[0.0; BINS]; 2];
        // Each line needs the first bin of the next, which for the last one is bin 0.
        let below = &self.spectrum[self.spectrum.len() - self.lines * BINS..];
        let mut wrapped = [self.spectrum[0]; BINS + 1];
        wrapped[..BINS].copy_from_slice(&below[below.len() - BINS..]);
        let sides = [&self.spectrum[..=self.lines * BINS], below, &wrapped];
        for bins in sides
            .iter()
            .flat_map(|side| side.array_windows::<{ BINS + 1 }>().step_by(BINS))
        {
            let scale = BINS as f32 / kernels::energy(self.level, &bins[..BINS]).max(f32::EPSILON);
            for n in 0..BINS {
                on[n] += (scale * bins[n].norm_sqr()).min(MAX_LINE);
                // A tone between two bins shows in them with opposite signs.
                between[n] += (0.5 * scale * (bins[n] - bins[n + 1]).norm_sqr()).min(MAX_LINE);
            }
        }
        [on, between]
    }
}

impl Gate for CombGate {
    const WINDOW: usize = 32;
    const TURN_ERROR: f32 = 0.06;

    fn hop(&self) -> usize {
        self.hop
    }

    fn measure(&mut self, window: &[Complex32], _follows: bool) -> Repetition {
        self.transform(window);
        let combs = self.combs();
        let power = |half_bins: usize| combs[half_bins % 2][half_bins / 2];
        let best = (0..2 * BINS)
            .max_by(|&a, &b| power(a).total_cmp(&power(b)))
            .unwrap_or(0);
        let lines = 2.0 * self.lines as f32;
        Repetition {
            strength: (power(best) - lines) / (lines.sqrt() * THRESHOLD),
            turn: Complex32::cis(TAU * best as f32 / (2 * BINS) as f32),
            late_turn: None,
        }
    }
}
