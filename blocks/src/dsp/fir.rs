//! A filter with real taps that keeps the rate or halves it.

use fearless_simd::{Level, dispatch, prelude::*};

use super::fifo::Fifo;
use crate::Complex32;

/// Vectors of output computed at once: enough to hide the latency of a multiply-add.
const ACCUMULATORS: usize = 8;

/// Taps held in registers beside those.
const MAX_TEETH: usize = 5;

/// A streaming filter without delay: output `n` is centred on input `n` (or `2n` when halving).
///
/// Taps of zero cost nothing.
#[derive(Clone, Debug)]
pub(super) struct Fir {
    level: Level,
    /// One branch, or two for the even and the odd samples.
    branches: Vec<Branch>,
    /// The branch that gets the next sample.
    turn: usize,
    output: Fifo,
}

#[derive(Clone, Debug)]
struct Branch {
    combs: Vec<Comb>,
    span: usize,
    samples: Fifo,
}

/// Taps that lie one vector apart. They multiply the same vectors, which are loaded only once.
#[derive(Clone, Debug)]
struct Comb {
    /// The index of the first.
    start: usize,
    taps: Vec<f32>,
}

/// Combs that hold every tap but those of zero.
fn combs(taps: &[f32], spacing: usize) -> Vec<Comb> {
    let mut combs: Vec<Comb> = Vec::new();
    let indices = (0..spacing).flat_map(|first| (first..taps.len()).step_by(spacing));
    for index in indices.filter(|&index| taps[index] != 0.0) {
        match combs.last_mut() {
            Some(Comb { start, taps: teeth })
                if teeth.len() < MAX_TEETH && index == *start + teeth.len() * spacing =>
            {
                teeth.push(taps[index]);
            }
            _ => combs.push(Comb {
                start: index,
                taps: vec![taps[index]],
            }),
        }
    }
    combs
}

impl Fir {
    /// Output `n` is the sum of `taps[k] * input[decimation * n + k - taps.len() / 2]`. The
    /// decimation is 1 or 2.
    pub(super) fn new(level: Level, taps: &[f32], decimation: usize) -> Self {
        let lead_in = taps.len() / 2;
        let lanes = dispatch!(level, simd => lanes(simd));
        let branch = |phase: usize| {
            let own: Vec<f32> = taps
                .iter()
                .copied()
                .skip(phase)
                .step_by(decimation)
                .collect();
            Branch {
                span: own.len().max(1),
                combs: combs(&own, lanes / 2),
                samples: Fifo::zeros((lead_in + decimation - 1 - phase) / decimation),
            }
        };
        Self {
            level,
            branches: (0..decimation).map(branch).collect(),
            turn: lead_in % decimation,
            output: Fifo::default(),
        }
    }

    /// Takes the next samples and returns the outputs that they complete.
    pub fn process(&mut self, input: &[Complex32]) -> &[Complex32] {
        self.distribute(input);
        let ready = |branch: &Branch| (branch.samples.len() + 1).saturating_sub(branch.span);
        let count = self.branches.iter().map(ready).min().unwrap_or(0);
        self.output.clear();
        let output = bytemuck::cast_slice_mut(self.output.grow(count));
        let branches = &self.branches;
        dispatch!(self.level, simd => convolve(simd, branches, 2 * count, output));
        for branch in &mut self.branches {
            branch.samples.consume(count);
        }
        self.output.samples()
    }

    fn distribute(&mut self, mut input: &[Complex32]) {
        let [even, odd] = &mut self.branches[..] else {
            return self.branches[0].samples.extend(input);
        };
        if self.turn == 1 {
            let Some((first, rest)) = input.split_at_checked(1) else {
                return;
            };
            odd.samples.extend(first);
            input = rest;
        }
        let (pairs, last) = input.as_chunks::<2>();
        let (evens, odds) = (
            even.samples.grow(pairs.len()),
            odd.samples.grow(pairs.len()),
        );
        dispatch!(self.level, simd => unzip(simd, pairs, evens, odds));
        even.samples.extend(last);
        self.turn = last.len();
    }
}

fn lanes<S: Simd>(_: S) -> usize {
    S::f32s::LEN
}

