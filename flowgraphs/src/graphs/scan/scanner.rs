//! Finds the signals in a stream of any length, a window at a time.
//!
//! ```text
//! window → bursts → trial of the signals found so far → trial of all that suits the burst → frames
//! ```
//!
//! Windows overlap by a quarter. A frame can be longer than a window, so the trial of a burst that
//! reaches a window's end runs on through the next ones.

use std::ops::Range;

use tiot_blocks::survey::{MAX_BURSTS, Spectrogram};
use tiot_blocks::{Complex32, Received};

use super::guess::{Band, Guess, Guesses};
use super::picture::Picture;
use super::sieve::{Placed, Sieve, overlap};
use super::trial::{Candidate, Trial};
use super::unknown::{Unknown, is_artefact};
use crate::io::spec::Spec;

/// Long enough for the slowest LoRa frames to have noise around them.
const WINDOW_SECONDS: f64 = 4.0;
const WINDOW_SAMPLES: Range<f64> = 65536.0..8388608.0;
const MAX_SIGNALS: usize = 1024;
/// Trials that run on into the next window.
const MAX_RUNNING: usize = 64;
/// Bursts in one window that may be tried in vain. Likely artefacts have a smaller allowance of their own.
const MAX_MISSES: usize = 256;
const MAX_ARTEFACTS: usize = 32;
/// Until something is found, the centre of this many windows is tried whatever it shows.
const BLIND_WINDOWS: usize = 3;
/// A recording this short may be one frame without any noise around it.
const SHORT_SECONDS: f64 = 0.1;

/// What a scan has settled since its last report.
#[derive(Clone, Debug, Default)]
pub struct Findings {
    /// New signals. They are numbered on from those of earlier reports.
    pub signals: Vec<Spec>,
    /// Frames in order, each with the number of its signal. None failed its checksum.
    pub frames: Vec<Received>,
    /// Bursts that gave no frame.
    pub unknown: Vec<Unknown>,
    /// Bursts that were not tried, because there were too many.
    pub untried: usize,
    /// The position up to which the stream has been taken.
    pub position: u64,
}

pub(super) struct Scanner {
    band: Band,
    guesses: Guesses,
    window: usize,
    samples: Vec<Complex32>,
    /// The position of the first of `samples`.
    first: u64,
    /// Bursts that end before this position were dealt with in an earlier window.
    done: u64,
    /// Twice the uncertainty of a burst's ends in this window, in samples.
    slack: u64,
    windows: usize,
    signals: Vec<Signal>,
    running: Vec<Trial>,
    frames: Sieve,
    /// A running trial may yet explain these.
    unknown: Vec<Unknown>,
    findings: Findings,
    pub picture: Option<Picture>,
}

struct Signal {
    spec: Spec,
    width: f64,
}

impl Scanner {
    pub(super) fn new(band: Band, picture: Option<Picture>) -> Self {
        let window = (WINDOW_SECONDS * band.rate).clamp(WINDOW_SAMPLES.start, WINDOW_SAMPLES.end);
        Self {
            band,
            guesses: Guesses::new(band),
            window: window as usize,
            samples: Vec::new(),
            first: 0,
            done: 0,
            slack: 0,
            windows: 0,
            signals: Vec::new(),
            running: Vec::new(),
            frames: Sieve::default(),
            unknown: Vec::new(),
            findings: Findings::default(),
            picture,
        }
    }

    /// The samples that it works on at once.
    pub(super) fn window(&self) -> usize {
        self.window
    }

    pub(super) fn push(&mut self, mut samples: &[Complex32]) {
        while !samples.is_empty() {
            if self.samples.len() == self.window {
                self.scan(false);
            }
            let (now, later) =
                samples.split_at(samples.len().min(self.window - self.samples.len()));
            self.samples.extend_from_slice(now);
            samples = later;
        }
    }

    /// Notes a break in the stream, or its end.
    pub(super) fn gap(&mut self, missing: u64, center: Option<f64>) {
        if !self.samples.is_empty() {
            self.scan(true);
        }
        self.first = self.first.saturating_add(missing).min(u64::MAX / 2);
        self.band.center = center.or(self.band.center);
    }

    pub(super) fn findings(&mut self) -> Findings {
        self.findings.position = self.end();
        std::mem::take(&mut self.findings)
    }

    fn end(&self) -> u64 {
        self.first + self.samples.len() as u64
    }

