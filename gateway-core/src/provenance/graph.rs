//! Follows recorded causes back to their roots, or forward to their effects.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::Event;
use crate::ledger::{Error, Lookup, Outline, View};

/// The most events of one graph.
pub const MAX_GRAPH: usize = 10_000;

/// Events that causes link.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Graph {
    /// In ledger order, so causes stand before their effects.
    pub events: Vec<Event>,
    /// The events that have no cause among the others.
    pub roots: Vec<String>,
    /// The events that were asked about.
    pub asked: Vec<String>,
    /// The name of the ledger, which makes PROV identifiers unique.
    pub ledger: String,
    /// The events that rules consulted on the way, and that are not among the others.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub consulted: Vec<Event>,
    #[serde(skip)]
    pub(super) direction: Direction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Direction {
    Causes,
    Effects,
}

/// These events, and all that caused them. Each is `device:handler[:counter]`.
pub fn why(view: &View, ids: &[impl AsRef<str>]) -> Result<Graph, Error> {
    trace(view, ids, Direction::Causes)
}

/// These events, and all that they caused.
pub fn effects(view: &View, ids: &[impl AsRef<str>]) -> Result<Graph, Error> {
    trace(view, ids, Direction::Effects)
}

fn trace(view: &View, ids: &[impl AsRef<str>], direction: Direction) -> Result<Graph, Error> {
    let mut lookup = Lookup::new(view);
    let mut open: Vec<Outline> = ids
        .iter()
        .map(|id| lookup.outline_of(id.as_ref()))
        .collect::<Result<_, _>>()?;
    if open.is_empty() {
        return Err(Error::Request("name at least one event".into()));
    }
    let mut asked = Vec::new();
    for found in &open {
        let id = found.id(view.site()?);
        if !asked.contains(&id) {
            asked.push(id);
        }
    }

    let mut events = BTreeMap::new();
    while let Some(found) = open.pop() {
        if events.contains_key(&found.index) {
            continue;
        } else if events.len() == MAX_GRAPH {
            return Err(Error::TooLarge(format!(
                "the answer has over {MAX_GRAPH} events"
            )));
        }
        events.insert(found.index, Event::of(&mut lookup, &found)?);
        match direction {
            Direction::Causes => {
                for &cause in &found.causes {
                    open.push(lookup.outline(cause)?);
                }
            }
            Direction::Effects => open.extend(lookup.effects(found.index)?),
        }
    }

    let mut consulted = BTreeMap::new();
    for id in events.values().flat_map(|event| &event.conditions) {
        let found = lookup.outline_of(id)?;
        if !events.contains_key(&found.index) && !consulted.contains_key(&found.index) {
            consulted.insert(found.index, Event::of(&mut lookup, &found)?);
        }
    }

    let ledger = view.key().name().to_owned();
    let mut graph = Graph {
        events: events.into_values().collect(),
        consulted: consulted.into_values().collect(),
        roots: Vec::new(),
        asked,
        ledger,
        direction,
    };
    let roots = graph
        .events
        .iter()
        .zip(graph.causes())
        .filter(|(_, causes)| causes.is_empty());
    graph.roots = roots.map(|(event, _)| event.id.clone()).collect();
    Ok(graph)
}

impl Graph {
    /// The events that an event's rule consulted.
    pub(super) fn conditions<'a>(&'a self, event: &'a Event) -> impl Iterator<Item = &'a Event> {
        let find = move |id: &String| {
            self.consulted
                .iter()
                .chain(&self.events)
                .find(|it| it.id == *id)
        };
        event
            .conditions
            .iter()
            .filter_map(move |id: &'a String| find(id))
    }

    /// For each event, the positions in [`Self::events`] of those of its causes that are there.
    pub(super) fn causes(&self) -> Vec<Vec<usize>> {
        let mut earlier = HashMap::with_capacity(self.events.len());
        let positions = self.events.iter().enumerate().map(|(position, event)| {
            let causes = event
                .causes
                .iter()
                .filter_map(|id| earlier.get(id).copied())
                .collect();
            earlier.insert(&event.id, position);
            causes
        });
        positions.collect()
    }
}
