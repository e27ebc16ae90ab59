//! Spreading codes. Tables give the first chip in the highest bit.

use fearless_simd::Level;

use super::Period;
use super::kernels::{self, Decision};

/// The (32,4) code, which is also that of the 250 kb/s PHY.
pub(crate) const CODE_32_4: [u32; 16] = [
    0xD9C3522E, 0xED9C3522, 0x2ED9C352, 0x22ED9C35, 0x522ED9C3, 0x3522ED9C, 0xC3522ED9, 0x9C3522ED,
    0x8C96077B, 0xB8C96077, 0x7B8C9607, 0x77B8C960, 0x077B8C96, 0x6077B8C9, 0x96077B8C, 0xC96077B8,
];

/// The last `length` bits of `word` as chips of ±1.
pub(crate) fn chips(word: u128, length: usize) -> Vec<f32> {
    let level = |n| if word >> n & 1 == 1 { 1.0 } else { -1.0 };
    (0..length).rev().map(level).collect()
}

/// A code that sends four bits as one of 16 words.
#[derive(Clone, Debug)]
pub(crate) struct Codebook {
    words: [Vec<f32>; 16],
    /// For each chip, its value in each word.
    columns: Vec<[f32; 16]>,
    level: Level,
}

impl Codebook {
    pub fn new(table: [u32; 16], length: usize) -> Self {
        let words = table.map(|word| chips(word.into(), length));
        let column = |n: usize| std::array::from_fn(|symbol| words[symbol][n]);
        Self {
            columns: (0..length).map(column).collect(),
            words,
            level: Level::new(),
        }
    }

    /// The chips in a word.
    pub fn length(&self) -> usize {
        self.columns.len()
    }

    /// The chips that stand for `symbol`.
    pub fn word(&self, symbol: u8) -> &[f32] {
        &self.words[usize::from(symbol)]
    }

    /// Decides the word that starts at chip `first`.
    ///
    /// The decision is coherent as far as the phase is certain, and no further.
    pub fn decide(&self, period: &Period, first: usize) -> Decision {
        kernels::decide(self.level, &self.columns, period, first)
    }
}
