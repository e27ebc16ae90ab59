//! Maximum-likelihood list decoding of one block.
//!
//! Noise turns a symbol into any other, so its bits fail together and soft bits would waste
//! most of the code's strength. The search is therefore over whole symbols: four independent
//! words fix a block, so the likely values of each such four are tried. That lets even the
//! single parity of rate 4/5 mend symbols.

use super::unlisted::{Column, Differences, weight};
use crate::lora::code::{Code, Data, MAX_SYMBOLS, sum};
use crate::lora::rx::symbol::Symbol;

/// The likeliest values of a symbol that are tried. The four values' ranks must also add up
/// to less than this, which bounds the work on a hopeless block.
const VALUES: usize = 14;
/// The longer codes have so many sets of four that fewer values do.
const VALUES_FOR_LONG_CODES: usize = 6;
/// The most entries in a list.
const LIST: usize = 12;
/// Entries less likely than the best by this much, as log-odds, are dropped.
const MARGIN: f32 = 9.0;

/// One reading of a block.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub data: Data,
    /// The negative logarithm of its probability.
    pub cost: f32,
    /// Roughly the odds against it of all readings that are not in the list.
    pub unlisted: f32,
    /// Whether it takes any symbol for another than that symbol's likeliest.
    pub mended: bool,
}

impl Entry {
    fn new(data: Data, cost: f32) -> Self {
        Self {
            data,
            cost,
            unlisted: 0.0,
            mended: cost > 0.0,
        }
    }
}

/// The likely readings of a block.
#[derive(Clone, Debug)]
pub struct Block {
    pub code: Code,
    /// The likeliest first. Never empty.
    pub entries: Vec<Entry>,
    /// The log-likelihood ratio of the symbols being a block of this code, against noise.
    pub fit: f32,
    /// The symbols themselves, if any of them is in doubt.
    pub doubtful: Vec<Symbol>,
}

impl Block {
    pub fn decode(code: Code, symbols: &[Symbol]) -> Self {
        let certain = certain_data(code, symbols);
        let (mut entries, best) = match certain {
            Some(data) => {
                let likelihood = |s: &Symbol| s.meter()(s.bins[s.peak]);
                let entry = Entry::new(data, 0.0);
                (vec![entry], symbols.iter().map(likelihood).sum())
            }
            None => list(code, symbols),
        };
        let least = entries[0].cost;
        let odds: f32 = entries.iter().map(|e| (least - e.cost).exp()).sum();
        for entry in &mut entries {
            entry.cost += odds.ln() - least;
        }
        let baseline: f32 = symbols.iter().map(Symbol::baseline).sum();
        let choices = 4.0 * code.rows() as f32 * std::f32::consts::LN_2;
        Self {
            code,
            entries,
            fit: best - least + odds.ln() - choices - baseline,
            doubtful: certain.map_or_else(|| symbols.to_vec(), |_| Vec::new()),
        }
    }

    /// The odds of `rival` against `data`, from the doubtful symbols.
    pub fn odds(&self, rival: Data, data: Data) -> f32 {
        let columns = self.code.generator().iter().zip(&self.doubtful).enumerate();
        let odds = columns.map(|(column, (&set, symbol))| {
            let [theirs, ours] = [rival, data].map(|d| self.code.shift(column, sum(&d, set)));
            weight(self.code, symbol, theirs) / weight(self.code, symbol, ours)
        });
        odds.product::<f64>() as f32
    }
}

/// The data, if the strongest bins are beyond doubt and make a codeword.
pub fn certain_data(code: Code, symbols: &[Symbol]) -> Option<Data> {
    let data = std::array::from_fn(|column| code.word(column, symbols[column].peak));
    let mut columns = code.generator().iter().zip(symbols).enumerate();
    let agrees = |(column, (&set, symbol)): (usize, (&u8, &Symbol))| {
        symbol.is_certain() && code.shift(column, sum(&data, set)) == symbol.peak
    };
    columns.all(agrees).then_some(data)
}

