//! One frame from its first data symbol to its verdict.

use super::dechirp::{Slope, View};
use super::fit::Lock;
use super::payload::{Accepted, Block, Reading, certain_data};
use super::symbol::{CERTAIN_SNR, Symbol};

use crate::Crc;
use crate::lora::Config;
use crate::lora::code::{Code, MAX_SYMBOLS, Opening};
use crate::lora::packet::{Body, HEADER_NIBBLES, Header};

/// The log-odds for the usual low-data-rate setting.
const LDRO_PRIOR: f32 = 3.0;
/// The log-odds at which a low-data-rate setting is ruled out.
const LDRO_DECIDED: f32 = 40.0;
/// The most that one symbol says for or against the signal being there, as log-odds.
const MAX_EVIDENCE: f32 = 3.0;
/// The log-odds at which the signal is gone.
const LOST: f32 = 30.0;
/// The symbols in a row that must be alone on the channel before the search may rest.
const ALONE: u32 = 3;
/// From this signal-to-noise ratio on, 15 dB, a frame's own leakage hides the noise under it.
const LEAKY_SNR: f32 = 32.0;
/// The highest ratio that is reported, which is about what `f32` samples hold: 120 dB.
const MAX_SNR: f32 = 1e12;

/// How a reception ended.
pub enum Outcome {
    BadHeader,
    Frame {
        header: Header,
        body: Body,
        crc: Crc,
        mended: bool,
        ldro: bool,
    },
}

impl Outcome {
    pub fn is_verified(&self) -> bool {
        matches!(self, Self::Frame { crc: Crc::Ok, .. })
    }
}

#[derive(Clone)]
pub struct Reception {
    pub lock: Lock,
    /// The chip at which the data began.
    pub data_start: f64,
    code: Code,
    /// The block in progress.
    symbols: Vec<Symbol>,
    filled: usize,
    header: Option<Header>,
    /// One for each low-data-rate setting that is still possible, the likeliest first.
    readings: Vec<Reading>,
    /// The log-odds that the signal is gone.
    doubt: f32,
    /// The last symbols in a row that left no room for another signal.
    alone: u32,
    last_peak: usize,
}

impl Reception {
    pub fn new(lock: Lock, sf: u8) -> Self {
        Self {
            data_start: lock.tracker.time(),
            lock,
            code: Code::first(sf, Opening::Reduced),
            symbols: vec![Symbol::new(1 << sf); MAX_SYMBOLS],
            filled: 0,
            header: None,
            readings: Vec::new(),
            doubt: 0.0,
            alone: ALONE - 1,
            last_peak: 0,
        }
    }

    /// Whether this frame explains all that is on the channel.
    pub fn is_alone(&self) -> bool {
        self.alone >= ALONE
    }

    /// The signal-to-noise ratio within the bandwidth.
    pub fn snr(&self) -> f32 {
        let chips = (1 << self.code.sf) as f32;
        let signal = self.lock.tracker.amplitude().powi(2) / chips;
        let snr = match (signal / self.lock.noise, self.lock.quiet) {
            (snr @ LEAKY_SNR.., Some(quiet)) => (signal / quiet).min(MAX_SNR).max(snr),
            (snr, _) => snr,
        };
        if snr.is_normal() { snr } else { 1.0 }
    }

    /// Takes in the symbols that have arrived.
    pub fn advance(&mut self, view: &mut View, config: &Config) -> Option<Outcome> {
        let openings = config.openings(self.code.sf);
        // A strong frame does not need the phases, in which alone the kinds of transmitter differ.
        let in_doubt = !self.lock.strong || openings != [Opening::Reduced];
        loop {
            let at_once = self.header.is_none() && in_doubt;
            let longest = openings.iter().map(|o| o.chirps() + MAX_SYMBOLS).max();
            let wanted = longest.filter(|_| at_once).unwrap_or(1);
            if !self.lock.tracker.can_see(wanted as f64, view.history) {
                return None;
            }
            let outcome = if at_once {
                let block = self.first_block_of_any_kind(view, openings)?;
                self.begin(config, block)
            } else {
                self.next_symbol(view, config)
            };
            if outcome.is_some() {
                return outcome;
            }
        }
    }

    /// Reads the first block after each of the `openings`, as from a Semtech chip and as from a
    /// software transmitter, and goes on with the best.
    fn first_block_of_any_kind(&mut self, view: &mut View, openings: &[Opening]) -> Option<Block> {
        let kinds = openings.iter().flat_map(|&o| [(o, true), (o, false)]);
        let readings = kinds.map(|(opening, semtech)| {
            let mut reception = self.clone();
            reception.code = Code::first(self.code.sf, opening);
            if semtech {
                reception.lock.tracker.expect_semtech_data();
            }
            reception.lock.tracker.advance(opening.chirps() as f64);
            (0..MAX_SYMBOLS).for_each(|_| reception.demodulate(view));
            (Block::decode(reception.code, &reception.symbols), reception)
        });
        let (block, best) = readings.max_by(|a, b| a.0.fit.total_cmp(&b.0.fit))?;
        *self = best;
        Some(block)
    }

    fn next_symbol(&mut self, view: &mut View, config: &Config) -> Option<Outcome> {
        self.demodulate(view);
        match (self.header, self.filled == self.code.symbols) {
            (None, true) => self.begin(config, Block::decode(self.code, &self.symbols)),
            (Some(header), true) => self.later_block(header),
            (Some(header), false) if self.doubt > LOST => {
                Some(outcome(header, &self.readings[0], None))
            }
            (_, false) => None,
        }
    }

