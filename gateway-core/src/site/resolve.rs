//! Turns a site file's names into numbers, keeping those of the version before.

use std::collections::{BTreeMap, BTreeSet};

use tiot_protocol::{ChainId, DeviceId, HandlerId, MAX_HANDLERS, Span};

use super::error::Fault;
use super::file::{self, Name};
use super::{
    AGENTS, Device, DeviceHandler, Handler, MQTT, SCHEDULE, Schedule, Site, SiteError, chains,
    check_name, folded, is_agent, radios, triggers,
};

const MAX_RADIOS: usize = 64;
/// Removed devices and chains count too, since their numbers are never used again.
pub(super) const MAX_NUMBERS: usize = 16_000;
pub(super) const MAX_AGENT_HANDLERS: usize = 256;
const MAX_CUT: u8 = tiot_protocol::MAX_CUT as u8;
const DAY: Span = Span::secs(86_400);

pub(super) fn site(text: &str, previous: Option<&Site>) -> Result<Site, SiteError> {
    let resolve = || {
        let mut file: file::File = toml::from_str(text)?;
        let mut site = emptied(previous);
        site.name = checked(&file.name)?;
        site.cut = file::whole(file.cut.as_ref(), "cut", [1, MAX_CUT], MAX_CUT)?;
        distinct(
            "radio",
            file.radio.iter().map(|radio| &radio.name),
            MAX_RADIOS,
        )?;
        site.radios = file
            .radio
            .iter()
            .map(radios::radio)
            .collect::<Result<_, _>>()?;
        add_devices(&mut site, &file.device)?;
        super::nodes::withdraw_revoked(&mut site, &mut file);
        add_schedules(&mut site, &file.schedule)?;
        triggers::add(&mut site, &file.trigger)?;
        chains::add(&mut site, &file)?;
        Ok(site)
    };
    resolve().map_err(|fault: Fault| fault.locate(text))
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
        name: name.trim().to_owned(),
        home: None,
    }
}

fn checked(name: &Name) -> Result<String, Fault> {
    let text = name.get_ref().trim();
    check_name(text).map_err(|error| Fault::at(name, error))?;
    Ok(text.to_owned())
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
            return Err(Fault::at(
                name,
                format!("there can be at most {most} {what}s here"),
            ));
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
    let known = Directory::new(site).devices;
    for table in tables {
        let name = table.name.get_ref().trim();
        let id = match known.get(&folded(name)) {
            Some(&id) if is_agent(id) => {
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
        let radio = site.find_radio(table.radio.get_ref()).ok_or_else(|| {
            let names = site.radios.iter().map(|radio| radio.name.as_str());
            Fault::unknown(&table.radio, "radio", table.radio.get_ref(), names)
        })?;
        let device = &mut site.devices[id];
        device.radio = Some(radio);
        let key = file::whole(table.key.as_ref(), "key", [1, u32::MAX], 1)?;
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
        .map(file::Names::to_vec)
        .unwrap_or_default();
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

fn add_schedules(site: &mut Site, tables: &[file::Schedule]) -> Result<(), Fault> {
    distinct(
        "schedule",
        tables.iter().map(|table| &table.name),
        MAX_AGENT_HANDLERS,
    )?;
    for table in tables {
        let handler = agent_handler(site, SCHEDULE, "schedule", &table.name)?;
        let (period, offset) = match (&table.every, &table.at) {
            (Some(every), None) => (every.span(Span::secs(1), DAY * 366)?, Span::ZERO),
            (None, Some(at)) => {
                let problem =
                    "write a time of day with its zone, like \"18:30Z\" or \"18:30+01:00\"";
                (
                    DAY,
                    time_of_day(at.get_ref()).ok_or_else(|| Fault::at(at, problem))?,
                )
            }
            _ => {
                return Err(Fault::at(
                    &table.name,
                    "a schedule has either `every` or `at`",
                ));
            }
        };
        site.schedules.push(Schedule {
            handler,
            period,
            offset,
        });
    }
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

/// The time since midnight UTC.
fn time_of_day(text: &str) -> Option<Span> {
    let minutes = |clock: &str| {
        let (hours, minutes) = clock.trim().split_once(':')?;
        let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
        (hours < 24 && minutes < 60).then(|| i64::from(hours) * 60 + i64::from(minutes))
    };
    let text = text.trim();
    let (clock, zone) = text.split_at(text.find(['Z', 'z', '+', '-'])?);
    let east = match zone.split_at(1) {
        ("Z" | "z", "") => 0,
        ("+", offset) => minutes(offset)?,
        ("-", offset) => -minutes(offset)?,
        _ => return None,
    };
    Some(Span::secs(
        (minutes(clock)? - east).rem_euclid(24 * 60) as u64 * 60,
    ))
}

/// Finds devices and handlers by name without a search through all of them.
pub(super) struct Directory {
    devices: BTreeMap<String, DeviceId>,
}

impl Directory {
    pub fn new(site: &Site) -> Self {
        let names = site.devices.iter().map(|device| folded(&device.name));
        Self {
            devices: names.zip((0..=u16::MAX).map(DeviceId)).collect(),
        }
    }

    /// The device on the air that `name`, a part of `place`, names.
    pub fn device(&self, site: &Site, place: &Name, name: &str) -> Result<DeviceId, Fault> {
        let found = self.devices.get(&folded(name)).copied();
        found
            .filter(|&id| site.device(id).is_some_and(|device| device.radio.is_some()))
            .ok_or_else(|| {
                let names = site
                    .live_devices()
                    .map(|(_, device, _)| device.name.as_str());
                Fault::unknown(place, "device", name, names)
            })
    }

    /// The handler, schedule or trigger that `place` names.
    pub fn handler(&self, site: &Site, place: &Name) -> Result<Handler, Fault> {
        let Some((owner, name)) = place.get_ref().split_once(':') else {
            let problem = format!("{:?} should read \"device:handler\"", place.get_ref());
            return Err(Fault::at(place, problem));
        };
        let (device, what) = match folded(owner).as_str() {
            "schedule" => (SCHEDULE, "schedule".to_owned()),
            "mqtt" => (MQTT, "trigger".to_owned()),
            _ => (
                self.device(site, place, owner)?,
                format!("handler of {} named", owner.trim()),
            ),
        };
        let in_use = |id| match device {
            SCHEDULE => site.schedules.iter().any(|known| known.handler == id),
            MQTT => site.triggers.iter().any(|known| known.handler == id),
            _ => true,
        };
        let handlers = (0..=u8::MAX)
            .map(HandlerId)
            .zip(&site.devices[usize::from(device.0)].handlers);
        let handlers = handlers.filter(|&(id, _)| in_use(id));
        let found = handlers
            .clone()
            .find(|(_, handler)| folded(&handler.name) == folded(name));
        found.map(|(id, _)| Handler { device, id }).ok_or_else(|| {
            Fault::unknown(
                place,
                &what,
                name,
                handlers.map(|(_, handler)| handler.name.as_str()),
            )
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_of_day_needs_its_zone() {
        let utc = |hours: u64, minutes: u64| Some(Span::secs(hours * 3600 + minutes * 60));
        assert_eq!(time_of_day("18:30Z"), utc(18, 30));
        assert_eq!(time_of_day("0:15 +01:00"), utc(23, 15));
        assert_eq!(time_of_day("22:00-05:30"), utc(3, 30));
        for text in ["18:30", "24:00Z", "6pm", "18:30+1", "Z"] {
            assert_eq!(time_of_day(text), None, "{text}");
        }
    }
}
