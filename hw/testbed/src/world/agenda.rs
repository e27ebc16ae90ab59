//! What happens next: by time, and among equals in the order in which it was planned.

use std::collections::{BTreeMap, VecDeque};

use tiot_protocol::Instant;

use super::task::Task;

#[derive(Debug, Default)]
pub(super) struct Agenda {
    /// The tasks that were planned for the very moment of their planning. Most are, because
    /// each node gets a frame in a task of its own.
    at_once: VecDeque<Task>,
    later: BTreeMap<(Instant, u64), Task>,
    count: u64,
}

impl Agenda {
    pub fn add(&mut self, now: Instant, time: Instant, task: Task) {
        if time <= now {
            self.at_once.push_back(task);
        } else {
            self.count += 1;
            self.later.insert((time, self.count), task);
        }
    }

    /// The time of the next task.
    pub fn next(&self, now: Instant) -> Option<Instant> {
        match self.at_once.is_empty() {
            true => self.later.first_key_value().map(|(key, _)| key.0),
            false => Some(now),
        }
    }

    /// Takes the next task, unless it comes after `end`.
    pub fn take(&mut self, now: Instant, end: Instant) -> Option<(Instant, Task)> {
        let limit = if self.at_once.is_empty() { end } else { now };
        match self.later.first_entry() {
            Some(first) if first.key().0 <= limit => Some((first.key().0, first.remove())),
            _ => Some((now, self.at_once.pop_front()?)),
        }
    }

    pub fn tasks(&self) -> impl Iterator<Item = &Task> {
        self.at_once.iter().chain(self.later.values())
    }
}
