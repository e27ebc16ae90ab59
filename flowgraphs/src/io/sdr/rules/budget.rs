//! A duty cycle over a sliding hour, without a clock of its own.

use std::collections::VecDeque;

use tiot_protocol::{Instant, Span};

/// Airtime is booked in periods of this length, which bounds the memory.
const PERIOD: Span = Span::secs(10);
/// How long a booking counts: the hour, and time for the longest packet with its wake-up frames
/// to get onto the air and end.
pub(super) const MEMORY: Span = Span::secs(3600 + 20);

/// One transmitter's airtime in one band. No hour, wherever it starts, gets more than is allowed.
#[derive(Clone, Debug)]
pub struct Budget {
    allowed: Span,
    /// The end of each period, oldest first, with the airtime booked in it.
    periods: VecDeque<(Instant, Span)>,
}

impl Budget {
    /// A budget of so much airtime an hour.
    pub fn new(allowed: Span) -> Self {
        Self {
            allowed,
            periods: VecDeque::new(),
        }
    }

    /// Books a transmission that is about to start, or refuses it.
    #[must_use]
    pub fn take(&mut self, now: Instant, airtime: Span) -> bool {
        let fits = self.used(now) + airtime <= self.allowed;
        if fits {
            self.book(now, airtime);
        }
        fits
    }

    /// The airtime that counts against it now.
    pub fn used(&mut self, now: Instant) -> Span {
        while (self.periods.front()).is_some_and(|&(end, _)| end + MEMORY <= now) {
            self.periods.pop_front();
        }
        (self.periods.iter()).fold(Span::ZERO, |sum, &(_, airtime)| sum + airtime)
    }

    /// The airtime that an hour may have.
    pub fn allowed(&self) -> Span {
        self.allowed
    }

    pub(super) fn book(&mut self, time: Instant, airtime: Span) {
        match self.periods.back_mut() {
            Some((end, booked)) if time < *end => *booked = *booked + airtime,
            _ => self.periods.push_back((time + PERIOD, airtime)),
        }
    }

    /// The start of each period, with its airtime.
    pub(super) fn bookings(&self) -> impl Iterator<Item = (Instant, Span)> {
        (self.periods.iter()).map(|&(end, airtime)| (end - PERIOD, airtime))
    }
}
