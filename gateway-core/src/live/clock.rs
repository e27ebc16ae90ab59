//! The protocol's time, on the host's monotonic clock.

use std::time::{self, Duration};

use tiot_protocol::{Instant, Span};

use crate::history::UnixTime;

/// Two readings of the epoch differ by less than this unless the system's clock has been set.
/// NTP's slewing moves both clocks alike.
pub(super) const JITTER: Span = Span::millis(10);

/// Gives [`Instant`]s that count from its start. Copies agree with each other.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: time::Instant,
    pub(super) time_of_day: fn() -> UnixTime,
}

impl Clock {
    /// A clock on which it is now `Instant(0)`.
    pub fn start() -> Self {
        Self {
            origin: time::Instant::now(),
            time_of_day: UnixTime::now,
        }
    }

    /// The present moment.
    pub fn now(&self) -> Instant {
        Instant(Span::from(self.origin.elapsed()).0)
    }

    /// How long it is until `moment`, or zero if that has passed.
    pub fn until(&self, moment: Instant) -> Duration {
        (moment - self.now()).into()
    }

    /// The time of day at `Instant(0)`. It moves when the system's clock is set.
    pub fn epoch(&self) -> UnixTime {
        loop {
            let (before, time) = (self.now(), (self.time_of_day)());
            // A thread that was held up between its readings would see a step where there is none.
            if self.now() - before < JITTER {
                return UnixTime(time.0.saturating_sub(before.0));
            }
        }
    }
}
