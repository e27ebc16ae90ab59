//! Things to do, each at most once, in the order in which they come due.

use std::collections::{BTreeMap, BTreeSet};

use tiot_protocol::Instant;

#[derive(Debug)]
pub(super) struct Agenda<T> {
    due: BTreeMap<T, Instant>,
    order: BTreeSet<(Instant, T)>,
}

impl<T> Default for Agenda<T> {
    fn default() -> Self {
        Self {
            due: BTreeMap::new(),
            order: BTreeSet::new(),
        }
    }
}

impl<T: Copy + Ord> Agenda<T> {
    /// Makes it due at `due`, whenever it was due before.
    pub fn set(&mut self, item: T, due: Instant) {
        self.cancel(item);
        self.due.insert(item, due);
        self.order.insert((due, item));
    }

    /// Makes it due at `due`, unless it is due earlier already.
    pub fn set_by(&mut self, item: T, due: Instant) {
        if self.due.get(&item).is_none_or(|&old| due < old) {
            self.set(item, due);
        }
    }

    /// Says whether it was on the agenda.
    pub fn cancel(&mut self, item: T) -> bool {
        let due = self.due.remove(&item);
        due.is_some_and(|due| self.order.remove(&(due, item)))
    }

    pub fn contains(&self, item: T) -> bool {
        self.due.contains_key(&item)
    }

    pub fn first_due(&self) -> Option<Instant> {
        self.order.first().map(|&(due, _)| due)
    }

    /// What is due by `now`, oldest first.
    pub fn due_by(&self, now: Instant) -> impl Iterator<Item = T> {
        self.order
            .iter()
            .take_while(move |(due, _)| *due <= now)
            .map(|&(_, item)| item)
    }

    pub fn pop_due(&mut self, now: Instant) -> Option<T> {
        let item = self.due_by(now).next()?;
        self.cancel(item);
        Some(item)
    }
}
