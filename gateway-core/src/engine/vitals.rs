//! How devices, chains and radios are doing. The protocol decides nothing by these figures.

use std::collections::VecDeque;

use tiot_protocol::{HandlerId, Height, Instant, Objection, Span};

use super::notice::Stall;
use crate::history::UnixTime;

/// A device is silent once it has let this many calls in a row go by, for so long that a burst
/// of noise does not explain it.
const UNANSWERED: (u32, Span) = (6, Span::secs(5));
const MINUTE: Span = Span::secs(60);

/// How strong a frame was, as far as its receiver can tell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Strength {
    /// Signal-to-noise ratio.
    pub snr_db: Option<f32>,
    /// Received power.
    pub rssi_dbm: Option<f32>,
}

/// One device, since the gateway started. Only authentic packets count as its own.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct DeviceVitals {
    /// Whether it has checked in, and agrees with the ledger.
    pub joined: bool,
    /// Whether it has never been heard, or has stopped answering calls.
    pub silent: bool,
    /// When its last packet came.
    pub last_heard: Option<UnixTime>,
    /// Of its last packet.
    pub strength: Strength,
    /// How often it has objected to a ballot.
    pub dissenting_votes: u64,
    /// Its last reason.
    pub last_objection: Option<Objection>,
    /// The handlers whose coins are spent.
    pub spent: Vec<HandlerId>,
    /// Its commands whose actions are not registered yet.
    pub open_commands: usize,
}

/// One chain or isolated line.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChainVitals {
    /// Of its last durable block.
    pub height: Height,
    /// Its events that are admitted but not registered.
    pub pending: usize,
    /// Why it registers nothing, if so.
    pub stall: Option<Stall>,
}

/// How long the frames last that the gateway gave one radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Airtime {
    /// Since it started.
    pub total: Span,
    /// In this minute and the 60 before.
    pub last_hour: Span,
}

/// A histogram of the time from an event's admission until its block is durable.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Latencies {
    /// How many took no longer than each of [`Self::BOUNDS`].
    pub within: [u64; Self::BOUNDS.len()],
    /// How many there were.
    pub count: u64,
    /// All of them together.
    pub sum: Span,
}

#[derive(Debug, Default)]
pub(super) struct Contact {
    last_heard: Option<Instant>,
    strength: Strength,
    /// How many calls it has had since, and when the first was.
    unanswered: Option<(u32, Instant)>,
    dissents: u64,
    objection: Option<Objection>,
}

#[derive(Debug, Default)]
pub(super) struct AirLog {
    total: Span,
    /// The last hour's minutes in which something was sent, each with its airtime.
    minutes: VecDeque<(u64, Span)>,
}

impl Latencies {
    /// The upper bounds of the buckets.
    pub const BOUNDS: [Span; 12] = [
        Span::millis(10),
        Span::millis(25),
        Span::millis(50),
        Span::millis(100),
        Span::millis(250),
        Span::millis(500),
        Span::secs(1),
        Span::millis(2500),
        Span::secs(5),
        Span::secs(10),
        Span::secs(30),
        Span::secs(60),
    ];

    pub(super) fn add(&mut self, latency: Span) {
        for (count, bound) in self.within.iter_mut().zip(Self::BOUNDS) {
            *count += u64::from(latency <= bound);
        }
        self.count += 1;
        self.sum = Span(self.sum.0.saturating_add(latency.0));
    }
}

impl Contact {
    pub fn heard(&mut self, now: Instant, strength: Strength) {
        (self.last_heard, self.strength, self.unanswered) = (Some(now), strength, None);
    }

    pub fn last_heard(&self) -> Option<Instant> {
        self.last_heard
    }

    pub fn called(&mut self, now: Instant) {
        let (calls, _) = self.unanswered.get_or_insert((0, now));
        *calls = calls.saturating_add(1);
    }

    fn is_silent(&self, now: Instant) -> bool {
        // The newest call may still be under way.
        let is_overdue = |(calls, first)| calls > UNANSWERED.0 && now - first >= UNANSWERED.1;
        self.last_heard.is_none() || self.unanswered.is_some_and(is_overdue)
    }

    /// The vitals that follow from the contact alone.
    pub fn vitals(&self, now: Instant, epoch: UnixTime) -> DeviceVitals {
        DeviceVitals {
            joined: false,
            silent: self.is_silent(now),
            last_heard: self.last_heard.map(|heard| epoch.at(heard)),
            strength: self.strength,
            dissenting_votes: self.dissents,
            last_objection: self.objection,
            spent: Vec::new(),
            open_commands: 0,
        }
    }

    pub fn objected(&mut self, objection: Objection) {
        self.dissents += 1;
        self.objection = Some(objection);
    }
}

impl AirLog {
    pub fn add(&mut self, now: Instant, airtime: Span) {
        let minute = now.0 / MINUTE.0;
        self.total.0 += airtime.0;
        match self.minutes.back_mut() {
            Some((last, sum)) if *last == minute => sum.0 += airtime.0,
            _ => {
                self.minutes.retain(|&(old, _)| old + 60 >= minute);
                self.minutes.push_back((minute, airtime));
            }
        }
    }

    pub fn at(&self, now: Instant) -> Airtime {
        let minutes = self.minutes.iter();
        let recent = minutes.filter(|(minute, _)| minute + 60 >= now.0 / MINUTE.0);
        Airtime {
            total: self.total,
            last_hour: Span(recent.map(|(_, airtime)| airtime.0).sum()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_takes_both_calls_and_time() {
        let (mut contact, later) = (Contact::default(), Instant(MINUTE.0));
        assert!(contact.is_silent(Instant(0)));
        contact.heard(Instant(0), Strength::default());
        contact.called(Instant(0));
        assert!(!contact.is_silent(later));
        (0..6).for_each(|_| contact.called(Instant(1)));
        assert!(!contact.is_silent(Instant(2)) && contact.is_silent(later));
        contact.heard(later, Strength::default());
        assert!(!contact.is_silent(later));
    }

    #[test]
    fn airtime_leaves_the_hour_but_not_the_total() {
        let (mut log, at) = (AirLog::default(), |minute| Instant(minute * MINUTE.0));
        for minute in 0..100 {
            log.add(at(minute), Span::secs(1));
            log.add(at(minute), Span::secs(2));
        }
        assert_eq!(log.minutes.len(), 61);
        assert_eq!(log.at(at(150)).last_hour, Span::secs(30));
        assert_eq!(log.at(at(160)).last_hour, Span::ZERO);
        assert_eq!(log.at(at(160)).total, Span::secs(300));
    }
}
