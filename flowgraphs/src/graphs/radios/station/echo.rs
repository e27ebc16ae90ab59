//! Recognises a station's own frames when it hears them, and learns its delays from them.

use std::collections::VecDeque;
use std::ops::Range;

use tiot_protocol::{Frame, Instant, Span};

/// How long after its planned end a frame can still come back.
const MEMORY: Span = Span::secs(2);
const MAX_FRAMES: usize = 1024;
/// The delays of this many echoes are kept.
const HISTORY: usize = 16;
/// The error in the time of a sample.
const SLACK: Span = Span(200);

#[derive(Default)]
pub(super) struct Echoes {
    sent: VecDeque<Sent>,
}

struct Sent {
    channel: usize,
    octets: Frame,
    time: Range<Instant>,
    /// False once its echo has been timed, or if `time` spans several equal frames.
    timeable: bool,
}

/// How long after their planned ends the latest echoes of a channel came.
#[derive(Default)]
pub(super) struct Delays {
    /// The arrival of the last sample, and the receiver's report.
    recent: VecDeque<[Span; 2]>,
}

impl Echoes {
    /// Notes a packet's frames, each with the time that it should take on the air.
    pub fn expect<'a>(
        &mut self,
        channel: usize,
        frames: impl Iterator<Item = (Range<Instant>, &'a Frame)>,
        now: Instant,
    ) {
        self.sent.retain(|sent| sent.time.end + MEMORY > now);
        (self.sent).drain(..self.sent.len().saturating_sub(MAX_FRAMES));
        let first = self.sent.len();
        for (time, octets) in frames {
            match self.sent.range_mut(first..).next_back() {
                // Thousands of equal frames can go before a packet to wake the nodes.
                Some(last) if last.octets == *octets => {
                    (last.time.end, last.timeable) = (time.end, false);
                }
                _ => self.sent.push_back(Sent {
                    channel,
                    octets: octets.clone(),
                    time,
                    timeable: true,
                }),
            }
        }
    }

    /// Whether a frame that ended at `end` is our own, on its channel or leaking into another.
    pub fn is_own(&self, octets: &[u8], end: Instant) -> bool {
        (self.sent.iter()).any(|sent| sent.octets == octets && end < sent.time.end + MEMORY)
    }

    /// When an echo should have ended, if it can be told which frame it was.
    pub fn planned_end(&mut self, channel: usize, octets: &[u8], end: Instant) -> Option<Instant> {
        let sent = self.sent.iter_mut().rfind(|sent| {
            sent.channel == channel && sent.octets == octets && sent.time.end <= end + SLACK
        })?;
        std::mem::take(&mut sent.timeable).then_some(sent.time.end)
    }

    /// Whether we were to transmit during `time`, which can overdrive the receiver.
    pub fn overlaps(&self, time: Range<Instant>) -> bool {
        (self.sent.iter()).any(|sent| sent.time.start < time.end && time.start < sent.time.end)
    }
}

impl Delays {
    pub fn add(&mut self, arrived: Span, reported: Span) {
        if self.recent.len() == HISTORY {
            self.recent.pop_front();
        }
        self.recent.push_back([arrived, reported]);
    }

    /// The time from the host to the antenna and back, at its best.
    pub fn round_trip(&self) -> Span {
        let arrivals = self.recent.iter().map(|&[arrived, _]| arrived);
        arrivals.min().unwrap_or_default()
    }

    /// How late a report has been at worst. A reply in a slot is as late as the echo of its call.
    pub fn worst(&self) -> Span {
        let reports = self.recent.iter().map(|&[_, reported]| reported);
        reports.max().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_frame_is_timed_by_the_copy_that_was_heard() {
        let (mut echoes, frame) = (Echoes::default(), Frame::from_slice(b"call").unwrap());
        for start in [1000, 9000] {
            let time = Instant(start)..Instant(start + 500);
            echoes.expect(0, [(time, &frame)].into_iter(), Instant(start));
        }
        assert!(echoes.is_own(b"call", Instant(2000)) && !echoes.is_own(b"vote", Instant(2000)));
        assert!(!echoes.is_own(b"call", Instant(9500) + MEMORY));
        let mut planned = |channel, end| echoes.planned_end(channel, b"call", Instant(end));
        assert_eq!(planned(1, 2000), None);
        assert_eq!(planned(0, 2000), Some(Instant(1500)));
        assert_eq!(planned(0, 2000), None);
        assert_eq!(planned(0, 9900), Some(Instant(9500)));
    }
}
