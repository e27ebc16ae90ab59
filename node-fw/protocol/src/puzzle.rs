//! The paper's puzzle: find `K > P·rand(1, r)` with `r^K mod P = r`.
//!
//! Each handler has a prime `P`, and each miner its own primitive root `r` of it. By Fermat's
//! little theorem the solutions are `K = m(P − 1) + 1`, so `m` is found in closed form and the
//! puzzle costs an attacker nothing. It ties a block to its proposer and to the gateway's
//! challenge. Security comes from tags, votes and hashes.

use serde::{Deserialize, Serialize};

use crate::hash::Hash;
use crate::{Event, Link, SeatNumber};

/// The gateway's pick, for one chain, of primes, roots and random factors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Challenge(pub [u8; 3]);

/// The `m` of `K = m(P − 1) + 1`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Solution(pub u16);

/// A prime and one of its primitive roots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Puzzle {
    /// `P`.
    pub prime: u16,
    /// `r`.
    pub root: u16,
}

const FIRST_PRIME: u16 = 6133;

/// The 800th to the 1,200th prime, as in the paper. Each is half its distance from the first,
/// times 32, plus its least primitive root.
static PRIMES: [u16; 401] = {
    let mut table = [0; 401];
    let (mut prime, mut found) = (FIRST_PRIME, 0);
    while found < table.len() {
        if least_factor(prime) == prime {
            let mut root = 2;
            while !is_primitive_root(root, prime) {
                root += 1;
            }
            assert!(root < 32);
            table[found] = (prime - FIRST_PRIME) / 2 * 32 + root;
            found += 1;
        }
        prime += 2;
    }
    table
};

fn listed(index: usize) -> Puzzle {
    let entry = PRIMES[index % PRIMES.len()];
    Puzzle {
        prime: FIRST_PRIME + entry / 32 * 2,
        root: entry % 32,
    }
}

impl Puzzle {
    /// The tuple of the miner in `seat` for the handler of `event`.
    ///
    /// The gateway assigns all of a chain's tuples with one challenge, so a node stores no table.
    pub fn assigned(challenge: Challenge, event: &Event, seat: SeatNumber) -> Self {
        let [a, b, c] = challenge.0.map(usize::from);
        let handler = usize::from(event.device.0) + 50 * usize::from(event.handler.0);
        let Self { prime, root } = listed(a + (b << 8) + handler);
        // The primitive roots are the powers of one by exponents coprime to P − 1. These
        // exponents stay far below P − 1, so each seat has another root.
        let (mut exponent, mut before) = (1 + 8 * c as u16, seat.0);
        loop {
            if gcd(exponent, prime - 1) == 1 {
                let Some(fewer) = before.checked_sub(1) else {
                    break;
                };
                before = fewer;
            }
            exponent += 2;
        }
        Self {
            prime,
            root: power(root, exponent.into(), prime),
        }
    }

    /// The least solution with `K > P·rand`.
    pub fn solve(self, rand: u16) -> Solution {
        let prime = u32::from(self.prime);
        Solution((prime * u32::from(rand)).div_ceil(prime.max(2) - 1) as u16)
    }

    /// The solution for the event at `position` of the block with this link.
    pub fn solve_for(self, challenge: Challenge, link: Link, position: u8) -> Solution {
        let mut hash = Hash::new();
        hash.update(b"tiot puzzle");
        hash.update(&challenge.0);
        hash.update(&link.0);
        hash.update(&[position]);
        let rand = u32::from_be_bytes(hash.finish()) % u32::from(self.root).max(1);
        self.solve(1 + rand as u16)
    }

    /// `K`.
    pub fn exponent(self, solution: Solution) -> u32 {
        u32::from(solution.0) * u32::from(self.prime - 1) + 1
    }

    /// Whether `r^K mod P = r`: how a voter checks another miner's `K` with its own root.
    pub fn accepts(self, exponent: u32) -> bool {
        power(self.root, exponent, self.prime) == self.root
    }
}

/// The solutions that the miner in `seat` must give for a block, one for each event.
pub fn solutions<'a>(
    challenge: Challenge,
    seat: SeatNumber,
    link: Link,
    events: impl IntoIterator<Item = &'a Event>,
) -> impl Iterator<Item = Solution> {
    (0..).zip(events).map(move |(position, event)| {
        Puzzle::assigned(challenge, event, seat).solve_for(challenge, link, position)
    })
}

