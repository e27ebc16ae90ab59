//! Keeps a frame from showing on a second channel.
//!
//! No filter can do that alone. A transmitter's own sidelobes carry its data, and a strong enough
//! frame is readable through any stopband. Such a ghost is far weaker than the stream as a whole.
//! It is known by a stronger twin on another channel, or else by starting and ending together
//! with what fills the stream. Other frames pass without delay.

use std::collections::VecDeque;
use std::ops::Range;

use crate::{Complex32, Crc, Frame};

/// The most probes that are remembered: a million samples of the widest channel, four times over.
const MEMORY: usize = 1 << 18;
/// Samples of the widest channel from one probe to the next.
const SPACING: f64 = 16.0;
/// A twin is at least this much stronger than its ghost.
const TWIN_DB: f32 = 10.0;
/// Without a twin, only a frame this far under the stream's power can be a ghost.
const BURIED_DB: f32 = 40.0;
/// How much the stream's power changes at the edge of a burst that fills it.
const EDGE: f32 = 16.0;

/// Judges the frames of one unbroken stretch of a stream. Each comes with a tag of type `T`.
pub(crate) struct Ghosts<T> {
    envelope: Envelope,
    /// Frames that may be ghosts, until it is known how the stream goes on.
    suspects: Vec<(T, Frame)>,
    /// Recent frames, which may be the twins of later ones.
    heard: Vec<Frame>,
    /// Whether there is more than one channel.
    has_twins: bool,
}

impl<T> Ghosts<T> {
    /// `ratio` is the stream's rate over that of its widest channel.
    pub(crate) fn new(ratio: f64, channels: usize) -> Self {
        Self {
            envelope: Envelope {
                step: (SPACING * ratio).ceil().max(1.0) as u64,
                ..Envelope::default()
            },
            suspects: Vec::new(),
            heard: Vec::new(),
            has_twins: channels > 1,
        }
    }

    /// Starts on a new stretch at `position`. Settle the last one first.
    pub(crate) fn restart(&mut self, position: u64) {
        self.envelope.powers.clear();
        (self.envelope.first, self.envelope.end) = (position, position);
        self.heard.clear();
    }

    /// Takes the stream's next samples.
    pub(crate) fn watch(&mut self, samples: &[Complex32]) {
        self.envelope.extend(samples);
    }

    /// Returns a new frame at once, unless it may be a ghost.
    pub(crate) fn admit(&mut self, tag: T, frame: Frame) -> Option<(T, Frame)> {
        if self.has_twins && frame.crc != Crc::Failed {
            self.heard.push(frame.clone());
        }
        let spans = Spans::new(&frame, self.envelope.step);
        let depth = self.envelope.depth(&frame, &spans);
        if depth > BURIED_DB || (depth > TWIN_DB && self.envelope.rises(&spans) == Some(true)) {
            self.suspects.push((tag, frame));
            return None;
        }
        Some((tag, frame))
    }

    /// Hands `verdict` each suspect that has waited long enough, or all if the stretch has `ended`,
    /// and whether it is a ghost.
    pub(crate) fn settle(&mut self, ended: bool, mut verdict: impl FnMut(T, Frame, bool)) {
        let Envelope { step, end: now, .. } = self.envelope;
        let due = |(_, frame): &mut (T, Frame)| ended || Spans::new(frame, step).due <= now;
        for (tag, frame) in self.suspects.extract_if(.., due) {
            let has_twin = self.heard.iter().any(|other| is_twin(other, &frame));
            let is_ghost = has_twin || self.envelope.shadows(&frame, &self.heard);
            verdict(tag, frame, is_ghost);
        }
        let horizon = self.horizon();
        (self.heard).retain(|frame| frame.end.saturating_add(length(frame)) > now.min(horizon));
    }

    /// No suspect starts before this position.
    pub(crate) fn horizon(&self) -> u64 {
        let starts = self.suspects.iter().map(|(_, frame)| frame.sample);
        starts.min().unwrap_or(u64::MAX)
    }
}

fn length(frame: &Frame) -> u64 {
    frame.end.saturating_sub(frame.sample)
}

