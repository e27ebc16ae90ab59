//! Follows a candidate preamble to its end.
//!
//! Upchirps cannot tell a carrier that is whole bins off from timing that is as many chips
//! off, so here the carrier is taken to be within a bin. The downchirps settle it.

use super::dechirp::{Filter, Slope, View, Window};
use super::history::History;
use super::search::{Candidate, DEPTH};
use super::symbol::{STRONG_SNR, Symbol};
use super::tracker::Tracker;
use crate::Complex32;
use crate::dsp::sinc;
use crate::lora::chirp::turn;

/// The most that one symbol says for or against the preamble going on, as log-odds.
const MAX_EVIDENCE: f32 = 12.0;
/// The log-odds at which the preamble is over.
const END_EVIDENCE: f32 = 20.0;
/// The downchirps end within this many symbols of the preamble's apparent end.
pub const LOOKAHEAD: i64 = 6;
/// Radios send at most this many chirps, to which a sync word of zero adds two.
const MAX_LENGTH: i64 = u16::MAX as i64 + 2;
/// The bins on either side of the tone from which its place is interpolated.
const REACH: usize = 3;

/// A preamble in progress. Symbols are numbered from its first.
pub struct Preamble {
    /// The chip at which symbol 0 starts.
    pub start: f64,
    /// The symbols that seem to belong to it.
    pub length: i64,
    /// Ready for symbol `length`.
    pub at_end: Tracker,
    /// Whether the cheap paths will do.
    pub strong: bool,
    /// The noise power in a bin just before it, if it stands out of the whole channel's noise.
    pub quiet: Option<f32>,
    /// The symbol energy over the noise density, as the search saw it.
    snr: f32,
    /// Ready for symbol `next`.
    tracker: Tracker,
    next: i64,
    /// The log-odds that it has ended.
    doubt: f32,
    alone: bool,
}

impl Preamble {
    /// Looks at the candidate's symbols again, now in step with them.
    pub fn new(view: &mut View, candidate: &Candidate, slow: bool, symbol: &mut Symbol) -> Self {
        let chips = view.chips();
        let count = candidate.windows;
        let snr = candidate.strength / count as f32;
        let strong = snr > STRONG_SNR;
        let filter = if strong { Filter::Short } else { Filter::Long };
        let start = candidate.start - candidate.bin as f64 + candidate.fraction;

        let mut tones = [[Complex32::ZERO; 2 * REACH + 1]; DEPTH];
        let tones = &mut tones[..count];
        let mut power = 0.0;
        for (index, tone) in tones.iter_mut().enumerate() {
            let window = Window {
                carrier: candidate.fraction,
                ..Window::plain(start + (index * chips) as f64, filter)
            };
            power = view.correlate(&window, &mut symbol.bins);
            let back = turn(-candidate.fraction * index as f64);
            *tone = std::array::from_fn(|i| symbol.near(0, i as isize - REACH as isize) * back);
        }

        let lateness = place_of_tone(tones);
        let heights: Vec<f32> = tones.iter().map(|t| height_at(t, lateness)).collect();
        let typical = heights[1..].iter().sum::<f32>() / (count - 1) as f32;
        let faint = heights.iter().take_while(|&&height| height < 0.5 * typical);
        let first = faint.count().min(count - 1);
        let amplitude = heights[first..].iter().sum::<f32>() / (count - first) as f32;

        // The lateness is a mean over the symbols, so with clock error it holds in the middle.
        let middle = (first + count) / 2;
        let time = |index: usize| start - f64::from(lateness) + (index * chips) as f64;
        let tracker = Tracker::new(
            (chips, slow),
            filter,
            time(middle),
            candidate.fraction,
            amplitude,
        );
        // The search may have missed the first chirp, or the last frame may have ended only just.
        let before = [1.25, 2.25].map(|symbols| time(first) - symbols * chips as f64);
        let stands_out = amplitude * amplitude > 0.15 * chips as f32 * power;
        let quiet = (before.into_iter())
            .filter(|&start| stands_out && start >= 0.0)
            .map(|start| view.correlate(&Window::plain(start, filter), &mut symbol.bins))
            .filter(|power| power.is_normal())
            .reduce(f32::min);
        Self {
            quiet,
            start: time(first),
            length: (middle - first) as i64,
            at_end: tracker.clone(),
            strong,
            snr,
            tracker,
            next: (middle - first) as i64,
            doubt: 0.0,
            alone: false,
        }
    }

