//! The reading of one frame, from its sync word to a verdict.

use super::lock::Lock;
use super::reader::{Reader, Transcript};
use super::repair::{amend_layout, repair};
use super::slicer::Slicer;
use super::trellis::Trellis;
use super::window::Window;
use super::{Framing, Packet, Progress, WORD};
use crate::Rejection;

/// The ways of reading a frame, in the order in which they are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pass {
    /// The slicer, for a strong signal.
    Quick,
    /// The trellis, as it suits most frames.
    First,
    /// A long phase memory, with what the first pass learnt of the signal.
    Coherent,
    /// The same, with the next most likely header.
    OtherHeader,
    /// Hardly any memory, for phase noise and fast drift.
    Unsteady,
}

/// The passes that guess at a failed frame share its guesses equally.
const GUESSING: [Pass; 3] = [Pass::First, Pass::Coherent, Pass::OtherHeader];

/// A frame as one pass read it.
pub struct Reading<const SPS: usize> {
    /// Its contents.
    pub packet: Packet,
    /// Whether any symbol was changed to suit the checksum.
    pub mended: bool,
    /// The sample position of its end.
    pub end: f64,
    /// The measurements of its signal.
    pub lock: Lock<SPS>,
}

/// Why there is no reading.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// It takes more samples.
    Waiting,
    /// The symbols are something else than a frame.
    NoFrame,
    /// The frame leads nowhere.
    Rejected(Rejection),
}

/// What became of a sync word. A reading's checksum may have failed.
pub type Verdict<const SPS: usize> = Result<Reading<SPS>, Halt>;

/// A frame's layout, as one pass read it.
struct Layout<F: Framing> {
    header: F::Header,
    /// The frame's symbols, with its sync word.
    length: usize,
    /// Symbols that are taken as given here, not as read.
    amended: Vec<(usize, f32)>,
}

/// A frame that is being read, pass after pass until its checksum holds.
pub struct Reception<F: Framing, const SPS: usize> {
    /// The lock on the sync word.
    pub lock: Lock<SPS>,
    /// That lock, with what the first pass went on to learn.
    informed: Lock<SPS>,
    sync: usize,
    sync_word: u32,
    pass: Pass,
    reader: Reader<SPS>,
    layout: Option<Layout<F>>,
    /// What to report if no pass succeeds.
    failure: Option<Verdict<SPS>>,
}

impl<F: Framing, const SPS: usize> Reception<F, SPS> {
    /// Begins to read at a lock on `sync_word`, numbered `sync`. `lag` is the slicer's.
    pub fn new(lock: Lock<SPS>, sync: usize, sync_word: u32, lag: usize) -> Self {
        let mut this = Self {
            lock,
            informed: lock,
            sync,
            sync_word,
            pass: Pass::Quick,
            reader: Reader::Slicer(Slicer::new(lock, lag)),
            layout: None,
            failure: None,
        };
        if !lock.is_strong() {
            this.next_pass();
        }
        this
    }

    /// Reads as far as the samples go.
    pub fn advance(
        &mut self,
        window: &Window,
        framing: &mut F,
        transcript: &mut Transcript,
    ) -> Verdict<SPS> {
        loop {
            match self.read_frame(window, framing, transcript) {
                Ok(reading) if reading.packet.syndrome == 0 => return Ok(reading),
                Err(Halt::Waiting) => return Err(Halt::Waiting),
                _ if self.reader.refutes(self.sync_word, &transcript.symbols) => {
                    return Err(Halt::NoFrame);
                }
                Err(Halt::NoFrame) => {}
                // The slicer's failures are left for the trellis to confirm.
                _ if self.pass == Pass::Quick => {}
                failure => _ = self.failure.get_or_insert(failure),
            }
            if self.next_pass().is_none() {
                return self.failure.take().unwrap_or(Err(Halt::NoFrame));
            }
        }
    }

