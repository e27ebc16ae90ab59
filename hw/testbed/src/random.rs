//! Seeded random numbers.

use rand::SeedableRng;

pub(crate) type Rng = rand_chacha::ChaCha8Rng;

/// A stream of random numbers of its own for each purpose.
pub(crate) fn rng(seed: u64, purpose: &str) -> Rng {
    let mut rng = Rng::seed_from_u64(seed);
    rng.set_stream(purpose.bytes().fold(0, |stream: u64, octet| {
        stream.rotate_left(8) ^ u64::from(octet)
    }));
    rng
}
