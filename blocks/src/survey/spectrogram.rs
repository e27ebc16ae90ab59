//! Power over time and frequency, and the noise under it.

use std::f32::consts::PI;
use std::ops::Range;

use rustfft::FftPlanner;

use crate::Complex32;

/// Narrow enough to tell 125 kHz from 250 kHz, with rows still as short as a BLE packet.
const BIN_HERTZ: f64 = 8e3;
/// Larger values are damage, as for a [`Receiver`](crate::Receiver).
const MAX_VALUE: f32 = 1e15;
/// A recording without noise is given a floor this far below its strongest cell.
const DYNAMIC_RANGE: f32 = 1e-8;
/// The stretches of time among which the floor is a quartile.
const STRETCHES: usize = 16;
/// The floor is averaged over this many bins to each side.
const SMOOTHING: usize = 4;

/// The power of a stretch of samples. Each row is the mean of two overlapping FFTs, and stands
/// for as many samples as it has bins.
pub struct Spectrogram {
    pub(super) rate: f64,
    pub(super) bins: usize,
    /// Row after row, from the lowest frequency up. A row's sum is its samples' mean power.
    pub(super) cells: Vec<f32>,
    /// The power that a cell of 1 stands for, in decibels.
    pub(super) unit_db: f32,
}

impl Spectrogram {
    /// Of `samples`, which come at `rate` a second. Their mean is taken off.
    pub fn new(samples: &[Complex32], rate: f64) -> Self {
        let wanted = ((rate / BIN_HERTZ).clamp(256.0, 16384.0) as usize).next_power_of_two();
        let bins = wanted.min((samples.len() / 32).next_power_of_two()).max(32);
        let scrub = |value: f32| if value.abs() <= MAX_VALUE { value } else { 0.0 };
        let clean = |x: &Complex32| Complex32::new(scrub(x.re), scrub(x.im));
        let (mut peak, mut mean) = (f32::MIN_POSITIVE.sqrt(), Complex32::ZERO);
        for part in samples.chunks(1024) {
            let values = bytemuck::cast_slice::<_, f32>(part).iter();
            // Positive floats are in the order of their bits, which is quicker to compare.
            let largest = values.map(|&value| scrub(value).abs().to_bits()).max();
            peak = peak.max(f32::from_bits(largest.unwrap_or(0)));
            mean += part.iter().map(clean).sum::<Complex32>() / samples.len() as f32;
        }
        // Hann, whose squares average 3/8. Its alternating sign puts 0 Hz in the middle.
        let scale = (4.0f32 / 3.0).sqrt() / bins as f32 / peak;
        let weight = |n| (PI * n as f32 / bins as f32).sin().powi(2) * [scale, -scale][n % 2];
        let window: Vec<f32> = (0..bins).map(weight).collect();
        let fft = FftPlanner::new().plan_fft_forward(bins);
        let mut scratch = vec![Complex32::ZERO; fft.get_inplace_scratch_len()];
        let mut spectrum = vec![Complex32::ZERO; bins];
        let mut cells = vec![0.0; samples.len() / bins * bins];
        for (index, row) in cells.chunks_exact_mut(bins).enumerate() {
            for middle in [bins / 4, 3 * bins / 4].map(|within| index * bins + within) {
                let start = middle.saturating_sub(bins / 2).min(samples.len() - bins);
                for ((out, x), weight) in spectrum.iter_mut().zip(&samples[start..]).zip(&window) {
                    *out = (clean(x) - mean) * weight;
                }
                fft.process_with_scratch(&mut spectrum, &mut scratch);
                for (cell, value) in row.iter_mut().zip(&spectrum) {
                    *cell += value.norm_sqr();
                }
            }
        }
        Self {
            rate,
            bins,
            cells,
            unit_db: 20.0 * peak.log10(),
        }
    }

    /// The bins in a row, which is also the number of samples from one row to the next.
    pub fn bins(&self) -> usize {
        self.bins
    }

    /// The highest density that each of so many equal `columns` has while `samples` pass, from the
    /// lowest frequency up. A flat spectrum has the density of its samples' power.
    pub fn peaks(&self, samples: Range<usize>, columns: usize) -> Vec<f32> {
        let end = samples.end.div_ceil(self.bins).min(self.rows());
        let unit = 10f32.powf(self.unit_db / 10.0) * self.bins as f32;
        let (mut peaks, width) = (vec![0.0f32; columns], self.bins.div_ceil(columns.max(1)));
        for row in (samples.start / self.bins).min(end.saturating_sub(1))..end {
            for (column, peak) in peaks.iter_mut().enumerate() {
                let cells = self
                    .row(row)
                    .iter()
                    .skip(column * self.bins / columns)
                    .take(width);
                *peak = peak.max(cells.sum::<f32>() / width as f32 * unit);
            }
        }
        peaks
    }

    pub(super) fn rows(&self) -> usize {
        self.cells.len() / self.bins
    }

    pub(super) fn row(&self, index: usize) -> &[f32] {
        &self.cells[index * self.bins..][..self.bins]
    }

    /// The mean of each bin over these rows.
    pub(super) fn mean(&self, rows: Range<usize>) -> Vec<f32> {
        let (mut means, share) = (vec![0.0; self.bins], 1.0 / rows.len() as f32);
        for row in rows {
            for (mean, cell) in means.iter_mut().zip(self.row(row)) {
                *mean += cell * share;
            }
        }
        means
    }

    /// What each bin holds most of the time, and the relative error of that.
    pub(super) fn floor(&self) -> (Vec<f32>, f32) {
        let count = STRETCHES.min(self.rows());
        let edge = |index: usize| index * self.rows() / count;
        let means: Vec<_> = (0..count)
            .map(|at| self.mean(edge(at)..edge(at + 1)))
            .collect();
        let spectra = 2.0 * (self.rows() / count) as f32;
        // The fifth of sixteen normal values lies 0.57 deviations below their mean.
        let bias = noise_quantile(spectra, -0.57);
        let quartile = |bin: usize| {
            let mut values = [f32::INFINITY; STRETCHES];
            (values.iter_mut().zip(&means)).for_each(|(value, mean)| *value = mean[bin]);
            *values.select_nth_unstable_by(count / 4, f32::total_cmp).1 / bias
        };
        let quartiles: Vec<f32> = (0..self.bins).map(quartile).collect();
        let error = 1.4 / (spectra * count as f32).sqrt();
        let strongest = self.cells.iter().map(|cell| cell.to_bits()).max();
        let least = (f32::from_bits(strongest.unwrap_or(0)) * DYNAMIC_RANGE).max(1e-20);
        let floor = |(bin, &own): (usize, &f32)| {
            let near =
                &quartiles[bin.saturating_sub(SMOOTHING)..self.bins.min(bin + SMOOTHING + 1)];
            let smooth = near.iter().sum::<f32>() / near.len() as f32;
            // A carrier or a filter's edge must not be smoothed away.
            let is_peak = own > smooth * (1.0 + 3.0 * error);
            least.max(if is_peak { own } else { smooth })
        };
        (quartiles.iter().enumerate().map(floor).collect(), error)
    }
}

/// What the mean power of `count` independent values of unit noise exceeds as rarely as a normal
/// value exceeds this many `deviations`. The approximation is Wilson and Hilferty's.
pub(super) fn noise_quantile(count: f32, deviations: f32) -> f32 {
    (1.0 - 1.0 / (9.0 * count) + deviations / (3.0 * count.sqrt())).powi(3)
}
