//! From symbols to a frame.

use super::dsss::kernels::Decision;
use super::dsss::words::Codebook;
use super::dsss::{Packet, Period, Presence, Reader, Step};
use super::repair::repair;
use super::{DELIMITER, FCS, MIN_PAYLOAD, codebook};
use crate::{Crc, Rejection};

/// A symbol that fits worse than this suggests that the signal has gone. The best of 16
/// words fits noise by 3.4, and a signal at an Eb/N0 of 4 dB by 8.
const USUAL_FIT: f32 = 5.5;
/// The shortfall at which a frame is given up: four symbols of silence, or ten of noise.
const MAX_SHORTFALL: f32 = 20.0;
/// Some transmitters send a longer preamble than the standard's eight symbols.
const MAX_PREAMBLE: usize = 64;
/// The search for the delimiter ends after this many symbols that are not preamble.
const MAX_STRAYS: usize = 7;
/// How much less likely than the best guess the delimiter may be, as a natural logarithm.
const DELIMITER_DOUBT: f32 = 5.0;
/// The least that its symbols must fit, on average.
const DELIMITER_FIT: f32 = 4.8;
/// Another delimiter is reported only from symbols that fit this well.
const CLEAR_FIT: f32 = 10.0;
/// And only after this many of preamble, which is what is left when reading starts.
const CLEAR_PREAMBLE: usize = 4;
/// The length's eighth bit is reserved.
const LENGTH_MASK: u8 = 0x7F;

enum Stage {
    Preamble,
    Length,
    /// With the number of octets, FCS included.
    Body(usize),
}

pub(super) struct SymbolReader {
    code: Codebook,
    stage: Stage,
    /// The symbols of this stage so far.
    symbols: Vec<Decision>,
    presence: Presence,
}

impl SymbolReader {
    pub fn new() -> Self {
        Self {
            code: codebook(),
            stage: Stage::Preamble,
            symbols: Vec::new(),
            presence: Presence::default(),
        }
    }

    fn enter(&mut self, stage: Stage) {
        self.stage = stage;
        self.symbols.clear();
    }

    fn hunt(&mut self) -> Step {
        if self.symbols.last_chunk().is_some_and(ends_preamble) {
            self.enter(Stage::Length);
            return Step::Synchronised;
        }
        let strays = self.symbols.iter().filter(|decision| decision.symbol != 0);
        if strays.count() < MAX_STRAYS && self.symbols.len() < MAX_PREAMBLE {
            return Step::More;
        }
        self.other_delimiter().map_or(Step::Nothing, |word| {
            Step::Rejected(Rejection::OtherSyncWord(word.into()))
        })
    }

    /// The octet that followed the preamble, if both were heard clearly.
    fn other_delimiter(&self) -> Option<u8> {
        let zeros = self
            .symbols
            .iter()
            .position(|decision| decision.symbol != 0)?;
        let heard = self.symbols.get(..zeros + 2)?;
        let clear = heard.iter().all(|decision| decision.fit > CLEAR_FIT);
        heard
            .last_chunk()
            .filter(|_| clear && zeros >= CLEAR_PREAMBLE)
            .map(octet)
    }

    fn read_length(&mut self) -> Step {
        if let Some(pair) = self.symbols.first_chunk() {
            let length = usize::from(octet(pair) & LENGTH_MASK);
            if length < MIN_PAYLOAD + FCS.octets() {
                return Step::Rejected(Rejection::BadHeader);
            }
            self.enter(Stage::Body(length));
        }
        Step::More
    }

    fn read_body(&mut self, length: usize, fit: f32) -> Step {
        let gone = self.presence.shortfall(fit, USUAL_FIT) > MAX_SHORTFALL;
        if !gone && self.symbols.len() < 2 * length {
            return Step::More;
        }
        let mut payload: Vec<u8> = self.symbols.as_chunks().0.iter().map(octet).collect();
        let corrected = if gone {
            None
        } else {
            repair(&mut payload, &self.symbols)
        };
        let checksum = payload.split_off(payload.len().min(length - FCS.octets()));
        let details = match corrected {
            Some(count @ 1..) => vec![("corrected", count as i64)],
            _ => Vec::new(),
        };
        Step::Done(Packet {
            payload,
            checksum,
            crc: corrected.map_or(Crc::Failed, |_| Crc::Ok),
            mended: !details.is_empty(),
            details,
            spare_chips: 0,
        })
    }
}

/// Whether these may well be a last symbol of preamble, and the delimiter.
fn ends_preamble(decisions: &[Decision; 3]) -> bool {
    let expected = decisions.iter().zip([0, DELIMITER & 15, DELIMITER >> 4]);
    let doubt: f32 = expected
        .map(|(decision, symbol)| decision.doubt(symbol))
        .sum();
    // A product, since in digital silence no word is in doubt.
    let fit: f32 = decisions.iter().map(|decision| decision.fit).product();
    doubt < DELIMITER_DOUBT && fit > DELIMITER_FIT.powi(3)
}

fn octet([low, high]: &[Decision; 2]) -> u8 {
    high.symbol << 4 | low.symbol
}

impl Reader for SymbolReader {
    fn reset(&mut self) {
        self.enter(Stage::Preamble);
        self.presence = Presence::default();
    }

    fn read(&mut self, period: &Period, sent: &mut [f32]) -> Step {
        let decision = self.code.decide(period, 0);
        sent.copy_from_slice(self.code.word(decision.symbol));
        let fit = decision.fit;
        self.symbols.push(decision);
        match self.stage {
            Stage::Preamble => self.hunt(),
            Stage::Length => self.read_length(),
            Stage::Body(length) => self.read_body(length, fit),
        }
    }
}
