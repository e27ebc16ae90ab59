//! Drives the devices' firmware, and notes what each really does.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::Rng as _;
use tiot_gateway::history::Vote;
use tiot_gateway::site::{Handler, Site};
use tiot_node::{Action, Channel, Provision, Step};
use tiot_protocol::{ChainId, Counter, DeviceId, Reassembler, Span, Up, Uplink};

use super::World;
use super::task::{Sent, Task};
use crate::device::{Device, energy};
use crate::truth::Fired;
use crate::{Station, TraceLine};

impl World {
    /// Makes `site` the true one: new devices are installed, and removed ones taken away.
    pub(super) fn enter_site(&mut self, site: Arc<Site>) {
        self.site = site.clone();
        self.truth.oracle.set_site(&site);
        let gone = |id: &DeviceId| site.device(*id).is_none_or(|device| device.radio.is_none());
        for id in self
            .devices
            .keys()
            .copied()
            .filter(gone)
            .collect::<Vec<_>>()
        {
            if let Some(mut device) = self.devices.remove(&id) {
                device.power_off(self.now);
                self.shelf.insert(id, device);
            }
            self.truth.excuse(id);
        }
        let mut delays = BTreeMap::<_, Span>::new();
        for (id, _, radio) in site.live_devices() {
            if let Some(device) = self.shelf.remove(&id) {
                self.devices.insert(id, device);
                self.at(self.now, Task::DeviceStarts(id));
            } else if !self.devices.contains_key(&id) {
                let delay = delays.entry(radio).or_default();
                self.install(id, *delay);
                *delay = *delay + self.phy(radio).packet_airtime(50) * 5;
            }
        }
    }

    /// Provisions a device with empty flash, and switches it on after `delay`.
    pub(super) fn install(&mut self, id: DeviceId, delay: Span) {
        let site = self.site.clone();
        let Some((device, radio)) = site
            .device(id)
            .and_then(|device| Some((device, device.radio?)))
        else {
            return;
        };
        let channel = &site.radios[radio.0];
        let provision = Provision {
            identity: [0; 4],
            key: self.keys.device(device),
            group: self.group.clone(),
            channel: Channel {
                frequency: channel.frequency,
                phy: channel.link.phy,
                wake_interval: channel.link.wake_interval,
            },
        };
        self.devices.insert(
            id,
            Device::new(provision, self.rng.random(), radio, self.now),
        );
        self.at(self.now + delay, Task::DeviceStarts(id));
    }

    pub(super) fn start_device(&mut self, id: DeviceId) {
        let Some(device) = self
            .devices
            .get_mut(&id)
            .filter(|device| device.node().is_none())
        else {
            return;
        };
        device.power_on(self.now, self.ledger_at_once);
        self.run_device(id);
    }

    pub(super) fn device_gets(&mut self, id: DeviceId, sent: &Sent) {
        let Some(device) = self.devices.get_mut(&id) else {
            return;
        };
        device.receive(self.now, &sent.frame.octets);
        let Some(node) = device.node() else { return };
        if let Some(overheard) = &sent.overheard {
            let seats = node
                .assignment()
                .map(|own| own.seats.clone())
                .unwrap_or_default();
            for &heard in &overheard.events {
                if seats.iter().any(|seat| seat.chain == heard.0)
                    && !device.heard_of.contains(&heard)
                {
                    // Its later events follow the registered ones anyway, so those can be forgotten.
                    let is_pending = |old: &(_, _)| !self.audit.is_registered(old.1);
                    device.heard_of.push(heard);
                    device.heard_of.retain(is_pending);
                }
            }
            device.ballots.clone_from(&overheard.ballots);
            device.work_on(self.now, overheard);
        }
        device.compute(self.now, sent.reading);
        self.run_device(id);
    }

    /// Polls a device's firmware until it has nothing more to do or send.
    pub(crate) fn run_device(&mut self, id: DeviceId) {
        let now = self.now;
        while let Some(device) = self.devices.get_mut(&id) {
            device.wake.take_if(|wake| *wake <= now);
            let is_clear =
                self.channels[device.radio.0].is_clear(device.provision.channel.phy, now);
            match device.poll(now, is_clear) {
                // What it had begun before the power cut has completed by itself.
                Some(Step::Interrupted(action)) => self.finish_action(id, action),
                Some(Step::Command(action)) => {
                    device.acting_in = Some(action.chain);
                    self.begin_action(id, action);
                }
                _ if self.transmit(id) => {}
                _ => break,
            }
        }
        let Some(device) = self.devices.get_mut(&id) else {
            return;
        };
        let timeout = device.node().and_then(|node| node.poll_timeout());
        if let Some(wake) = timeout.filter(|&wake| device.wake.is_none_or(|old| wake < old)) {
            device.wake = Some(wake);
            self.at(wake, Task::DeviceWakes(id));
        }
    }

