//! From chips to a frame.

use std::cell::Cell;

use fearless_simd::Level;

use super::coding::{CERTAIN, Field, Received};
use super::header::Header;
use super::modes::{Band, MODE_NAMES, Spreading};
use super::{DELIMITER, PILOT_SPACING};
use crate::oqpsk::dsss::kernels::Chips;
use crate::oqpsk::dsss::words::Codebook;
use crate::oqpsk::dsss::{Packet, Period, Presence, Reader, Step, kernels};
use crate::{Complex32, Crc, Fcs, Rejection};

/// The delimiter is sought together with the end of the preamble, in this many bits.
const SYNC_BITS: usize = 24;
/// Their least correlation coefficient. The weakest frame that can be decoded gives 0.85.
const MIN_AGREEMENT: f32 = 0.68;
/// Their least mean fit. Noise, and a word at the wrong delay, fit by about 1.
const MIN_SYNC_FIT: f32 = 1.6;
/// The search for it ends after this many periods: the longest SHR, and half a window.
const MAX_HUNT: usize = 88;
/// A pilot that fits worse than this suggests that the signal has gone. Noise fits by 1,
/// and the weakest frame that can be decoded by 3.5.
const USUAL_FIT: f32 = 2.0;
/// The shortfall at which a frame is given up: three pilots of silence, or six of noise.
const MAX_SHORTFALL: f32 = 5.5;
/// Soft bits that average less than this are not decoded. Silence would decode as zeros,
/// which pass an FCS-16.
const MIN_RELIABILITY: f32 = 0.5;

#[derive(Clone, Copy)]
enum Stage {
    Preamble,
    Header,
    Body(Header),
}

pub(super) struct FieldReader {
    band: &'static Band,
    fcs: Fcs,
    long_word: Vec<f32>,
    stage: Stage,
    spreading: Spreading,
    /// The periods of this stage so far.
    periods: usize,
    /// The correlations of the SHR's words, scaled so that their power is their fit.
    words: Vec<Complex32>,
    received: Received,
    presence: Presence,
    level: Level,
}

impl FieldReader {
    pub fn new(band: &'static Band, fcs: Fcs) -> Self {
        Self {
            band,
            fcs,
            long_word: band.long_word(),
            stage: Stage::Preamble,
            spreading: band.binary(),
            periods: 0,
            words: Vec::new(),
            received: Received::default(),
            presence: Presence::default(),
            level: Level::new(),
        }
    }

    /// Reads a whole frame from its chips' log-likelihood ratios.
    pub fn read_synchronised(mut self, ratios: &[f32]) -> Option<Packet> {
        // Differential encoding leaves the SHR on the parity of its ones.
        self.expect_header([-CERTAIN, CERTAIN][DELIMITER.count_ones() as usize % 2]);
        let length = self.band.period;
        let mut sent = vec![0.0; length];
        for ratios in ratios.chunks(length).skip(self.band.sync_bits()) {
            let mut chips = Chips::zeros(length);
            chips.re[..ratios.len()].copy_from_slice(ratios);
            let energy = ratios.iter().map(|ratio| ratio * ratio).sum();
            let period = Period {
                chips: &chips,
                energy,
                weight: 0.5,
                certainty: 1e4,
            };
            match self.read(&period, &mut sent) {
                Step::More => {}
                Step::Done(packet) => return Some(packet),
                _ => break,
            }
        }
        None
    }

    /// Starts on a PHR that follows the soft bit `reference`.
    fn expect_header(&mut self, reference: f32) {
        self.enter(Stage::Header, self.band.binary());
        self.received.references.push((0, reference));
    }

    fn enter(&mut self, stage: Stage, spreading: Spreading) {
        (self.stage, self.spreading, self.periods) = (stage, spreading, 0);
        self.received = Received::default();
    }

    fn hunt(&mut self, period: &Period, sent: &mut [f32]) -> Step {
        let (correlation, bit) = read_bit(self.level, &self.long_word, period, 0, sent);
        self.words
            .push(correlation / period.energy.max(f32::MIN_POSITIVE).sqrt());
        // Changes between words are compared, since the carrier loop may not have settled.
        let (mut agreement, mut energy) = (0.0, 0.0);
        for (age, [before, after]) in self.words.array_windows().rev().take(SYNC_BITS).enumerate() {
            let sameness = (before * after.conj()).re;
            agreement += if u32::from(DELIMITER) >> age & 1 == 1 {
                -sameness
            } else {
                sameness
            };
            energy += sameness * sameness;
        }
        let bits = SYNC_BITS as f32;
        let needed = (MIN_AGREEMENT * (bits * energy).sqrt()).max(MIN_SYNC_FIT * bits);
        if self.words.len() > u16::BITS as usize && agreement > needed {
            self.expect_header(bit);
            Step::Synchronised
        } else if self.words.len() < MAX_HUNT {
            Step::More
        } else {
            Step::Nothing
        }
    }

    fn read_header(&mut self, period: &Period, sent: &mut [f32]) -> Step {
        if self.despread(Field::HEADER, period, sent).is_none() {
            return Step::More;
        }
        let bits = self.decode(Field::HEADER, |bits| Header::parse(bits).is_some());
        let Some(header) = bits.ok().and_then(|bits| Header::parse(&bits)) else {
            return Step::Rejected(Rejection::BadHeader);
        };
        let unsupported = |name| Step::Rejected(Rejection::UnsupportedMode(name));
        match self.band.spreading(header.mode) {
            _ if header.length <= self.fcs.octets() => Step::Rejected(Rejection::BadHeader),
            _ if header.multiplexed => unsupported("MDSSS"),
            Err(_) => unsupported(MODE_NAMES[usize::from(header.mode)]),
            Ok(spreading) => {
                self.enter(Stage::Body(header), spreading);
                Step::More
            }
        }
    }

