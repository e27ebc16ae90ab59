//! Open commands, and the short answers in which devices say that they took them or acted.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    BallotDigest, CommandNumber, DeviceId, Event, Head, Instant, Link, Origin, Proposal, Request,
    SeatNumber, VectorClock,
};

use super::channel::Task;
use super::{DropReason, Gateway};
use crate::history::Order;

/// A block with nothing but a commanded event, as its device would propose it.
pub(super) struct OwnBlock {
    pub parent: Head,
    link: Link,
    seat: SeatNumber,
}

impl OwnBlock {
    pub fn digest(&self, solution: [u8; 2]) -> BallotDigest {
        BallotDigest::new(
            self.link,
            self.seat,
            [Solution(u16::from_le_bytes(solution))],
        )
    }

    pub fn proposal(&self, device: DeviceId, solution: [u8; 2]) -> Proposal {
        let events = [(device, Solution(u16::from_le_bytes(solution)))]
            .into_iter()
            .collect();
        Proposal {
            chain: self.parent.chain,
            link: self.link,
            events,
        }
    }
}

impl Gateway {
    /// The block that the answer to a prompt stands for: the action's event, straight after the
    /// block with its cause.
    pub(super) fn own_block(
        &self,
        device: DeviceId,
        [counter, command]: [u8; 2],
    ) -> Option<OwnBlock> {
        let (peer, (_, order)) = (
            self.peers.get(&device)?,
            self.newest_order(device, command)?,
        );
        let round = self.rounds.get(&order.chain)?;
        let parent = if order.entry == round.line.entry.index {
            round.line.head
        } else {
            self.section(order.entry, order.chain)?.head
        };
        let event = Event {
            device,
            handler: order.handler,
            counter: peer.record.heard.nearest(counter),
            causes: order.causes.iter().map(|cause| cause.place).collect(),
        };
        let seat = SeatNumber(round.seat(device)? as u8);
        Some(OwnBlock {
            parent,
            link: parent.extended([&event]).link,
            seat,
        })
    }

    /// The newest open command whose number has this low octet.
    fn newest_order(&self, device: DeviceId, low: u8) -> Option<(CommandNumber, &Order)> {
        self.state
            .orders(device)
            .rfind(|(number, _)| number.low() == low)
    }

    /// Takes the short request that answers a command.
    pub(super) fn acted(
        &mut self,
        device: DeviceId,
        [counter, command]: [u8; 2],
        seen: u16,
        now: Instant,
    ) -> Result<(), DropReason> {
        let heard = self
            .peers
            .get(&device)
            .ok_or(DropReason::UnknownDevice)?
            .record
            .heard;
        let counter = heard.nearest(counter);
        let found = self.newest_order(device, command);
        let Some((number, order)) = found.filter(|_| counter > heard) else {
            self.owe_receipt(device, now);
            return Err(if counter > heard {
                DropReason::UnknownCause
            } else {
                DropReason::Duplicate
            });
        };
        let height = self
            .rounds
            .get(&order.chain)
            .filter(|_| seen != 0)
            .map(|round| round.line.head.height);
        let request = Request {
            handler: order.handler,
            counter,
            origin: Origin::Command(number),
            seen: height
                .and_then(|height| height.latest(seen.into(), 16))
                .unwrap_or_default(),
            clock: VectorClock::default(),
        };
        self.request(device, &request, now)
    }

    /// Whether a command was issued, and is no longer open.
    pub(super) fn is_closed(&self, device: DeviceId, number: CommandNumber) -> bool {
        number <= self.state.last_command(device)
            && self.state.orders(device).all(|open| open.0 != number)
    }

    /// A command whose triggers are durable and whose action is not registered.
    pub(super) fn open_order(&self, device: DeviceId, number: CommandNumber) -> Option<&Order> {
        let (_, order) = self
            .state
            .orders(device)
            .find(|(other, _)| *other == number)?;
        self.durable
            .is_some_and(|last| order.entry <= last.index)
            .then_some(order)
    }

    /// Like [`Self::accepted`], for the newest command whose number has this low octet.
    pub(super) fn accepted_short(&mut self, device: DeviceId, low: u8, now: Instant) {
        let last = self.state.last_command(device);
        let behind = last.low().wrapping_sub(low);
        self.accepted(
            device,
            CommandNumber(last.0.saturating_sub(behind.into())),
            now,
        );
    }

    /// Notes that a device has taken its commands up to `number`, and says whether that is news.
    pub(super) fn accepted(
        &mut self,
        device: DeviceId,
        number: CommandNumber,
        now: Instant,
    ) -> bool {
        let Some(peer) = self
            .peers
            .get_mut(&device)
            .filter(|peer| number > peer.record.accepted)
        else {
            return false;
        };
        peer.record.accepted = number;
        peer.command_attempts = 0;
        self.channels[peer.radio.0]
            .urgent
            .set(Task::Command(device), now);
        true
    }
}
