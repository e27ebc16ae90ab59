//! The site's devices: the real node, with instant flash and instant actions.

use std::collections::VecDeque;
use std::ops::Range;

use rand::Rng;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::{Handler, RadioId, Site};
use tiot_node::{Config, Memory, Node, PartialLedger};
use tiot_protocol::{Access, Counter, DeviceId, Instant, Phy, Span};

use crate::{AirFrame, Origin};

const MOST_PPM: f64 = 15.0;

pub(crate) struct Simulated {
    pub id: DeviceId,
    pub radio: RadioId,
    pub node: Node,
    /// Its crystal's error.
    pub ppm: f64,
    phy: Phy,
    /// Its latest frames.
    sending: VecDeque<Range<Instant>>,
}

impl Simulated {
    pub fn all(site: &Site, keys: &Keys, rng: &mut impl Rng) -> Vec<Self> {
        let nodes = site.live_devices().map(|(id, device, radio)| {
            let link = site.radios[radio.0].link;
            let config = Config {
                key: keys.device(device),
                group: keys.group(),
                radio: link,
                seed: rng.random(),
            };
            Self {
                id,
                radio,
                node: Node::new(
                    config,
                    Memory::default(),
                    PartialLedger::default(),
                    Instant(0),
                ),
                ppm: rng.random_range(-MOST_PPM..MOST_PPM),
                phy: link.phy,
                sending: VecDeque::new(),
            }
        });
        nodes.collect()
    }

    /// Whether its receiver was on, and had turned round, for the whole of a frame.
    pub fn hears(&self, frame: &AirFrame) -> bool {
        let (on, until) = self.node.listening().at(frame.time.start);
        let turnaround = self.phy.turnaround();
        let near = frame.time.start - turnaround..frame.time.end + turnaround;
        frame.radio == self.radio
            && on
            && until >= frame.time.end
            && !self.sending.iter().any(|own| overlap(own, &near))
    }

    /// Takes all that the node has to give: the events of its actions, and its frames. `busy`
    /// says whether the channel has had a signal for the last so long.
    pub fn run(
        &mut self,
        now: Instant,
        busy: impl Fn(Span) -> bool,
        events: &mut Vec<(Handler, Counter)>,
    ) -> Vec<AirFrame> {
        let (mut frames, phy) = (Vec::new(), self.phy);
        let clear = || match phy.access() {
            Access::Csma { .. } => !busy(Span::ZERO),
            // The radio knows of a frame only once it has had the whole preamble.
            Access::Aloha => !busy(Span(phy.airtime(0).0 / 2)),
            Access::Advertising => true,
        };
        loop {
            if self.node.unsaved().is_some() {
                self.node.mark_saved();
            } else if let Some(action) = self.node.poll_action() {
                let (device, id) = (self.id, action.handler);
                let done = self.node.done(now, action);
                events.extend(done.map(|counter| (Handler { device, id }, counter)));
            } else if let Some(transmit) = self.node.poll_transmit(now, clear) {
                frames.extend(transmit.frames().map(|(start, octets)| AirFrame {
                    radio: self.radio,
                    origin: match transmit.in_slot {
                        true => Origin::Slot,
                        false => Origin::Contention,
                    },
                    time: start..start + phy.airtime(octets.len()),
                    octets: octets.to_vec(),
                }));
            } else {
                break;
            }
        }
        self.sending.extend(frames.iter().map(|it| it.time.clone()));
        self.sending.drain(..self.sending.len().saturating_sub(16));
        frames
    }
}

pub(crate) fn overlap(a: &Range<Instant>, b: &Range<Instant>) -> bool {
    a.start < b.end && b.start < a.end
}
