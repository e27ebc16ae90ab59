//! Many receivers on one burst.

use std::ops::Range;

use tiot_blocks::{Complex32, Crc, Received, Receiver, Rejection, Tuning};

use super::guess::{Band, Guess};
use crate::io::spec::Spec;

/// How often a trial looks whether it is over, in samples.
const CHUNK: usize = 1 << 15;

/// What one of a trial's receivers listens for.
pub(super) enum Candidate {
    /// A signal that has been found before, by its number.
    Known(usize),
    New(Guess),
}

pub(super) struct Trial {
    /// Each with its offset, as the receiver has them.
    pub candidates: Vec<(Candidate, f64)>,
    receiver: Receiver,
    /// The burst's, if there is one.
    bandwidth: Option<f64>,
    pub start: u64,
    /// It is over once all frames that start before this have been heard.
    until: u64,
    frames: Vec<Received>,
}

impl Trial {
    /// `None` if no candidate fits the band.
    pub(super) fn new(
        candidates: Vec<(Candidate, Spec)>,
        band: Band,
        bandwidth: Option<f64>,
        Range { start, end: until }: Range<u64>,
    ) -> Option<Self> {
        let tune = |(candidate, spec): (Candidate, Spec)| {
            let tuning = spec.tuning(band.center).ok()?;
            tuning.check(band.rate).ok()?;
            Some(((candidate, tuning.offset), tuning))
        };
        let (candidates, tunings): (Vec<_>, Vec<Tuning>) =
            candidates.into_iter().filter_map(tune).unzip();
        let mut receiver = Receiver::new(band.rate, &tunings)
            .ok()
            .filter(|_| !tunings.is_empty())?;
        receiver.gap(start, &mut Vec::new());
        Some(Self {
            candidates,
            receiver,
            bandwidth,
            start,
            until,
            frames: Vec::new(),
        })
    }

    /// Goes on through `samples`, which begin at position `first`. Returns whether it is over.
    pub(super) fn run(&mut self, samples: &[Complex32], first: u64) -> bool {
        let new = &samples[(self.receiver.position() - first) as usize..];
        new.chunks(CHUNK).any(|chunk| {
            self.receiver.push(chunk, &mut self.frames);
            self.receiver.horizon() >= self.until
        })
    }

    /// Its good frames. Of the copies of one, that of a known signal comes first, and then that of
    /// the settings that fit best.
    pub(super) fn finish(&mut self) -> Vec<Received> {
        self.receiver.finish(&mut self.frames);
        let mut frames = std::mem::take(&mut self.frames);
        frames.retain(|received| received.frame.crc != Crc::Failed);
        let misfit = |it: &Received| match &self.candidates[it.tuning].0 {
            Candidate::Known(_) => -1.0,
            Candidate::New(guess) => {
                let carrier = f64::from(it.frame.cfo_hz.abs()) / guess.width;
                carrier + self.bandwidth.map_or(0.0, |it| guess.misfit(it))
            }
        };
        frames.sort_by(|a, b| misfit(a).total_cmp(&misfit(b)));
        frames
    }

    /// The guess that got furthest without a frame: to a checksum, or else to a header.
    pub(super) fn nearest_miss(&self) -> Option<&Guess> {
        let rejections = self.receiver.rejections();
        let reached = |reason| {
            let mut all = self.candidates.iter().zip(&rejections);
            all.find_map(|((candidate, _), rejections)| match candidate {
                Candidate::New(guess) if rejections.get(reason) > 0 => Some(guess),
                _ => None,
            })
        };
        reached(Rejection::BadCrc).or_else(|| reached(Rejection::BadHeader))
    }
}
