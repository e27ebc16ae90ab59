//! Events a page at a time.

use serde::{Deserialize, Serialize};
use tiot_protocol::DeviceId;

use super::Event;
use crate::history::{EventIndex, UnixTime};
use crate::ledger::{Error, Lookup, Outline, View, nearest};
use crate::site::{USER, folded};

/// The most events that are looked at for one page, however few of them match.
const MAX_SCAN: u64 = 50_000;

/// Which events to list. Names match in any letter case.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// Only this device's.
    pub device: Option<String>,
    /// Only those of handlers with this name.
    pub handler: Option<String>,
    /// Only this chain's.
    pub chain: Option<String>,
    /// Only those from this time on.
    pub since: Option<UnixTime>,
    /// Only those before this time.
    pub until: Option<UnixTime>,
    /// Against the ledger's order.
    pub newest_first: bool,
}

/// Some of the events that match a filter.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Page {
    /// The events. There may be none even though more pages follow.
    pub events: Vec<Event>,
    /// The cursor of the next page, unless this is the last.
    #[cfg_attr(feature = "http", schema(value_type = Option<u64>, required))]
    pub next: Option<EventIndex>,
}

/// Up to `limit` events, from the index `cursor` on.
pub fn list(
    view: &View,
    filter: &Filter,
    cursor: Option<EventIndex>,
    limit: usize,
) -> Result<Page, Error> {
    let mut page = Page {
        events: Vec::new(),
        next: None,
    };
    let Some(last) = view.events().checked_sub(1) else {
        return Ok(page);
    };
    let matches = filter.resolve(view)?;
    let mut lookup = Lookup::new(view);
    let mut next = match (filter.newest_first, cursor) {
        (true, _) => Some(cursor.map_or(last, |cursor| cursor.0.min(last))),
        (false, _) => Some(cursor.unwrap_or_default().0).filter(|&index| index <= last),
    };
    for _ in 0..MAX_SCAN {
        let Some(index) = next.filter(|_| page.events.len() < limit) else {
            break;
        };
        let found = lookup.outline(EventIndex(index))?;
        if matches(&found) {
            page.events.push(Event::of(&mut lookup, &found)?);
        }
        next = if filter.newest_first {
            index.checked_sub(1)
        } else {
            (index < last).then_some(index + 1)
        };
    }
    page.next = next.map(EventIndex);
    Ok(page)
}

impl Filter {
    fn resolve(&self, view: &View) -> Result<impl Fn(&Outline) -> bool, Error> {
        let site = view.site()?;
        let unknown = |what, name: &str| Error::NotFound(format!("there is no {what} {name:?}"));
        let device = self.device.as_ref().map(|name| {
            site.find_device(name)
                .ok_or_else(|| unknown("device", name))
        });
        let chain = self
            .chain
            .as_ref()
            .map(|name| site.find_chain(name).ok_or_else(|| unknown("chain", name)));
        let (device, chain) = (device.transpose()?, chain.transpose()?);
        let handler = self.handler.as_deref().map(folded);
        // Users' names are not in the site.
        if let Some(name) = self.handler.as_ref().filter(|_| device != Some(USER)) {
            let owners = (0..=u16::MAX).map(DeviceId).zip(&site.devices);
            let owners = owners.filter(|it| device.is_none_or(|device| device == it.0));
            let names = owners
                .flat_map(|it| &it.1.handlers)
                .map(|it| it.name.as_str());
            let is_user = || {
                device.is_none()
                    && Lookup::new(view)
                        .outline_of(&format!("user:{name}"))
                        .is_ok()
            };
            if !names.clone().any(|it| Some(folded(it)) == handler) && !is_user() {
                return Err(Error::NotFound(format!(
                    "there is no handler {name:?}{}",
                    nearest(name, names)
                )));
            }
        }
        Ok(move |event: &Outline| {
            device.is_none_or(|device| device == event.handler.device)
                && chain.is_none_or(|chain| chain == event.chain)
                && self.since.is_none_or(|since| event.time >= since)
                && self.until.is_none_or(|until| event.time < until)
                && (handler.as_ref()).is_none_or(|name| *name == folded(event.names(site).1))
        })
    }
}
