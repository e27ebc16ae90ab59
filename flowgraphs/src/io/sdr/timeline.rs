//! When each sample of a stream reached the host, for seify passes on no time stamps.

use tiot_protocol::{Instant, Span};

/// Short enough to follow a sample clock that is 100 ppm off to within 50 µs.
const WINDOW: Span = Span::millis(500);

/// Maps a stream's positions to the host's clock.
///
/// A read can return late but never early, so the promptest of the recent reads sets the time.
#[derive(Clone, Copy, Debug)]
pub struct Timeline {
    rate: f64,
    /// The time of position 0, in seconds.
    origin: f64,
    /// The earliest origin that this window's reads imply.
    earliest: f64,
    window_end: Instant,
}

impl Timeline {
    pub(super) fn new(rate: f64) -> Self {
        Self {
            rate,
            origin: f64::INFINITY,
            earliest: f64::INFINITY,
            window_end: Instant(0),
        }
    }

    /// Notes that all samples before `position` have arrived.
    pub(super) fn arrived(&mut self, position: u64, now: Instant) {
        let implied = now.seconds() - position as f64 / self.rate;
        self.earliest = self.earliest.min(implied);
        self.origin = self.origin.min(implied);
        if now >= self.window_end {
            (self.origin, self.earliest) = (self.earliest, f64::INFINITY);
            self.window_end = now + WINDOW;
        }
    }

    /// The seconds since position 0.
    pub(crate) fn age(&self, now: Instant) -> f64 {
        (now.seconds() - self.origin).max(0.0)
    }

    /// How many samples an unbroken stream would have had by `now`.
    pub(super) fn position(&self, now: Instant) -> u64 {
        (self.age(now) * self.rate) as u64
    }

    /// When the sample at `position` arrived, or would have with no delay in the host.
    pub fn time(&self, position: u64) -> Instant {
        Instant(((self.origin + position as f64 / self.rate) * 1e6) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_drifting_clock_through_late_reads() {
        for ppm in [-100.0, 100.0] {
            let mut timeline = Timeline::new(1e6);
            let truth = |position: u64| (5e3 + position as f64 * (1.0 + ppm * 1e-6)) as u64;
            for read in 1..40_000 {
                let (position, late) = (read * 250, read % 7 * 900);
                timeline.arrived(position, Instant(truth(position) + late));
                let error = timeline.time(position).0.abs_diff(truth(position));
                assert!(read < 7 || error <= 110, "{error} µs at read {read}");
            }
        }
    }
}