    /// Puts the packet that the firmware has just sent on the air, and says whether there was one.
    fn transmit(&mut self, id: DeviceId) -> bool {
        let now = self.now;
        let Some(device) = self.devices.get_mut(&id) else {
            return false;
        };
        let Some((mut frames, in_slot)) = device.take_sent() else {
            return false;
        };
        let (phy, at) = (device.provision.channel.phy, frames[0].0);
        let mut reassembler = Reassembler::default();
        let mut packets = frames.iter().map(|(_, frame)| reassembler.push(phy, frame));
        let honest = packets.find_map(|packet| packet.ok()?);
        let honest = honest.expect("the firmware sends whole packets");
        let uplink = Uplink::parse(&honest);
        let writing = energy::writing(uplink.iter().flat_map(Uplink::messages));
        let ready = device.compute(now, writing) + energy::RAMP;
        if let Ok(uplink) = uplink {
            device.packet = uplink.counter(device.packet);
        }
        let own = (&device.provision.key, device.packet);
        let told = device.liar.rewrite(
            honest.clone(),
            own,
            (&device.ballots, device.acting_in),
            &mut self.rng,
        );
        let Some(packet) = told.filter(|_| ready <= at || !in_slot) else {
            return true;
        };
        let is_vote =
            |message| matches!(message, Up::Vote(..) | Up::Proposal(_) | Up::Mined { .. });
        if let Ok(uplink) = Uplink::parse(&packet)
            && (uplink.is_bare_vote() || uplink.messages().any(is_vote))
        {
            self.audit.quorum.sent(Vote {
                device: id,
                counter: device.packet,
                tag: uplink.tag,
            });
        }
        if packet != honest {
            let lie = phy.frames(&packet, device.provision.key.id());
            frames = lie.map(|(delay, frame)| (at + delay, frame)).collect();
        }
        for (start, _) in &mut frames {
            *start += ready - at;
        }
        let (life, radio) = (device.life, device.radio);
        self.send(Station::Device(id), life, radio, frames);
        true
    }

    fn begin_action(&mut self, id: DeviceId, action: Action) {
        self.truth.began(id, &action, self.now);
        let slow = if self.chance(self.faults.slow_actions) {
            self.up_to(Span::secs(3))
        } else {
            Span::ZERO
        };
        match self
            .devices
            .get(&id)
            .map(|device| device.action_time + slow)
        {
            Some(Span::ZERO) | None => self.finish_action(id, action),
            Some(time) => self.at(self.now + time, Task::ActionDone(id, action)),
        }
    }

    pub(super) fn finish_action(&mut self, id: DeviceId, action: Action) {
        let Some(device) = self.devices.get_mut(&id) else {
            return;
        };
        let counter = match device.quirks.hides_causes {
            true => device.report(self.now, action.handler, None),
            false => device.done(self.now, action),
        };
        let Some(counter) = counter else { return };
        let mut fired = self.occurrence(
            Handler {
                device: id,
                id: action.handler,
            },
            counter,
            action.chain,
        );
        if let Some((due, run)) = self.truth.under_way.remove(&(id, action.number)) {
            (fired.causes, fired.run) = (due.causes, run);
        }
        self.note_fired(counter, fired);
    }

    /// A handler happens by itself, in the given chain or else in its home.
    pub(crate) fn fire(&mut self, handler: Handler, chain: Option<ChainId>, run: Option<usize>) {
        let now = self.now;
        let Some(device) = self.devices.get_mut(&handler.device) else {
            return;
        };
        let held = match &mut device.quirks.swaps {
            Some(first @ None) => return *first = Some(handler.id),
            swaps => swaps.as_mut().and_then(Option::take),
        };
        let mut report = |id| {
            device.node()?.assignment()?;
            Some((id, device.report(now, id, chain)?))
        };
        let (second, first) = (report(handler.id), held.and_then(report));
        self.truth.refused += u64::from(second.is_none());
        for (id, counter) in [first, second].into_iter().flatten() {
            let handler = Handler { id, ..handler };
            let chain = chain
                .or(self.site.home(handler))
                .unwrap_or(self.site.fallback);
            let fired = Fired {
                run,
                ..self.occurrence(handler, counter, chain)
            };
            self.note_fired(counter, fired);
            if let Some(run) = run {
                self.truth.trigger(run);
            }
        }
        self.run_device(handler.device);
    }

    /// An event that happens now, with no causes so far.
    pub(super) fn occurrence(
        &mut self,
        handler: Handler,
        counter: Counter,
        chain: ChainId,
    ) -> Fired {
        let device = self.devices.get_mut(&handler.device).into_iter();
        let heard_of = device.flat_map(|it| it.heard_of.extract_if(.., |heard| heard.0 == chain));
        Fired {
            name: format!("{}:{counter}", self.site.handler_name(handler)),
            handler,
            chain,
            time: self.now,
            causes: Vec::new(),
            after: heard_of.map(|heard| heard.1).collect(),
            target: None,
            run: None,
            excused: false,
        }
    }

    pub(super) fn note_fired(&mut self, counter: Counter, fired: Fired) {
        self.emit(|world, t| TraceLine::Fired {
            t: t - (world.now - fired.time).seconds(),
            id: fired.name.clone(),
            chain: world
                .site
                .chain(fired.chain)
                .filter(|chain| !chain.isolated)
                .map(|chain| chain.name.clone()),
            causes: fired.causes.iter().map(|it| it.name.clone()).collect(),
        });
        self.truth.fired((fired.handler.device, counter), fired);
    }

    /// What these devices have used so far, in millijoules.
    pub(crate) fn energy_of(&mut self, devices: &[DeviceId]) -> f64 {
        devices
            .iter()
            .filter_map(|id| Some(self.devices.get_mut(id)?.energy(self.now)))
            .sum()
    }
}
