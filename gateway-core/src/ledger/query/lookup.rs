//! Finding events by position, name and cause.
//!
//! Queries believe the store, its indexes as much as its leaves. [`View::verify`] checks both.

use std::collections::HashMap;
use std::sync::Arc;

use tiot_protocol::{Counter, DeviceId};

use crate::history::{Detail, Entry, EntryIndex, EventIndex, Record, Section};
use crate::ledger::store::sealed::outline::{Latest, Outline};
use crate::ledger::store::stored::index_mismatch;
use crate::ledger::{Error, View};
use crate::site::{Handler, USER, folded};

const MAX_REMEMBERED: usize = 1024;

/// Finds the events of a view, and remembers the blocks that it last read.
pub struct Lookup<'a> {
    view: &'a View,
    events: HashMap<EventIndex, Found>,
    entries: HashMap<EntryIndex, Arc<Entry>>,
}

/// An event in its block.
#[derive(Clone, Debug)]
pub struct Found {
    /// The event's position in the ledger.
    pub index: EventIndex,
    /// Its block.
    pub block: EntryIndex,
    entry: Arc<Entry>,
}

impl Found {
    pub(crate) fn within(entry: Arc<Entry>, block: EntryIndex, index: EventIndex) -> Option<Self> {
        let found = Self {
            index,
            block,
            entry,
        };
        found.parts().is_some().then_some(found)
    }

    /// The event.
    pub fn record(&self) -> &Record {
        self.parts().expect("it was found there").1
    }

    /// Its chain's part of the block.
    pub fn section(&self) -> &Section {
        self.parts().expect("it was found there").0
    }

    pub(crate) fn outline(&self) -> Outline {
        Outline::of((self.block, self.index), self.section(), self.record())
    }

    pub(crate) fn entry(&self) -> &Entry {
        &self.entry
    }

    fn parts(&self) -> Option<(&Section, &Record)> {
        let mut events = self.entry.block()?.events();
        events
            .find(|(index, ..)| *index == self.index)
            .map(|(_, section, record)| (section, record))
    }
}

impl<'a> Lookup<'a> {
    /// Starts with nothing remembered.
    pub fn new(view: &'a View) -> Self {
        Self {
            view,
            events: HashMap::new(),
            entries: HashMap::new(),
        }
    }

