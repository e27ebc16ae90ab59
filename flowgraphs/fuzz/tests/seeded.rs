//! Every fuzz target on its seeds, and on seeded mutations of them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_fuzz::{Bench, Target};

const EDGES: [&[u8]; 9] = [
    b"\0",
    b"\xff",
    b"\x80\0",
    b"\xff\xff\xff\xff\x0f",
    b"0",
    b"-",
    b"e300",
    b"18446744073709551615",
    "é".as_bytes(),
];

fn mutate(seeds: &[Vec<u8>], random: &mut ChaCha8Rng) -> Vec<u8> {
    let mut input = seeds.choose(random).unwrap().clone();
    for _ in 0..random.random_range(1..=3) {
        let at = random.random_range(0..=input.len());
        let end = input.len().min(at + random.random_range(0..=2));
        let other = seeds.choose(random).unwrap();
        let piece = match random.random_range(0..6) {
            0 => Vec::new(),
            1 => EDGES.choose(random).unwrap().to_vec(),
            2 => {
                let rest = &other[random.random_range(0..=other.len())..];
                rest.iter().take(12).copied().collect()
            }
            3 => (at..end).map(|_| random.random()).collect(),
            _ => {
                let flip = |octet: &u8| octet ^ 1 << random.random_range(0..8);
                input[at..end].iter().map(flip).collect()
            }
        };
        input.splice(at..end, piece);
    }
    input
}

/// Each parser gets `rounds` mutations. A seed that is refused no longer leads the fuzzer anywhere.
fn exercise(name: &str, rounds: usize) {
    let bench = Bench::default();
    for (pick, parser) in Target::named(name).unwrap().parsers.iter().enumerate() {
        let run = |input: &[u8]| {
            catch_unwind(AssertUnwindSafe(|| (parser.run)(&bench, input)))
                .unwrap_or_else(|_| panic!("{name} fails on {pick:02x}{}", hex::encode(input)))
        };
        let (seeds, mut random) = ((parser.seeds)(&bench), ChaCha8Rng::seed_from_u64(1));
        for (number, seed) in seeds.iter().enumerate() {
            assert!(run(seed), "{} refuses its seed {number}", parser.name);
        }
        for _ in 0..rounds {
            run(&mutate(&seeds, &mut random));
        }
    }
}

#[test]
fn air() {
    exercise("air", 200);
}

#[test]
fn phy() {
    exercise("phy", 100);
}

#[test]
fn iq() {
    exercise("iq", 200);
}

#[test]
fn specs() {
    exercise("specs", 150);
}

#[test]
fn exports() {
    exercise("exports", 60);
}

#[test]
fn proofs() {
    exercise("proofs", 100);
}
