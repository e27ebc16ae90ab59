//! Turns a site file's names into numbers, keeping those of the version before.

use std::collections::BTreeSet;

use tiot_protocol::{ChainId, DeviceId, HandlerId, MAX_HANDLERS};

use super::directory::Directory;
use super::error::Fault;
use super::name::tidy;
use super::values::{Name, Names, whole};
use super::{
    AGENTS, Device, DeviceHandler, Site, chains, check_name, file, folded, is_agent, radios,
    revoked, schedules, triggers,
};

const MAX_RADIOS: usize = 64;
/// The most devices, and the most chains. Removed devices count too, since their numbers are
/// never used again.
pub(super) const MAX_NUMBERS: usize = 16_000;
pub(super) const MAX_AGENT_HANDLERS: usize = 256;
const MAX_CUT: u8 = tiot_protocol::MAX_CUT as u8;

pub(super) fn site(file: &file::File, previous: Option<&Site>) -> Result<Site, Fault> {
    let unnamed = || Fault::general("a site file begins with the site's name: name = \"home\"");
    let mut site = emptied(previous);
    site.name = checked(file.name.as_ref().ok_or_else(unnamed)?)?;
    site.cut = whole(file.cut.as_ref(), "cut", [1, MAX_CUT], MAX_CUT)?;
    distinct("radio", file.radio.iter().map(|it| &it.name), MAX_RADIOS)?;
    site.radios = file
        .radio
        .iter()
        .map(radios::radio)
        .collect::<Result<_, _>>()?;
    add_devices(&mut site, &file.device)?;
    schedules::add(&mut site, &file.schedule)?;
    triggers::add(&mut site, &file.trigger)?;
    let file = revoked::withdraw(&mut site, file)?;
    chains::add(&mut site, &file)?;
    Ok(site)
}

/// The previous version with everything marked as removed.
fn emptied(previous: Option<&Site>) -> Site {
    let [user, schedule, mqtt] = AGENTS;
    let mut site = previous.cloned().unwrap_or_else(|| Site {
        name: String::new(),
        cut: MAX_CUT,
        radios: Vec::new(),
        devices: vec![
            device(user, &["command"]),
            device(schedule, &[]),
            device(mqtt, &[]),
        ],
        chains: Vec::new(),
        schedules: Vec::new(),
        triggers: Vec::new(),
        fallback: ChainId(0),
    });
    site.schedules.clear();
    site.triggers.clear();
    for device in &mut site.devices {
        device.radio = None;
        device
            .handlers
            .iter_mut()
            .for_each(|handler| handler.home = None);
    }
    for chain in &mut site.chains {
        chain.miners.clear();
        chain.rules.clear();
    }
    site
}

fn device(name: &str, handlers: &[&str]) -> Device {
    Device {
        name: name.to_owned(),
        radio: None,
        key: 1,
        handlers: handlers.iter().map(|name| handler(name)).collect(),
    }
}

fn handler(name: &str) -> DeviceHandler {
    DeviceHandler {
        name: tidy(name),
        home: None,
    }
}

/// A valid name, as it is recorded.
pub(super) fn checked(name: &Name) -> Result<String, Fault> {
    let text = tidy(name.get_ref());
    check_name(&text).map_err(|error| Fault::at(name, error))?;
    Ok(text)
}

/// Checks that there are at most `most` names, each valid and used once.
pub(super) fn distinct<'a>(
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

fn add_devices(site: &mut Site, tables: &[file::Device]) -> Result<(), Fault> {
    distinct(
        "device",
        tables.iter().map(|table| &table.name),
        MAX_NUMBERS,
    )?;
    let known = Directory::new(site);
    for table in tables {
        let name = &tidy(table.name.get_ref());
        let id = match known.any_device(name) {
            Some(id) if is_agent(id) => {
                return Err(Fault::at(
                    &table.name,
                    format!("the name {name:?} is reserved"),
                ));
            }
            Some(id) => usize::from(id.0),
            None if site.devices.len() >= MAX_NUMBERS + AGENTS.len() => {
                let problem = format!("a ledger holds at most {MAX_NUMBERS} devices in all");
                return Err(Fault::at(&table.name, problem));
            }
            None => {
                site.devices.push(device(name, &[]));
                site.devices.len() - 1
            }
        };
        let radio = radios::find(site, &table.radio)?;
        let device = &mut site.devices[id];
        device.radio = Some(radio);
        let key = whole(table.key.as_ref(), "key", [1, u32::MAX], 1)?;
        if key < device.key {
            let problem = format!(
                "key {key} of {name:?} was replaced; set key = {}",
                device.key
            );
            return Err(Fault::at(&table.name, problem));
        }
        device.key = key;
        add_handlers(device, table)?;
    }
    Ok(())
}

fn add_handlers(device: &mut Device, table: &file::Device) -> Result<(), Fault> {
    let names = table
        .handlers
        .as_ref()
        .map(Names::to_vec)
        .unwrap_or_default();
    let lone = table.handlers.as_ref().and_then(Names::lone);
    if lone.is_some_and(|name| name.contains([',', ';'])) {
        let problem = "list each handler by itself: [\"on\", \"off\"]";
        return Err(Fault::at(&names[0], problem));
    }
    distinct("handler", names.iter(), MAX_HANDLERS)?;
    for (position, old) in device.handlers.iter().enumerate() {
        if names.get(position).map(|name| folded(name.get_ref())) != Some(folded(&old.name)) {
            let problem = format!(
                "handler {} of {:?} must stay {:?}: firmware and ledger know handlers by \
                 position, so add new ones at the end",
                position + 1,
                device.name,
                old.name
            );
            return Err(Fault::at(
                names.get(position).unwrap_or(&table.name),
                problem,
            ));
        }
    }
    let added = &names[device.handlers.len()..];
    device
        .handlers
        .extend(added.iter().map(|name| handler(name.get_ref())));
    Ok(())
}

/// The number of a schedule or trigger: its old one, or the next.
pub(super) fn agent_handler(
    site: &mut Site,
    agent: DeviceId,
    what: &str,
    name: &Name,
) -> Result<HandlerId, Fault> {
    let handlers = &mut site.devices[usize::from(agent.0)].handlers;
    let position = super::position(handlers.iter().map(|known| &known.name), name.get_ref());
    let position = position.unwrap_or_else(|| {
        handlers.push(handler(name.get_ref()));
        handlers.len() - 1
    });
    u8::try_from(position).map(HandlerId).map_err(|_| {
        let problem = format!("a ledger holds at most {MAX_AGENT_HANDLERS} {what}s in all");
        Fault::at(name, problem)
    })
}
