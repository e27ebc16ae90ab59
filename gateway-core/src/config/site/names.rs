//! Checks the names of a site's parts, and numbers its handlers.

use std::collections::BTreeSet;

use tiot_protocol::{DeviceId, HandlerId};

use crate::config::text::error::Fault;
use crate::config::text::values::Name;
use crate::site::{DeviceHandler, Site, check_name, folded, position, tidy};

/// The most devices, and the most chains. Removed devices count too, since their numbers are
/// never used again.
pub(crate) const MAX_NUMBERS: usize = 16_000;

pub(crate) const MAX_AGENT_HANDLERS: usize = 256;

/// A valid name, as it is recorded.
pub(crate) fn checked(name: &Name) -> Result<String, Fault> {
    let text = tidy(name.get_ref());
    check_name(&text).map_err(|error| Fault::at(name, error))?;
    Ok(text)
}

/// Checks that there are at most `most` names, each valid and used once.
pub(crate) fn distinct<'a>(
    what: &str,
    names: impl Iterator<Item = &'a Name>,
    most: usize,
) -> Result<(), Fault> {
    let mut seen = BTreeSet::new();
    for name in names {
        if !seen.insert(folded(&checked(name)?)) {
            return Err(Fault::at(
                name,
                format!("the {what} {:?} is named twice", name.get_ref()),
            ));
        } else if seen.len() > most {
            return Err(Fault::too_many(name, most, what));
        }
    }
    Ok(())
}

pub(super) fn handler(name: &str) -> DeviceHandler {
    DeviceHandler {
        name: tidy(name),
        home: None,
    }
}

/// The number of a schedule or trigger: its old one, or the next.
pub(crate) fn agent_handler(
    site: &mut Site,
    agent: DeviceId,
    what: &str,
    name: &Name,
) -> Result<HandlerId, Fault> {
    let handlers = &mut site.devices[usize::from(agent.0)].handlers;
    let position = position(handlers.iter().map(|known| &known.name), name.get_ref());
    let position = position.unwrap_or_else(|| {
        handlers.push(handler(name.get_ref()));
        handlers.len() - 1
    });
    u8::try_from(position).map(HandlerId).map_err(|_| {
        let problem = format!("a ledger holds at most {MAX_AGENT_HANDLERS} {what}s in all");
        Fault::at(name, problem)
    })
}
