//! The air at the level of frames: who occupies a channel when, and who is deaf.

use std::collections::VecDeque;
use std::ops::Range;

use tiot_gateway::engine::Strength;
use tiot_gateway::site::RadioId;
use tiot_protocol::{Access, DeviceId, Instant, Phy, Span};

use crate::Failure;

/// Who sends a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Station {
    /// The gateway.
    Gateway,
    /// A device of the site.
    Device(DeviceId),
    /// Someone else.
    Attacker,
}

/// A frame on the air.
#[derive(Clone, Debug)]
pub struct AirFrame {
    /// Its channel.
    pub radio: RadioId,
    /// Its sender.
    pub from: Station,
    /// From the start of its preamble to the end of its checksum.
    pub time: Range<Instant>,
    /// Its octets, without the checksum.
    pub octets: Vec<u8>,
}

/// A frame as the gateway's receiver found it.
#[derive(Clone, Debug)]
pub struct Reception {
    /// Its octets, or `None` if it failed its checksum.
    pub octets: Option<Vec<u8>>,
    /// How strong it was.
    pub strength: Strength,
}

/// Carries frames as signals, in place of the rule that a frame arrives unless it collides.
pub trait Medium {
    /// A frame starts.
    fn transmit(&mut self, frame: &AirFrame) -> Result<(), Failure>;

    /// A frame for the nodes has ended. Gives the good frames that their receivers found in its time.
    fn node_hears(&mut self, frame: &AirFrame) -> Result<Vec<Vec<u8>>, Failure>;

    /// Gives the frames that the gateway's receiver has found since the last call.
    fn gateway_hears(&mut self, radio: RadioId, now: Instant) -> Result<Vec<Reception>, Failure>;
}

fn overlap(a: &Range<Instant>, b: &Range<Instant>) -> bool {
    a.start < b.end && b.start < a.end
}

/// Recent stretches of time in which something was sent.
#[derive(Debug, Default)]
pub(crate) struct Activity(VecDeque<Range<Instant>>);

impl Activity {
    /// Adds a stretch, and forgets those that ended before `horizon`.
    pub fn add(&mut self, time: Range<Instant>, horizon: Instant) {
        while self.0.front().is_some_and(|old| old.end < horizon) {
            self.0.pop_front();
        }
        self.0.push_back(time);
    }

    /// Whether a stretch has lasted for `least` and is not over.
    pub fn is_under_way(&self, now: Instant, least: Span) -> bool {
        self.0
            .iter()
            .any(|time| (time.start + least..time.end).contains(&now))
    }

    /// How many stretches come within `margin` of `time`.
    pub fn near(&self, time: &Range<Instant>, margin: Span) -> usize {
        let widened = time.start - margin..time.end + margin;
        self.0
            .iter()
            .filter(|other| overlap(other, &widened))
            .count()
    }
}

/// One channel. Every station hears every other, and of two frames that overlap both are lost.
#[derive(Debug, Default)]
pub(crate) struct Channel {
    pub frames: Activity,
    /// When the gateway's radio sends.
    pub gateway: Activity,
    pub jammed_until: Instant,
    /// The time on the air so far, and the frames.
    pub airtime: Span,
    pub count: u64,
}

impl Channel {
    /// Whether a node's radio would find it free.
    pub fn is_clear(&self, phy: Phy, now: Instant) -> bool {
        match phy.access() {
            Access::Csma { assessment } => {
                self.frames.near(&(now - assessment..now), Span::ZERO) == 0
            }
            // The radio knows of a frame only once it has had the whole preamble.
            Access::Aloha => !self.frames.is_under_way(now, Span(phy.airtime(0).0 / 2)),
            Access::Advertising => true,
        }
    }

    pub fn collided(&self, frame: &AirFrame) -> bool {
        self.frames.near(&frame.time, Span::ZERO) > 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_collide_if_they_share_a_microsecond() {
        let mut activity = Activity::default();
        activity.add(Instant(100)..Instant(200), Instant(0));
        let near = |start, margin| activity.near(&(Instant(start)..Instant(300)), Span(margin));
        assert_eq!(
            [near(199, 0), near(200, 0), near(209, 10), near(210, 10)],
            [1, 0, 1, 0]
        );
    }
}