/// Whether the powers of `root` give every residue of `prime`.
const fn is_primitive_root(root: u16, prime: u16) -> bool {
    let mut rest = prime.saturating_sub(1);
    while rest > 1 {
        let factor = least_factor(rest);
        if power(root, ((prime - 1) / factor) as u32, prime) <= 1 {
            return false;
        }
        rest /= factor;
    }
    true
}

const fn power(base: u16, mut exponent: u32, modulus: u16) -> u16 {
    let (mut square, mut result, modulus) = (base as u32, 1, modulus as u32);
    while exponent > 0 && modulus > 0 {
        if exponent & 1 == 1 {
            result = result * square % modulus;
        }
        square = square * square % modulus;
        exponent >>= 1;
    }
    result as u16
}

const fn least_factor(number: u16) -> u16 {
    let mut factor = 2;
    while factor <= number / factor {
        if number.is_multiple_of(factor) {
            return factor;
        }
        factor += 1;
    }
    number
}

fn gcd(mut a: u16, mut b: u16) -> u16 {
    while b != 0 {
        (a, b) = (b, a % b);
    }
    a
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Causes, Counter, DeviceId, HandlerId, MAX_MINERS};

    fn nth_prime(n: usize) -> u16 {
        (2..).filter(|&p| least_factor(p) == p).nth(n - 1).unwrap()
    }

    fn event(device: u16) -> Event {
        Event {
            device: DeviceId(device),
            handler: HandlerId(0),
            counter: Counter(1),
            causes: Causes::new(),
        }
    }

    /// Table I of Rahman and Saifullah's paper. It prints the last prime as 7991, which is
    /// 61 × 131; the rest of that row fits the 1,000th prime, 7919.
    #[test]
    fn the_papers_table() {
        for (n, prime, roots, root, k) in [
            (100, 541, 144, 360, 1081),
            (200, 1223, 552, 926, 2445),
            (400, 2741, 1088, 2520, 5481),
            (600, 4409, 2016, 2921, 8817),
            (800, 6133, 1728, 5264, 12265),
            (1000, 7919, 3816, 3926, 15837),
        ] {
            assert_eq!(nth_prime(n), prime);
            assert_eq!(
                (1..prime).filter(|&r| is_primitive_root(r, prime)).count(),
                roots
            );
            assert!(is_primitive_root(root, prime));
            let puzzle = Puzzle { prime, root };
            assert_eq!(puzzle.exponent(puzzle.solve(1)), k);
            // The paper's way: count upwards from P until the equation holds.
            assert_eq!(
                (u32::from(prime) + 1..).find(|&k| puzzle.accepts(k)),
                Some(k)
            );
        }
    }

    #[test]
    fn primes_are_the_800th_to_the_1200th() {
        assert_eq!(
            [listed(0).prime, listed(400).prime],
            [nth_prime(800), nth_prime(1200)]
        );
    }

    #[test]
    fn each_seat_has_its_own_root_and_accepts_the_others_solutions() {
        let challenge = Challenge([9, 1, 255]);
        for device in 0..401 {
            let puzzles: [Puzzle; MAX_MINERS] = core::array::from_fn(|seat| {
                Puzzle::assigned(challenge, &event(device), SeatNumber(seat as u8))
            });
            let k = puzzles[0].exponent(puzzles[0].solve_for(challenge, Link([1; 8]), 0));
            for (seat, puzzle) in puzzles.iter().enumerate() {
                assert!(is_primitive_root(puzzle.root, puzzle.prime));
                assert!(
                    puzzles[..seat]
                        .iter()
                        .all(|other| other.root != puzzle.root)
                );
                assert!(puzzle.accepts(k) && !puzzle.accepts(k + 1));
            }
        }
    }

    #[test]
    fn a_solution_is_the_least_above_its_bound() {
        let puzzle = Puzzle {
            prime: 9733,
            root: 9731,
        };
        for rand in [1, 2, 5000, 9731] {
            let (k, bound) = (puzzle.exponent(puzzle.solve(rand)), 9733 * u32::from(rand));
            assert!(k > bound && k - 9732 <= bound);
        }
    }

    #[test]
    fn solutions_depend_on_block_challenge_and_seat() {
        let solve = |challenge, seat, link| {
            solutions(
                Challenge([challenge; 3]),
                SeatNumber(seat),
                Link([link; 8]),
                [&event(2)],
            )
            .next()
        };
        for other in [solve(2, 1, 1), solve(1, 2, 1), solve(1, 1, 2)] {
            assert_ne!(solve(1, 1, 1), other);
        }
    }
}
