//! Kernels for reading a frame: from samples to chips, and from chips to words.

use fearless_simd::{Level, dispatch, f32x8, f32x16, prelude::*};

use super::{Chips, LANES, load};
use crate::Complex32;
use crate::dsp::Lanes;
use crate::oqpsk::dsss::Period;

/// Multiplies `samples` by `carrier` and `phasor`, and deals them out to `branches`: the
/// first sample of each chip to the first, and so on. `carrier` is dealt out likewise.
pub(crate) fn mix(
    level: Level,
    samples: &[Complex32],
    carrier: &[Chips],
    phasor: Complex32,
    branches: &mut [Chips],
) {
    let samples = bytemuck::cast_slice(samples);
    dispatch!(level, simd => match branches.len() {
        2 => mix_columns::<_, 4>(simd, samples, carrier, phasor, branches),
        _ => mix_columns::<_, 8>(simd, samples, carrier, phasor, branches),
    });
}

/// [`mix`] for `COLUMNS` real numbers a chip.
#[inline(always)]
fn mix_columns<S: Simd, const COLUMNS: usize>(
    simd: S,
    samples: &[f32],
    carrier: &[Chips],
    phasor: Complex32,
    branches: &mut [Chips],
) {
    let phasor = Lanes::splat(simd, phasor);
    for (group, rows) in samples.chunks_exact(COLUMNS * LANES).enumerate() {
        let mut columns = [phasor.re; COLUMNS];
        for (n, column) in columns.iter_mut().enumerate() {
            *column = load(simd, rows, n * LANES);
        }
        // A transposition: each round moves one bit of a value's index from lane to vector.
        for _ in 0..COLUMNS.ilog2() {
            let before = columns;
            for n in 0..COLUMNS / 2 {
                (columns[n], columns[n + COLUMNS / 2]) =
                    before[2 * n].deinterleave(before[2 * n + 1]);
            }
        }
        for n in 0..COLUMNS / 2 {
            let values = Lanes {
                re: columns[2 * n],
                im: columns[2 * n + 1],
            };
            let (Chips { re, im }, at) = (&carrier[n], group * LANES);
            let mixed = values.times(Lanes::load(simd, re, im, at).times(phasor));
            let Chips { re, im } = &mut branches[n];
            mixed.store(re, im, at);
        }
    }
}

/// Sums over the chips of a period.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Moments {
    /// Of their squared magnitudes.
    pub energy: f32,
    /// Of their squares.
    pub squares: Complex32,
}

/// Filters `branches` down to one value a chip, and turns the odd chips from Q onto I.
/// `taps` has those of each branch in turn: two for each of two, or six for each of four.
pub(crate) fn match_chips(
    level: Level,
    branches: &[Chips],
    taps: &[f32],
    chips: &mut Chips,
) -> Moments {
    dispatch!(level, simd => match (branches.len(), taps.len()) {
        (2, 4) => match_taps::<_, 2, 2>(simd, branches, taps, chips),
        _ => match_taps::<_, 4, 6>(simd, branches, taps, chips),
    })
}

