//! Carrier and clock recovery: Kalman filters that step once a symbol.
//!
//! Transmitters differ in how steady they are, so three filters run side by side, from a
//! clean crystal to a phase that cannot be foreseen at all. Slow symbols get two more, for a
//! crystal that is warming up and for a channel that fades within a symbol. The one that has
//! predicted best leads. The clock is estimated apart from the carrier, which may be mistuned.

use std::f64::consts::TAU;

/// The carrier's phase in cycles.
const PHASE: usize = 0;
/// The carrier's offset in bins.
const CARRIER: usize = 1;
/// How far the carrier moves in a symbol.
const DRIFT: usize = 2;
/// How late the symbols are, in chips.
const DELAY: usize = 3;
/// How much the delay grows in a symbol.
const STRETCH: usize = 4;

type Vector = [f64; 5];

/// What one filter believes of transmitters.
struct Model {
    /// The standard deviation of each state's random change in a symbol.
    wander: Vector,
    /// The standard deviations of the carrier and the drift at the start.
    carrier: f64,
    drift: f64,
    /// The standard deviation that the channel adds to each skew.
    blur: f64,
    /// The log-probability at the start.
    prior: f64,
}

const MODELS: [Model; 5] = [
    Model {
        wander: [0.003, 0.0004, 0.0, 0.002, 0.0],
        carrier: 0.06,
        drift: 0.0003,
        blur: 0.0,
        prior: 0.0,
    },
    Model {
        wander: [0.025, 0.008, 0.001, 0.005, 0.0],
        carrier: 0.06,
        drift: 0.02,
        blur: 0.0,
        prior: -1.5,
    },
    Model {
        wander: [INCOHERENT, 0.02, 0.002, 0.02, 0.0],
        carrier: 0.06,
        drift: 0.04,
        blur: 0.0,
        prior: -4.0,
    },
    Model {
        wander: [0.03, 0.03, 0.03, 0.01, 0.0],
        carrier: 0.3,
        drift: 0.25,
        blur: 0.0,
        prior: -5.0,
    },
    Model {
        wander: [INCOHERENT, 0.04, 0.002, 0.02, 0.0],
        carrier: 0.3,
        drift: 0.02,
        blur: 0.25,
        prior: -6.0,
    },
];
/// The models that all symbols get.
const COMMON: usize = 3;
/// A wander of the phase at which it tells nothing.
const INCOHERENT: f64 = 0.4;
/// No model falls further behind than this, so each can take over within a few symbols.
const MAX_LAG: f64 = 8.0;
/// A filter that lags, and is this many bins or chips from the leader, starts again from there.
const ASTRAY: f64 = 0.4;
/// The standard deviation of clock errors.
const CLOCK_ERROR: f64 = 30e-6;

/// Where the next symbol is expected. The units are those of the states above.
#[derive(Clone, Copy, Debug, Default)]
pub struct Estimate {
    pub phase: f64,
    pub carrier: f64,
    pub drift: f64,
    pub delay: f64,
    pub stretch: f64,
}

/// A measurement of `carrier × carrier error + delay × delay error`, against the estimate.
#[derive(Clone, Copy, Debug)]
pub struct Skew {
    pub carrier: f64,
    pub delay: f64,
    pub value: f64,
    pub variance: f64,
}

#[derive(Clone, Debug)]
struct Kalman {
    state: Vector,
    covariance: [Vector; 5],
    /// The log-likelihood, relative to the leader's.
    score: f64,
}

#[derive(Clone, Debug)]
pub struct Loops {
    filters: [Kalman; MODELS.len()],
    /// How many of them run.
    running: usize,
    leader: usize,
}

impl Loops {
    /// Starts from a rough `estimate`, whose phase is not trusted.
    pub fn new(estimate: Estimate, chips: usize, slow: bool) -> Self {
        let filter = |model: &Model| {
            // How rough it is: the standard deviation of each state.
            let deviations = [
                1.0,
                model.carrier,
                model.drift,
                0.2,
                CLOCK_ERROR * chips as f64,
            ];
            let mut covariance = [[0.0; 5]; 5];
            for (index, deviation) in deviations.into_iter().enumerate() {
                covariance[index][index] = deviation * deviation;
            }
            let drift = estimate.drift.clamp(-3.0 * model.drift, 3.0 * model.drift);
            let Estimate { carrier, delay, .. } = estimate;
            Kalman {
                state: [estimate.phase, carrier, drift, delay, estimate.stretch],
                covariance,
                score: model.prior,
            }
        };
        Self {
            filters: MODELS.each_ref().map(filter),
            running: if slow { MODELS.len() } else { COMMON },
            leader: 0,
        }
    }