    /// The verdict if no more samples come.
    pub fn abandon(&mut self) -> Verdict<SPS> {
        self.failure
            .take()
            .unwrap_or(Err(Halt::Rejected(Rejection::Truncated)))
    }

    /// Starts on the next pass, if there is one. Each has its own phase memory, in symbols.
    fn next_pass(&mut self) -> Option<()> {
        let (pass, lock, memory) = match self.pass {
            Pass::Quick => (Pass::First, self.lock, 12.0),
            // A lock that did not even lead to the sync word is not worth a longer memory.
            Pass::First if self.failure.is_some() => {
                self.informed = self.lock.informed_by(self.reader.lock());
                (Pass::Coherent, self.informed, 32.0)
            }
            Pass::Coherent => (Pass::OtherHeader, self.informed, 32.0),
            Pass::First | Pass::OtherHeader => {
                (Pass::Unsteady, self.lock.with_nominal_index(), 2.0)
            }
            Pass::Unsteady => return None,
        };
        self.pass = pass;
        self.reader = Reader::Trellis(Trellis::new(lock, memory));
        self.layout = None;
        Some(())
    }

    /// Goes on with the present pass.
    fn read_frame(
        &mut self,
        window: &Window,
        framing: &mut F,
        transcript: &mut Transcript,
    ) -> Verdict<SPS> {
        let layout = match &self.layout {
            Some(layout) => layout,
            None => {
                let layout = self.read_layout(window, framing, transcript)?;
                self.layout.insert(layout)
            }
        };
        let complete = match self.reader.read(window, layout.length, transcript) {
            Progress::Waiting => return Err(Halt::Waiting),
            Progress::Lost if self.pass == Pass::Quick => return Err(Halt::NoFrame),
            progress => progress == Progress::Done,
        };
        let (lock, end) = (
            *self.reader.lock(),
            self.reader.end(transcript.symbols.len()),
        );
        transcript.symbols.resize(layout.length, 0.0);
        for &(k, symbol) in &layout.amended {
            transcript.symbols[k] = symbol;
        }
        let mut packet = framing.packet(layout.header, &transcript.symbols[WORD..]);
        let mut changed = 0;
        if packet.syndrome != 0 && complete && GUESSING.contains(&self.pass) {
            let guesses = framing.guesses(layout.header) / GUESSING.len();
            let repaired = repair(
                framing,
                layout.header,
                transcript,
                packet.syndrome,
                lock.snr(),
                guesses,
            );
            (packet, changed) = repaired.unwrap_or((packet, 0));
        }
        changed += layout.amended.len();
        if changed > 0 {
            packet.details.push(("repaired_bits", changed as i64));
        }
        Ok(Reading {
            mended: changed > 0,
            end: end - (packet.spare_symbols * SPS) as f64,
            packet,
            lock,
        })
    }

    /// Reads the sync word and the header.
    fn read_layout(
        &mut self,
        window: &Window,
        framing: &mut F,
        transcript: &mut Transcript,
    ) -> Result<Layout<F>, Halt> {
        let count = WORD + framing.header_symbols(self.sync);
        match self.reader.read(window, count, transcript) {
            Progress::Waiting => return Err(Halt::Waiting),
            Progress::Done if self.reader.confirms(self.sync_word, &transcript.symbols) => {}
            _ => return Err(Halt::NoFrame),
        }
        let guessing = self.pass == Pass::OtherHeader;
        let amended = if guessing {
            amend_layout::<F>(transcript, self.lock.snr())
        } else {
            Vec::new()
        };
        let symbols = &transcript.symbols[WORD..];
        let (header, length) = framing.header(self.sync, symbols).map_err(Halt::Rejected)?;
        if guessing && (amended.is_empty() || framing.guesses(header) == 0) {
            return Err(Halt::NoFrame);
        }
        Ok(Layout {
            header,
            length: WORD + length,
            amended,
        })
    }
}
