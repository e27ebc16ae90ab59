//! The loops that run for every chip. Lengths are multiples of [`LANES`] unless noted.

use fearless_simd::prelude::*;
use fearless_simd::{f32x8, f32x16};

use crate::Complex32;
use crate::dsp::WideLanes;

/// The chips handled at a time.
pub const LANES: usize = 16;

/// What a [`WideLanes`] is loaded from.
pub type StoredLanes = [[f32; LANES]; 2];

/// Real and imaginary parts.
pub type Parts<'a> = [&'a [f32]; 2];

/// The taps of a filter that weigh one sample of each chip, with those samples.
#[derive(Clone, Copy, Default)]
pub struct Branch<'a> {
    pub weights: &'a [f32],
    pub input: Parts<'a>,
}

/// Deals any number of `pairs` out to four arrays, with the imaginary parts times `sense`.
#[inline(always)]
pub fn deal<S: Simd>(simd: S, pairs: &[[Complex32; 2]], sense: f32, out: [&mut [f32]; 4]) {
    let [even_re, even_im, odd_re, odd_im] = out;
    let (whole, rest) = pairs.as_chunks::<8>();
    for (pairs, at) in whole.iter().zip((0..).step_by(8)) {
        let values: &[f32] = bytemuck::cast_slice(pairs);
        let part = |index: usize| &values[8 * index..][..8];
        let early = f32x8::from_slice(simd, part(0)).deinterleave(f32x8::from_slice(simd, part(1)));
        let late = f32x8::from_slice(simd, part(2)).deinterleave(f32x8::from_slice(simd, part(3)));
        let (re, im) = (early.0.deinterleave(late.0), early.1.deinterleave(late.1));
        re.0.store_slice(&mut even_re[at..at + 8]);
        re.1.store_slice(&mut odd_re[at..at + 8]);
        (im.0 * sense).store_slice(&mut even_im[at..at + 8]);
        (im.1 * sense).store_slice(&mut odd_im[at..at + 8]);
    }
    for ([even, odd], at) in rest.iter().zip(8 * whole.len()..) {
        (even_re[at], even_im[at]) = (even.re, sense * even.im);
        (odd_re[at], odd_im[at]) = (odd.re, sense * odd.im);
    }
}

/// Multiplies `input` by the exponential that starts with `first` and turns by `step` from one
/// set of lanes to the next.
#[inline(always)]
pub fn rotate<S: Simd>(
    simd: S,
    input: Parts,
    (first, step): (&StoredLanes, Complex32),
    [out_re, out_im]: &mut [Vec<f32>; 2],
) {
    let mut turn = WideLanes::load(simd, &first[0], &first[1]);
    let step = WideLanes::splat(simd, step);
    let inputs = input[0].as_chunks().0.iter().zip(input[1].as_chunks().0);
    let outputs = (out_re.as_chunks_mut().0.iter_mut()).zip(out_im.as_chunks_mut().0);
    for ((re, im), (out_re, out_im)) in inputs.zip(outputs) {
        let product = WideLanes::load(simd, re, im).times(turn);
        product.re.store_array(out_re);
        product.im.store_array(out_im);
        turn = turn.times(step);
    }
}

/// Filters, multiplies by `chirp`, and returns the output's energy. Two sets of lanes go at a
/// time, which keeps enough sums in flight.
#[inline(always)]
pub fn dechirp<S: Simd>(
    simd: S,
    branches: &[Branch],
    chirp: &[StoredLanes],
    out: &mut [Complex32],
) -> f32 {
    let zero = WideLanes::splat(simd, Complex32::ZERO);
    let mut energy = zero.re;
    let outputs = out.as_chunks_mut().0.as_chunks_mut::<2>().0.iter_mut();
    for (index, (out, chirp)) in outputs.zip(chirp.as_chunks::<2>().0).enumerate() {
        let mut sums = [zero; 2];
        for Branch { weights, input } in branches {
            let [re, im] = input.map(|part| part[2 * LANES * index..].windows(2 * LANES));
            for ((re, im), &weight) in re.zip(im).zip(*weights) {
                for (sum, at) in sums.iter_mut().zip([0, LANES]) {
                    sum.re = f32x16::from_slice(simd, &re[at..at + LANES]).mul_add(weight, sum.re);
                    sum.im = f32x16::from_slice(simd, &im[at..at + LANES]).mul_add(weight, sum.im);
                }
            }
        }
        for ((sum, chirp), out) in sums.into_iter().zip(chirp).zip(out) {
            energy += sum.power();
            (sum.times(WideLanes::load(simd, &chirp[0], &chirp[1]))).scatter(out);
        }
    }
    energy.reduce_sum()
}

