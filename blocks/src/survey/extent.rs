//! How far a burst reaches along one axis.

use std::ops::Range;

/// How a burst ends along an axis.
pub(super) struct Edge {
    /// It ends where its power falls to this share.
    pub share: f32,
    /// It goes on across a gap of one value and this share of its length.
    pub gap: f32,
}

/// The stretch of `powers` that holds the plainest signal `within` them. Noise has a mean of 1
/// there, and this `deviation`.
pub(super) fn extent(
    powers: &[f32],
    within: Range<usize>,
    deviation: f32,
    edge: &Edge,
) -> Range<usize> {
    let (mut range, level) = plainest(powers, within);
    // Halfway between a weak signal and the noise, clear of the noise for a stronger one.
    let threshold = (level * edge.share)
        .max((level / 2.0).min(3.0 * deviation))
        .max(1e-3);
    // A strong value counts no more than a plain one, so that gaps tell.
    let score = |power: f32| (power - 1.0 - threshold).min(threshold.max(2.0 * deviation));
    let reach = |length: usize, outward: &mut dyn Iterator<Item = &f32>| {
        let (mut sum, mut best, mut reach) = (0.0, 0.0, 0);
        for (count, &power) in (1..).zip(outward) {
            sum += score(power);
            let gap = threshold * (1.5 + edge.gap * (length + reach) as f32);
            if sum > best {
                (best, reach) = (sum, count);
            } else if best - sum > gap.max(4.0 * deviation * deviation / threshold) {
                break;
            }
        }
        reach
    };
    for _ in 0..2 {
        range.end += reach(range.len(), &mut powers[range.end..].iter());
        range.start -= reach(range.len(), &mut powers[..range.start].iter().rev());
    }
    range
}

/// The run, of a length that is a power of two, that is least likely to be noise, and its mean
/// above the noise.
fn plainest(powers: &[f32], within: Range<usize>) -> (Range<usize>, f32) {
    let mut sums: Vec<f32> = powers[within.clone()]
        .iter()
        .map(|power| power - 1.0)
        .collect();
    let (mut best, mut length) = ((within.start..within.start + 1, 0.0), 1);
    let mut most = 0.0;
    while !sums.is_empty() {
        let root = (length as f32).sqrt();
        for (start, &sum) in (within.start..).zip(&sums) {
            if sum > most * root {
                (best, most) = ((start..start + length, sum / length as f32), sum / root);
            }
        }
        let later = sums.iter().skip(length);
        sums = sums.iter().zip(later).map(|(a, b)| a + b).collect();
        length *= 2;
    }
    best
}
