//! Hamming code, diagonal interleaver and Gray mapping: between nibbles and chirp shifts.
//!
//! A block is a table with a codeword in each row and a symbol in each column. This module
//! works on the columns, called words: the first four hold the data, and each further one is
//! a sum of some of those. The interleaver only rotates each word.

/// The most symbols in a block.
pub const MAX_SYMBOLS: usize = 8;

/// A block's four data words. Bit `r` of word `i` is bit `i` of nibble `r`.
pub type Data = [u16; 4];

/// How a frame goes on after the downchirps.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Opening {
    /// With a first block that is two bits short.
    Reduced,
    /// With two unshifted upchirps, and a first block of full width.
    Full,
}

impl Opening {
    /// The chirps between the downchirps and the first block.
    pub fn chirps(self) -> usize {
        match self {
            Self::Reduced => 0,
            Self::Full => 2,
        }
    }
}

/// The shape of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code {
    pub sf: u8,
    /// Whether only every fourth shift is used, which costs two bits a symbol.
    pub reduced: bool,
    /// 5 to 8.
    pub symbols: usize,
}

impl Code {
    /// The shape of a frame's first block.
    pub fn first(sf: u8, opening: Opening) -> Self {
        Self {
            sf,
            reduced: opening == Opening::Reduced,
            symbols: MAX_SYMBOLS,
        }
    }

    /// The shape of the other blocks.
    pub fn later(sf: u8, coding_rate: u8, ldro: bool) -> Self {
        Self {
            sf,
            reduced: ldro,
            symbols: coding_rate.into(),
        }
    }

    /// The nibbles in a block, which is also the bits in a word.
    pub fn rows(self) -> usize {
        usize::from(self.sf) - self.unused_bits()
    }

    /// For each word, the set of data words that it is the sum of.
    pub fn generator(self) -> &'static [u8] {
        match self.symbols {
            5 => &[1, 2, 4, 8, 0b1111],
            symbols => &[1, 2, 4, 8, 0b0111, 0b1110, 0b1011, 0b1101][..symbols],
        }
    }

    /// The shifts that carry up to [`Self::rows`] nibbles.
    pub fn encode(self, nibbles: &[u8]) -> impl Iterator<Item = u16> {
        let data: Data = std::array::from_fn(|bit| {
            let column = nibbles.iter().map(|nibble| u16::from(nibble >> bit & 1));
            column.rev().fold(0, |word, bit| word << 1 | bit)
        });
        let words = self.generator().iter().map(move |&set| sum(&data, set));
        (words.enumerate()).map(move |(column, word)| self.shift(column, word) as u16)
    }

    pub fn nibbles(self, data: Data) -> impl Iterator<Item = u8> {
        let nibble = move |row| (0..4).map(|i| (data[i] >> row & 1) << i).sum::<u16>() as u8;
        (0..self.rows()).map(nibble)
    }

    /// The shift that carries `word` in `column`.
    pub fn shift(self, column: usize, word: u16) -> usize {
        let gray = self.rotate_left(word.into(), self.rows() - column % self.rows());
        let binary = [1, 2, 4, 8].iter().fold(gray, |sum, by| sum ^ sum >> by);
        ((binary << self.unused_bits()) + 1) % (1 << self.sf)
    }

    /// The word of the usable shift nearest to `shift`.
    pub fn word(self, column: usize, shift: usize) -> u16 {
        let chips = 1 << self.sf;
        let rounded = shift + chips - usize::from(!self.reduced);
        let binary = (rounded % chips) >> self.unused_bits();
        self.rotate_left(binary ^ binary >> 1, column % self.rows()) as u16
    }

    fn unused_bits(self) -> usize {
        2 * usize::from(self.reduced)
    }

    fn rotate_left(self, word: usize, by: usize) -> usize {
        (word << by | word >> (self.rows() - by)) % (1 << self.rows())
    }
}

/// The sum of those of four words whose bit is in `set`.
pub fn sum<T: Copy + Default + std::ops::BitXor<Output = T>>(words: &[T; 4], set: u8) -> T {
    let chosen = (0..4).filter(|i| set >> i & 1 == 1);
    chosen.fold(T::default(), |sum, i| sum ^ words[i])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn words_survive_the_mapping_and_reduced_ones_a_slip_of_one_bin() {
        for (sf, column) in (5..=12).flat_map(|sf| (0..MAX_SYMBOLS).map(move |c| (sf, c))) {
            for (ldro, slips) in [(false, 1..=1), (true, 0..=2)] {
                let code = Code::later(sf, 8, ldro);
                for (word, slip) in (0..1 << code.rows()).zip(slips.cycle()) {
                    let shift = (code.shift(column, word) + slip + (1 << sf) - 1) % (1 << sf);
                    assert_eq!(code.word(column, shift), word);
                }
            }
        }
    }
}
