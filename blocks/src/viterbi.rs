//! Soft decoding of rate 1/2 convolutional codes.
//!
//! A soft bit is positive for a 1, and its size is its reliability: a log-likelihood
//! ratio, or any fixed multiple of one. Zero is an erasure.

/// The most states that a code may have, so that one step's decisions fit a word.
const MAX_STATES: usize = 64;

/// A score for each state. Higher is likelier.
type Scores = [f32; MAX_STATES];

/// One step of the encoder.
#[derive(Clone, Copy, Debug)]
struct Branch {
    from: u8,
    input: bool,
    /// The two code bits, the first in bit 1.
    output: u8,
}

/// A rate 1/2 convolutional code, recursive or not, whose encoder starts in state 0.
#[derive(Clone, Debug)]
pub(crate) struct Trellis {
    /// For each state and input bit, the next state and the code bits.
    leaving: Vec<[(usize, [bool; 2]); 2]>,
    /// For each state, the branches that end in it.
    entering: Vec<[Branch; 2]>,
}

impl Trellis {
    /// The code whose encoder, given a state and an input bit, goes to the state and
    /// sends the two bits that `step` returns.
    ///
    /// # Panics
    ///
    /// If there are over 64 states, or a state is not entered by exactly two branches.
    pub fn new(states: usize, step: impl Fn(usize, bool) -> (usize, [bool; 2])) -> Self {
        assert!((1..=MAX_STATES).contains(&states), "1 to 64 states");
        let leaving: Vec<_> = (0..states)
            .map(|state| [step(state, false), step(state, true)])
            .collect();
        let mut entering = vec![Vec::new(); states];
        for (from, branches) in leaving.iter().enumerate() {
            for (input, &(to, [first, second])) in [false, true].into_iter().zip(branches) {
                entering[to].push(Branch {
                    from: from as u8,
                    input,
                    output: u8::from(first) << 1 | u8::from(second),
                });
            }
        }
        let entering = entering
            .into_iter()
            .map(|branches| branches.try_into().expect("two branches enter each state"))
            .collect();
        Self { leaving, entering }
    }

    /// Two code bits for each input bit. No tail is added.
    pub fn encode(&self, bits: impl IntoIterator<Item = bool>) -> Vec<bool> {
        let mut state = 0;
        let step = |bit| {
            let output;
            (state, output) = self.leaving[state][usize::from(bit)];
            output
        };
        bits.into_iter().flat_map(step).collect()
    }

    /// The likeliest input, one bit for each pair of `soft` bits, by the Viterbi algorithm.
    /// `end` is the state that the encoder ended in, if that is known.
    pub fn decode(&self, soft: &[f32], end: Option<usize>) -> Vec<bool> {
        let mut scores = only(0);
        let pairs = soft.as_chunks().0.iter();
        let choices: Vec<u64> = pairs.map(|pair| self.advance(&mut scores, pair)).collect();

        let likeliest = (0..self.entering.len()).max_by(|&a, &b| scores[a].total_cmp(&scores[b]));
        let mut state = end.or(likeliest).unwrap_or(0);
        let mut bits = vec![false; choices.len()];
        for (bit, choice) in bits.iter_mut().zip(choices).rev() {
            let branch = self.entering[state][(choice >> state & 1) as usize];
            *bit = branch.input;
            state = branch.from.into();
        }
        bits
    }

    /// For iterative decoding: what the code and all other `soft` bits say about each one
    /// (max-log BCJR). The encoder must have ended in state `end`.
    pub fn extrinsic(&self, soft: &[f32], end: usize) -> Vec<f32> {
        let pairs = soft.as_chunks().0;
        let mut scores = only(0);
        let before_each = |pair| {
            let before = scores;
            self.advance(&mut scores, pair);
            before
        };
        let forward: Vec<Scores> = pairs.iter().map(before_each).collect();

        let mut out = vec![[0.0; 2]; pairs.len()];
        let mut after = only(end);
        for ((out, pair), before) in out.iter_mut().zip(pairs).zip(&forward).rev() {
            let gains = gains(pair);
            let mut backward = [UNREACHABLE; MAX_STATES];
            // The best path through each pair of code bits, leaving out that pair's gain.
            let mut best = [UNREACHABLE; 4];
            for (branches, rest) in self.entering.iter().zip(after) {
                for branch in branches {
                    let (from, output) = branch.indices();
                    backward[from] = larger(backward[from], gains[output] + rest);
                    best[output] = larger(best[output], before[from] + rest);
                }
            }
            let [first, second] = *pair;
            *out = [
                larger(best[2], best[3] + second) - larger(best[0], best[1] + second),
                larger(best[1], best[3] + first) - larger(best[0], best[2] + first),
            ];
            let top = backward.into_iter().fold(UNREACHABLE, larger);
            after = backward.map(|score| score - top);
        }
        out.into_flattened()
    }

