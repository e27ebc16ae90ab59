//! What happens next: by time, and among equals in the order in which it was planned.

use std::collections::{BTreeMap, VecDeque};

use tiot_protocol::Instant;

use super::Step;

#[derive(Debug, Default)]
pub(super) struct Agenda {
    /// The steps that were planned for the very moment of their planning. Most are, because
    /// each node gets a frame in a step of its own.
    at_once: VecDeque<Step>,
    later: BTreeMap<(Instant, u64), Step>,
    count: u64,
}

impl Agenda {
    pub fn add(&mut self, now: Instant, time: Instant, step: Step) {
        if time <= now {
            self.at_once.push_back(step);
        } else {
            self.count += 1;
            self.later.insert((time, self.count), step);
        }
    }

    /// The time of the next step.
    pub fn next(&self, now: Instant) -> Option<Instant> {
        match self.at_once.is_empty() {
            true => self.later.first_key_value().map(|(key, _)| key.0),
            false => Some(now),
        }
    }

    /// Takes the next step, unless it comes after `end`.
    pub fn take(&mut self, now: Instant, end: Instant) -> Option<(Instant, Step)> {
        let limit = if self.at_once.is_empty() { end } else { now };
        match self.later.first_entry() {
            Some(first) if first.key().0 <= limit => Some((first.key().0, first.remove())),
            _ => Some((now, self.at_once.pop_front()?)),
        }
    }

    pub fn steps(&self) -> impl Iterator<Item = &Step> {
        self.at_once.iter().chain(self.later.values())
    }
}
