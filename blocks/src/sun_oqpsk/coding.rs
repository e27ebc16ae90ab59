//! Error correction: the convolutional code, the interleaver and the differential code.
//!
//! Soft bits are log-likelihood ratios, positive for a 1.

use std::sync::LazyLock;

use super::header::Header;
use crate::viterbi::Trellis;

const TAIL_BITS: usize = 6;
/// The rounds in which the two codes' decoders may trade what they have learnt.
const ROUNDS: usize = 12;
/// The weight of a round's result, and of all that was known before it. Blending the two
/// stops the decoders from swinging, and max-log decoding overrates its results.
const DAMPING: f32 = 0.45;
/// No soft bit is surer than this, so that a burst of interference can be outvoted.
pub(super) const CERTAIN: f32 = 24.0;

/// The K = 7 code. The newest bit is the highest of the register.
static CODE: LazyLock<Trellis> = LazyLock::new(|| {
    Trellis::new(1 << TAIL_BITS, |state, bit| {
        let register = usize::from(bit) << TAIL_BITS | state;
        (
            register >> 1,
            [0o133, 0o171].map(|taps| (register & taps).count_ones() % 2 == 1),
        )
    })
});

/// A part of the frame that is coded by itself.
#[derive(Clone, Copy, Debug)]
pub(super) struct Field {
    bits: usize,
    /// The interleaver's size in code bits.
    block: usize,
    /// The interleaver's degree.
    degree: usize,
}

/// A field's soft bits, in the order of the air.
#[derive(Clone, Debug, Default)]
pub(super) struct Received {
    pub bits: Vec<f32>,
    /// For each run of differential encoding, the index of its first bit, and the soft bit
    /// sent before it. Empty if the field has no differential encoding.
    pub references: Vec<(usize, f32)>,
}

impl Field {
    pub const HEADER: Self = Self {
        bits: Header::BITS,
        block: 60,
        degree: 6,
    };

    pub fn psdu(octets: usize) -> Self {
        Self {
            bits: 8 * octets,
            block: 126,
            degree: 7,
        }
    }

    /// The code bits on the air, padding included.
    pub fn code_bits(self) -> usize {
        self.unpadded().next_multiple_of(self.block)
    }

    fn unpadded(self) -> usize {
        2 * (self.bits + TAIL_BITS)
    }

    /// For each place on the air, the code bit that is sent there.
    fn interleaver(self) -> impl Iterator<Item = usize> {
        let Self { block, degree, .. } = self;
        (0..self.code_bits()).map(move |place| {
            let reversed = block - 1 - place % block;
            place - place % block + block / degree * (reversed % degree) + reversed / degree
        })
    }

    /// Adds tail and padding to `bits`, encodes and interleaves.
    pub fn encode(self, bits: impl IntoIterator<Item = bool>) -> Vec<bool> {
        let padded = bits.into_iter().chain(std::iter::repeat(false));
        let coded = CODE.encode(padded.take(self.code_bits() / 2));
        self.interleaver().map(|index| coded[index]).collect()
    }

    /// The field's bits: the first guess that passes `check`, or else the last, as an error.
    /// Each try may pass by chance, so a later guess is tried only once two rounds agree on it.
    ///
    /// A differential code behind an interleaver and a convolutional code is a serial turbo
    /// code. So when plain Viterbi decoding fails, iterating gains over a decibel.
    pub fn decode(
        self,
        received: &Received,
        check: impl Fn(&[bool]) -> bool,
    ) -> Result<Vec<bool>, Vec<bool>> {
        // In the encoder's order. Padding is known to be zeros.
        let mut known = vec![0.0; self.unpadded()];
        known.resize(self.code_bits(), -CERTAIN);
        let mut soft = vec![0.0; self.code_bits()];
        let mut rounds = if received.references.is_empty() {
            1
        } else {
            ROUNDS
        };
        let mut previous = None;
        loop {
            let prior: Vec<f32> = self.interleaver().map(|index| known[index]).collect();
            for (index, value) in self.interleaver().zip(received.differences(&prior)) {
                soft[index] = value;
            }
            let soft = &soft[..self.unpadded()];
            let mut bits = CODE.decode(soft, Some(0));
            bits.truncate(self.bits);
            rounds -= 1;
            let settled = previous
                .replace(bits.clone())
                .is_none_or(|last| last == bits);
            if settled && check(&bits) {
                return Ok(bits);
            } else if rounds == 0 {
                return Err(bits);
            }
            for (known, learnt) in known.iter_mut().zip(CODE.extrinsic(soft, 0)) {
                *known = (DAMPING * (*known + learnt)).clamp(-CERTAIN, CERTAIN);
            }
        }
    }
}

impl Received {
    /// Undoes the differential encoding. Each result draws on the `prior` of every other
    /// bit, but not on its own.
    fn differences(&self, prior: &[f32]) -> Vec<f32> {
        let mut out = self.bits.clone();
        let mut end = self.bits.len();
        for &(start, reference) in self.references.iter().rev() {
            let mut earlier = reference;
            for n in start..end {
                out[n] = earlier;
                earlier = self.bits[n] + xor(earlier, prior[n]);
            }
            let mut from_later = 0.0;
            for n in (start..end).rev() {
                let later = self.bits[n] + from_later;
                out[n] = xor(out[n], later);
                from_later = xor(later, prior[n]);
            }
            end = start;
        }
        out
    }
}

/// The exclusive or of two independent soft bits.
fn xor(a: f32, b: f32) -> f32 {
    // Within 0.08 of ln(1 + exp(−|x|)).
    let correction = |x: f32| (0.625 - 0.25 * x.abs()).max(0.0);
    correction(a - b) - correction(a + b) - a.abs().min(b.abs()).copysign(a * b)
}

/// Sends each bit as a change from the last, the first as one from `reference`.
pub(super) fn differential(
    bits: impl IntoIterator<Item = bool>,
    reference: bool,
) -> impl Iterator<Item = bool> {
    bits.into_iter().scan(reference, |last, bit| {
        *last ^= bit;
        Some(*last)
    })
}
