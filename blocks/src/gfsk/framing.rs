//! What a PHY tells the receiver about its frames.
//!
//! Symbols are soft: positive for a 1, and the larger the surer.

use crate::Rejection;

/// The sync words that a frame may begin with. The highest bit is sent first.
pub struct SyncWords {
    /// How many alternating symbols normally come before them.
    pub preamble: usize,
    /// The first half, which they all share.
    pub lead: u16,
    /// The second half of each.
    pub tails: Vec<u16>,
}

impl SyncWords {
    /// The whole word with the tail numbered `sync`.
    pub fn word(&self, sync: usize) -> u32 {
        u32::from(self.lead) << 16 | u32::from(self.tails[sync])
    }
}

/// A PHY's frame format. `sync` numbers the sync word found, and `symbols` start after that word.
pub trait Framing: Send {
    /// What the start of a frame says about the rest.
    type Header: Copy + Send;

    /// The most octets of preamble that are followed back from the sync word.
    const MAX_PREAMBLE: usize;

    /// Which of the first 32 symbols decide a frame's layout. The highest bit is the first.
    const LAYOUT: u32;

    /// The fewest and the most octets of preamble that come before the sync word.
    fn preamble(&self) -> std::ops::RangeInclusive<usize>;

    /// The words to look for.
    fn sync_words(&self) -> SyncWords;

    /// How many symbols [`Framing::header`] needs. No frame is shorter.
    fn header_symbols(&self, sync: usize) -> usize;

    /// The header, and the number of symbols in the frame after its sync word.
    fn header(&mut self, sync: usize, symbols: &[f32]) -> Result<(Self::Header, usize), Rejection>;

    /// The contents of a whole frame.
    fn packet(&mut self, header: Self::Header, symbols: &[f32]) -> Packet;

    /// How many other readings of a failed frame may be tried against its checksum. Each is one
    /// more chance of a false frame. Zero unless the syndrome is linear in the symbols.
    fn guesses(&self, header: Self::Header) -> usize;
}

/// A frame's contents.
pub struct Packet {
    /// The payload without its checksum.
    pub payload: Vec<u8>,
    /// The checksum as received.
    pub checksum: Vec<u8>,
    /// The bits in which the received and the computed checksum differ.
    pub syndrome: u32,
    /// The last symbols that were read, if they turned out to lie beyond the frame.
    pub spare_symbols: usize,
    /// What else the frame says about itself.
    pub details: Vec<(&'static str, i64)>,
}

/// The bits of `octets`, each from its least significant.
pub fn lsb_first(octets: &[u8]) -> impl Iterator<Item = bool> {
    octets
        .iter()
        .flat_map(|octet| (0..8).map(move |i| octet >> i & 1 == 1))
}

/// The bits of `word`, from its most significant.
pub fn msb_first(word: u16) -> impl Iterator<Item = bool> {
    (0..16).rev().map(move |i| word >> i & 1 == 1)
}

/// The octets that `symbols` carry, each from its least significant bit.
pub fn octets(symbols: &[f32]) -> impl Iterator<Item = u8> {
    let octet = |bits: &[f32; 8]| (0..8).fold(0, |octet, i| octet | u8::from(bits[i] > 0.0) << i);
    symbols.as_chunks().0.iter().map(octet)
}

/// The word that up to 32 `symbols` carry, from its most significant bit.
pub fn word(symbols: &[f32]) -> u32 {
    symbols
        .iter()
        .fold(0, |word, &symbol| word << 1 | u32::from(symbol > 0.0))
}
