//! All that goes on at one spreading factor: the search, and the frames that it has found.

use super::dechirp::{Dechirper, MARGIN, View};
use super::fit::{LENGTH_TOLERANCE, Lock, TRAINING};
use super::history::History;
use super::preamble::{LOOKAHEAD, Preamble};
use super::reception::{Outcome, Reception};
use super::search::{DEPTH, MIN_WINDOWS, Search};
use super::symbol::Symbol;
use super::sync;

use crate::lora::Config;
use crate::{Crc, Frame, Rejection, Rejections};

/// The symbols that a listener looks back over.
pub const MEMORY: usize = (TRAINING + LOOKAHEAD) as usize + 4;
/// The preambles, and the frames, that are followed at once.
const MAX_CONCURRENT: usize = 4;
/// The windows that the search goes back after a rest: it takes a few to notice a new signal.
const CATCH_UP: u64 = 3;
/// A symbol that lasts more seconds than this is slow: drift and fading can move its tone by a bin.
const SLOW: f64 = 0.01;

/// Where a listener puts its results.
pub struct Results<'a> {
    pub frames: &'a mut Vec<Frame>,
    pub rejections: &'a mut Rejections,
    /// The chip at which the stream ended, once it has.
    pub stream_end: Option<f64>,
}

pub struct Listener {
    config: Config,
    sf: u8,
    dechirper: Dechirper,
    search: Search,
    /// The index of the window, of one symbol, that is arriving.
    window: u64,
    /// The window in which the last good frame ended. The search need not go back before it.
    explained: u64,
    preambles: Vec<Preamble>,
    receptions: Vec<Reception>,
    scratch: [Symbol; 2],
}

impl Listener {
    pub fn new(config: &Config, sf: u8) -> Self {
        Self {
            config: config.clone(),
            sf,
            dechirper: Dechirper::new(sf),
            search: Search::new(1 << sf),
            window: 0,
            explained: 0,
            preambles: Vec::new(),
            receptions: Vec::new(),
            scratch: [(); 2].map(|()| Symbol::new(1 << sf)),
        }
    }

    /// The chip at which [`Self::step`] is due. Work happens only at these fixed places, so
    /// that it does not depend on how the stream is cut.
    pub fn due(&self) -> i64 {
        ((self.window + 1) << self.sf) as i64 + MARGIN as i64
    }

    /// No frame that is yet to be reported starts before this chip.
    pub fn horizon(&self) -> f64 {
        let chips = self.dechirper.chips() as f64;
        let search = (self.window as f64 - (DEPTH as u64 + CATCH_UP + 2) as f64) * chips;
        let preambles = self.preambles.iter().map(|preamble| preamble.start);
        let unsure = preambles.fold(search, f64::min) - (LENGTH_TOLERANCE + 1) as f64 * chips;
        let receptions = self.receptions.iter().map(|r| r.lock.start);
        receptions.fold(unsure, f64::min)
    }

    pub fn step(&mut self, history: &History, results: &mut Results) {
        self.dechirper.probe(history, self.window);
        self.follow_preambles(history, results.rejections);
        self.receive(history, results);
        self.look_for_preambles(history);
        self.window += 1;
    }

    /// Gives up on the frames that the end of the stream has cut off.
    pub fn abandon(&mut self, rejections: &mut Rejections) {
        self.preambles.clear();
        for _ in self.receptions.drain(..) {
            rejections.count(Rejection::Truncated);
        }
    }

    /// Searches, unless a frame in progress explains all that is on the channel.
    fn look_for_preambles(&mut self, history: &History) {
        if self.receptions.iter().any(Reception::is_alone)
            || self.preambles.iter().any(Preamble::is_alone)
        {
            return;
        }
        let dechirper = &mut self.dechirper;
        let chips = dechirper.chips();
        let view = &mut View { history, dechirper };
        let first = (self.window.saturating_sub(CATCH_UP)).max(self.search.next());
        for index in first.max(self.explained.min(self.window))..=self.window {
            let taken = |bin| self.preambles.iter().any(|p| p.occupies(bin, chips));
            if let Some(candidate) = self.search.step(view, index, taken)
                && self.preambles.len() < MAX_CONCURRENT
            {
                let slow = chips as f64 / self.config.bandwidth > SLOW;
                (self.preambles).push(Preamble::new(view, &candidate, slow, &mut self.scratch[0]));
            }
        }
    }

