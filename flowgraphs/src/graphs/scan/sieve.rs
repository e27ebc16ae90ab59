//! Keeps one of each frame where several SPECs hear it.

use std::ops::Range;

use tiot_blocks::{Crc, Frame, Received};

/// A copy at another frequency is this much weaker: a mirror image, or a product of overload.
const IMAGE_DB: f32 = 15.0;

/// A frame and its place in the spectrum.
pub(crate) struct Placed {
    pub received: Received,
    /// Of its channel, from the centre.
    pub offset: f64,
    pub width: f64,
}

/// Holds frames until no copy can still come.
#[derive(Default)]
pub(crate) struct Sieve {
    held: Vec<Placed>,
}

impl Placed {
    pub(super) fn carrier(&self) -> f64 {
        self.offset + f64::from(self.frame().cfo_hz)
    }

    pub(super) fn samples(&self) -> Range<u64> {
        self.frame().sample..self.frame().end
    }

    pub(super) fn frame(&self) -> &Frame {
        &self.received.frame
    }

    /// Whether this is to be kept in the place of `other`, if they are the same frame.
    fn beats(&self, other: &Self) -> Option<bool> {
        let (own, its) = (self.frame(), other.frame());
        let is_near = (self.carrier() - other.carrier()).abs() < self.width;
        let (own_good, its_good) = (own.crc != Crc::Failed, its.crc != Crc::Failed);
        let lead = own.level_dbfs - its.level_dbfs;
        if !overlap(&self.samples(), &other.samples()) {
            None
        } else if own_good != its_good {
            // Settings that are nearly right fail on the frames of their neighbour.
            (is_near && own.sample.abs_diff(its.sample) < (own.end - own.sample) / 8)
                .then_some(own_good)
        } else if own.payload != its.payload {
            None
        } else if is_near {
            Some(own.cfo_hz.abs() < its.cfo_hz.abs())
        } else {
            (lead.abs() > IMAGE_DB).then_some(lead > 0.0)
        }
    }
}

impl Sieve {
    pub(crate) fn add(&mut self, new: Placed) {
        if !self.held.iter().any(|held| new.beats(held) == Some(false)) {
            self.held.retain(|held| new.beats(held).is_none());
            self.held.push(new);
        }
    }

    pub(super) fn held(&self) -> &[Placed] {
        &self.held
    }

    /// The frames that are settled, in order, if no more will start before `horizon`.
    pub(crate) fn release(&mut self, horizon: u64) -> Vec<Received> {
        self.held.sort_by_key(|held| held.frame().sample);
        let settled = self
            .held
            .iter()
            .take_while(|held| held.frame().end <= horizon);
        let settled = self.held.drain(..settled.count());
        settled.map(|placed| placed.received).collect()
    }
}

pub(super) fn overlap(one: &Range<u64>, other: &Range<u64>) -> bool {
    one.start < other.end && other.start < one.end
}
