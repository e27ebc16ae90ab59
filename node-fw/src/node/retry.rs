//! When a node repeats a hello or a request.

use tiot_protocol::{Instant, Radio, Span};

use super::mac::Mac;

/// The first failures are more likely collisions with the gateway than a crowd of nodes, so
/// the backoff grows only after them.
const QUICK_ATTEMPTS: u32 = 3;

/// A timer with exponential backoff.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Retry {
    due: Option<Instant>,
    attempts: u32,
}

impl Retry {
    pub const NEVER: Self = Self {
        due: None,
        attempts: 0,
    };
    pub const LONGEST: Span = Span::secs(30);

    pub fn at(due: Instant) -> Self {
        Self {
            due: Some(due),
            attempts: 0,
        }
    }

    pub fn due(&self) -> Option<Instant> {
        self.due
    }

    pub fn attempts(&self) -> u32 {
        self.attempts
    }

    /// Starts it, unless it is running.
    pub fn start(&mut self, due: Instant) {
        self.due.get_or_insert(due);
    }

    /// Makes it due now, unless it is backing off, because another event waits behind it.
    pub fn hurry(&mut self, now: Instant) {
        if self.attempts == 0 {
            self.due = self.due.min(Some(now));
        }
    }

    /// Plans the next attempt, after one that went out at `sent`.
    pub fn back_off(&mut self, sent: Instant, radio: &Radio, longest: Span, mac: &mut Mac) {
        let first = answer_time(radio);
        let wait = first.doubled(
            self.attempts.saturating_sub(QUICK_ATTEMPTS),
            longest.max(first * 4),
        );
        self.due = Some(sent + first + mac.jitter(wait));
        self.attempts = self.attempts.saturating_add(1);
    }
}

/// How long the gateway's answer takes on a channel that is in use.
pub(super) fn answer_time(radio: &Radio) -> Span {
    Span::millis(15) + radio.phy.packet_airtime(20) * 2 + radio.wake_interval.unwrap_or_default()
}
