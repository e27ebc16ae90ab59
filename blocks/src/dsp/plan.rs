//! Chooses the cheapest way to cut some channels from a stream.

use super::Resampler;
use super::bank::Grid;
use super::design::LowPass;
use crate::Channel;

/// The time that a mixer takes for a sample, in the units of [`Resampler::cost`].
const MIXER_COST: f64 = 6.0;
const MAX_BINS: usize = 256;
/// A channel this close to a bin's centre, in hertz, needs no mixer of its own.
const ON_GRID: f64 = 1e-3;

/// A branch as planned.
#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub offset: f64,
    pub channel: Channel,
    pub outputs: Vec<usize>,
    pub below: Vec<Plan>,
}

impl Plan {
    /// The time that it takes for a second of input at `rate`.
    fn cost(&self, rate: f64) -> f64 {
        let mixer = if self.offset == 0.0 { 0.0 } else { MIXER_COST };
        let below = self.below.iter().map(|plan| plan.cost(self.channel.rate));
        rate * mixer + Resampler::cost(rate, &self.channel) + below.sum::<f64>()
    }

    /// The cheapest branch that serves all of `leaves`, if any can lower the rate.
    fn shared(rate: f64, leaves: &[Self]) -> Option<Self> {
        let edges = |side: f64| (leaves.iter()).map(move |l| l.offset + side * l.channel.stopband);
        let low = edges(-1.0).fold(f64::MAX, f64::min);
        let high = edges(1.0).fold(f64::MIN, f64::max);
        let (offset, width) = ((low + high) / 2.0, high - low);
        let branch = |rate: f64| Self {
            offset,
            channel: Channel {
                rate,
                passband: width / 2.0,
                stopband: rate - width / 2.0,
                occupied: width,
            },
            outputs: Vec::new(),
            below: (leaves.iter().cloned())
                .map(|leaf| Self {
                    offset: leaf.offset - offset,
                    ..leaf
                })
                .collect(),
        };
        [2.0, 4.0, 5.0, 8.0, 10.0, 16.0, 32.0]
            .map(|decimation| rate / decimation)
            .into_iter()
            .filter(|&lower| lower > 1.1 * width && leaves.iter().all(|l| l.channel.rate <= lower))
            .map(branch)
            .map(|plan| (plan.cost(rate), plan))
            .min_by(|a, b| a.0.total_cmp(&b.0))
            .map(|(_, plan)| plan)
    }
}

/// Branches for `leaves`, which are in order of offset: one for them all, or else those for the
/// leaves on either side of the widest space between them, whichever is cheaper.
pub(super) fn group(rate: f64, leaves: &[Plan]) -> Vec<Plan> {
    // Of equal spaces, the one nearest to the middle.
    let space = |&at: &usize| {
        let hertz = (leaves[at].offset - leaves[at - 1].offset).round() as u64;
        (hertz, at.min(leaves.len() - at))
    };
    let Some(cut) = (1..leaves.len()).max_by_key(space) else {
        return leaves.to_vec();
    };
    let apart = [group(rate, &leaves[..cut]), group(rate, &leaves[cut..])].concat();
    match Plan::shared(rate, leaves) {
        Some(shared) if shared.cost(rate) < apart.iter().map(|plan| plan.cost(rate)).sum() => {
            vec![shared]
        }
        _ => apart,
    }
}

/// A filter bank as planned.
#[derive(Clone, Debug)]
pub(super) struct BankPlan {
    /// The frequency of bin 0.
    pub offset: f64,
    pub grid: Grid,
    /// The bins in use, each with its leaves, whose offsets count from its centre.
    pub bins: Vec<(usize, Vec<Plan>)>,
}

impl BankPlan {
    /// The cheapest bank for `leaves`, which have one shape, if it is cheaper than branches.
    pub(super) fn best(rate: f64, leaves: &[Plan]) -> Option<Self> {
        let [first, _, ..] = leaves else {
            return None;
        };
        let mut least: f64 = group(rate, leaves).iter().map(|p| p.cost(rate)).sum();
        let mut best = None;
        for bins in (2..=MAX_BINS).filter(|&bins| has_fast_fft(bins)) {
            let spacing = rate / bins as f64;
            for offset in [0.0, nearest_bin(first.offset, spacing).1] {
                let apart = |leaf: &Plan| nearest_bin(leaf.offset - offset, spacing).1.abs();
                let spread = leaves.iter().map(apart).fold(0.0, f64::max);
                let mixers = |hertz: f64| if hertz == 0.0 { 0.0 } else { MIXER_COST };
                for grid in grids(rate, bins, &first.channel, spread) {
                    let lower = rate / grid.decimation as f64;
                    let each = lower * mixers(spread) + Resampler::cost(lower, &first.channel);
                    let shared = rate * (mixers(offset) + grid.cost(leaves.len()));
                    let cost = shared + each * leaves.len() as f64;
                    if cost < least {
                        (least, best) = (cost, Some((offset, grid)));
                    }
                }
            }
        }
        best.map(|(offset, grid)| Self::new(rate, offset, grid, leaves))
    }

    fn new(rate: f64, offset: f64, grid: Grid, leaves: &[Plan]) -> Self {
        let mut bins: Vec<(usize, Vec<Plan>)> = Vec::new();
        for leaf in leaves {
            let (bin, offset) = nearest_bin(leaf.offset - offset, rate / grid.bins as f64);
            let bin = bin.rem_euclid(grid.bins as f64) as usize;
            let leaf = Plan {
                offset,
                ..leaf.clone()
            };
            match bins.last_mut() {
                Some((last, leaves)) if *last == bin => leaves.push(leaf),
                _ => bins.push((bin, vec![leaf])),
            }
        }
        Self { offset, grid, bins }
    }
}

/// The bin that is nearest to `offset`, and how far `offset` lies above it.
fn nearest_bin(offset: f64, spacing: f64) -> (f64, f64) {
    let bin = (offset / spacing).round();
    let rest = offset - bin * spacing;
    (bin, if rest.abs() < ON_GRID { 0.0 } else { rest })
}

fn has_fast_fft(length: usize) -> bool {
    const SMALL_PRIMES: usize = 256 * 81 * 125 * 7;
    SMALL_PRIMES.is_multiple_of(length)
}

/// The banks that can serve channels which lie up to `spread` from the centres of their bins.
fn grids(rate: f64, bins: usize, channel: &Channel, spread: f64) -> impl Iterator<Item = Grid> {
    let grid = move |oversampling: f64| {
        let decimation = (rate / channel.rate / oversampling + 1e-9).floor();
        let lower = rate / decimation;
        let passband = channel.passband + spread;
        // At the channel's own rate the bank is its only filter. At a higher one, aliases may
        // land anywhere that the channel's resampler removes.
        let is_last = lower < channel.rate * (1.0 + 1e-9);
        let stopband = match is_last {
            true => channel.stopband.min(lower - passband),
            false => lower - channel.stopband - spread,
        };
        let fits = decimation >= 2.0 && stopband - passband > 0.04 * lower;
        (fits && !(is_last && spread > 0.0)).then(|| Grid {
            bins,
            decimation: decimation as usize,
            filter: LowPass::new(passband / rate, stopband / rate),
        })
    };
    [1.0, 1.25, 1.5, 2.0, 3.0, 4.0].into_iter().filter_map(grid)
}
