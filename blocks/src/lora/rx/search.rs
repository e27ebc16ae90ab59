//! The preamble search: all that runs on an idle channel, one FFT a symbol.
//!
//! However a window of one symbol falls on a preamble, it shows a tone, and the next window
//! shows the same one. Power is summed over the last windows for every bin; the few bins that
//! stand out are then summed coherently, which tells them from noise far better.

use fearless_simd::dispatch;

use super::dechirp::{Filter, View, Window};
use super::kernels::{self, LANES};
use crate::lora::chirp::turn;

use crate::Complex32;

/// The windows that are summed.
pub const DEPTH: usize = 8;
/// The fewest windows that make a preamble. A data symbol shows in two.
pub const MIN_WINDOWS: usize = 3;
/// The most that one window adds to the power sum. Levels are relative to the mean bin.
const CAP: f32 = 9.0;
/// Noise takes the power sum above this in one bin of 20,000.
const POWER_THRESHOLD: f32 = 24.0;
/// The coherent sum that makes a candidate.
const THRESHOLD: f32 = 20.0;
/// A coherent sum so high that more windows would add nothing.
const CERTAIN: f32 = 100.0;
/// The carrier offsets tried within a bin.
const FRACTIONS: usize = 32;

/// What looks like a preamble.
#[derive(Clone, Copy, Debug)]
pub struct Candidate {
    /// The chip at which its first window starts.
    pub start: f64,
    pub windows: usize,
    /// The tone's bin: the carrier's offset plus the windows' lateness.
    pub bin: usize,
    /// The carrier's offset modulo one bin.
    pub fraction: f64,
    /// The coherent sum.
    pub strength: f32,
}

pub struct Search {
    /// The last windows' bins, each in the row of its index modulo [`DEPTH`].
    spectra: [Vec<Complex32>; DEPTH],
    /// What brings each row to unit power.
    scales: [f32; DEPTH],
    levels: Vec<[[f32; LANES]; DEPTH]>,
    sums: Vec<f32>,
    turns: [Complex32; FRACTIONS],
    /// The rows that hold consecutive windows.
    filled: usize,
    next: u64,
    /// A candidate that may yet grow.
    pending: Option<Candidate>,
}

impl Search {
    pub fn new(chips: usize) -> Self {
        Self {
            spectra: std::array::from_fn(|_| vec![Complex32::ZERO; chips]),
            scales: [0.0; DEPTH],
            levels: vec![[[0.0; LANES]; DEPTH]; chips / LANES],
            sums: vec![0.0; chips],
            turns: std::array::from_fn(|step| turn(-(step as f64) / FRACTIONS as f64)),
            filled: 0,
            next: 0,
            pending: None,
        }
    }

    /// The index after that of the last window taken in.
    pub fn next(&self) -> u64 {
        self.next
    }

    /// Takes in the window with this index, and starts afresh if any were left out before it.
    /// Bins that are `taken` give no candidate.
    pub fn step(
        &mut self,
        view: &mut View,
        index: u64,
        taken: impl Fn(usize) -> bool,
    ) -> Option<Candidate> {
        if index != self.next || index == 0 {
            (self.filled, self.pending) = (0, None);
            self.levels.fill([[1.0; LANES]; DEPTH]);
        }
        self.next = index + 1;
        self.filled = DEPTH.min(self.filled + 1);
        let row = index as usize % DEPTH;
        let window = Window::plain(index as f64 * self.sums.len() as f64, Filter::Medium);
        let power = view.correlate(&window, &mut self.spectra[row]);
        let scale = if power.is_normal() { 1.0 / power } else { 0.0 };
        self.scales[row] = scale.sqrt();

        let (bins, table) = (&self.spectra[row], (&mut self.levels[..], row));
        let most = dispatch!(view.level(), simd =>
            kernels::accumulate(simd, bins, (scale, CAP), table, &mut self.sums));
        let found = (most > POWER_THRESHOLD && self.filled >= MIN_WINDOWS)
            .then(|| self.best_candidate(index, taken))
            .flatten();

        match (found, self.pending.take()) {
            (Some(found), _) if found.strength > CERTAIN => Some(found),
            (Some(found), last) if last.is_none_or(|last| found.strength > last.strength) => {
                self.pending = Some(found);
                None
            }
            (_, last) => last,
        }
    }

    fn best_candidate(&self, index: u64, taken: impl Fn(usize) -> bool) -> Option<Candidate> {
        let chips = self.sums.len();
        let power = |bin: usize| -> f32 {
            let tone = self.tone(index, bin % chips);
            tone.iter().map(Complex32::norm_sqr).sum()
        };
        (0..chips)
            .filter(|&bin| self.sums[bin] > POWER_THRESHOLD && !taken(bin))
            .filter(|&bin| power(bin) >= power(bin + 1).max(power(bin + chips - 1)))
            .map(|bin| self.sum_coherently(index, bin))
            .filter(|candidate| candidate.strength > THRESHOLD)
            .max_by(|a, b| a.strength.total_cmp(&b.strength))
    }

    /// One bin of the last windows, newest first.
    fn tone(&self, index: u64, bin: usize) -> [Complex32; DEPTH] {
        let mut values = [Complex32::ZERO; DEPTH];
        for (age, value) in values[..self.filled].iter_mut().enumerate() {
            let row = (index as usize - age) % DEPTH;
            *value = self.spectra[row][bin] * self.scales[row];
        }
        values
    }

    /// Finds the carrier fraction and the number of windows that give the highest sum.
    /// A tone between bins spreads, so the best of the near bins is added.
    fn sum_coherently(&self, index: u64, bin: usize) -> Candidate {
        let chips = self.sums.len();
        let tones = [0, 1, 2, chips - 2, chips - 1]
            .map(|offset| limit_outliers(self.tone(index, (bin + offset) % chips)));
        let (mut strength, mut windows, mut best_step) = (0.0, 0, 0);
        for step in 0..FRACTIONS {
            let mut sums = [Complex32::ZERO; 5];
            for age in 0..self.filled {
                let back = self.turns[step * age % FRACTIONS].conj();
                for (sum, tone) in sums.iter_mut().zip(&tones) {
                    *sum += tone[age] * back;
                }
                let [own, near @ ..] = sums.map(|sum| sum.norm_sqr());
                let level = (own + near.into_iter().fold(0.0, f32::max)) / (age + 1) as f32;
                if age + 1 >= MIN_WINDOWS && level > strength {
                    (strength, windows, best_step) = (level, age + 1, step);
                }
            }
        }
        Candidate {
            start: (index + 1 - windows as u64) as f64 * chips as f64,
            windows,
            bin,
            fraction: best_step as f64 / FRACTIONS as f64,
            strength,
        }
    }
}

/// Cuts the two strongest values down to the third, so that no data symbol passes for a
/// preamble however strong it is.
fn limit_outliers(values: [Complex32; DEPTH]) -> [Complex32; DEPTH] {
    let mut powers = values.map(|value| value.norm_sqr());
    powers.sort_unstable_by(f32::total_cmp);
    let limit = powers[DEPTH - MIN_WINDOWS];
    values.map(|value| match value.norm_sqr() {
        power if power > limit => value * (limit / power).sqrt(),
        _ => value,
    })
}
