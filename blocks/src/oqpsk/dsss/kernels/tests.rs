//! Each kernel against its definition, on this machine's instruction set and the portable one.

use fearless_simd::Level;

use super::*;
use crate::Complex32;
use crate::air::Noise;
use crate::oqpsk::dsss::Period;
use crate::oqpsk::dsss::words::{CODE_32_4, chips};

fn levels() -> [Level; 2] {
    [Level::new(), Level::fallback()]
}

fn noise(seed: u64, length: usize) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; length];
    Noise::new(seed, 1.0).add_to(&mut samples);
    samples
}

fn planar<'a>(values: impl IntoIterator<Item = &'a Complex32>) -> Chips {
    let (re, im) = values.into_iter().map(|value| (value.re, value.im)).unzip();
    Chips { re, im }
}

#[track_caller]
fn assert_close(found: impl Into<Complex32>, expected: impl Into<Complex32>) {
    let (found, expected) = (found.into(), expected.into());
    assert!(
        (found - expected).norm() < 1e-4 * (1.0 + expected.norm()),
        "{found} is not {expected}"
    );
}

#[test]
fn sums_and_peaks() {
    let (a, b, factor) = (noise(1, 64), noise(2, 64), Complex32::new(0.3, -2.0));
    for level in levels() {
        let powers = a.iter().map(Complex32::norm_sqr);
        assert_close(energy(level, &a), powers.clone().sum::<f32>());
        assert_close(peak_power(level, &a), powers.fold(0.0, f32::max));
        let mut sum = a.clone();
        add_scaled(level, &mut sum, &b, factor);
        (0..64).for_each(|n| assert_close(sum[n], a[n] + b[n] * factor));
    }
}

#[test]
fn likeness_of_neighbouring_stretches() {
    let samples = noise(3, 130);
    let filter = |x: &[Complex32]| x[1] + (x[0] + x[2]) * 0.5f32.sqrt();
    let y: Vec<_> = samples.windows(3).map(filter).collect();
    let at_lag = |lag: usize| {
        (64..128)
            .map(|n| y[n] * y[n - lag].conj())
            .sum::<Complex32>()
    };
    for level in levels() {
        let mut filtered = [Complex32::ZERO; 64];
        filter_and_compare(level, &samples, &mut filtered);
        let likeness = filter_and_compare(level, &samples[64..], &mut filtered);
        assert_close(likeness.whole, at_lag(64));
        assert_close(likeness.half, at_lag(32));
        assert_close(likeness.energy, at_lag(0));
    }
}

#[test]
fn mixing_and_matching() {
    let phasor = Complex32::cis(1.0);
    for (level, (per_chip, span)) in levels()
        .into_iter()
        .flat_map(|level| [(level, (2, 2)), (level, (4, 6))])
    {
        let (samples, carrier) = (noise(4, 40 * per_chip), noise(5, 40 * per_chip));
        let taps = planar(&noise(6, per_chip * span)).re;
        let dealt: Vec<_> = (0..per_chip)
            .map(|n| planar(carrier[n..].iter().step_by(per_chip)))
            .collect();
        let (mut branches, mut found) = (dealt.clone(), Chips::zeros(32));
        mix(level, &samples, &dealt, phasor, &mut branches);
        let moments = match_chips(level, &branches, &taps, &mut found);

        let chip = |n: usize| {
            let term = |(index, tap): (usize, &f32)| {
                let at = (n + index % span) * per_chip + index / span;
                samples[at] * carrier[at] * phasor * tap
            };
            taps.iter().enumerate().map(term).sum::<Complex32>()
                / [Complex32::ONE, Complex32::I][n % 2]
        };
        (0..32).for_each(|n| assert_close(Complex32::new(found.re[n], found.im[n]), chip(n)));
        assert_close(
            moments.energy,
            (0..32).map(|n| chip(n).norm_sqr()).sum::<f32>(),
        );
        assert_close(
            moments.squares,
            (0..32).map(|n| chip(n) * chip(n)).sum::<Complex32>(),
        );
    }
}

#[test]
fn deciding_among_words() {
    let received = noise(7, 64);
    let words = CODE_32_4.map(|word| chips(word.into(), 32));
    let columns: Vec<_> = (0..32)
        .map(|n| std::array::from_fn(|symbol| words[symbol][n]))
        .collect();
    let period = Period {
        chips: &planar(&received),
        energy: 2.0,
        weight: 0.7,
        certainty: 3.0,
    };
    let correlation = |symbol: usize| {
        (0..32)
            .map(|n| received[32 + n] * words[symbol][n])
            .sum::<Complex32>()
    };
    let score = |symbol| (correlation(symbol) * 0.7 + 3.0).norm();
    let best = (0..16)
        .max_by(|&a, &b| score(a).total_cmp(&score(b)))
        .unwrap();
    for level in levels() {
        let decision = decide(level, &columns, &period, 32);
        assert_eq!(usize::from(decision.symbol), best);
        assert_close(decision.fit, correlation(best).norm_sqr() / 2.0);
        for (symbol, word) in words.iter().enumerate() {
            assert_close(decision.scores[symbol], score(symbol));
            assert_close(
                correlate(level, word, period.chips, 32),
                correlation(symbol),
            );
        }
    }
}
