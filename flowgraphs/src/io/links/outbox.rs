//! The gateway's packets on their way to a link's thread.

use std::sync::mpsc::{Receiver, SyncSender};

use tiot_gateway::live::{Gauge, Transmitter};
use tiot_protocol::{Frame, Instant, Span};

/// The frames of one packet, each with its start.
pub(super) type Packet = Vec<(Instant, Frame)>;

/// Hands packets to a link's thread, which ends when this is dropped.
pub(super) struct Outbox {
    pub packets: SyncSender<Packet>,
    pub gauge: Gauge,
    pub latency: Span,
}

impl Transmitter for Outbox {
    fn latency(&self) -> Span {
        self.latency
    }

    fn send(&mut self, frames: Packet) {
        let count = frames.len();
        if self.packets.try_send(frames).is_err() {
            count_unsent(&self.gauge, count);
        }
    }
}

pub(super) type Packets = Receiver<Packet>;

pub(super) fn count_unsent(gauge: &Gauge, frames: usize) {
    gauge.update(|report| report.unsent += frames as u64);
}

/// Drops repeats of the wake-up frame, since no node sleeps on a wire.
pub(super) fn without_strobes(mut packet: Packet) -> Packet {
    packet.dedup_by(|next, last| next.1 == last.1);
    packet
}