    /// Takes in the symbols that have arrived.
    pub fn follow(&mut self, view: &mut View, symbol: &mut Symbol) {
        while !self.has_ended() && self.tracker.can_see(1.0, view.history) {
            self.tracker.observe(view, Slope::Up, symbol);
            let evidence = symbol.evidence(0);
            self.alone = symbol.snr(0) > 0.5 * symbol.bins.len() as f32 && self.strong;
            if evidence > -2.0 {
                self.tracker.learn(symbol, 0, 1.0);
            }
            self.tracker.advance(1.0);
            self.next += 1;
            self.doubt -= evidence.clamp(-MAX_EVIDENCE, MAX_EVIDENCE);
            if self.doubt <= 0.0 {
                (self.doubt, self.length) = (0.0, self.next);
                self.at_end.clone_from(&self.tracker);
            }
        }
    }

    /// Whether it has ended, and the downchirps must have arrived.
    pub fn is_complete(&self, history: &History) -> bool {
        // The carrier's offset may put them up to half a symbol later.
        self.has_ended() && self.at_end.can_see(LOOKAHEAD as f64 + 0.5, history)
    }

    /// Whether it is going on, and stronger than all else on the channel.
    pub fn is_alone(&self) -> bool {
        self.alone && !self.has_ended()
    }

    /// Whether the search shows this preamble in `bin`.
    pub fn occupies(&self, bin: usize, chips: usize) -> bool {
        let own = self.at_end.carrier() - self.at_end.time();
        let apart = (bin as f64 - own).rem_euclid(chips as f64);
        // A tone between bins leaks into those around it.
        apart.min(chips as f64 - apart) < 3.0 + 0.6 * f64::from(self.snr.sqrt())
    }

    fn has_ended(&self) -> bool {
        self.doubt >= END_EVIDENCE || self.next >= MAX_LENGTH.min(self.length + LOOKAHEAD)
    }
}

/// Where, in bins from the middle, the tone lies that `tones` show in the same phase.
fn place_of_tone(tones: &[[Complex32; 2 * REACH + 1]]) -> f32 {
    let sums: [Complex32; 2 * REACH + 1] =
        std::array::from_fn(|bin| tones.iter().map(|tone| tone[bin]).sum());
    let power = |bin: &usize| sums[*bin].norm_sqr();
    let peak = (1..2 * REACH).max_by(|a, b| power(a).total_cmp(&power(b)));
    let peak = peak.unwrap_or(REACH);
    peak as f32 - REACH as f32 + interpolate([sums[peak - 1], sums[peak], sums[peak + 1]])
}

/// How far a tone lies above the middle one of three bins (Jacobsen's estimator).
pub fn interpolate([below, peak, above]: [Complex32; 3]) -> f32 {
    let curvature = 2.0 * peak - below - above;
    let offset = ((below - above) / curvature).re;
    if offset.is_finite() {
        offset.clamp(-0.6, 0.6)
    } else {
        0.0
    }
}

/// The magnitude of the spectrum at `place` bins from the middle.
fn height_at(tone: &[Complex32; 2 * REACH + 1], place: f32) -> f32 {
    let weighted = tone.iter().enumerate().map(|(bin, value)| {
        let sinc = sinc(f64::from(place) + REACH as f64 - bin as f64) as f32;
        value * if bin % 2 == 0 { sinc } else { -sinc }
    });
    weighted.sum::<Complex32>().norm()
}
