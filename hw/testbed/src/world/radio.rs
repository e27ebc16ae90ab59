//! Frames on their way from a sender to those who hear them.

use std::rc::Rc;

use tiot_gateway::engine::Strength;
use tiot_gateway::site::RadioId;
use tiot_node::Node;
use tiot_protocol::{DeviceId, Frame, Instant, MAX_PACKET, Phy, Reassembler, Span};

use super::World;
use super::task::{Sent, Task};
use crate::device::{Device, energy};
use crate::eavesdrop::overhear;
use crate::{AirFrame, Error, Reception, Station, TraceLine};

const LONGEST_DELAY: Span = Span::millis(300);
/// A demodulator may keep a frame for longer than the host's latency allows. It is asked again
/// this much later.
const SECOND_LOOK: Span = Span::millis(25);

impl World {
    pub(super) fn phy(&self, radio: RadioId) -> Phy {
        self.site.radios[radio.0].link.phy
    }

    /// No frame that is still on the air began before this.
    pub(super) fn horizon(&self, radio: RadioId) -> Instant {
        self.now - self.phy(radio).airtime(MAX_PACKET) * 2
    }

    /// Hands frames to a station's radio.
    pub(super) fn send(
        &mut self,
        from: Station,
        life: u32,
        radio: RadioId,
        frames: Vec<(Instant, Frame)>,
    ) {
        let (phy, horizon) = (self.phy(radio), self.horizon(radio));
        let mut reassembler = Reassembler::default();
        for (start, octets) in frames {
            let time = start..start + phy.airtime(octets.len());
            let packet = reassembler.push(phy, &octets).ok().flatten();
            let reading = packet
                .as_ref()
                .map_or(Span::ZERO, |packet| energy::reading(packet.len()));
            let mut overheard = None;
            match from {
                Station::Gateway => {
                    self.channels[radio.0].gateway.add(time.clone(), horizon);
                    overheard = packet
                        .as_ref()
                        .map(|packet| overhear(packet, &self.group, &self.truth.heads));
                }
                Station::Device(id) => {
                    if let Some(device) = self.devices.get_mut(&id) {
                        device.sending.add(time.clone(), horizon);
                        device.meter.send(time.clone());
                    }
                }
                Station::Attacker => {}
            }
            if let Some(packet) = packet.filter(|_| self.faults.attacks > 0.0) {
                self.attacker.record(
                    radio,
                    packet,
                    overheard.as_ref().and_then(|heard| heard.head),
                );
            }
            let frame = AirFrame {
                radio,
                from,
                time,
                octets: octets.to_vec(),
            };
            self.at(
                start,
                Task::FrameStarts(Rc::new(Sent {
                    frame,
                    life,
                    overheard,
                    reading,
                })),
            );
        }
    }

    /// Whether the sender still has power and can be heard.
    fn is_on_air(&self, sent: &Sent) -> bool {
        match sent.frame.from {
            Station::Gateway => sent.life == self.host.life,
            Station::Device(id) => self.devices.get(&id).is_some_and(|device| {
                device.life == sent.life && device.cut_off_until <= sent.frame.time.start
            }),
            Station::Attacker => true,
        }
    }

    pub(super) fn frame_starts(&mut self, sent: Rc<Sent>) -> Result<(), Error> {
        if !self.is_on_air(&sent) {
            return Ok(());
        }
        let (frame, horizon) = (&sent.frame, self.horizon(sent.frame.radio));
        let airtime = frame.time.end - frame.time.start;
        let channel = &mut self.channels[frame.radio.0];
        channel.frames.add(frame.time.clone(), horizon);
        channel.airtime = channel.airtime + airtime;
        channel.count += 1;
        if let Some(medium) = &mut self.medium {
            medium.transmit(frame)?;
        }
        self.emit(|world, t| TraceLine::Frame {
            t,
            radio: world.site.radios[frame.radio.0].name.clone(),
            from: match frame.from {
                Station::Gateway => "gateway",
                Station::Device(id) => world.site.device_name(id),
                Station::Attacker => "attacker",
            }
            .to_owned(),
            bytes: frame.octets.len(),
            airtime: airtime.seconds(),
        });
        self.at(frame.time.end, Task::FrameEnds(sent));
        Ok(())
    }

    pub(super) fn frame_ends(&mut self, sent: &Rc<Sent>) -> Result<(), Error> {
        let frame = &sent.frame;
        let channel = &self.channels[frame.radio.0];
        let audible = self.is_on_air(sent) && channel.jammed_until <= frame.time.start;
        let collided = channel.collided(frame);
        let deaf = channel
            .gateway
            .near(&frame.time, self.phy(frame.radio).turnaround())
            > 0;
        let arrival = self.now + self.host.latency;
        // A node makes nothing of another node's frames, so they are not handed to it.
        let for_nodes = !matches!(frame.from, Station::Device(_));

        let intact = if let Some(medium) = &mut self.medium {
            let intact = for_nodes && medium.node_hears(frame)?.contains(&frame.octets);
            self.at(arrival, Task::GatewayListens(frame.radio));
            self.at(arrival + SECOND_LOOK, Task::GatewayListens(frame.radio));
            intact
        } else {
            if audible && !deaf {
                for delay in self.arrivals() {
                    let heard = Reception {
                        octets: (!collided).then(|| frame.octets.clone()),
                        strength: Strength::default(),
                    };
                    self.at(arrival + delay, Task::GatewayGets(frame.radio, heard));
                }
            }
            audible && !collided
        };
        if intact && for_nodes {
            for device in self.listeners(frame) {
                for delay in self.arrivals() {
                    self.at(self.now + delay, Task::DeviceGets(device, sent.clone()));
                }
            }
        }
        Ok(())
    }

    /// The devices whose receivers were on for the whole frame.
    fn listeners(&self, frame: &AirFrame) -> Vec<DeviceId> {
        let turnaround = self.phy(frame.radio).turnaround();
        let hears = |device: &Device| {
            let on = |node: &Node| {
                let (at_start, until) = node.listening().at(frame.time.start);
                at_start && until >= frame.time.end
            };
            device.radio == frame.radio
                && device.cut_off_until <= frame.time.start
                && device.node().is_some_and(on)
                && device.sending.near(&frame.time, turnaround) == 0
        };
        self.devices
            .iter()
            .filter(|(_, device)| hears(device))
            .map(|(&id, _)| id)
            .collect()
    }

    /// How late each copy of a frame reaches one receiver. A lost frame has no copies.
    fn arrivals(&mut self) -> impl Iterator<Item = Span> + use<> {
        let lost = self.chance(self.faults.loss);
        let delay = if self.chance(self.faults.delay) {
            self.up_to(LONGEST_DELAY)
        } else {
            Span::ZERO
        };
        let again = self
            .chance(self.faults.duplication)
            .then(|| self.up_to(LONGEST_DELAY));
        [Some(delay), again]
            .into_iter()
            .flatten()
            .filter(move |_| !lost)
    }
}