#[inline(always)]
fn unzip<S: Simd>(
    simd: S,
    pairs: &[[Complex32; 2]],
    evens: &mut [Complex32],
    odds: &mut [Complex32],
) {
    let width = S::f32s::LEN;
    let input = bytemuck::cast_slice::<_, f32>(pairs).chunks_exact(2 * width);
    let done = input.len() * width / 2;
    let outputs = bytemuck::cast_slice_mut::<_, f32>(evens)
        .chunks_exact_mut(width)
        .zip(bytemuck::cast_slice_mut::<_, f32>(odds).chunks_exact_mut(width));
    for (values, (even, odd)) in input.zip(outputs) {
        // A sample moves as one 64-bit lane.
        let first: S::f64s = S::f32s::from_slice(simd, &values[..width]).bitcast();
        let second: S::f64s = S::f32s::from_slice(simd, &values[width..]).bitcast();
        let (low, high) = first.deinterleave(second);
        low.bitcast::<S::f32s>().store_slice(even);
        high.bitcast::<S::f32s>().store_slice(odd);
    }
    for (index, pair) in pairs.iter().enumerate().skip(done) {
        [evens[index], odds[index]] = *pair;
    }
}

#[inline(always)]
fn convolve<S: Simd>(simd: S, branches: &[Branch], values: usize, output: &mut [f32]) {
    let width = S::f32s::LEN;
    let step = ACCUMULATORS * width;
    for start in (0..values).step_by(step) {
        let mut sums = [S::f32s::splat(simd, 0.0); ACCUMULATORS];
        for branch in branches {
            let input = &branch.samples.with_slack()[start..];
            for Comb { start, taps } in &branch.combs {
                let input = &input[2 * start..];
                match taps[..] {
                    [a] => accumulate(simd, input, [a], &mut sums),
                    [a, b] => accumulate(simd, input, [a, b], &mut sums),
                    [a, b, c] => accumulate(simd, input, [a, b, c], &mut sums),
                    [a, b, c, d] => accumulate(simd, input, [a, b, c, d], &mut sums),
                    [a, b, c, d, e] => accumulate(simd, input, [a, b, c, d, e], &mut sums),
                    _ => unreachable!("a comb has 1 to MAX_TEETH taps"),
                }
            }
        }
        let places = output[start..][..step].chunks_exact_mut(width);
        for (sum, place) in sums.iter().zip(places) {
            sum.store_slice(place);
        }
    }
}

#[inline(always)]
fn accumulate<S: Simd, const TEETH: usize>(
    simd: S,
    input: &[f32],
    taps: [f32; TEETH],
    sums: &mut [S::f32s; ACCUMULATORS],
) {
    let width = S::f32s::LEN;
    let input = &input[..(ACCUMULATORS + TEETH - 1) * width];
    for (index, sum) in sums.iter_mut().enumerate() {
        for (tooth, &tap) in taps.iter().enumerate() {
            let values = S::f32s::from_slice(simd, &input[(index + tooth) * width..][..width]);
            *sum = values.mul_add(S::f32s::splat(simd, tap), *sum);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::{levels, tone};

    #[test]
    fn equals_the_plain_sum() {
        let input = tone(0.037, 300);
        for (level, decimation) in levels().into_iter().flat_map(|l| [(l, 1), (l, 2)]) {
            for length in [1, 2, 5, 7, 19, 30, 57] {
                let taps: Vec<f32> = (0..length).map(|k| ((k + 1) % 23) as f32 / 20.0).collect();
                let mut fir = Fir::new(level, &taps, decimation);
                let output: Vec<_> = input
                    .chunks(77)
                    .flat_map(|chunk| fir.process(chunk).to_vec())
                    .collect();
                assert!(output.len() >= (300 - length) / decimation);
                for (n, got) in output.iter().enumerate() {
                    let at = |k: usize| (n * decimation + k).checked_sub(length / 2);
                    let wanted: Complex32 = (0..length)
                        .filter_map(|k| Some(input[at(k)?] * taps[k]))
                        .sum();
                    assert!((got - wanted).norm() < 1e-4, "{level:?} {length} {n}");
                }
            }
        }
    }
}