    /// Starts afresh with the carrier `bins` higher. A rare model that has come to lead stays there.
    pub fn restarted(&self, bins: f64, chips: usize) -> Self {
        let mut estimate = self.estimate();
        estimate.carrier += bins;
        let mut loops = Self::new(estimate, chips, self.running > COMMON);
        if self.leader >= COMMON {
            (loops.leader, loops.filters[self.leader].score) = (self.leader, 0.0);
        }
        loops
    }

    pub fn estimate(&self) -> Estimate {
        let [phase, carrier, drift, delay, stretch] = self.filters[self.leader].state;
        Estimate {
            phase,
            carrier,
            drift,
            delay,
            stretch,
        }
    }

    /// The inverse variance of the expected phase, in radians.
    pub fn phase_precision(&self) -> f64 {
        1.0 / (TAU * TAU * self.filters[self.leader].covariance[PHASE][PHASE] + 0.01)
    }

    /// The log-odds against the phase being unforeseeable.
    pub fn coherence(&self) -> f64 {
        let running = self.filters[..self.running].iter().zip(&MODELS);
        let incoherent = running.filter(|(_, model)| model.wander[PHASE] == INCOHERENT);
        -incoherent.fold(f64::MIN, |best, (filter, _)| filter.score.max(best))
    }

    /// Takes in one symbol: its phase with that phase's variance, and its skews.
    pub fn update(&mut self, (phase, variance): (f64, f64), skews: &[Skew]) {
        let used = self.estimate();
        for (filter, model) in self.filters[..self.running].iter_mut().zip(&MODELS) {
            let error = phase - filter.state[PHASE];
            filter.correct([(PHASE, 1.0)], error - error.round(), variance);
            for skew in skews {
                let expected = skew.carrier * (filter.state[CARRIER] - used.carrier)
                    + skew.delay * (filter.state[DELAY] - used.delay);
                let weights = [(CARRIER, skew.carrier), (DELAY, skew.delay)];
                let variance = skew.variance + model.blur * model.blur;
                filter.correct(weights, skew.value - expected, variance);
            }
        }
        let score = |index: &usize| self.filters[*index].score;
        let leader = (0..self.running).max_by(|a, b| score(a).total_cmp(&score(b)));
        self.leader = leader.unwrap_or_default();
        let Kalman { score, state, .. } = self.filters[self.leader];
        for (filter, model) in self.filters[..self.running].iter_mut().zip(&MODELS) {
            filter.score = (filter.score - score).max(-MAX_LAG);
            // A filter that has lost the signal could otherwise take the lead by luck.
            let astray = |at: usize| (filter.state[at] - state[at]).abs() > ASTRAY;
            if self.running > COMMON
                && filter.score == -MAX_LAG
                && (astray(CARRIER) || astray(DELAY))
            {
                filter.state = state;
                filter.state[DRIFT] = state[DRIFT].clamp(-model.drift, model.drift);
            }
        }
    }

    /// Expects a jump in the phase, in cycles, and in the delay.
    pub fn jump(&mut self, phase: f64, delay: f64) {
        for filter in &mut self.filters {
            filter.state[PHASE] += phase;
            filter.state[DELAY] += delay;
        }
    }

    /// Moves on by this many symbols, or back.
    pub fn advance(&mut self, symbols: f64) {
        let evolve = |vector: &mut Vector| {
            vector[PHASE] += symbols * (vector[CARRIER] + 0.5 * symbols * vector[DRIFT]);
            vector[CARRIER] += symbols * vector[DRIFT];
            vector[DELAY] += symbols * vector[STRETCH];
        };
        for (filter, model) in self.filters[..self.running].iter_mut().zip(&MODELS) {
            evolve(&mut filter.state);
            let mut half = filter.covariance;
            half.iter_mut().for_each(evolve);
            for (index, row) in filter.covariance.iter_mut().enumerate() {
                *row = half.map(|column| column[index]);
                evolve(row);
                row[index] += symbols.abs() * model.wander[index].powi(2);
            }
        }
    }
}

impl Kalman {
    /// Takes in a measurement of a weighted sum of states that was `error` above expectation.
    fn correct<const N: usize>(&mut self, weights: [(usize, f64); N], error: f64, variance: f64) {
        let weigh = |vector: &Vector| weights.iter().map(|&(i, w)| w * vector[i]).sum::<f64>();
        let spread = self.covariance.each_ref().map(weigh);
        let total = weigh(&spread) + variance;
        // A wrong symbol decision must not throw the filter.
        let limit = 3.0 * total.sqrt();
        let gain = spread.map(|spread| spread / total);
        for ((state, row), gain) in self.state.iter_mut().zip(&mut self.covariance).zip(gain) {
            *state += gain * error.max(-limit).min(limit);
            for (entry, spread) in row.iter_mut().zip(spread) {
                *entry -= gain * spread;
            }
        }
        self.score -= 0.5 * ((error * error / total).min(16.0) + f64::from((total as f32).ln()));
    }
}