    /// Deals with the window, which may be the `last` before a break, and moves on.
    fn scan(&mut self, last: bool) {
        for mut trial in std::mem::take(&mut self.running) {
            match trial.run(&self.samples, self.first) || last {
                true => self.conclude(&mut trial),
                false => self.running.push(trial),
            }
        }
        // The next window sees more of what starts after the middle of their overlap.
        let (kept, length) = (if last { 0 } else { self.window / 4 }, self.samples.len());
        let limit = self.end() - kept as u64 / 2;
        let spectrogram = Spectrogram::new(&self.samples, self.band.rate);
        if let Some(picture) = &mut self.picture {
            picture.add(&spectrogram, self.first, length - kept);
        }
        let slack = 3 * spectrogram.bins();
        self.slack = slack as u64;
        let bursts = spectrogram.bursts();
        self.findings.untried += usize::from(bursts.len() >= MAX_BURSTS);
        let (mut misses, mut artefacts) = (0, 0);
        for burst in &bursts {
            let mut unknown = Unknown::new(burst, self.first);
            if unknown.samples.start >= limit || unknown.samples.end <= self.done {
                continue;
            }
            let seconds = (burst.samples.len() + slack) as f64 / self.band.rate;
            let guesses = self.guesses.for_burst(burst, seconds, self.band);
            let (is_artefact, has_guesses) =
                (is_artefact(burst, &bursts, slack), !guesses.is_empty());
            let (count, most) = match is_artefact {
                true => (&mut artefacts, MAX_ARTEFACTS),
                false => (&mut misses, MAX_MISSES),
            };
            if has_guesses && *count < most {
                unknown.likeness = self.identify(&unknown, guesses, last);
            }
            if !self.explains(&unknown) {
                *count += usize::from(has_guesses);
                if !is_artefact {
                    self.note(unknown);
                }
            }
        }
        self.findings.untried += misses.saturating_sub(MAX_MISSES);
        if self.signals.is_empty() && self.windows < BLIND_WINDOWS {
            let short = last && (length as f64) < SHORT_SECONDS * self.band.rate;
            let guesses = self.guesses.for_center(short, self.band);
            self.attempt(
                self.placed(guesses, 0.0),
                None,
                self.first..self.end(),
                last,
            );
        }
        self.windows += 1;
        self.samples.drain(..length - kept);
        self.first += (length - kept) as u64;
        // A burst's start is judged anew in each window, so these overlap a little too.
        self.done = self.first + kept as u64 / 4;
        self.release();
    }

    /// Tries to decode what no frame accounts for in `burst`, and says what it is like if that fails.
    fn identify(&mut self, burst: &Unknown, guesses: Vec<Guess>, last: bool) -> Option<String> {
        let bandwidth = Some(burst.bandwidth);
        let mut stretch = self.unexplained(burst)?;
        let known = |this: &Self| -> Vec<_> {
            let is_near = |(_, signal): &(usize, &Signal)| {
                let offset = signal.spec.offset(this.band.center);
                offset.is_ok_and(|offset| burst.lies_in(offset, signal.width))
            };
            let near = this.signals.iter().enumerate().filter(is_near);
            near.map(|(number, it)| (Candidate::Known(number), it.spec.clone()))
                .collect()
        };
        // A trial that runs on cannot be followed by another, so it gets all candidates at once.
        if last || stretch.end < self.end() {
            self.attempt(known(self), bandwidth, stretch, last);
            stretch = self.unexplained(burst)?;
        }
        let mut candidates = known(self);
        candidates.extend(self.placed(guesses, burst.offset));
        let miss = self.attempt(candidates, bandwidth, stretch.clone(), last);
        // With the right access address, only the channel's whitening can be wrong.
        if let Some(guess) = miss
            .as_ref()
            .filter(|it| it.is_ble() && !self.explains(burst))
        {
            self.attempt(
                self.placed(guess.on_all_channels(), burst.offset),
                bandwidth,
                stretch,
                last,
            );
        }
        miss.map(|guess| guess.likeness())
    }

    /// The samples to try for `burst`: from before the first part that lies in no frame, to after
    /// the last. A weak burst's ends are uncertain, and a receiver needs a run-up.
    fn unexplained(&self, burst: &Unknown) -> Option<Range<u64>> {
        let frames = self.frames.held().iter().filter(|it| burst.is_due_to(it));
        let mut frames: Vec<_> = frames.map(Placed::samples).collect();
        frames.sort_by_key(|frame| frame.start);
        let Range { mut start, mut end } = burst.samples;
        let margin = |of: &Range<u64>| self.slack + (of.end - of.start) / 8;
        for frame in &frames {
            if frame.start <= start + margin(frame) {
                start = start.max(frame.end + margin(frame));
            }
        }
        for frame in frames.iter().rev() {
            if frame.end + margin(frame) >= end {
                end = end.min(frame.start.saturating_sub(margin(frame)));
            }
        }
        let margin =
            frames.iter().map(margin).max().unwrap_or(0) + 2 * margin(&(start..end.max(start)));
        (start < end)
            .then(|| start.saturating_sub(margin).max(self.first)..self.end().min(end + margin))
    }

