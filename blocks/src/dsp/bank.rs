//! A polyphase FFT filter bank: many evenly spaced channels for little more than the price of one.
//!
//! For each output instant the input is weighted by one low-pass filter and folded down to as many
//! values as there are bins. One FFT then moves every bin to the centre.

use std::fmt;
use std::sync::Arc;

use fearless_simd::{Level, dispatch, f32x16, prelude::*};
use rustfft::{Fft, FftPlanner};

use super::design::LowPass;
use super::fifo::Fifo;
use crate::Complex32;

/// The samples in a vector.
const WIDTH: usize = 8;
/// Instants that are folded together, and share the loads of their taps.
const GROUP: usize = 8;

/// The shape of a bank.
#[derive(Clone, Copy, Debug)]
pub(super) struct Grid {
    /// Bin `k` is centred on `k / bins` cycles a sample.
    pub bins: usize,
    /// Input samples for each output.
    pub decimation: usize,
    pub filter: LowPass,
}

impl Grid {
    /// The time for one input sample with `used` bins, in units of one tap of a `Fir`.
    pub(super) fn cost(&self, used: usize) -> f64 {
        let bins = self.bins as f64;
        let rows = (2.0 * self.filter.half_span() / bins).ceil();
        let fold = 1.5 * rows * self.bins.next_multiple_of(WIDTH) as f64;
        let fft = 300.0 + 5.0 * bins * bins.log2();
        3.0 + (fold + fft + 12.0 * used as f64) / self.decimation as f64
    }
}

/// Streams without delay: output `n` is centred on input `n * decimation`.
#[derive(Clone)]
pub(super) struct Bank {
    level: Level,
    grid: Grid,
    /// For each vector's worth of bins, the taps of each row, written twice, for I and for Q.
    taps: Vec<[f32; 2 * WIDTH]>,
    rows: usize,
    /// The samples after an instant that its output waits for.
    look_ahead: usize,
    fft: Arc<dyn Fft<f32>>,
    /// The next output's position in the input, modulo the bins.
    turn: usize,
    input: Fifo,
    /// A group of instants, each padded to whole vectors.
    folded: Vec<Complex32>,
    scratch: Vec<Complex32>,
    outputs: Vec<(usize, Fifo)>,
}

impl Bank {
    /// A bank that delivers the bins in `used`.
    pub(super) fn new(level: Level, grid: Grid, used: &[usize]) -> Self {
        let (bins, prototype) = (grid.bins, grid.filter.taps());
        let rows = prototype.len().max(grid.decimation).div_ceil(bins);
        let tap = |row: usize, bin: usize| prototype.get(row * bins + bin).filter(|_| bin < bins);
        let vector = |first: usize, row| {
            std::array::from_fn(|lane| tap(row, first + lane / 2).copied().unwrap_or(0.0))
        };
        let column = |first| (0..rows).map(move |row| vector(first, row));
        let fft = FftPlanner::new().plan_fft_forward(bins);
        Self {
            level,
            grid,
            taps: (0..bins).step_by(WIDTH).flat_map(column).collect(),
            rows,
            look_ahead: rows * bins - prototype.len() / 2 - 1,
            turn: 0,
            input: Fifo::zeros(prototype.len() / 2),
            folded: vec![Complex32::ZERO; GROUP * bins.next_multiple_of(WIDTH)],
            scratch: vec![Complex32::ZERO; fft.get_inplace_scratch_len()],
            outputs: used.iter().map(|&bin| (bin, Fifo::default())).collect(),
            fft,
        }
    }

    /// The silence that brings out the last outputs.
    pub(super) fn look_ahead(&self) -> usize {
        self.look_ahead
    }

    /// Takes the next samples and returns, for each used bin, the outputs that they complete.
    pub(super) fn process(&mut self, input: &[Complex32]) -> impl Iterator<Item = &[Complex32]> {
        let (bins, decimation) = (self.grid.bins, self.grid.decimation);
        let stride = self.folded.len() / GROUP;
        self.input.extend(input);
        let starts = (self.input.len() + 1).saturating_sub(self.rows * bins);
        let count = starts.div_ceil(decimation);
        for (_, output) in &mut self.outputs {
            output.clear();
        }
        for first in (0..count).step_by(GROUP) {
            let instants = GROUP.min(count - first);
            // A group that is not full repeats its last instant.
            let starts = std::array::from_fn(|n| (first + n.min(instants - 1)) * decimation);
            dispatch!(self.level, simd => self.fold(simd, starts));
            for folded in self.folded.chunks_exact_mut(stride).take(instants) {
                // Each bin's oscillator has run on since the start of the stream.
                folded[..bins].rotate_right(self.turn);
                self.turn = (self.turn + decimation) % bins;
                (self.fft).process_with_scratch(&mut folded[..bins], &mut self.scratch);
            }
            for (bin, output) in &mut self.outputs {
                let values: [_; GROUP] = std::array::from_fn(|n| self.folded[n * stride + *bin]);
                output.grow(instants)[..GROUP].copy_from_slice(&values);
            }
        }
        self.input.consume(count * decimation);
        self.outputs.iter().map(|(_, output)| output.samples())
    }

    /// Weights and folds the input from each of `starts` on.
    #[inline(always)]
    fn fold<S: Simd>(&mut self, simd: S, starts: [usize; GROUP]) {
        let (row_length, stride) = (2 * self.grid.bins, 2 * self.folded.len() / GROUP);
        let folded: &mut [f32] = bytemuck::cast_slice_mut(&mut self.folded);
        let span = (self.rows - 1) * row_length + 2 * WIDTH;
        for (taps, at) in (self.taps.chunks_exact(self.rows)).zip((0..).step_by(2 * WIDTH)) {
            // Slices of one length need only one check between them.
            let mut windows = [&self.input.with_slack()[..span]; GROUP];
            for (window, start) in windows.iter_mut().zip(starts) {
                *window = &self.input.with_slack()[2 * start + at..][..span];
            }
            let mut sums = [f32x16::splat(simd, 0.0); GROUP];
            for (row, taps) in taps.iter().enumerate() {
                let taps = f32x16::load_array_ref(simd, taps);
                for (sum, window) in sums.iter_mut().zip(windows) {
                    let values = &window[..span][row * row_length..][..2 * WIDTH];
                    *sum = f32x16::from_slice(simd, values).mul_add(taps, *sum);
                }
            }
            for (instant, sum) in sums.iter().enumerate() {
                sum.store_slice(&mut folded[instant * stride + at..][..2 * WIDTH]);
            }
        }
    }
}

impl fmt::Debug for Bank {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.grid.fmt(f)
    }
}
