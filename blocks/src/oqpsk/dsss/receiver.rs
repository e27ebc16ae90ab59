//! Searching and reading, in turn.
//!
//! The search rests while a frame is read, and skips a good one. After a bad one it goes
//! back to that frame's header, so that a false length hides nothing.

use super::acquire::{Acquirer, Lock};
use super::history::History;
use super::tracker::{Agility, Tracker};
use super::{Format, Gate, Packet, Reader, Repetition, SETTLED, Step};
use crate::{Complex32, Crc, Demodulator, Frame, Rejection, Rejections};

/// Input is taken in pieces of this many samples, which stay in the cache.
const PIECE: usize = 4096;
/// Samples that a gate may look at beyond its window.
const OVERHANG: usize = 2;
/// How far the tracker may look back before the start of its window, in periods.
const LOOK_BACK: usize = 2;

/// The walk of the gate's window along the stream.
struct Search {
    /// Where the next window starts.
    start: i64,
    /// The previous window's rating, if there was one.
    last: Option<Repetition>,
    /// Whether that was no worse than the one before it.
    rising: bool,
}

impl Search {
    fn from(start: i64) -> Self {
        Self {
            start,
            last: None,
            rising: true,
        }
    }
}

/// A burst that is being read.
struct Attempt {
    /// The ways to read it that are left if this one fails, the next one last.
    ways: Vec<(Lock, Agility)>,
    /// Where its preamble and its header start, once that is known.
    found: Option<(i64, i64)>,
    /// What to report of the earlier readings.
    failure: Option<Outcome>,
}

/// What a reading came to.
struct Outcome {
    frame: Option<Frame>,
    rejection: Option<Rejection>,
    /// Where the search goes on, if it need not go on where it stopped.
    resume: Option<i64>,
}

/// The demodulator of the PHY that has gate `G` and reader `R`.
pub(crate) struct Receiver<G, R> {
    format: Format,
    history: History,
    gate: G,
    search: Search,
    acquirer: Acquirer,
    tracker: Tracker,
    reader: R,
    attempt: Option<Attempt>,
    /// Where the stream ended, once it has.
    stream_end: Option<i64>,
    rejections: Rejections,
}

impl<G: Gate, R: Reader> Receiver<G, R> {
    pub fn new(format: Format, gate: G, reader: R) -> Self {
        // Reading starts in the middle of a window, so the first is centred on sample 0.
        let lead = G::WINDOW / 2 * format.period();
        Self {
            history: History::new(lead + LOOK_BACK * format.period()),
            search: Search::from(-(lead as i64)),
            acquirer: Acquirer::new(&format),
            tracker: Tracker::new(&format),
            attempt: None,
            stream_end: None,
            rejections: Rejections::default(),
            format,
            gate,
            reader,
        }
    }

    /// Works through the samples at hand. Like the steps it takes, it returns `None` when
    /// they run out.
    fn run(&mut self, frames: &mut Vec<Frame>) -> Option<()> {
        loop {
            if self.attempt.is_none() {
                let ways = self.search()?;
                self.begin(ways, None);
            }
            let outcome = self.read()?;
            let Attempt { ways, failure, .. } = self.attempt.take()?;
            let good = outcome.frame.is_some() && outcome.rejection.is_none();
            let earlier = failure.filter(|failure| !good && failure.resume.is_some());
            match earlier.unwrap_or(outcome) {
                outcome if good || ways.is_empty() => self.report(outcome, frames),
                failure => self.begin(ways, Some(failure)),
            }
        }
    }

    /// Moves the window on until the gate's rating peaks on a preamble. Returns the ways to read
    /// it, the most promising last.
    fn search(&mut self) -> Option<Vec<(Lock, Agility)>> {
        let length = G::WINDOW * self.format.period();
        let hop = (self.gate.hop() * self.format.period()) as i64;
        loop {
            let Search {
                start,
                last,
                rising,
            } = self.search;
            let window = self.history.get(start, length + OVERHANG)?;
            let rating = self.gate.measure(window, last.is_some());
            let last = last.unwrap_or_default();
            let falls = rating.strength < last.strength;
            self.search = Search {
                start: start + hop,
                last: Some(rating),
                rising: !falls,
            };
            if last.strength >= 1.0 && rising && falls {
                let window = self.history.get(start - hop, length)?;
                let mut ways = Vec::new();
                if let Some(lock) = self.acquirer.acquire(window, start - hop, last.turn.arg()) {
                    ways.extend([(lock, Agility::AGILE), (lock, Agility::STEADY)]);
                }
                if let Some(turn) = last.late_turn {
                    let [from, to] = [SETTLED.start, SETTLED.end].map(|n| n * self.format.period());
                    let start = start - hop + from as i64;
                    let lock = self.acquirer.acquire(&window[from..to], start, turn.arg());
                    ways.extend(lock.map(|lock| (lock, Agility::SETTLING)));
                }
                if !ways.is_empty() {
                    return Some(ways);
                }
            }
        }
    }