    /// The view that it searches.
    pub fn view(&self) -> &'a View {
        self.view
    }

    /// The event at a position.
    pub fn at(&mut self, index: EventIndex) -> Result<Found, Error> {
        if index.0 >= self.view.events() {
            return Err(index_mismatch());
        } else if let Some(found) = self.events.get(&index) {
            return Ok(found.clone());
        }
        let (block, _) = self.view.stored.event(index)?;
        let entry = match self.entries.get(&block) {
            Some(entry) => entry.clone(),
            None if block.0 >= self.view.blocks() => return Err(index_mismatch()),
            None => Arc::new(self.view.entry(block)?),
        };
        let found = Found::within(entry.clone(), block, index).ok_or_else(index_mismatch)?;
        if self.events.len() >= MAX_REMEMBERED {
            self.events.clear();
            self.entries.clear();
        }
        self.entries.insert(block, entry);
        self.events.insert(index, found.clone());
        Ok(found)
    }

    /// The event `device:handler:counter`, or the latest of `device:handler`. Letter case does
    /// not matter.
    pub fn named(&mut self, id: &str) -> Result<Found, Error> {
        let outline = self.outline_of(id)?;
        let found = Some(self.at(outline.index)?).filter(|found| found.outline() == outline);
        found.ok_or_else(index_mismatch)
    }

    /// The outline of the event at a position, mostly without reading its block. Its causes stand before it.
    pub(crate) fn outline(&mut self, index: EventIndex) -> Result<Outline, Error> {
        if index.0 >= self.view.events() {
            return Err(index_mismatch());
        } else if let (_, Some(outline)) = self.view.stored.event(index)? {
            return Ok(outline);
        }
        let outline = self.at(index)?.outline();
        if outline.causes.iter().any(|&cause| cause >= index) {
            let problem = "an event stands before its cause";
            return Err(Error::Altered(outline.block, problem.into()));
        }
        Ok(outline)
    }

    /// The outline of what [`Lookup::named`] finds.
    pub(crate) fn outline_of(&mut self, id: &str) -> Result<Outline, Error> {
        let malformed = || {
            Error::Request(format!(
                "{id:?} should read device:handler or device:handler:counter"
            ))
        };
        let (device, handler, counter) = match id.split(':').collect::<Vec<_>>()[..] {
            [device, handler] => (device, handler, None),
            [device, handler, counter] => (
                device,
                handler,
                Some(counter.trim().parse().map_err(|_| malformed())?),
            ),
            _ => return Err(malformed()),
        };
        let (device, latest) = self.handler(device, handler)?;
        let index = match counter {
            Some(counter) => self
                .view
                .stored
                .numbered(device, Counter(counter))?
                .filter(|index| index.0 < self.view.events()),
            None => self.latest(latest)?,
        };
        let found = index.map(|index| self.outline(index)).transpose()?;
        let fits = |found: &Outline| found.latest() == latest;
        match (found, counter) {
            (Some(found), None) if !fits(&found) => Err(index_mismatch()),
            (Some(found), Some(counter)) if found.counter.0 != counter => Err(index_mismatch()),
            (Some(found), _) if fits(&found) => Ok(found),
            _ => Err(Error::NotFound(format!("the ledger has no event {id:?}"))),
        }
    }

    /// The events that name this one as a cause, in ledger order.
    pub(crate) fn effects(&mut self, cause: EventIndex) -> Result<Vec<Outline>, Error> {
        let effects = self.view.stored.effects(cause)?.into_iter();
        let end = self.view.events();
        let effect = |index| {
            let effect = Some(self.outline(index)?).filter(|it| it.causes.contains(&cause));
            effect.ok_or_else(index_mismatch)
        };
        effects.filter(|index| index.0 < end).map(effect).collect()
    }

    /// The ids of some events.
    pub(crate) fn ids(&mut self, events: &[EventIndex]) -> Result<Vec<String>, Error> {
        let site = self.view.site()?;
        events
            .iter()
            .map(|&it| Ok(self.outline(it)?.id(site)))
            .collect()
    }

    /// What the ledger says of an event beyond its record.
    pub(crate) fn detail(&self, event: &Outline) -> Result<Detail, Error> {
        // An event in a leaf with extensions has no row of its own.
        if self.view.stored.event(event.index)?.1.is_some() {
            return Ok(Detail::default());
        }
        let leaf = self.view.decoded(event.block)?;
        Ok(leaf.detail(event.index).cloned().unwrap_or_default())
    }

    /// The handler that `device:handler` names.
    pub(crate) fn target(&self, name: &str) -> Result<Handler, Error> {
        let malformed = || Error::Request(format!("{name:?} should read device:handler"));
        let (device, handler) = name.split_once(':').ok_or_else(malformed)?;
        self.handler(device, handler)?;
        let unknown = || Error::NotFound(format!("there is no handler {name:?}"));
        self.view.site()?.find_handler(name).ok_or_else(unknown)
    }

    fn handler(&self, device: &str, handler: &str) -> Result<(DeviceId, Latest), Error> {
        let site = self.view.site()?;
        let Some(id) = site.find_device(device) else {
            let known = site.devices.iter().map(|device| device.name.as_str());
            return Err(Error::NotFound(format!(
                "there is no device {device:?}{}",
                nearest(device, known)
            )));
        };
        match site.find_handler(&format!("{device}:{handler}")) {
            _ if id == USER => Ok((id, Latest::of_user(handler))),
            Some(found) => Ok((id, Latest::of(found))),
            None => {
                let known = site
                    .device(id)
                    .into_iter()
                    .flat_map(|device| &device.handlers);
                let hint = nearest(handler, known.map(|handler| handler.name.as_str()));
                Err(Error::NotFound(format!(
                    "{device:?} has no handler {handler:?}{hint}"
                )))
            }
        }
    }

    /// The store may be ahead of the view.
    fn latest(&mut self, latest: Latest) -> Result<Option<EventIndex>, Error> {
        self.view
            .stored
            .latest(latest, self.view.events())
            .or_else(|end| {
                for index in (0..end.0).rev().map(EventIndex) {
                    if self.outline(index)?.latest() == latest {
                        return Ok(Some(index));
                    }
                }
                Ok(None)
            })
    }
}

/// A hint at the known name that is most like a mistyped one.
pub(crate) fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: String = folded(name).chars().take(100).collect();
    let distance = |other: &str| strsim::damerau_levenshtein(&name, &folded(other));
    let best = known
        .min_by_key(|other| distance(other))
        .filter(|best| 2 * distance(best) <= best.len());
    best.map(|best| format!("; did you mean {best:?}?"))
        .unwrap_or_default()
}