    fn explains(&self, burst: &Unknown) -> bool {
        self.frames
            .held()
            .iter()
            .any(|frame| burst.is_due_to(frame))
    }

    fn placed(&self, guesses: Vec<Guess>, offset: f64) -> Vec<(Candidate, Spec)> {
        let place = |guess: Guess| {
            guess
                .at(offset, self.band)
                .map(|spec| (Candidate::New(guess), spec))
        };
        guesses.into_iter().filter_map(place).collect()
    }

    /// Runs a trial on a `stretch` of the window, and gives its nearest miss if it ends there.
    fn attempt(
        &mut self,
        candidates: Vec<(Candidate, Spec)>,
        bandwidth: Option<f64>,
        stretch: Range<u64>,
        last: bool,
    ) -> Option<Guess> {
        let mut trial = Trial::new(candidates, self.band, bandwidth, stretch.clone())?;
        trial.run(
            &self.samples[..(stretch.end - self.first) as usize],
            self.first,
        );
        if !last && stretch.end == self.end() {
            if self.running.len() < MAX_RUNNING {
                self.running.push(trial);
                return None;
            }
            self.findings.untried += 1;
        }
        self.conclude(&mut trial);
        trial.nearest_miss().cloned()
    }

    fn conclude(&mut self, trial: &mut Trial) {
        for mut received in trial.finish() {
            let (candidate, tuned) = &trial.candidates[received.tuning];
            let (frame, carrier) = (&received.frame, tuned + f64::from(received.frame.cfo_hz));
            let is_copy = |held: &Placed| {
                overlap(&held.samples(), &(frame.sample..frame.end))
                    && held.frame().payload == frame.payload
                    && (held.carrier() - carrier).abs() < held.width
            };
            let number = match candidate {
                _ if self.frames.held().iter().any(is_copy) => continue,
                Candidate::Known(number) => Some(*number),
                Candidate::New(guess) => {
                    let spec = guess.named(frame, carrier, self.band);
                    spec.and_then(|spec| self.number(spec, carrier))
                }
            };
            let Some((number, signal)) = number.map(|number| (number, &self.signals[number]))
            else {
                self.findings.untried += 1;
                continue;
            };
            let offset = signal.spec.offset(self.band.center).unwrap_or(carrier);
            (received.tuning, received.frame.cfo_hz) = (number, (carrier - offset) as f32);
            self.frames.add(Placed {
                received,
                offset,
                width: signal.width,
            });
        }
    }

    /// The number of the signal that `spec` names, unless there are too many.
    fn number(&mut self, spec: Spec, carrier: f64) -> Option<usize> {
        // One transmitter's frames can be rounded to either side.
        let is_same = |known: &Signal| {
            let offset = known.spec.offset(self.band.center);
            let is_near =
                offset.is_ok_and(|at| (at - carrier).abs() < (known.width / 8.0).min(100e3));
            known.spec == spec || (is_near && known.spec.has_modem_of(&spec))
        };
        let found = self.signals.iter().position(is_same);
        if found.is_some() || self.signals.len() == MAX_SIGNALS {
            return found;
        }
        self.findings.signals.push(spec.clone());
        let width = spec.modem().channel(self.band.rate).occupied;
        self.signals.push(Signal { spec, width });
        Some(self.signals.len() - 1)
    }

    /// Two windows can each see a burst, or a part of it.
    fn note(&mut self, burst: Unknown) {
        let is_same =
            |it: &&mut Unknown| overlap(&it.samples, &burst.samples) && it.is_like(&burst);
        match self.unknown.iter_mut().find(is_same) {
            Some(earlier) => earlier.samples.end = earlier.samples.end.max(burst.samples.end),
            None => self.unknown.push(burst),
        }
    }

    /// Reports what no trial can change any more.
    fn release(&mut self) {
        let starts = self.running.iter().map(|trial| trial.start);
        let horizon = if self.samples.is_empty() {
            u64::MAX
        } else {
            starts.fold(self.first, u64::min)
        };
        let mut unknown = std::mem::take(&mut self.unknown);
        unknown.retain(|burst| !self.explains(burst));
        let settled = unknown.extract_if(.., |burst| burst.samples.end <= horizon);
        self.findings.unknown.extend(settled);
        self.unknown = unknown;
        self.findings.frames.extend(self.frames.release(horizon));
    }
}
