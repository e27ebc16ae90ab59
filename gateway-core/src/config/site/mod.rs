//! Turns a site file's names into numbers, keeping those of the version before.

mod calendar;
mod chains;
pub mod directory;
pub mod names;
pub mod radios;
mod revoked;
mod rules;
mod schedules;
pub mod triggers;

use std::collections::BTreeSet;
use std::sync::Arc;

use tiot_protocol::{ChainId, HandlerId, MAX_HANDLERS, Span};

use super::text::error::Fault;
use super::text::syntax;
use super::text::values::{Name, Names, exact, whole};
use super::{SiteError, tables};
use crate::site::{
    AGENTS, Definition, Device, Handler, Heartbeat, SCHEDULE, Site, Terms, folded, is_agent, tidy,
};
use directory::Directory;
use names::{MAX_NUMBERS, agent_handler, checked, distinct, handler};

const MAX_RADIOS: usize = 64;
const MAX_UNIT: usize = 16;
const MAX_CUT: u8 = tiot_protocol::MAX_CUT as u8;

impl Site {
    /// Reads the first version of a site from TOML.
    pub fn parse(text: &str) -> Result<Self, SiteError> {
        Self::parse_after(text, None)
    }

    /// Reads a version that keeps the numbers of `previous`. A site that is not
    /// [plain](Definition::is_plain) is refused, since it would act otherwise without its terms.
    pub fn parse_after(text: &str, previous: Option<&Self>) -> Result<Self, SiteError> {
        plain(&Definition::parse(text, previous)?).map_err(|fault| fault.locate(text))
    }
}

impl Definition {
    /// Reads a site with its terms from TOML, keeping the numbers of `previous`.
    pub fn parse(text: &str, previous: Option<&Site>) -> Result<Self, SiteError> {
        let site = syntax::parse(text).and_then(|file| resolve(&file, previous));
        site.map_err(|fault| fault.locate(text))
    }
}

pub(crate) fn plain(site: &Definition) -> Result<Site, Fault> {
    let problem = "this program cannot run rules with values, conditions, local times or delays";
    let plain = site.is_plain().then(|| Site::clone(site));
    plain.ok_or_else(|| Fault::general(problem))
}

pub(crate) fn resolve(file: &tables::File, previous: Option<&Site>) -> Result<Definition, Fault> {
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
    let mut terms = Terms {
        expires: rules::span(file.expires.as_ref())?,
        calendar: calendar::read(file)?,
        ..Terms::default()
    };
    schedules::add(&mut site, &mut terms, &file.schedule)?;
    triggers::add(&mut site, &file.trigger)?;
    let file = revoked::withdraw(&mut site, file)?;
    add_device_terms(&mut site, &mut terms, &file)?;
    chains::add(&mut site, &mut terms, &file)?;
    let (site, terms) = (Arc::new(site), Arc::new(terms));
    Ok(Definition { site, terms })
}

/// Reads units and heartbeats. A device whose silence starts a rule gets a handler of the schedule
/// agent for it, so that the silence is an event, and can be a cause.
fn add_device_terms(site: &mut Site, terms: &mut Terms, file: &tables::File) -> Result<(), Fault> {
    let directory = Directory::new(site);
    let rules = file.chain.iter().flat_map(|chain| &chain.rule);
    let watched = rules
        .flat_map(|rule| &rule.when_silent)
        .flat_map(Names::to_vec);
    let watched = BTreeSet::from_iter(watched.map(|it| folded(it.get_ref())));
    for table in &file.device {
        let device = directory.device(site, &table.name, table.name.get_ref())?;
        let items = table.handlers.iter().flat_map(|handlers| handlers.to_vec());
        for (id, item) in (0..=u8::MAX).map(HandlerId).zip(items) {
            if let Some(unit) = item.table.and_then(|table| table.unit) {
                terms.units.insert(
                    Handler { device, id },
                    exact(&unit, unit.get_ref().trim(), MAX_UNIT)?,
                );
            }
        }
        let Some(heartbeat) = &table.heartbeat else {
            continue;
        };
        let (period, mut silence) = (
            heartbeat.span(Span::secs(1), Span::secs(366 * 86_400))?,
            None,
        );
        if watched.contains(&folded(table.name.get_ref())) {
            let name = Name::new(
                table.name.span(),
                format!("{}-silent", site.device_name(device)),
            );
            let id = agent_handler(
                site,
                SCHEDULE,
                "schedule",
                &Name::new(name.span(), checked(&name)?),
            )?;
            if site.schedules.iter().any(|schedule| schedule.handler == id) {
                let problem = format!(
                    "`when_silent` needs the name {:?}, which a schedule has",
                    name.get_ref()
                );
                return Err(Fault::at(&name, problem));
            }
            silence = Some(id);
        }
        terms
            .heartbeats
            .insert(device, Heartbeat { period, silence });
    }
    Ok(())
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

fn add_devices(site: &mut Site, tables: &[tables::Device]) -> Result<(), Fault> {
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

fn add_handlers(device: &mut Device, table: &tables::Device) -> Result<(), Fault> {
    let listed = table.handlers.as_ref().map(|handlers| handlers.names());
    let names = listed.as_ref().map(Names::to_vec).unwrap_or_default();
    let lone = listed.as_ref().and_then(Names::lone);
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