/// The likely codewords, with costs against each symbol's likeliest value, and the summed
/// log-likelihood of those values.
fn list(code: Code, symbols: &[Symbol]) -> (Vec<Entry>, f32) {
    let rankings = Vec::from_iter(symbols.iter().map(|s| s.ranking::<VALUES>(code.reduced)));
    let column = |(index, ranking): (usize, &[(usize, f32); VALUES])| {
        let best = ranking[0].1;
        let values = ranking.map(|(shift, value)| (code.word(index, shift), best - value));
        (best, values)
    };
    let (bests, values): (Vec<f32>, Vec<_>) = rankings.iter().enumerate().map(column).unzip();
    let likelihoods: Vec<_> = (symbols.iter())
        .map(|symbol| symbol.likelihoods(code.reduced))
        .collect();
    let cost = |column: usize, word| bests[column] - likelihoods[column](code.shift(column, word));

    let mut lister = Lister {
        code,
        values: &values,
        cost: &cost,
        entries: Vec::with_capacity(LIST + 1),
    };
    let ranks = match code.symbols {
        5 | 6 => VALUES,
        _ => VALUES_FOR_LONG_CODES,
    };
    for basis in (0..1u32 << code.symbols).filter_map(|set| Basis::new(code, set)) {
        lister.extend(&basis, [0; 4], 0, (0.0, ranks));
    }
    let mut entries = lister.entries;
    if entries.is_empty() {
        // The likelihoods were no numbers.
        entries.push(Entry::new([0; 4], 0.0));
    }

    let columns: Vec<_> = (symbols.iter().zip(&rankings))
        .map(|(symbol, ranking)| Column::new(code, symbol, &ranking[..ranks]))
        .collect();
    let differences = Differences::new(code);
    let last = entries
        .get(LIST - 1)
        .map_or(f32::INFINITY, |last| last.cost);
    for entry in &mut entries {
        let words = code.generator().iter().map(|&set| sum(&entry.data, set));
        let shifts = words.enumerate().map(|(at, word)| code.shift(at, word));
        let crowded_out = 2.0 * LIST as f32 * (entry.cost - last).exp();
        entry.unlisted = crowded_out + differences.odds(&columns, shifts);
    }
    (entries, bests.iter().sum())
}

/// Four columns whose words fix all others.
struct Basis {
    columns: [usize; 4],
    /// For each column, the set of those four whose sum it is.
    recipes: [u8; MAX_SYMBOLS],
}

impl Basis {
    /// The columns in `set`, if they are four and independent.
    fn new(code: Code, set: u32) -> Option<Self> {
        if set.count_ones() != 4 {
            return None;
        }
        let mut members = (0..code.symbols).filter(|column| set >> column & 1 == 1);
        let columns = [(); 4].map(|()| members.next().unwrap_or_default());
        let generator = columns.map(|column| code.generator()[column]);
        let mut inverse = [0; 16];
        for recipe in 1..16 {
            inverse[usize::from(sum(&generator, recipe))] = recipe;
        }
        let mut recipes = [0; MAX_SYMBOLS];
        for (recipe, &set) in recipes.iter_mut().zip(code.generator()) {
            *recipe = inverse[usize::from(set)];
        }
        (inverse[0] == 0).then_some(Self { columns, recipes })
    }
}

struct Lister<'a, Cost> {
    code: Code,
    /// Each column's likeliest words with their costs, cheapest first.
    values: &'a [[(u16, f32); VALUES]],
    /// The cost of any word in a column.
    cost: &'a Cost,
    entries: Vec<Entry>,
}

impl<Cost: Fn(usize, u16) -> f32> Lister<'_, Cost> {
    /// What a codeword may cost to enter the list.
    fn bound(&self) -> f32 {
        match (self.entries.first(), self.entries.get(LIST - 1)) {
            (_, Some(last)) => last.cost,
            (Some(best), None) => best.cost + MARGIN,
            (None, None) => f32::INFINITY,
        }
    }

    /// Tries the values of the basis from column `depth` on, with `words` chosen before it.
    /// Those have `spent` some cost, and left some `ranks`.
    fn extend(
        &mut self,
        basis: &Basis,
        mut words: [u16; 4],
        depth: usize,
        (spent, ranks): (f32, usize),
    ) {
        let Some(&column) = basis.columns.get(depth) else {
            return self.complete(basis, &words, spent);
        };
        // Every codeword has a basis that bears no more than its share of the cost.
        let share = 4.0 / self.code.symbols as f32;
        for (rank, &(word, cost)) in self.values[column][..ranks].iter().enumerate() {
            if spent + cost >= share * self.bound() {
                break;
            }
            words[depth] = word;
            self.extend(basis, words, depth + 1, (spent + cost, ranks - rank));
        }
    }

    fn complete(&mut self, basis: &Basis, words: &[u16; 4], mut cost: f32) {
        let word = |column: usize| sum(words, basis.recipes[column]);
        for column in (0..self.code.symbols).filter(|column| !basis.columns.contains(column)) {
            cost += (self.cost)(column, word(column));
            if cost >= self.bound() || cost.is_nan() {
                return;
            }
        }
        let data = std::array::from_fn(word);
        if self.entries.iter().all(|entry| entry.data != data) {
            let place = self.entries.partition_point(|entry| entry.cost <= cost);
            self.entries.insert(place, Entry::new(data, cost));
            self.entries.truncate(LIST);
            let limit = self.entries[0].cost + MARGIN;
            self.entries.retain(|entry| entry.cost <= limit);
        }
    }
}