    /// Extends the best path into each state. Bit `n` of the result tells which branch
    /// into state `n` won.
    fn advance(&self, scores: &mut Scores, pair: &[f32; 2]) -> u64 {
        let gains = gains(pair);
        // Scores are kept relative to state 0, so that long inputs lose no precision.
        let before = scores.map(|score| score - scores[0]);
        let mut choices = 0;
        for (state, (score, branches)) in scores.iter_mut().zip(&self.entering).enumerate() {
            let [a, b] = branches.map(|branch| {
                let (from, output) = branch.indices();
                before[from] + gains[output]
            });
            *score = larger(a, b);
            choices |= u64::from(b > a) << state;
        }
        choices
    }
}

impl Branch {
    /// `from` and `output`, visibly in range so that indexing needs no check.
    fn indices(self) -> (usize, usize) {
        (
            usize::from(self.from) % MAX_STATES,
            usize::from(self.output) % 4,
        )
    }
}

const UNREACHABLE: f32 = f32::NEG_INFINITY;

/// The scores when the encoder is certain to be in `state`.
fn only(state: usize) -> Scores {
    let mut scores = [UNREACHABLE; MAX_STATES];
    scores[state] = 0.0;
    scores
}

/// The score of each value of a pair of code bits.
fn gains(&[first, second]: &[f32; 2]) -> [f32; 4] {
    [0.0, second, first, first + second]
}

/// One instruction, where `f32::max` spends several on NaN.
fn larger(a: f32, b: f32) -> f32 {
    if b > a { b } else { a }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;

    const BITS: usize = 9;

    /// A recursive systematic code with eight states.
    fn recursive() -> Trellis {
        Trellis::new(8, |state, bit| {
            let parity = |taps: usize| (state & taps).count_ones() % 2 == 1;
            let fed = bit ^ parity(0b110);
            ((state << 1 | usize::from(fed)) & 7, [bit, fed ^ parity(5)])
        })
    }

    /// Every input, with the state that it ends in and its score.
    fn all_paths(code: &Trellis, soft: &[f32]) -> Vec<(Vec<bool>, usize, f32)> {
        let path = |value: usize| {
            let bits: Vec<bool> = (0..BITS).map(|n| value >> n & 1 == 1).collect();
            let next = |state: usize, &bit: &bool| code.leaving[state][usize::from(bit)].0;
            let end = bits.iter().fold(0, next);
            let sent = code.encode(bits.clone()).into_iter().zip(soft);
            let score = sent.filter(|(bit, _)| *bit).map(|(_, soft)| soft).sum();
            (bits, end, score)
        };
        (0..1 << BITS).map(path).collect()
    }

    fn noise(seed: u64) -> Vec<f32> {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        (0..2 * BITS).map(|_| rng.random_range(-1.0..1.0)).collect()
    }

    #[test]
    fn decoding_agrees_with_exhaustive_search() {
        let code = recursive();
        for seed in 0..20 {
            let soft = noise(seed);
            for end in [None, Some(0), Some(5)] {
                let paths = all_paths(&code, &soft).into_iter();
                let allowed = paths.filter(|path| end.is_none_or(|end| end == path.1));
                let best = allowed.max_by(|a, b| a.2.total_cmp(&b.2)).unwrap();
                assert_eq!(code.decode(&soft, end), best.0);
            }
        }
    }

    #[test]
    fn extrinsic_values_agree_with_exhaustive_search() {
        let code = recursive();
        for (seed, end) in (0..8).zip(0..) {
            let soft = noise(seed);
            let paths = all_paths(&code, &soft);
            for (n, found) in code.extrinsic(&soft, end).into_iter().enumerate() {
                let best = |value| {
                    let fits = |bits: &[bool]| code.encode(bits.to_vec())[n] == value;
                    let allowed = paths.iter().filter(|path| path.1 == end && fits(&path.0));
                    allowed.map(|path| path.2).fold(UNREACHABLE, f32::max)
                };
                assert!((found - (best(true) - best(false) - soft[n])).abs() < 1e-4);
            }
        }
    }

    #[test]
    fn a_flipped_bit_is_mended() {
        // The code with generators 7 and 5.
        let code = Trellis::new(4, |state, bit| {
            let register = state << 1 | usize::from(bit);
            (
                register & 3,
                [7, 5].map(|taps| (register & taps).count_ones() % 2 == 1),
            )
        });
        let message = [true, false, true, true, false, false];
        let level = |&bit: &bool| if bit { 1.0 } else { -1.0 };
        let mut soft: Vec<f32> = code.encode(message).iter().map(level).collect();
        soft[3] = -soft[3];
        assert_eq!(code.decode(&soft, Some(0)), message);
    }
}
