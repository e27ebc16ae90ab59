//! Did one event cause another, only happen before it, or neither?

use std::collections::{BTreeSet, HashMap, HashSet};
use std::fmt;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, Counter, DeviceId, Height};

use super::printable;
use crate::history::EventIndex;
use crate::ledger::{Error, Found, Lookup, View};
use crate::site::is_agent;

/// How event `a` stands to event `b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Relation {
    /// They are one event.
    Same,
    /// `a` is among the causes of `b`, directly or not.
    Caused,
    /// `b` is among the causes of `a`.
    CausedBy,
    /// `a` happened before `b`, without causing it.
    Before,
    /// `b` happened before `a`, without causing it.
    After,
    /// The ledger shows no way in which either could have known of the other.
    Concurrent,
}

/// Two events and their relation.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Ordering {
    /// The id of the first.
    pub a: String,
    /// The id of the second.
    pub b: String,
    /// How the first stands to the second.
    pub relation: Relation,
}

/// Relates two events. It may have to read all the events between them, and gives up after
/// `limit` of those.
pub fn order(view: &View, a: &str, b: &str, limit: u64) -> Result<Ordering, Error> {
    let mut lookup = Lookup::new(view);
    let (a, b) = (lookup.named(a)?, lookup.named(b)?);
    let (early, late, caused, before) = if a.index < b.index {
        (&a, &b, Relation::Caused, Relation::Before)
    } else {
        (&b, &a, Relation::CausedBy, Relation::After)
    };
    let relation = if a.index == b.index {
        Relation::Same
    } else if is_cause(&mut lookup, early, late, limit)? {
        caused
    } else if is_before(&mut lookup, early, late, limit)? {
        before
    } else {
        Relation::Concurrent
    };
    Ok(Ordering {
        a: a.record().id(view.site()?),
        b: b.record().id(view.site()?),
        relation,
    })
}

fn is_cause(
    lookup: &mut Lookup<'_>,
    early: &Found,
    late: &Found,
    limit: u64,
) -> Result<bool, Error> {
    let mut open = BTreeSet::from([late.index]);
    for _ in 0..=limit {
        let Some(index) = open.pop_last().filter(|&index| index > early.index) else {
            return Ok(false);
        };
        open.extend(lookup.outline(index)?.causes);
        if open.contains(&early.index) {
            return Ok(true);
        }
    }
    Err(too_far(limit))
}

/// The ledger's order never contradicts happened-before, so one pass backwards closes the past.
fn is_before(
    lookup: &mut Lookup<'_>,
    early: &Found,
    late: &Found,
    limit: u64,
) -> Result<bool, Error> {
    let mut past = Past::default();
    past.add(late);
    for (read, index) in (0..).zip((early.index.0 + 1..late.index.0).rev()) {
        if past.holds(early) {
            break;
        } else if read == limit {
            return Err(too_far(limit));
        }
        let found = lookup.at(EventIndex(index))?;
        if past.holds(&found) {
            past.add(&found);
        }
    }
    Ok(past.holds(early))
}

fn too_far(limit: u64) -> Error {
    Error::TooLarge(format!(
        "the answer takes reading over {limit} events; ask with --data"
    ))
}

/// What is known to have happened before an event.
#[derive(Default)]
struct Past {
    causes: HashSet<EventIndex>,
    /// Each device's events up to a counter.
    devices: HashMap<DeviceId, Counter>,
    /// Each chain's blocks up to a height.
    chains: HashMap<ChainId, Height>,
    /// Users and schedules act independently, so one of their events says nothing of another.
    agents: HashSet<(DeviceId, Counter)>,
}

impl Past {
    fn holds(&self, found: &Found) -> bool {
        let (event, head) = (&found.record().event, &found.section().head);
        self.causes.contains(&found.index)
            || self
                .devices
                .get(&event.device)
                .is_some_and(|&counter| event.counter <= counter)
            || self
                .chains
                .get(&head.chain)
                .is_some_and(|&height| head.height <= height)
            || self.agents.contains(&(event.device, event.counter))
    }

    /// Takes in what came directly before an event, which is itself not needed again.
    fn add(&mut self, found: &Found) {
        let record = found.record();
        self.causes.extend(&record.causes);
        let seen = self.chains.entry(found.section().head.chain).or_default();
        *seen = record.seen.max(*seen);
        let own = (record.event.device, record.event.counter);
        for &(device, counter) in record.after.iter().chain([&own]) {
            if is_agent(device) {
                self.agents.insert((device, counter));
            } else {
                let known = self.devices.entry(device).or_default();
                *known = counter.max(*known);
            }
        }
        self.causes.remove(&found.index);
        self.agents.remove(&own);
    }
}

impl fmt::Display for Ordering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (a, b) = (printable(&self.a), printable(&self.b));
        match self.relation {
            Relation::Same => write!(f, "Both are {a}."),
            Relation::Caused => write!(f, "{a} caused {b}."),
            Relation::CausedBy => write!(f, "{a} was caused by {b}."),
            Relation::Before => write!(f, "{a} happened before {b}, but did not cause it."),
            Relation::After => write!(f, "{a} happened after {b}, but was not caused by it."),
            Relation::Concurrent => write!(
                f,
                "Neither {a} nor {b} is known to have happened before the other."
            ),
        }
    }
}