    fn follow_preambles(&mut self, history: &History, rejections: &mut Rejections) {
        let dechirper = &mut self.dechirper;
        let view = &mut View { history, dechirper };
        for preamble in &mut self.preambles {
            preamble.follow(view, &mut self.scratch[0]);
        }
        let locks: Vec<Lock> = (self.preambles.extract_if(.., |p| p.is_complete(history)))
            .filter(|preamble| preamble.length >= MIN_WINDOWS as i64)
            .filter_map(|preamble| sync::lock(view, &self.config, &preamble, &mut self.scratch))
            .collect();
        for lock in locks {
            let wanted = (self.config.sync_word).is_none_or(|word| word == lock.sync_word);
            if wanted && (lock.distinct || self.receptions.is_empty()) {
                self.admit(lock);
            } else if lock.distinct {
                rejections.count(Rejection::OtherSyncWord(lock.sync_word.into()));
            }
        }
    }

    /// Starts to receive a frame, unless it is one that is being received, or an echo of it.
    fn admit(&mut self, lock: Lock) {
        let same = self.dechirper.chips() as f64 / 8.0;
        let amplitude = |reception: &Reception| reception.lock.tracker.amplitude();
        let twin = |r: &Reception| (r.data_start - lock.tracker.time()).abs() < same;
        if let Some(index) = self.receptions.iter().position(twin) {
            if amplitude(&self.receptions[index]) >= lock.tracker.amplitude() {
                return;
            }
            self.receptions.remove(index);
        }
        self.receptions.push(Reception::new(lock, self.sf));
        (self.receptions).sort_by(|a, b| amplitude(b).total_cmp(&amplitude(a)));
        self.receptions.truncate(MAX_CONCURRENT);
    }

    fn receive(&mut self, history: &History, results: &mut Results) {
        let dechirper = &mut self.dechirper;
        let view = &mut View { history, dechirper };
        self.receptions.retain_mut(|reception| {
            let Some(outcome) = reception.advance(view, &self.config) else {
                return true;
            };
            if outcome.is_verified() {
                self.explained = reception.lock.tracker.time() as u64 >> self.sf;
            }
            report(&self.config, self.sf, history, reception, outcome, results);
            false
        });
    }
}

fn report(
    config: &Config,
    sf: u8,
    history: &History,
    reception: &Reception,
    outcome: Outcome,
    results: &mut Results,
) {
    let chips = f64::from(1u32 << sf);
    let Lock { tracker, start, .. } = &reception.lock;
    let end = results.stream_end.unwrap_or(f64::MAX).min(tracker.time());

    if tracker.time() - end > chips / 2.0 && !outcome.is_verified() {
        return results.rejections.count(Rejection::Truncated);
    }
    let Outcome::Frame {
        header,
        body,
        crc,
        mended,
        ldro,
    } = outcome
    else {
        return results.rejections.count(Rejection::BadHeader);
    };
    if crc == Crc::Failed {
        results.rejections.count(Rejection::BadCrc);
    }
    let sample = |chip: f64| (chip * history.oversampling() as f64).round() as u64;
    let sense = if config.invert { -1.0 } else { 1.0 };
    results.frames.push(Frame {
        sample: sample(*start),
        end: sample(end),
        payload: body.payload,
        checksum: body.checksum,
        crc,
        mended,
        snr_db: 10.0 * reception.snr().log10(),
        level_dbfs: 20.0 * (tracker.amplitude() / sample(chips) as f32).log10(),
        cfo_hz: (sense * tracker.carrier() * config.bandwidth / chips) as f32,
        details: vec![
            ("sf", sf.into()),
            ("cr", header.coding_rate.into()),
            ("ldro", ldro.into()),
            ("sync", reception.lock.sync_word.into()),
        ],
    });
}
