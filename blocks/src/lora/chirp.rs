//! The chirps that both directions agree on.

use std::f64::consts::TAU;

use crate::Complex32;

/// The downchirps' length in symbols.
pub const DOWNCHIRPS: f64 = 2.25;

/// A sync word's nibbles, in the order in which they are sent.
pub fn sync_nibbles(word: u8) -> [u8; 2] {
    [word >> 4, word & 15]
}

/// The shift with which radios send a nibble of the sync word: from 8 on it counts as negative.
pub fn sync_shift(nibble: u8, chips: usize) -> usize {
    let signed = isize::from((nibble << 4).cast_signed() >> 4);
    (8 * signed).cast_unsigned() % chips
}

/// The phase in cycles of an unshifted upchirp of `chips`, when this `part` of it has passed.
pub fn chirp_phase(chips: f64, part: f64) -> f64 {
    0.5 * chips * part * (part - 1.0)
}

/// The point on the unit circle at this many cycles.
pub fn turn(cycles: f64) -> Complex32 {
    Complex32::cis((TAU * (cycles - cycles as i64 as f64)) as f32)
}
