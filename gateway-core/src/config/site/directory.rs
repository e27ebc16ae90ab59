//! Finds devices and handlers by name, without a search through all of them.

use std::collections::{BTreeMap, BTreeSet};

use tiot_protocol::{DeviceId, HandlerId};

use crate::config::text::error::Fault;
use crate::config::text::values::Name;
use crate::site::{Handler, MQTT, SCHEDULE, Site, folded, is_agent};

pub(crate) struct Directory {
    devices: BTreeMap<String, DeviceId>,
    /// Those of removed devices too, but no removed schedule or trigger.
    handlers: BTreeMap<(DeviceId, String), HandlerId>,
}

impl Directory {
    pub fn new(site: &Site) -> Self {
        let schedules = site.schedules.iter().map(|it| (SCHEDULE, it.handler));
        let triggers = site.triggers.iter().map(|it| (MQTT, it.handler));
        let in_use: BTreeSet<_> = schedules.chain(triggers).collect();
        let (mut devices, mut handlers) = (BTreeMap::new(), BTreeMap::new());
        for (device, table) in (0..=u16::MAX).map(DeviceId).zip(&site.devices) {
            devices.insert(folded(&table.name), device);
            for (id, handler) in (0..=u8::MAX).map(HandlerId).zip(&table.handlers) {
                if !is_agent(device) || in_use.contains(&(device, id)) {
                    handlers.insert((device, folded(&handler.name)), id);
                }
            }
        }
        Self { devices, handlers }
    }

    /// A device or an agent, on the air or not.
    pub fn any_device(&self, name: &str) -> Option<DeviceId> {
        self.devices.get(&folded(name)).copied()
    }

    /// The handler that `device:handler` names, whether its device is on the air or not.
    pub fn any_handler(&self, name: &str) -> Option<Handler> {
        let (owner, name) = name.split_once(':')?;
        let device = self.any_device(owner)?;
        let id = *self.handlers.get(&(device, folded(name)))?;
        Some(Handler { device, id })
    }

    /// The device on the air that `name`, a part of `place`, names.
    pub fn device(&self, site: &Site, place: &Name, name: &str) -> Result<DeviceId, Fault> {
        let is_on_air = |&id: &DeviceId| site.device(id).is_some_and(|it| it.radio.is_some());
        self.any_device(name).filter(is_on_air).ok_or_else(|| {
            let names = site.live_devices().map(|device| device.1.name.as_str());
            Fault::unknown(place, "device", name, names)
        })
    }

    /// The handler, schedule or trigger that `place` names.
    pub fn handler(&self, site: &Site, place: &Name) -> Result<Handler, Fault> {
        let Some((owner, name)) = place.get_ref().split_once(':') else {
            let problem = format!("{:?} should read \"device:handler\"", place.get_ref());
            return Err(Fault::at(place, problem));
        };
        let device = match self.any_device(owner) {
            Some(agent @ (SCHEDULE | MQTT)) => agent,
            _ => self.device(site, place, owner).map_err(|_| {
                let names = site.live_devices().map(|device| device.1.name.as_str());
                Fault::unknown(place, "device", owner, names.chain(["schedule", "mqtt"]))
            })?,
        };
        if let Some(&id) = self.handlers.get(&(device, folded(name))) {
            return Ok(Handler { device, id });
        }
        let what = match device {
            SCHEDULE => "schedule".to_owned(),
            MQTT => "trigger".to_owned(),
            _ => format!("handler of {} named", site.device_name(device)),
        };
        let own = self.handlers.iter().filter(|(key, _)| key.0 == device);
        let names = own.filter_map(|(_, &id)| Some(&*site.handler(Handler { device, id })?.name));
        Err(Fault::unknown(place, &what, name, names))
    }
}