    fn begin(&mut self, mut ways: Vec<(Lock, Agility)>, failure: Option<Outcome>) {
        self.attempt = ways.pop().map(|(lock, agility)| {
            self.tracker.start(lock, G::TURN_ERROR, agility);
            self.reader.reset();
            Attempt {
                ways,
                found: None,
                failure,
            }
        });
    }

    /// Reads on to the end of the burst.
    fn read(&mut self) -> Option<Outcome> {
        let reach = self.format.pulse.reach() as i64;
        loop {
            let step = self.tracker.read(&self.history, &mut self.reader)?;
            let found = &mut self.attempt.as_mut()?.found;
            match (step, *found) {
                (Step::More, _) => {}
                (Step::Synchronised, _) => {
                    let chips = (self.format.sync_periods * self.format.word.len()) as i64;
                    *found = Some((
                        self.tracker.position(-chips - reach),
                        self.tracker.position(0),
                    ));
                    self.tracker.mark();
                }
                (Step::Done(packet), Some((start, header))) => {
                    return Some(self.completed(packet, start, header));
                }
                (Step::Rejected(reason), Some((_, header))) => {
                    return Some(self.failed(None, reason, header));
                }
                (Step::Rejected(reason), None) => {
                    // Past this preamble, but early enough for one that began meanwhile.
                    let chips = G::WINDOW / 2 * self.format.word.len();
                    let resume = Some(self.tracker.position(-(chips as i64)));
                    return Some(Outcome {
                        frame: None,
                        rejection: Some(reason),
                        resume,
                    });
                }
                (Step::Nothing | Step::Done(_), _) => {
                    return Some(Outcome {
                        frame: None,
                        rejection: None,
                        resume: None,
                    });
                }
            }
        }
    }

    fn completed(&self, packet: Packet, start: i64, header: i64) -> Outcome {
        let spare = packet.spare_chips as i64;
        let end = self
            .tracker
            .position(self.format.pulse.reach() as i64 - 1 - spare);
        let frame = Frame {
            sample: (start.max(0) as u64).max(self.horizon()),
            end: end.min(self.stream_end.unwrap_or(end)).max(0) as u64,
            payload: packet.payload,
            checksum: packet.checksum,
            crc: packet.crc,
            mended: packet.mended,
            snr_db: self.tracker.snr_db(),
            level_dbfs: self.tracker.level_dbfs(),
            cfo_hz: self.tracker.cfo_hz(),
            details: packet.details,
        };
        match frame.crc {
            Crc::Ok => Outcome {
                frame: Some(frame),
                rejection: None,
                resume: Some(end),
            },
            _ => self.failed(Some(frame), Rejection::BadCrc, header),
        }
    }

    fn failed(&self, frame: Option<Frame>, reason: Rejection, header: i64) -> Outcome {
        let last_period = self.tracker.position(-(self.format.word.len() as i64));
        let resume = Some(header);
        if self.stream_end.is_some_and(|end| end <= last_period) {
            return Outcome {
                frame: None,
                rejection: Some(Rejection::Truncated),
                resume,
            };
        }
        Outcome {
            frame,
            rejection: Some(reason),
            resume,
        }
    }

    fn report(&mut self, outcome: Outcome, frames: &mut Vec<Frame>) {
        frames.extend(outcome.frame);
        if let Some(reason) = outcome.rejection {
            self.rejections.count(reason);
        }
        if let Some(start) = outcome.resume.filter(|&start| start > self.search.start) {
            self.search = Search::from(start);
        }
    }

    /// The first sample that may yet be looked at.
    fn oldest(&self) -> i64 {
        self.search.start - ((2 * self.gate.hop() + LOOK_BACK) * self.format.period()) as i64
    }
}

impl<G: Gate, R: Reader> Demodulator for Receiver<G, R> {
    fn push(&mut self, samples: &[Complex32], frames: &mut Vec<Frame>) {
        for piece in samples.chunks(PIECE) {
            self.history.forget(self.oldest());
            self.history.extend(piece);
            self.run(frames);
        }
    }

    fn finish(&mut self, frames: &mut Vec<Frame>) {
        let end = *self.stream_end.get_or_insert(self.history.end());
        let silence = vec![Complex32::ZERO; self.format.period()];
        while self.attempt.is_some() || self.search.start < end {
            self.push(&silence, frames);
        }
    }

    fn horizon(&self) -> u64 {
        (self.oldest() - (self.format.sync_periods * self.format.period()) as i64).max(0) as u64
    }

    fn rejections(&self) -> &Rejections {
        &self.rejections
    }
}
