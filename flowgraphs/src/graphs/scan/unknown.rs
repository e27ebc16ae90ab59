//! Bursts that no SPEC decodes.

use std::ops::Range;

use tiot_blocks::survey::Burst;

use super::sieve::{Placed, overlap};

/// What comes and goes with a signal this much stronger is taken for its splatter.
const SPLATTER_DB: f32 = 20.0;
/// A receiver's own passband is not flat, so a steady signal must stand out by this much.
const STEADY_DB: f32 = 6.0;
/// A receiver's DC offset wanders within this.
const DC_HERTZ: f64 = 25e3;

/// A burst in a stream.
#[derive(Clone, Debug)]
pub struct Unknown {
    /// When it lasts.
    pub samples: Range<u64>,
    /// How far its middle lies above the centre.
    pub offset: f64,
    /// The width that holds nine tenths of its power.
    pub bandwidth: f64,
    /// Its signal-to-noise ratio within that width.
    pub snr_db: f32,
    /// The PHY whose preamble it has, if any.
    pub likeness: Option<String>,
}

impl Unknown {
    /// `burst` was found in samples from position `first` on.
    pub(super) fn new(burst: &Burst, first: u64) -> Self {
        Self {
            samples: first + burst.samples.start as u64..first + burst.samples.end as u64,
            offset: burst.offset,
            bandwidth: burst.bandwidth,
            snr_db: burst.snr_db,
            likeness: None,
        }
    }

    /// Whether it is about as wide as `other`, and in the same place.
    pub fn is_like(&self, other: &Self) -> bool {
        let (narrow, wide) = (
            self.bandwidth.min(other.bandwidth),
            self.bandwidth.max(other.bandwidth),
        );
        wide < 1.5 * narrow && (self.offset - other.offset).abs() < wide / 3.0
    }

    /// Whether it may be, or be part of, a signal of this `width` at `offset`.
    pub fn lies_in(&self, offset: f64, width: f64) -> bool {
        (self.offset - offset).abs() < width / 2.0 && self.bandwidth < 2.0 * width
    }

    pub(super) fn is_due_to(&self, frame: &Placed) -> bool {
        overlap(&self.samples, &frame.samples()) && self.lies_in(frame.carrier(), frame.width)
    }
}

/// Whether `burst` is more likely the receiver's doing or another burst's than a signal of its own.
/// Their times are known to within `slack` samples.
pub(super) fn is_artefact(burst: &Burst, all: &[Burst], slack: usize) -> bool {
    let causes = |other: &Burst| {
        let during = other.samples.start <= burst.samples.start + slack
            && burst.samples.end <= other.samples.end + slack;
        let (lead, distance) = (
            other.level_dbfs - burst.level_dbfs,
            (burst.offset - other.offset).abs(),
        );
        // A chirp that fills the recording is steady, and also shows piece by piece.
        let is_piece = distance < other.bandwidth
            && lead
                > if other.steady && !burst.steady {
                    -3.0
                } else {
                    3.0
                };
        let is_splatter = lead > SPLATTER_DB
            && (distance < 4.0 * other.bandwidth
                || burst.samples.len() <= slack
                || 2 * burst.samples.len() > other.samples.len());
        during && (is_piece || is_splatter)
    };
    let is_dc = burst.offset.abs() < burst.bandwidth / 2.0 && burst.bandwidth < DC_HERTZ;
    (burst.steady && (burst.snr_db < STEADY_DB || is_dc)) || all.iter().any(causes)
}
