//! Scripted happenings, and the random faults.

use rand::Rng as _;
use rand::seq::IteratorRandom;
use tiot_gateway::site::{Handler, RadioId, USER};
use tiot_protocol::{Counter, DeviceId, HandlerId, KeyId, Packet, Span};

use super::{Task, World};
use crate::attacker::request_as;
use crate::device::Device;
use crate::faults::{self, FaultKind};
use crate::truth::Fired;
use crate::{Error, Happening, Sabotage, Station};

impl World {
    pub(crate) fn await_fault(&mut self, kind: FaultKind) {
        let rate = kind.per_minute(&self.faults);
        if rate > 0.0 {
            let time = self.now + faults::interval(rate, &mut self.rng);
            if time < self.firing_until {
                self.at(time, Task::Fault(kind));
            }
        }
    }

    pub(super) fn strike(&mut self, kind: FaultKind) -> Result<(), Error> {
        self.await_fault(kind);
        let victims: Vec<_> = self
            .devices
            .iter()
            .map(|(&id, device)| (id, device.radio))
            .collect();
        let Some(&(victim, radio)) = victims.iter().choose(&mut self.rng) else {
            return Ok(());
        };
        let time = self.up_to(Span::secs(5));
        match kind {
            FaultKind::Outage if self.chance(0.2) => {
                self.channels[radio.0].jammed_until = self.now + time * 2
            }
            FaultKind::Outage => self.cut_off(victim, time * 2),
            FaultKind::DeviceCrash => self.crash_device(victim, time),
            FaultKind::GatewayCrash => self.crash_gateway(time)?,
            FaultKind::Attack => {
                if let Some((radio, packet)) =
                    self.attacker.attack(&victims, &self.group, &mut self.rng)
                {
                    self.attack(radio, &packet);
                }
            }
            FaultKind::Interruption => {
                let count = self
                    .site
                    .device(victim)
                    .map_or(0, |device| device.handlers.len());
                let Some(id) = (0..count as u8).map(HandlerId).choose(&mut self.rng) else {
                    return Ok(());
                };
                let handler = Handler { device: victim, id };
                if self.rng.random() {
                    self.fire(handler, None, None);
                } else {
                    self.invoke("ada", handler)?;
                }
            }
        }
        Ok(())
    }

    pub(super) fn happen(&mut self, happening: Happening) -> Result<(), Error> {
        match happening {
            Happening::Fire(name) => self.fire(self.handler_named(&name)?, None, None),
            Happening::Invoke { user, handler } => {
                self.invoke(&user, self.handler_named(&handler)?)?
            }
            Happening::Slow(name, time) => self.device_named(&name)?.1.action_time = time,
            Happening::Outage(name, time) => {
                let (id, _) = self.device_named(&name)?;
                self.cut_off(id, time);
            }
            Happening::Crash(name, time) => {
                let (id, _) = self.device_named(&name)?;
                self.crash_device(id, time);
            }
            Happening::Replace(name) => {
                let (id, _) = self.device_named(&name)?;
                self.install(id, Span::ZERO);
            }
            Happening::Corrupt(name, lie) => {
                let chains: Vec<_> = self.site.live_chains().map(|(id, _)| (id, lie)).collect();
                self.device_named(&name)?.1.liar.lies.extend(chains);
            }
            Happening::CrashGateway(time) => self.crash_gateway(time)?,
            Happening::ChangeSite(text) => {
                self.host.text = text;
                self.reload_site()?;
            }
            Happening::Sabotage(sabotage) => self.sabotage(sabotage)?,
        }
        Ok(())
    }

    fn sabotage(&mut self, sabotage: Sabotage) -> Result<(), Error> {
        match sabotage {
            Sabotage::LeakKey(name) => {
                let (id, device) = self.device_named(&name)?;
                let (radio, packet) = (
                    device.radio,
                    request_as(id, Counter(9), device.packet + 1, &device.provision.key),
                );
                self.attack(radio, &packet);
            }
            Sabotage::HastyDisk => self.host.hasty = true,
            Sabotage::ForgetfulFlash(name) => self.device_named(&name)?.1.make_flash_forgetful(),
            Sabotage::SwapEvents(name) => self.device_named(&name)?.1.quirks.swaps = Some(None),
            Sabotage::HideCauses(name) => self.device_named(&name)?.1.quirks.hides_causes = true,
            Sabotage::DoctorSite(text) => {
                self.host.doctored = Some(text);
                self.reload_site()?;
            }
            Sabotage::MuteNotices => self.host.muted = true,
        }
        Ok(())
    }

    fn attack(&mut self, radio: RadioId, packet: &Packet) {
        let frames = self.phy(radio).frames(packet, KeyId([0xee; 4]));
        let frames = frames
            .map(|(delay, frame)| (self.now + delay, frame))
            .collect();
        self.send(Station::Attacker, 0, radio, frames);
    }

    fn invoke(&mut self, user: &str, target: Handler) -> Result<(), Error> {
        let accepted = self
            .host
            .gateway()
            .and_then(|gateway| gateway.invoke(self.now, user, target).ok());
        if let Some((counter, chain)) = accepted.zip(self.site.home(target)) {
            let fired = Fired {
                name: format!("user:{user}:{counter}"),
                target: Some(target),
                ..self.occurrence(
                    Handler {
                        device: USER,
                        id: HandlerId(0),
                    },
                    counter,
                    chain,
                )
            };
            self.host.unwritten.push((USER, counter));
            self.note_fired(counter, fired);
        }
        self.run_gateway()
    }

    fn cut_off(&mut self, id: DeviceId, time: Span) {
        if let Some(device) = self.devices.get_mut(&id) {
            device.cut_off_until = self.now + time;
        }
    }

    fn crash_device(&mut self, id: DeviceId, time: Span) {
        if let Some(device) = self
            .devices
            .get_mut(&id)
            .filter(|device| device.node().is_some())
        {
            device.power_off(self.now);
            self.at(self.now + time, Task::DeviceStarts(id));
        }
    }

    fn handler_named(&self, name: &str) -> Result<Handler, Error> {
        self.site
            .find_handler(name)
            .ok_or_else(|| Error::Unknown(name.to_owned()))
    }

    fn device_named(&mut self, name: &str) -> Result<(DeviceId, &mut Device), Error> {
        let found = self
            .site
            .find_device(name)
            .and_then(|id| Some((id, self.devices.get_mut(&id)?)));
        found.ok_or_else(|| Error::Unknown(name.to_owned()))
    }
}