/// Whether `strong` is much stronger than `weak`, and on the air at the same time.
fn covers(strong: &Frame, weak: &Frame) -> bool {
    strong.level_dbfs > weak.level_dbfs + TWIN_DB
        && strong.end.abs_diff(weak.end) < length(weak) / 16
}

fn is_twin(strong: &Frame, weak: &Frame) -> bool {
    covers(strong, weak) && strong.payload == weak.payload
}

/// The places around a frame at which the stream's power is compared.
struct Spans {
    before: Range<u64>,
    opening: Range<u64>,
    inside: Range<u64>,
    closing: Range<u64>,
    after: Range<u64>,
    /// By then `after` has passed, and any twin has been reported.
    due: u64,
}

impl Spans {
    fn new(frame: &Frame, step: u64) -> Self {
        let guard = (length(frame) / 64).max(2 * step);
        let width = guard.max(4 * step);
        let from = |at: u64| at.saturating_add(guard)..at.saturating_add(guard + width);
        let until = |at: u64| at.saturating_sub(guard + width)..at.saturating_sub(guard);
        let (opening, closing, after) = (from(frame.sample), until(frame.end), from(frame.end));
        Self {
            before: until(frame.sample),
            inside: opening.start..closing.end,
            due: after.end.max(frame.end.saturating_add(length(frame) / 8)),
            opening,
            closing,
            after,
        }
    }
}

/// The recent power of the whole stream, from single samples `step` apart.
#[derive(Default)]
struct Envelope {
    step: u64,
    /// The position of the first probe.
    first: u64,
    /// The position of the next sample.
    end: u64,
    powers: VecDeque<f32>,
}

impl Envelope {
    fn extend(&mut self, samples: &[Complex32]) {
        let next = (self.first).saturating_add(self.powers.len() as u64 * self.step);
        let later = samples.get(next.saturating_sub(self.end) as usize..);
        let probes = later.unwrap_or_default().iter().step_by(self.step as usize);
        let stale = (self.powers.len() + probes.len()).saturating_sub(MEMORY);
        let stale = self.powers.drain(..stale.min(self.powers.len())).len();
        self.first = self.first.saturating_add(stale as u64 * self.step);
        self.powers.extend(probes.map(Complex32::norm_sqr));
        self.end = self.end.saturating_add(samples.len() as u64);
    }

    /// The mean power in `span`, if any of it is known.
    fn power(&self, span: &Range<u64>) -> Option<f32> {
        let index = |at: u64| {
            let probes = at.saturating_sub(self.first).div_ceil(self.step);
            probes.min(self.powers.len() as u64) as usize
        };
        let known = index(span.start)..index(span.end);
        // A few dozen probes tell enough.
        let picked = known.clone().step_by(known.len() / 32 + 1);
        let count = picked.len();
        (count > 0).then(|| picked.map(|at| self.powers[at]).sum::<f32>() / count as f32)
    }

    /// How many decibels `frame` lies under the stream.
    fn depth(&self, frame: &Frame, spans: &Spans) -> f32 {
        let inside = self.power(&spans.inside);
        inside.map_or(0.0, |power| 10.0 * power.log10() - frame.level_dbfs)
    }

    fn rises(&self, spans: &Spans) -> Option<bool> {
        Some(self.power(&spans.opening)? > EDGE * self.power(&spans.before)?)
    }

    fn falls(&self, spans: &Spans) -> Option<bool> {
        Some(self.power(&spans.closing)? > EDGE * self.power(&spans.after)?)
    }

    /// Whether a far stronger burst, which is none of those `heard`, comes and goes with `frame`.
    fn shadows(&self, frame: &Frame, heard: &[Frame]) -> bool {
        let spans = Spans::new(frame, self.step);
        let depth = self.depth(frame, &spans);
        let edges = [self.rises(&spans), self.falls(&spans)];
        let fills_stream = |other: &Frame| other.level_dbfs > frame.level_dbfs + depth - TWIN_DB;
        let is_other_frame = |other: &Frame| covers(other, frame) && fills_stream(other);
        depth > BURIED_DB
            && edges.contains(&Some(true))
            && !edges.contains(&Some(false))
            && (frame.crc == Crc::Failed || !heard.iter().any(is_other_frame))
    }
}