    fn demodulate(&mut self, view: &mut View) {
        let (tracker, symbol) = (&mut self.lock.tracker, &mut self.symbols[self.filled]);
        self.filled += 1;
        tracker.observe(view, Slope::Up, symbol);

        let signal = symbol.amplitude.powi(2) / symbol.bins.len() as f32;
        let explained = symbol.is_certain()
            && signal > 0.5 * self.lock.noise
            && symbol.noise < 1.2 * self.lock.noise + 0.1 * signal;
        // A shift that repeats may be the next frame's preamble, if this frame has broken off.
        let repeats = std::mem::replace(&mut self.last_peak, symbol.peak).abs_diff(symbol.peak) < 2;
        self.alone = if explained && !repeats {
            self.alone + 1
        } else {
            0
        };
        // The full rate may still be kept in hand, but it no longer steers the tracker.
        let reduced = match &self.readings[..] {
            [best, other] => best.code.reduced && best.fit - other.fit >= LDRO_PRIOR,
            _ => self.code.reduced,
        };
        if symbol.is_certain() && !explained {
            symbol.check_for_rivals(view.level(), reduced);
        }

        let (shift, probability) = symbol.decide(reduced);
        let choices = self.code.rows() as f32 * std::f32::consts::LN_2;
        let presence = match symbol.snr(shift) > CERTAIN_SNR || symbol.slip(shift).is_some() {
            true => MAX_EVIDENCE,
            false => symbol.evidence(shift) - probability.ln() - choices,
        };
        self.doubt = (self.doubt - presence.clamp(-MAX_EVIDENCE, MAX_EVIDENCE)).max(0.0);
        if presence > -MAX_EVIDENCE {
            tracker.learn(symbol, shift, probability);
        }
        tracker.advance(1.0);
        if !symbol.is_certain() {
            symbol.allow_for_fade();
        }
    }

    /// Takes in the first block.
    fn begin(&mut self, config: &Config, mut block: Block) -> Option<Outcome> {
        let (header, skip) = match config.implicit {
            Some(length) => (config.header(length), 0),
            None => match take_header(&mut block) {
                Some(header) => (header, HEADER_NIBBLES),
                None => return Some(Outcome::BadHeader),
            },
        };
        let usual = config.usual_ldro(self.code.sf);
        let reading = |ldro, prior| Reading::new(header, (block.clone(), skip), ldro, prior);
        self.readings.push(reading(usual, LDRO_PRIOR));
        if config.ldro.is_none() {
            self.readings.push(reading(!usual, 0.0));
        }
        self.header = Some(header);
        self.conclude(header)
    }

    fn later_block(&mut self, header: Header) -> Option<Outcome> {
        let symbols = &self.symbols[..self.code.symbols];
        let full_rate = Code {
            reduced: false,
            ..self.code
        };
        if self.readings.len() > 1
            && symbols.iter().any(|symbol| symbol.peak % 4 != 1)
            && certain_data(full_rate, symbols).is_some()
        {
            self.readings.retain(|reading| !reading.code.reduced);
        }
        for reading in &mut self.readings {
            reading.add(symbols);
        }
        self.readings.sort_by(|a, b| b.fit.total_cmp(&a.fit));
        // A payload can happen to use only every fourth shift, so the full rate stays possible
        // until its CRC has been tried.
        if let [best, other] = &self.readings[..]
            && best.fit - other.fit > LDRO_DECIDED
            && (other.code.reduced || !header.crc)
        {
            self.readings.pop();
        }
        self.conclude(header)
    }

    /// Ends the frame if a reading is complete and right, or the likeliest is complete.
    fn conclude(&mut self, header: Header) -> Option<Outcome> {
        for (rank, reading) in self.readings.iter().enumerate() {
            let body = match (reading.is_complete(), header.crc, rank) {
                (true, true, 0) => reading.verified(),
                (true, true, _) if reading.best().verifies() => reading.verified(),
                (true, false, 0) => Some(reading.unverified()).filter(|_| self.doubt < LOST / 2.0),
                _ => None,
            };
            if body.is_some() {
                return Some(outcome(header, reading, body));
            }
        }
        if self.readings[0].is_complete() {
            return Some(outcome(header, &self.readings[0], None));
        }
        self.readings.retain(|reading| !reading.is_complete());
        self.filled = 0;
        self.code = self.readings[0].code;
        self.code.reduced &= self.readings.len() == 1;
        None
    }
}

/// Finds the likeliest sound header in the first block, and drops the entries without it.
fn take_header(block: &mut Block) -> Option<Header> {
    let code = block.code;
    let parse = |data| Header::parse(&Vec::from_iter(code.nibbles(data)));
    let (header, cost) =
        (block.entries.iter()).find_map(|entry| Some((parse(entry.data)?, entry.cost)))?;
    (block.entries).retain(|entry| parse(entry.data) == Some(header));
    for entry in &mut block.entries {
        entry.cost -= cost;
    }
    Some(header)
}

/// A frame with the `accepted` body, or else a failed one.
fn outcome(header: Header, reading: &Reading, accepted: Option<Accepted>) -> Outcome {
    Outcome::Frame {
        header,
        crc: match (&accepted, header.crc) {
            (None, _) => Crc::Failed,
            (Some(_), true) => Crc::Ok,
            (Some(_), false) => Crc::None,
        },
        mended: accepted.as_ref().is_some_and(|accepted| accepted.mended),
        body: accepted.map_or_else(|| reading.best(), |accepted| accepted.body),
        ldro: reading.code.reduced,
    }
}