/// The index of the strongest of `bins`.
#[inline(always)]
pub fn strongest<S: Simd>(simd: S, bins: &[Complex32]) -> usize {
    let (mut most, mut places) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, 0.0));
    let mut place = f32x16::from_fn(simd, |lane| lane as f32);
    for bins in bins.as_chunks().0 {
        let power = WideLanes::gather(simd, bins).power();
        places = power.simd_gt(most).select(place, places);
        most = most.max(power);
        place += LANES as f32;
    }
    let winners = most.simd_eq(most.reduce_max());
    (winners.select(places, f32x16::splat(simd, 0.0))).reduce_max() as usize
}

/// The summed power of `bins`.
#[inline(always)]
pub fn energy<S: Simd>(simd: S, bins: &[Complex32]) -> f32 {
    let mut sum = f32x16::splat(simd, 0.0);
    for bins in bins.as_chunks().0 {
        sum += WideLanes::gather(simd, bins).power();
    }
    sum.reduce_sum()
}

/// Puts each bin's power, times `scale` but at most `cap`, into row `row` of `table`.
/// Writes the sum over all rows to `sums`, and returns the greatest.
#[inline(always)]
pub fn accumulate<S: Simd, const ROWS: usize>(
    simd: S,
    bins: &[Complex32],
    (scale, cap): (f32, f32),
    (table, row): (&mut [[[f32; LANES]; ROWS]], usize),
    sums: &mut [f32],
) -> f32 {
    let mut most = f32x16::splat(simd, 0.0);
    let inputs = bins.as_chunks().0.iter().zip(table);
    for ((bins, rows), out) in inputs.zip(sums.as_chunks_mut().0) {
        let level = (WideLanes::gather(simd, bins).power() * scale).min(cap);
        level.store_array(&mut rows[row]);
        let mut sum = f32x16::splat(simd, 0.0);
        for levels in &*rows {
            sum += f32x16::load_array_ref(simd, levels);
        }
        sum.store_array(out);
        most = most.max(sum);
    }
    most.reduce_max()
}

#[cfg(test)]
mod tests {
    use fearless_simd::{Level, dispatch};

    use super::*;
    use crate::air::Noise;

    fn noise(seed: u64, count: usize) -> Vec<Complex32> {
        let mut values = vec![Complex32::ZERO; count];
        Noise::new(seed, 1.0).add_to(&mut values);
        values
    }

    fn lanes(values: &[Complex32]) -> StoredLanes {
        [|x: Complex32| x.re, |x: Complex32| x.im]
            .map(|part| std::array::from_fn(|i| part(values[i])))
    }

    /// Takes the odd samples through every kernel in turn.
    #[inline(always)]
    fn check<S: Simd>(simd: S) {
        let (samples, chirp, weights) = (noise(1, 2 * 83), noise(2, 64), [0.5, -1.0, 0.25]);
        let mut parts = [[0.0; 83]; 4];
        let planes = parts.each_mut().map(|part| &mut part[..]);
        deal(simd, samples.as_chunks().0, -1.0, planes);
        assert!((0..83).all(|i| samples[2 * i] == Complex32::new(parts[0][i], -parts[1][i])));

        let turns = Vec::from_iter((0..80).map(|chip| Complex32::cis(0.1 * chip as f32)));
        let mut centred = [vec![0.0; 80], vec![0.0; 80]];
        let rotation = (&lanes(&turns), turns[LANES]);
        rotate(simd, [&parts[2], &parts[3]], rotation, &mut centred);

        let (weights, input) = (&weights[..], [&centred[0][..], &centred[1][..]]);
        let table = Vec::from_iter(chirp.chunks(LANES).map(lanes));
        let mut out = [Complex32::ZERO; 64];
        let total = dechirp(simd, &[Branch { weights, input }], &table, &mut out);
        let filtered = Vec::from_iter((0..64).map(|chip| {
            let term =
                |(weight, at): (&f32, usize)| samples[2 * at + 1].conj() * turns[at] * weight;
            weights.iter().zip(chip..).map(term).sum::<Complex32>()
        }));
        assert!((0..64).all(|i| (out[i] - filtered[i] * chirp[i]).norm() < 1e-4));
        assert!((total - energy(simd, &filtered)).abs() < 1e-3);

        let powers = out.map(|bin| bin.norm_sqr());
        assert!((energy(simd, &out) - powers.iter().sum::<f32>()).abs() < 1e-3);
        let peak = powers[strongest(simd, &out)];
        assert!(powers.iter().all(|&power| power <= peak));

        let (mut rows, mut sums) = ([[[1.0; LANES]; 3]; 4], [0.0; 64]);
        let most = accumulate(simd, &out, (2.0, 3.0), (&mut rows, 1), &mut sums);
        assert!((0..64).all(|i| (sums[i] - 2.0 - (2.0 * powers[i]).min(3.0)).abs() < 1e-4));
        assert_eq!(most, 5.0);
    }

    #[test]
    fn the_native_and_the_portable_kernels_match_plain_arithmetic() {
        for level in [Level::new(), Level::fallback()] {
            dispatch!(level, simd => check(simd));
        }
    }
}
