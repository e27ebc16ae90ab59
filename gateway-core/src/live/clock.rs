//! The protocol's time, on the host's monotonic clock.

use std::time::{self, Duration};

use tiot_protocol::{Instant, Span};

use crate::history::UnixTime;

/// Gives [`Instant`]s that count from its start. Copies agree with each other.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    origin: time::Instant,
}

impl Clock {
    /// A clock on which it is now `Instant(0)`.
    pub fn start() -> Self {
        Self {
            origin: time::Instant::now(),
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
        UnixTime(UnixTime::now().0.saturating_sub(self.now().0))
    }
}