/// [`match_chips`] for `BRANCHES` samples a chip, and a pulse that is `SPAN` chips long.
#[inline(always)]
fn match_taps<S: Simd, const BRANCHES: usize, const SPAN: usize>(
    simd: S,
    branches: &[Chips],
    taps: &[f32],
    chips: &mut Chips,
) -> Moments {
    let (branches, taps) = (
        &branches[..BRANCHES],
        &taps.as_chunks::<SPAN>().0[..BRANCHES],
    );
    let zero = Lanes::splat(simd, Complex32::ZERO);
    let onto_i = Lanes {
        re: f32x8::from_fn(simd, |lane| [1.0, 0.0][lane % 2]),
        im: f32x8::from_fn(simd, |lane| [0.0, -1.0][lane % 2]),
    };
    let (mut powers, mut products) = (zero, zero.re);
    let out = chips
        .re
        .as_chunks_mut::<LANES>()
        .0
        .iter_mut()
        .zip(chips.im.as_chunks_mut::<LANES>().0);
    for (group, (out_re, out_im)) in out.enumerate() {
        let mut chip = zero;
        for (branch, taps) in branches.iter().zip(taps) {
            let reach = group * LANES..(group + 1) * LANES + SPAN;
            let (re, im) = (&branch.re[reach.clone()], &branch.im[reach]);
            for (delay, &tap) in taps.iter().enumerate() {
                let values = Lanes {
                    re: load(simd, re, delay),
                    im: load(simd, im, delay),
                };
                chip.accumulate(values, f32x8::splat(simd, tap));
            }
        }
        let chip = chip.times(onto_i);
        chip.re.store_slice(out_re);
        chip.im.store_slice(out_im);
        powers.re = chip.re.mul_add(chip.re, powers.re);
        powers.im = chip.im.mul_add(chip.im, powers.im);
        products = chip.re.mul_add(chip.im, products);
    }
    let powers = powers.sum();
    Moments {
        energy: powers.re + powers.im,
        squares: Complex32::new(powers.re - powers.im, 2.0 * products.reduce_sum()),
    }
}

/// The correlation of `word`, a multiple of 8 chips, with `chips` from `first` on.
pub(crate) fn correlate(level: Level, word: &[f32], chips: &Chips, first: usize) -> Complex32 {
    dispatch!(level, simd => {
        let mut sum = Lanes::splat(simd, Complex32::ZERO);
        for (n, word) in word.as_chunks::<LANES>().0.iter().enumerate() {
            let values = Lanes::load(simd, &chips.re, &chips.im, first + n * LANES);
            sum.accumulate(values, load(simd, word, 0));
        }
        sum.sum()
    })
}

/// How well each word matches what was received.
pub(crate) struct Decision {
    /// The likeliest word.
    pub symbol: u8,
    /// Its [`Period::fit`].
    pub fit: f32,
    /// Each word's log-likelihood.
    pub scores: [f32; 16],
}

impl Decision {
    /// How much less likely `symbol` is than the likeliest, as a natural logarithm.
    pub fn doubt(&self, symbol: u8) -> f32 {
        self.scores[usize::from(self.symbol)] - self.scores[usize::from(symbol)]
    }
}

/// Correlates 16 words, given as `columns`, with the chips from `first` on.
pub(crate) fn decide(
    level: Level,
    columns: &[[f32; 16]],
    period: &Period,
    first: usize,
) -> Decision {
    let re = period.chips.re[first..].as_chunks::<2>().0;
    let im = period.chips.im[first..].as_chunks::<2>().0;
    dispatch!(level, simd => {
        // Even and odd chips are summed apart, so that no addition waits for the last.
        let mut sums = [[f32x16::splat(simd, 0.0); 2]; 2];
        for ((columns, re), im) in columns.as_chunks::<2>().0.iter().zip(re).zip(im) {
            for (n, [sum_re, sum_im]) in sums.iter_mut().enumerate() {
                let column = f32x16::from_slice(simd, &columns[n]);
                *sum_re = column.mul_add(re[n], *sum_re);
                *sum_im = column.mul_add(im[n], *sum_im);
            }
        }
        let (re, im) = (sums[0][0] + sums[1][0], sums[0][1] + sums[1][1]);
        // The likelihood, averaged over a von Mises distribution of the phase.
        let (along, across) = (re.mul_add(period.weight, period.certainty), im * period.weight);
        let squares = along.mul_add(along, across * across);
        let symbol = squares.simd_eq(squares.reduce_max()).to_bitmask().trailing_zeros() as usize % 16;
        Decision {
            symbol: symbol as u8,
            fit: period.fit(Complex32::new(re[symbol], im[symbol])),
            scores: squares.sqrt().into(),
        }
    })
}
