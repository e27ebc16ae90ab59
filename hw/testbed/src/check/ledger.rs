//! The checkers of what the ledger says. They see each entry once, as it becomes durable.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hasher};
use std::sync::Arc;

use tiot_gateway::history::{Entry, EventIndex, Record};
use tiot_gateway::site::{Handler, Site};

use super::property::Property;
use super::quorum::Quorum;
use super::registered::Registered;
use crate::truth::{Cause, EventId, Fired, Truth};

/// What the checkers have found so far, and the little that they must remember.
#[derive(Debug, Default)]
pub(crate) struct Audit {
    pub quorum: Quorum,
    /// How many entries and events were ever durable.
    entries: usize,
    events: usize,
    /// Of those entries, in order.
    digest: DefaultHasher,
    registered: Registered,
    /// Unregistered events, each with the names of later ones that are registered.
    overtaken: BTreeMap<EventId, Vec<String>>,
    /// No event has had this index or a higher one.
    unused: EventIndex,
    /// The indices that a ledger which was rolled back has given again, and to what.
    reused: BTreeMap<EventIndex, EventId>,
    faults: Vec<(Property, String)>,
}

impl Audit {
    pub fn events(&self) -> usize {
        self.events
    }

    /// How many faults are certain, whatever happens next.
    pub fn faults(&self) -> usize {
        self.faults.len() + self.quorum.faults.len()
    }

    pub fn is_registered(&self, id: EventId) -> bool {
        self.registered.contains(id)
    }

    /// An entry has become durable. Each of its events is to follow.
    pub fn entry(&mut self, entry: &Entry, site: &Site) {
        self.entries += 1;
        self.digest.write(&entry.encode());
        self.quorum.written(entry, site);
    }

    /// An event has become durable, and `truth` does not know that yet.
    pub fn event(&mut self, index: EventIndex, record: &Record, truth: &Truth, site: &Site) {
        let id = (record.event.device, record.event.counter);
        let fired = truth.events.get(&id);
        self.events += 1;
        if index < self.unused {
            self.reused.insert(index, id);
        }
        self.unused = self.unused.max(EventIndex(index.0 + 1));
        if let Some(fired) = fired {
            self.order(id, fired);
            self.causes(record, fired);
        }
        let is_new = self.registered.insert(id);
        if !is_new {
            let fault = format!("{} is registered twice", record.id(site));
            self.faults.push((Property::Once, fault));
        }
        if fired.map_or(is_new, |fired| fired.handler != Handler::of(&record.event)) {
            let fault = format!("{} never happened", record.id(site));
            self.faults.push((Property::Authentic, fault));
        }
    }

    fn order(&mut self, id: EventId, fired: &Fired) {
        let causes = fired.causes.iter().map(|cause| &cause.id);
        for &earlier in causes.chain(&fired.after) {
            if !self.registered.contains(earlier) {
                let later = self.overtaken.entry(earlier).or_default();
                later.push(fired.name.clone());
            }
        }
        for later in self.overtaken.remove(&id).unwrap_or_default() {
            self.faults
                .push((Property::Order, misordered(&later, fired)));
        }
    }

    fn causes(&mut self, record: &Record, fired: &Fired) {
        let stands_at = |(cause, index): (&Cause, &EventIndex)| match self.reused.get(index) {
            Some(&id) => id == cause.id,
            None => *index == cause.index,
        };
        if fired.causes.len() != record.causes.len()
            || !fired.causes.iter().zip(&record.causes).all(stands_at)
        {
            let fault = format!("{} has the wrong causes", fired.name);
            self.faults.push((Property::Causes, fault));
        }
    }

    /// What was found entry by entry.
    pub(super) fn found(&self) -> Vec<(Property, String)> {
        let quorum = self.quorum.faults.iter();
        let quorum = quorum.map(|fault| (Property::Quorum, fault.clone()));
        self.faults.iter().cloned().chain(quorum).collect()
    }

    /// Events that have overtaken one which is still not registered.
    pub(super) fn overtakers(&self, truth: &Truth) -> Vec<String> {
        let mut faults = Vec::new();
        for (id, later) in &self.overtaken {
            if let Some(earlier) = truth.events.get(id).filter(|it| !it.excused) {
                faults.extend(later.iter().map(|later| misordered(later, earlier)));
            }
        }
        faults
    }

    /// Whether a ledger begins with all that was ever durable.
    pub fn is_kept(&self, stored: impl Iterator<Item = Arc<Entry>>) -> bool {
        let mut digest = DefaultHasher::new();
        stored
            .take(self.entries)
            .for_each(|entry| digest.write(&entry.encode()));
        digest.finish() == self.digest.finish()
    }
}

fn misordered(later: &str, earlier: &Fired) -> String {
    let earlier = &earlier.name;
    format!("{later} stands before {earlier}, which happened first")
}
