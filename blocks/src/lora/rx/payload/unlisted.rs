//! How much of a block's probability its list does not show.
//!
//! The list takes each symbol to be a chirp of the expected strength in noise. Where the chirp is
//! missing or drowned, the noise still has a strongest bin, and the list is sure of a guess. So
//! this weighs all shifts, and allows that a symbol may have faded or may say nothing at all.

use crate::lora::code::{Code, MAX_SYMBOLS};
use crate::lora::rx::symbol::Symbol;

/// The odds that a symbol says nothing.
const ERASED: f64 = 0.002;
/// The same for one that is far weaker than those before it.
const ERASED_IF_FADED: f64 = 0.025;
/// The shifts that stand in for all those outside a symbol's ranking.
const SAMPLED: usize = 32;
/// Log-likelihoods are cut to this, so that a product over a block stays finite.
const MAX_EVIDENCE: f32 = 80.0;

/// One symbol's likelihood ratios against noise.
pub struct Column<'a> {
    symbol: &'a Symbol,
    code: Code,
    /// The shifts that the list tries, each with its ratio as the list sees it and as it is.
    ranked: Vec<(usize, f64, f64)>,
    /// The sum over all other shifts.
    rest: f64,
}

impl<'a> Column<'a> {
    /// The list tries the shifts of `ranking`, which has their log-likelihoods.
    pub fn new(code: Code, symbol: &'a Symbol, ranking: &[(usize, f32)]) -> Self {
        let (baseline, values) = (symbol.baseline(), 1 << code.rows());
        let wary = symbol.wary_evidence(code.reduced);
        let ranked: Vec<_> = (ranking.iter().take(values))
            .map(|&(shift, value)| (shift, ratio(value - baseline), ratio(wary(shift))))
            .collect();
        let least = ranked.last().map_or(0.0, |last| last.2);
        let sampled = SAMPLED.min(values);
        let shifts = (1..).step_by(symbol.bins.len() / sampled).take(sampled);
        let sum: f64 =
            (shifts.map(|shift| ratio(wary(shift % symbol.bins.len())).min(least))).sum();
        let others = (values - ranked.len()) as f64 * sum / sampled as f64;
        Self {
            symbol,
            code,
            rest: others + values as f64 * erased(symbol),
            ranked,
        }
    }

    /// The odds of any other shift against `shift`: those that the list knows of, and all.
    fn odds_against(&self, shift: usize) -> [f64; 2] {
        let own = weight(self.code, self.symbol, shift);
        let others = self.ranked.iter().filter(|other| other.0 != shift);
        let sums = others.fold([0.0, self.rest], |sums, other| {
            [sums[0] + other.1.min(other.2), sums[1] + other.2]
        });
        sums.map(|sum| sum / own)
    }
}

/// The likelihood ratio of `shift` against noise.
pub fn weight(code: Code, symbol: &Symbol, shift: usize) -> f64 {
    ratio(symbol.wary_evidence(code.reduced)(shift)) + erased(symbol)
}

fn erased(symbol: &Symbol) -> f64 {
    if symbol.faded {
        ERASED_IF_FADED
    } else {
        ERASED
    }
}

fn ratio(evidence: f32) -> f64 {
    evidence.min(MAX_EVIDENCE).exp().into()
}

/// The sets of columns in which two codewords can differ.
pub struct Differences {
    /// Each set as a mask, with the share of all changes to those columns that give a codeword.
    sets: Vec<(usize, f64)>,
}

impl Differences {
    pub fn new(code: Code) -> Self {
        // Every row is a word of the same binary code, so these are unions of its words.
        let words: [usize; 16] = std::array::from_fn(|nibble| {
            let bit = |set: &u8| (usize::from(*set) & nibble).count_ones() as usize % 2;
            (code.generator().iter().rev()).fold(0, |word, set| word << 1 | bit(set))
        });
        let share = |set: usize| {
            let within = words.iter().filter(|&word| word & !set == 0);
            let (union, count) = within.fold((0, 0u32), |sum, word| (sum.0 | word, sum.1 + 1));
            let checks = set.count_ones() - count.ilog2();
            (union == set).then(|| (set, 0.5f64.powi(checks as i32 * code.rows() as i32)))
        };
        Self {
            sets: (1..1 << code.symbols).filter_map(share).collect(),
        }
    }

    /// The odds of all codewords that the list does not know of, against the one with `shifts`.
    pub fn odds(&self, columns: &[Column], shifts: impl Iterator<Item = usize>) -> f32 {
        let mut against = [[0.0; 2]; MAX_SYMBOLS];
        for ((odds, column), shift) in against.iter_mut().zip(columns).zip(shifts) {
            *odds = column.odds_against(shift);
        }
        let unknown = |&(set, share): &(usize, f64)| {
            let members = (0..MAX_SYMBOLS).filter(|column| set >> column & 1 == 1);
            let [known, all] = members.fold([share; 2], |product, column| {
                [0, 1].map(|kind| product[kind] * against[column][kind])
            });
            all - known
        };
        self.sets.iter().map(unknown).sum::<f64>() as f32
    }
}
