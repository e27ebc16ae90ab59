//! Mends a frame whose FCS fails, by trying its next likeliest readings.
//!
//! Each try risks a wrong frame once in 65,536. So a reading is tried only if the soft
//! decisions alone give it a fair chance, and a frame that is beyond help gets no try.

use super::FCS;
use super::dsss::kernels::Decision;

/// The least probability that a reading must have.
const MIN_CHANCE: f32 = 0.01;
const MAX_TRIES: usize = 8;
/// A symbol that fits less than this share as well as the frame's good ones was cut or drowned.
/// Its soft decision then only ranks the noise.
const LOST: f32 = 0.35;
/// In a frame whose good symbols fit worse than this, noise alone explains such a symbol.
const CLEAR: f32 = 13.0;
/// With more lost symbols than this, no few tries would find the frame.
const MAX_LOST: usize = 2;

/// Symbols read otherwise than they were decided.
#[derive(Clone, Default)]
struct Reading {
    /// How much less likely that is, as a natural logarithm.
    doubt: f32,
    /// Each one's index and value.
    changes: Vec<(usize, u8)>,
}

/// Makes `psdu`, which `decisions` spell, pass its FCS. Returns how many symbols that took.
pub(super) fn repair(psdu: &mut [u8], decisions: &[Decision]) -> Option<usize> {
    if passes(psdu) {
        return Some(0);
    }
    if lost_symbols(decisions) > MAX_LOST {
        return None;
    }
    likely_readings(decisions).iter().find_map(|reading| {
        let mut octets = psdu.to_vec();
        for &(index, symbol) in &reading.changes {
            octets[index / 2] ^= (symbol ^ decisions[index].symbol) << (4 * (index % 2));
        }
        // A good frame still passes with a zero after it, and no check covers the length.
        (passes(&octets) && octets.last() != Some(&0)).then(|| {
            psdu.copy_from_slice(&octets);
            reading.changes.len()
        })
    })
}

fn lost_symbols(decisions: &[Decision]) -> usize {
    let mut fits = Vec::from_iter(decisions.iter().map(|decision| decision.fit));
    fits.sort_unstable_by(f32::total_cmp);
    let good = fits[fits.len() * 2 / 3];
    fits.partition_point(|&fit| good > CLEAR && fit < LOST * good)
}

fn passes(psdu: &[u8]) -> bool {
    let (payload, checksum) = psdu.split_at(psdu.len() - FCS.octets());
    FCS.of(payload) == checksum
}

/// The readings that are worth a try, likeliest first.
fn likely_readings(decisions: &[Decision]) -> Vec<Reading> {
    let odds = |decision: &Decision| {
        (0..16)
            .map(|symbol| (-decision.doubt(symbol)).exp())
            .sum::<f32>()
    };
    let chance_as_decided = decisions.iter().map(odds).product::<f32>().recip();
    let max_doubt = (chance_as_decided / MIN_CHANCE).ln();

    let mut readings = vec![Reading::default()];
    for (index, decision) in decisions.iter().enumerate() {
        let earlier = readings.len();
        for symbol in (0..16).filter(|&symbol| symbol != decision.symbol) {
            for n in 0..earlier {
                let doubt = readings[n].doubt + decision.doubt(symbol);
                if doubt < max_doubt {
                    let changes = [&readings[n].changes[..], &[(index, symbol)]].concat();
                    readings.push(Reading { doubt, changes });
                }
            }
        }
        readings.sort_by(|a, b| a.doubt.total_cmp(&b.doubt));
        readings.truncate(1 + MAX_TRIES);
    }
    readings.split_off(1)
}
