//! The transmitting side of one of a station's channels.

use std::sync::Arc;

use tiot_gateway::lock;
use tiot_protocol::{Frame, Instant, Span};
use tracing::{info, warn};

use super::shared::{Channel, Latency, Shared};
use crate::io::sdr::composer::Packet;
use crate::io::sdr::rules::Permit;

/// One channel of a [`Station`](super::Station), for use from any thread. No call waits for the
/// device.
#[derive(Clone)]
pub struct Radio {
    pub(super) shared: Arc<Shared>,
    pub(super) channel: usize,
}

impl Radio {
    /// Queues the frames of a packet, each with its start, in order. They are put off until the
    /// last sender that was heard has turned round to listen.
    ///
    /// If the first then cannot start within `patience`, none is sent. Nor is any without a permit,
    /// over the duty cycle, or while the device is down. The gauge counts those as unsent.
    pub fn send(&self, frames: Vec<(Instant, Frame)>, patience: Span) {
        let count = frames.len() as u64;
        if !self.try_send(frames, patience) {
            self.own().gauge.update(|report| report.unsent += count);
        }
    }

    /// Whether the last samples had no signal in the channel that stands 6 dB above the noise.
    pub fn is_clear(&self) -> bool {
        let (frequency, state) = (self.own().radio.frequency as f64, lock(&self.shared.state));
        state
            .meter
            .as_ref()
            .zip(state.shape)
            .is_none_or(|(meter, shape)| {
                let channel = self.shared.modems[self.channel].channel(shape.rx.rate);
                meter.is_clear(frequency, channel.occupied)
            })
    }

    /// Its delays as they stand.
    pub fn latency(&self) -> Latency {
        self.shared.latency(&lock(&self.shared.state), self.channel)
    }

    fn own(&self) -> &Channel {
        &self.shared.channels[self.channel]
    }

    fn try_send(&self, mut frames: Vec<(Instant, Frame)>, patience: Span) -> bool {
        let (shared, phy) = (&*self.shared, self.own().radio.link.phy);
        let can_transmit = lock(&shared.state).shape.is_some_and(|it| it.tx.is_some());
        let airtime = (frames.iter()).fold(Span::ZERO, |sum, it| sum + phy.airtime(it.1.len()));
        let permit = self.own().permit.as_ref();
        if !(can_transmit && permit.is_ok_and(|permit| self.book(permit, airtime))) {
            return false;
        }
        let mut state = lock(&shared.state);
        let earliest = state.channels[self.channel].turned_round;
        let wait = frames.first().map_or(Span::ZERO, |(at, _)| earliest - *at);
        frames.iter_mut().for_each(|(at, _)| *at += wait);
        let timed = (frames.iter()).map(|(at, frame)| (*at..*at + phy.airtime(frame.len()), frame));
        state.echoes.expect(self.channel, timed, shared.clock.now());
        drop(state);
        let frames = frames.into_iter().map(|(at, frame)| (at.seconds(), frame));
        let packet = Packet {
            channel: self.channel,
            frames: frames.collect(),
            patience: patience.seconds(),
        };
        shared.packets.try_send(packet).is_ok()
    }

    /// Takes airtime from the budget, and tells the user when that runs out and has recovered.
    fn book(&self, permit: &Permit, airtime: Span) -> bool {
        let booked = permit.take(airtime);
        let mut state = lock(&self.shared.state);
        let over_budget = &mut state.channels[self.channel].over_budget;
        let (name, band) = (&self.own().radio.name, permit.band());
        if !booked && !*over_budget {
            *over_budget = true;
            let problem = format!("the duty cycle of {band} is used up, so frames are held back");
            warn!("radio {name}: {problem}");
            (self.own().gauge).update(|report| report.problem = Some(problem));
        } else if booked
            && *over_budget
            && (permit.duty()).is_some_and(|duty| duty.used * 10 < duty.allowed * 9)
        {
            *over_budget = false;
            info!("radio {name}: the duty cycle of {band} has room again");
            self.own().gauge.update(|report| report.problem = None);
        }
        booked
    }
}
