//! Turns a site file's names into numbers, keeping those of the version before.

mod chains;
pub mod directory;
pub mod names;
pub mod radios;
mod revoked;
mod schedules;
pub mod triggers;

use tiot_protocol::{ChainId, MAX_HANDLERS};

use super::text::error::Fault;
use super::text::syntax;
use super::text::values::{Names, whole};
use super::{SiteError, tables};
use crate::site::{AGENTS, Device, Site, folded, is_agent, tidy};
use directory::Directory;
use names::{MAX_NUMBERS, checked, distinct, handler};

const MAX_RADIOS: usize = 64;
const MAX_CUT: u8 = tiot_protocol::MAX_CUT as u8;

impl Site {
    /// Reads the first version of a site from TOML.
    pub fn parse(text: &str) -> Result<Self, SiteError> {
        Self::parse_after(text, None)
    }

    /// Reads a version that keeps the numbers of `previous`.
    pub fn parse_after(text: &str, previous: Option<&Self>) -> Result<Self, SiteError> {
        let site = syntax::parse(text).and_then(|file| resolve(&file, previous));
        site.map_err(|fault| fault.locate(text))
    }
}

pub(crate) fn resolve(file: &tables::File, previous: Option<&Site>) -> Result<Site, Fault> {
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
