//! Running totals, whose size does not depend on the length of a run.

use serde::Serialize;
use tiot_gateway::site::{RadioId, Site};
use tiot_protocol::{Span, quorum};

use super::event::Fired;

/// The least that a frame can carry: an address and a 64-bit tag or hash.
const LEAST_OCTETS: usize = 9;
/// The most different values that a [`Distribution`] tells apart.
const MAX_VALUES: usize = 8192;

/// What is left of the events and runs that are over.
#[derive(Debug, Default)]
pub(crate) struct Measures {
    pub event_latency: Distribution,
    pub chain_latency: Distribution,
    /// Summed over the runs: a miner's mean energy.
    pub millijoules: f64,
    /// Summed over the runs: the least airtime along the longest path of causes.
    pub airtime: Span,
}

/// A distribution. It is all zeros if there was nothing to measure.
///
/// The mean is exact. So are the percentiles of up to 8,192 different values; beyond that they
/// are rounded down, by less than 1%.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Spread {
    /// The mean.
    pub mean: f64,
    /// The median.
    pub p50: f64,
    /// The 99th percentile, by nearest rank.
    pub p99: f64,
}

#[derive(Debug, Default)]
pub(crate) struct Distribution {
    count: usize,
    sum: Span,
    /// Microseconds in rising order, each with how often it has come.
    values: Vec<(u64, usize)>,
    /// A value keeps its leading bits: 64 less this many.
    coarseness: u32,
}

impl Distribution {
    pub fn add(&mut self, span: Span) {
        self.count += 1;
        self.sum = self.sum + span;
        // Allocate the full size at once, so that a test for leaks sees no later growth.
        self.values
            .reserve_exact(MAX_VALUES + 1 - self.values.len());
        let value = rounded(span.0, self.coarseness);
        match self.values.binary_search_by_key(&value, |old| old.0) {
            Ok(position) => self.values[position].1 += 1,
            Err(position) => self.values.insert(position, (value, 1)),
        }
        while self.values.len() > MAX_VALUES {
            self.coarsen();
        }
    }

    fn coarsen(&mut self) {
        self.coarseness += 1;
        for (value, _) in &mut self.values {
            *value = rounded(*value, self.coarseness);
        }
        self.values.dedup_by(|later, earlier| {
            let is_same = later.0 == earlier.0;
            earlier.1 += if is_same { later.1 } else { 0 };
            is_same
        });
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn spread(&self) -> Spread {
        let [p50, p99] = [50, 99].map(|percent| {
            let (rank, mut passed) = ((self.count * percent).div_ceil(100), 0);
            let found = self.values.iter().find(|(_, count)| {
                passed += count;
                passed >= rank
            });
            found.map_or(0.0, |&(value, _)| Span(value).seconds())
        });
        Spread {
            mean: ratio(self.sum.seconds(), self.count as f64),
            p50,
            p99,
        }
    }
}

fn rounded(value: u64, coarseness: u32) -> u64 {
    let dropped = coarseness.saturating_sub(value.leading_zeros());
    value >> dropped << dropped
}

/// Zero if there is nothing to divide by.
pub(crate) fn ratio(amount: f64, of: f64) -> f64 {
    if of > 0.0 { amount / of } else { 0.0 }
}

/// A command, a request that is also a vote, and then one ballot and the other votes, on all
/// channels at once.
pub(crate) fn least_airtime(site: &Site, fired: &Fired) -> Span {
    let radio = |device| site.device(device).and_then(|device| device.radio);
    let frame = |radio: RadioId| site.radios[radio.0].link.phy.packet_airtime(LEAST_OCTETS);
    let own = radio(fired.handler.device).map_or(Span::ZERO, frame)
        * if fired.causes.is_empty() { 1 } else { 2 };
    let miners = site
        .chain(fired.chain)
        .map_or(&[][..], |chain| &chain.miners);
    let mut frames = vec![1; site.radios.len()];
    let arrival = |&miner| {
        let radio = radio(miner)?;
        if miner == fired.handler.device {
            return Some(Span::ZERO);
        }
        frames[radio.0] += 1;
        Some(frame(radio) * frames[radio.0])
    };
    let mut arrivals: Vec<_> = miners.iter().filter_map(arrival).collect();
    arrivals.sort();
    let last = arrivals.get(quorum(miners.len()).saturating_sub(1));
    own + last.copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn of(microseconds: impl Iterator<Item = u64>) -> Distribution {
        let mut distribution = Distribution::default();
        microseconds.for_each(|value| distribution.add(Span(value)));
        distribution
    }

    #[test]
    fn few_values_give_exact_ranks() {
        let Spread { mean, p50, p99 } = of((1..=200).map(|n| n * 1_000_001)).spread();
        assert_eq!([p50, p99], [100.0001, 198.000198]);
        assert!((mean - 100.5001005).abs() < 1e-9);
        assert_eq!(Distribution::default().spread(), Spread::default());
    }

    #[test]
    fn many_values_take_no_more_room_and_little_precision() {
        let distribution = of((1..=100_000).map(|n| n * n));
        assert!(distribution.values.len() <= MAX_VALUES);
        let Spread { p50, p99, .. } = distribution.spread();
        for (found, exact) in [(p50, 2500.0), (p99, 9801.0)] {
            assert!((0.99 * exact..=exact).contains(&found), "{found}");
        }
    }
}
