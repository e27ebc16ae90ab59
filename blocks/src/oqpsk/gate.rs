//! Notices a preamble by how each symbol resembles the one before it.

use fearless_simd::Level;

use super::dsss::{Gate, Repetition, SETTLED, kernels};
use super::{PREAMBLE, SAMPLES_PER_CHIP, WORD_CHIPS};
use crate::Complex32;

const PERIOD: usize = WORD_CHIPS * SAMPLES_PER_CHIP;
const WINDOW: usize = 2 * PREAMBLE.len();
const PAIRS: usize = WINDOW - 1;
/// The least mean correlation coefficient. White noise exceeds it in one window of 500,
/// and a preamble at an Eb/N0 of 5 dB gives 0.32.
const THRESHOLD: f32 = 0.16;
/// A coefficient above this at half a period's lag is neither noise nor preamble.
const TONE: f32 = 0.2;
/// The least mean squared coefficient of a preamble whose carrier is settling, so that its pairs
/// do not add up. That takes an Eb/N0 of about 9 dB.
const SETTLING: f32 = 0.3;

pub(super) struct LagGate {
    /// The newest period, filtered.
    filtered: [Complex32; PERIOD],
    /// The root of its energy.
    size: f32,
    /// For each pair of neighbouring periods, as a ring, the correlation coefficients at a
    /// lag of one period and of half a period.
    pairs: [[Complex32; 2]; PAIRS],
    /// For each pair, by how much the first coefficient's square exceeds the second's.
    unaligned: [f32; PAIRS],
    next: usize,
    level: Level,
}

impl LagGate {
    pub fn new() -> Self {
        Self {
            filtered: [Complex32::ZERO; PERIOD],
            size: 0.0,
            pairs: [[Complex32::ZERO; 2]; PAIRS],
            unaligned: [0.0; PAIRS],
            next: 0,
            level: Level::new(),
        }
    }

    fn take_period(&mut self, samples: &[Complex32]) {
        let likeness = kernels::filter_and_compare(self.level, samples, &mut self.filtered);
        let size = likeness.energy.sqrt();
        let before = std::mem::replace(&mut self.size, size);
        // Each pair counts equally, so that a weak frame is noticed right after a strong one.
        let scale = (size * size.max(before)).recip();
        self.pairs[self.next] = match scale.is_normal() {
            true => [likeness.whole * scale, likeness.half * scale],
            false => [Complex32::ZERO; 2],
        };
        let [whole, half] = self.pairs[self.next];
        self.unaligned[self.next] = whole.norm_sqr() - half.norm_sqr();
        self.next = (self.next + 1) % PAIRS;
    }
}

impl Gate for LagGate {
    const WINDOW: usize = WINDOW;
    const TURN_ERROR: f32 = 0.17;

    fn hop(&self) -> usize {
        1
    }

    fn measure(&mut self, window: &[Complex32], follows: bool) -> Repetition {
        let known = if follows { PAIRS } else { 0 };
        for period in known..Self::WINDOW {
            self.take_period(&window[period * PERIOD..]);
        }
        let mean =
            |lag: usize| self.pairs.iter().map(|pair| pair[lag]).sum::<Complex32>() / PAIRS as f32;
        let (mut turn, half) = (mean(0), mean(1));
        let aligned = turn.norm_sqr();
        // A steady tone repeats at every lag, and a preamble does not. Take the tone's share out.
        if half.norm_sqr() > TONE * TONE {
            turn -= half * half / half.norm_sqr().sqrt();
        }
        let unaligned = self.unaligned.iter().sum::<f32>() / PAIRS as f32;
        // The sum also falls short while only some of the pairs are preamble.
        let best = || self.unaligned.into_iter().fold(0.0, f32::max);
        let settling = unaligned > SETTLING && aligned * best() < 0.8 * unaligned.powi(2);
        let late = (SETTLED.start..SETTLED.end - 1).map(|n| self.pairs[(self.next + n) % PAIRS][0]);
        Repetition {
            strength: if settling { unaligned } else { turn.norm_sqr() } * THRESHOLD.powi(-2),
            turn,
            late_turn: settling.then(|| late.sum()),
        }
    }
}
