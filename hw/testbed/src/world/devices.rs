//! Drives the devices' nodes, and notes what each really does.

use std::collections::BTreeMap;
use std::sync::Arc;

use rand::Rng as _;
use tiot_gateway::history::Vote;
use tiot_gateway::site::{Handler, Site};
use tiot_node::{Action, Config};
use tiot_protocol::{Access, ChainId, Counter, DeviceId, Span, Up, Uplink};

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
        let config = Config {
            key: self.keys.device(device),
            group: self.group.clone(),
            radio: site.radios[radio.0].link,
            seed: self.rng.random(),
        };
        self.devices
            .insert(id, Device::new(config, radio, self.now));
        self.at(self.now + delay, Task::DeviceStarts(id));
    }

    pub(super) fn start_device(&mut self, id: DeviceId) {
        let Some(device) = self
            .devices
            .get_mut(&id)
            .filter(|device| device.node.is_none())
        else {
            return;
        };
        device.power_on(self.now);
        // What it had begun before the power cut has completed by itself.
        for action in device
            .node
            .iter()
            .flat_map(|node| node.under_way().to_vec())
            .collect::<Vec<_>>()
        {
            self.finish_action(id, action);
        }
        self.run_device(id);
    }

    pub(super) fn device_gets(&mut self, id: DeviceId, sent: &Sent) {
        let Some(device) = self.devices.get_mut(&id) else {
            return;
        };
        device.energy(self.now);
        let Some(node) = &mut device.node else { return };
        node.handle_frame(self.now, &sent.frame.octets);
        if let Some(overheard) = &sent.overheard {
            let seats = node
                .assignment()
                .map_or(&[][..], |assignment| &assignment.seats);
            for &heard in &overheard.events {
                if seats.iter().any(|seat| seat.chain == heard.0)
                    && !device.heard_of.contains(&heard)
                {
                    // Whatever it does from now on stands after what is registered.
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

    /// Takes all that a node has to give.
    pub(crate) fn run_device(&mut self, id: DeviceId) {
        let now = self.now;
        while let Some(device) = self.devices.get_mut(&id) {
            device.wake.take_if(|wake| *wake <= now);
            device.save(now);
            let Some(node) = &mut device.node else { return };
            if let Some(action) = node.poll_action() {
                device.acting_in = Some(action.chain);
                self.begin_action(id, action);
            } else if !self.transmit(id) {
                break;
            }
        }
        let Some(device) = self.devices.get_mut(&id) else {
            return;
        };
        let timeout = device.node.as_ref().and_then(|node| node.poll_timeout());
        if let Some(wake) = timeout.filter(|&wake| device.wake.is_none_or(|old| wake < old)) {
            device.wake = Some(wake);
            self.at(wake, Task::DeviceWakes(id));
        }
    }

    /// Sends the node's next packet, and says whether it had one.
    fn transmit(&mut self, id: DeviceId) -> bool {
        let now = self.now;
        let Some(device) = self.devices.get_mut(&id) else {
            return false;
        };
        let (phy, channel) = (device.config.radio.phy, &self.channels[device.radio.0]);
        let clear = || match phy.access() {
            Access::Csma { assessment } => {
                channel.frames.near(&(now - assessment..now), Span::ZERO) == 0
            }
            // The radio knows of a frame only once it has had the whole preamble.
            Access::Aloha => !channel.frames.is_under_way(now, Span(phy.airtime(0).0 / 2)),
            Access::Advertising => true,
        };
        device.energy(now);
        let Some(mut transmit) = device
            .node
            .as_mut()
            .and_then(|node| node.poll_transmit(now, clear))
        else {
            return false;
        };
        let uplink = Uplink::parse(&transmit.packet);
        let writing = energy::writing(uplink.iter().flat_map(Uplink::messages));
        let ready = device.compute(now, writing) + energy::RAMP;
        if let Ok(uplink) = uplink {
            device.packet = uplink.counter(device.packet);
        }
        let own = (&device.config.key, device.packet);
        let told = device.liar.rewrite(
            transmit.packet.clone(),
            own,
            (&device.ballots, device.acting_in),
            &mut self.rng,
        );
        let Some(packet) = told.filter(|_| ready <= transmit.at || !transmit.in_slot) else {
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
        (transmit.packet, transmit.at) = (packet, transmit.at.max(ready));
        let (life, radio) = (device.life, device.radio);
        self.send(
            Station::Device(id),
            life,
            radio,
            transmit.frames().collect(),
        );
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
        let counter = match &mut device.node {
            Some(node) if device.quirks.hides_causes => node.fire(self.now, action.handler).ok(),
            Some(node) => node.done(self.now, action),
            None => None,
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
            let node = device
                .node
                .as_mut()
                .filter(|node| node.assignment().is_some())?;
            let counter = match chain {
                Some(chain) => node.fire_in(now, id, chain),
                None => node.fire(now, id),
            };
            Some((id, counter.ok()?))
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
