//! What befell the site itself.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::history::{Body, EntryIndex, Leaf, LogKind, Note};
use crate::ledger::{Error, View};
use crate::site::{Definition, Handler, MQTT, SCHEDULE};

/// The most entries that are looked at for one page.
const MAX_SCAN: u64 = 200_000;
/// A change of the site names this many differences, and counts the rest.
const MAX_NAMED: usize = 20;

/// One line of the log.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema), schema(as = LogLine))]
#[non_exhaustive]
pub struct Line {
    /// The block that records it.
    pub block: u64,
    /// When that was written, in RFC 3339.
    pub time: String,
    /// What it is about.
    pub kind: LogKind,
    /// A sentence.
    pub detail: String,
}

/// Some lines of the log, oldest first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Log {
    /// The lines. There may be none even though more pages follow.
    pub lines: Vec<Line>,
    /// The cursor of the next page, unless this is the last.
    #[cfg_attr(feature = "http", schema(required))]
    pub next: Option<u64>,
}

/// The lines from block `cursor` on, until there are `limit`. A block's lines stay together.
pub fn log(view: &View, cursor: u64, limit: usize) -> Result<Log, Error> {
    let (mut lines, mut block) = (Vec::new(), cursor);
    while block < view.blocks().min(cursor.saturating_add(MAX_SCAN)) && lines.len() < limit {
        let index = EntryIndex(block);
        let Leaf {
            entry, additions, ..
        } = view.decoded(index)?;
        let found = match entry.body {
            Body::Site(part) if part.last => {
                let (old, new) = (view.definition(block)?, view.definition(block + 1)?);
                Vec::from_iter(new.map(|new| (LogKind::Site, change(old.as_ref(), &new))))
            }
            Body::Recovery(reason) => vec![(LogKind::Recovery, reason)],
            _ => Vec::from_iter(additions.notes.into_iter().flatten().filter_map(
                |note| match note {
                    Note::Log(kind, _, detail) => Some((kind, detail)),
                    _ => None,
                },
            )),
        };
        let line = |(kind, detail)| Line {
            block,
            time: entry.time.to_string(),
            kind,
            detail,
        };
        lines.extend(found.into_iter().map(line));
        block += 1;
    }
    Ok(Log {
        lines,
        next: (block < view.blocks()).then_some(block),
    })
}

fn change(old: Option<&Definition>, new: &Definition) -> String {
    let Some(old) = old else {
        return format!("site {} began", new.name);
    };
    let (before, after) = (parts(old), parts(new));
    let removed = before
        .keys()
        .filter(|it| !after.contains_key(*it))
        .map(|it| format!("removed {it}"));
    let others = after
        .iter()
        .filter_map(|(name, now)| match before.get(name) {
            None => Some(format!("added {name}")),
            Some(then) => (then != now).then(|| format!("changed {name}")),
        });
    let mut changes = Vec::from_iter(others.chain(removed));
    if changes.len() > MAX_NAMED {
        let more = changes.split_off(MAX_NAMED).len();
        changes.push(format!("{more} more"));
    } else if changes.is_empty() {
        changes.push("changed the order of its rules, or its reserved miners".into());
    }
    changes.join("; ")
}

/// Each part of a site under its name, with a text that differs whenever the part does.
fn parts(site: &Definition) -> BTreeMap<String, String> {
    let (terms, mut parts) = (&site.terms, BTreeMap::new());
    let mut add =
        |name: String, part: &dyn std::fmt::Debug| parts.insert(name, format!("{part:?}"));
    add("the site's name".into(), &site.name);
    add("cut".into(), &site.cut);
    add("expires".into(), &terms.expires);
    add("the time zone or the location".into(), &terms.calendar);
    for radio in &site.radios {
        add(format!("radio {}", radio.name), radio);
    }
    for (id, device, radio) in site.live_devices() {
        let units = Vec::from_iter(terms.units.iter().filter(|it| it.0.device == id));
        let handlers = Vec::from_iter(device.handlers.iter().map(|it| &it.name));
        add(
            format!("device {}", device.name),
            &(radio, handlers, units, terms.heartbeats.get(&id)),
        );
        if device.key > 1 {
            add(format!("key {} of {}", device.key, device.name), &());
        }
    }
    let agent = |device, id| site.handler_name(Handler { device, id });
    for schedule in &site.schedules {
        add(
            agent(SCHEDULE, schedule.handler),
            &(schedule, terms.timetables.get(&schedule.handler)),
        );
    }
    for trigger in &site.triggers {
        add(agent(MQTT, trigger.handler), trigger);
    }
    for (id, chain) in site.live_chains().filter(|it| !it.1.isolated) {
        add(
            format!("chain {}", chain.name),
            &(&chain.miners, chain.closed),
        );
        for rule in (0..chain.rules.len()).map(|position| (id, position)) {
            add(format!("rule {}", site.rule_name(rule)), &site.rule(rule));
        }
    }
    parts
}