    fn read_body(&mut self, header: Header, period: &Period, sent: &mut [f32]) -> Step {
        let field = Field::psdu(header.length);
        let is_pilot = self.periods.is_multiple_of(PILOT_SPACING + 1);
        self.periods += 1;
        let spare_chips = if is_pilot {
            let fit = self.read_pilot(period, sent);
            (self.presence.shortfall(fit, USUAL_FIT) > MAX_SHORTFALL).then_some(0)
        } else {
            self.despread(field, period, sent)
        };
        let Some(spare_chips) = spare_chips else {
            return Step::More;
        };

        let split = |bits: &[bool]| {
            let octet = |bits: &[bool]| {
                bits.iter()
                    .rfold(0, |octet, &bit| octet << 1 | u8::from(bit))
            };
            let mut payload: Vec<u8> = bits.chunks_exact(8).map(octet).collect();
            let checksum = payload.split_off(payload.len().min(header.length - self.fcs.octets()));
            (payload, checksum)
        };
        let tries = Cell::new(0);
        let (crc, bits) = match self.decode(field, |bits| {
            tries.set(tries.get() + 1);
            let (payload, checksum) = split(bits);
            self.fcs.of(&payload) == checksum
        }) {
            Ok(bits) => (Crc::Ok, bits),
            Err(bits) => (Crc::Failed, bits),
        };
        let (payload, checksum) = split(&bits);
        let details = vec![("mode", header.mode.into())];
        Step::Done(Packet {
            payload,
            checksum,
            crc,
            mended: crc == Crc::Ok && tries.get() > 1,
            details,
            spare_chips,
        })
    }

    /// Returns the pilot's fit.
    fn read_pilot(&mut self, period: &Period, sent: &mut [f32]) -> f32 {
        let (correlation, bit) = read_bit(self.level, &self.long_word, period, 0, sent);
        match self.spreading {
            // Taken as it reads, not as it was sent, a pilot makes a slip of half a turn harmless.
            Spreading::Binary(_) => self
                .received
                .references
                .push((self.received.bits.len(), bit)),
            Spreading::Nibbles(_) => sent.copy_from_slice(&self.long_word),
        }
        period.fit(correlation)
    }

    /// Reads a period of `field`. If that completes it, returns how many chips are left over.
    fn despread(&mut self, field: Field, period: &Period, sent: &mut [f32]) -> Option<usize> {
        let bits = &mut self.received.bits;
        let mut first = 0;
        while first < sent.len() && bits.len() < field.code_bits() {
            first += match &self.spreading {
                Spreading::Binary(words) => {
                    let word = &words[bits.len() % 2];
                    bits.push(read_bit(self.level, word, period, first, sent).1);
                    word.len()
                }
                Spreading::Nibbles(code) => {
                    bits.extend(read_nibble(code, period, first, sent));
                    code.length()
                }
            };
        }
        sent[first..].fill(0.0);
        bits.truncate(field.code_bits());
        (bits.len() == field.code_bits()).then_some(sent.len() - first)
    }

    /// As [`Field::decode`], but gives no bits at all for a field that was hardly heard.
    fn decode(
        &self,
        field: Field,
        check: impl Fn(&[bool]) -> bool,
    ) -> Result<Vec<bool>, Vec<bool>> {
        let bits = &self.received.bits;
        let reliability = bits.iter().map(|bit| bit.abs()).sum::<f32>() / bits.len() as f32;
        if bits.len() == field.code_bits() && reliability > MIN_RELIABILITY {
            field.decode(&self.received, check)
        } else {
            Err(Vec::new())
        }
    }
}

/// A log-likelihood ratio as the decoder takes it: bounded, and 0 where there is none.
fn soft_bit(ratio: f32) -> f32 {
    if ratio.is_nan() {
        0.0
    } else {
        ratio.clamp(-CERTAIN, CERTAIN)
    }
}

/// The correlation with `word` from chip `first` on, and the soft bit that it makes.
fn read_bit(
    level: Level,
    word: &[f32],
    period: &Period,
    first: usize,
    sent: &mut [f32],
) -> (Complex32, f32) {
    let correlation = kernels::correlate(level, word, period.chips, first);
    let bit = soft_bit(-2.0 * period.weight * correlation.re);
    let sign = (-0.5 * bit).tanh();
    for (sent, chip) in sent[first..].iter_mut().zip(word) {
        *sent = sign * chip;
    }
    (correlation, bit)
}

/// The four soft bits of the word from chip `first` on.
fn read_nibble(code: &Codebook, period: &Period, first: usize, sent: &mut [f32]) -> [f32; 4] {
    let decision = code.decide(period, first);
    sent[first..][..code.length()].copy_from_slice(code.word(decision.symbol));
    std::array::from_fn(|bit| {
        let mut best = [f32::MIN; 2];
        for (symbol, &score) in decision.scores.iter().enumerate() {
            best[symbol >> bit & 1] = score.max(best[symbol >> bit & 1]);
        }
        soft_bit(best[1] - best[0])
    })
}

impl Reader for FieldReader {
    fn reset(&mut self) {
        self.stage = Stage::Preamble;
        self.words.clear();
        self.presence = Presence::default();
    }

    fn read(&mut self, period: &Period, sent: &mut [f32]) -> Step {
        match self.stage {
            Stage::Preamble => self.hunt(period, sent),
            Stage::Header => self.read_header(period, sent),
            Stage::Body(header) => self.read_body(header, period, sent),
        }
    }
}
