//! One handler's values over time.

use crate::history::{EventIndex, UnixTime};
use crate::ledger::{Error, Lookup, View};
use crate::provenance::event::Event;
use crate::provenance::listing::{Filter, Page, list};

/// An event that waited for its vote is looked for behind at most so many others.
const OVERTAKEN: usize = 10_000;

/// The latest event of `device:handler` that was admitted by `time`, if there is one.
pub fn reading_at(view: &View, name: &str, time: UnixTime) -> Result<Option<Event>, Error> {
    let mut lookup = Lookup::new(view);
    let handler = lookup.target(name)?;
    // Blocks are in the order of their times, unless the clock was set back. An event that waited
    // for its vote stands later than its time, so the search goes forward from there too.
    let (mut low, mut high) = (0, view.events());
    while low < high {
        let middle = low + (high - low) / 2;
        let block = lookup.outline(EventIndex(middle))?.block;
        if view.entry(block)?.time <= time {
            low = middle + 1
        } else {
            high = middle
        }
    }
    let mut first_of = |indices: &mut dyn Iterator<Item = u64>| {
        let mut outlines = indices.map(|index| lookup.outline(EventIndex(index)));
        outlines
            .find(|it| it.as_ref().is_ok_and(|it| it.handler == handler) || it.is_err())
            .transpose()
    };
    // A handler has one coin, so only its next event can have been pending then.
    let found = match first_of(&mut (low..view.events()).take(OVERTAKEN))? {
        Some(next) if next.time <= time => Some(next),
        _ => first_of(&mut (0..low).rev())?,
    };
    found.map(|it| Event::of(&mut lookup, &it)).transpose()
}

/// A page of the events of `device:handler` that were admitted from `since` on and before `until`.
pub fn readings(
    view: &View,
    name: &str,
    [since, until]: [Option<UnixTime>; 2],
    (cursor, limit): (Option<EventIndex>, usize),
) -> Result<Page, Error> {
    let name = view.site()?.handler_name(Lookup::new(view).target(name)?);
    let (device, handler) = name
        .split_once(':')
        .map(|it| (it.0.to_owned(), it.1.to_owned()))
        .unzip();
    list(
        view,
        &Filter {
            device,
            handler,
            since,
            until,
            ..Filter::default()
        },
        cursor,
        limit,
    )
}
