//! Admits requests: the counter, the cause and the coin, then a place in the chain's queue.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{ChainId, DeviceId, Event, Height, Instant, Origin, Request};

use super::channel::Task;
use super::{DropReason, Gateway, journal};
use crate::history::Record;
use crate::site::Handler;

/// An event's counter follows the last one, but for a few that a new node had to drop.
const MAX_STEP: u32 = 16;
/// How many of an event's coming actions are looked at.
const FORESEEN: usize = 32;

impl Gateway {
    /// Takes a device's request to register an event.
    pub(super) fn request(
        &mut self,
        device: DeviceId,
        request: &Request,
        now: Instant,
    ) -> Result<(), DropReason> {
        let peer = self.peers.get(&device).ok_or(DropReason::UnknownDevice)?;
        let (radio, heard) = (peer.radio, peer.record.heard);
        let was_called = self.channels[radio.0].urgent.contains(Task::Call(device));
        self.channels[radio.0].urgent.cancel(Task::Call(device));
        if request.counter <= heard {
            self.owe_receipt(device, now);
            return Err(DropReason::Duplicate);
        }
        if request.counter.0 - heard.0 > MAX_STEP {
            return Err(DropReason::Malformed);
        }
        let (chain, record) = self.vet(device, request, now)?;
        let in_slot = record
            .command
            .is_some_and(|number| self.accepted(device, number, now))
            || was_called;

        let peer = self
            .peers
            .get_mut(&device)
            .ok_or(DropReason::UnknownDevice)?;
        peer.awaits_coin = !peer.has_coin(request.handler, chain);
        if peer.awaits_coin {
            return Err(DropReason::NoCoin);
        }
        peer.spend(request.handler, chain);
        peer.record.heard = request.counter;
        // A device that answered in its slot knows that silence means it was heard. Its receipt
        // can wait for the next seal, which saves a frame for each event.
        peer.owed_receipt |= !in_slot;
        self.channels[radio.0].owe_seal(device, now);
        self.admit(chain, record, now);
        Ok(())
    }

    /// Finds a request's chain and causes.
    fn vet(
        &self,
        device: DeviceId,
        request: &Request,
        now: Instant,
    ) -> Result<(ChainId, Record), DropReason> {
        let handler = Handler {
            device,
            id: request.handler,
        };
        let home = self.site.home(handler).ok_or(DropReason::UnknownHandler)?;
        let (asked, order) = match request.origin {
            Origin::Spontaneous => (home, None),
            Origin::InChain(chain) => (chain, None),
            // Its command was cancelled, as when the device was out of the site for a while.
            Origin::Command(number) if self.is_closed(device, number) => (home, None),
            Origin::Command(number) => {
                let order = self
                    .open_order(device, number)
                    .filter(|order| order.handler == request.handler);
                let order = order.ok_or(DropReason::UnknownCause)?;
                (order.chain, Some((number, order)))
            }
        };
        let chain = match order {
            _ if self.can_register(asked, handler, order.is_some()) => asked,
            // Its chain has been removed since the command, and it must not be lost.
            Some(_) => self.site.fallback,
            None => home,
        };
        let round = self.rounds.get(&chain).ok_or(DropReason::UnknownHandler)?;
        let height = round.line.head.height;
        let seen = if chain == asked && request.seen <= height {
            request.seen
        } else {
            Height(0)
        };
        let causes = order.map_or(&[][..], |(_, order)| &order.causes);
        let record = Record {
            event: Event {
                device,
                handler: request.handler,
                counter: request.counter,
                causes: causes.iter().map(|cause| cause.place).collect(),
            },
            causes: causes.iter().map(|cause| cause.index).collect(),
            command: order.map(|(number, _)| number),
            invocation: None,
            time: self.time_of_day(now),
            seen,
            // A vector from before the last block no longer says which events it means.
            after: if seen == height {
                round.queue.named_by(&request.clock)
            } else {
                Vec::new()
            },
            solution: Solution(0),
        };
        Ok((chain, record))
    }

    /// Whether the site lets `chain` register an event of this handler.
    pub(super) fn can_register(&self, chain: ChainId, handler: Handler, commanded: bool) -> bool {
        let own = self.site.home(handler) == Some(chain);
        self.site.chain(chain).is_some_and(|chain| {
            chain.is_live() && (commanded || own || chain.handlers().any(|other| other == handler))
        })
    }

    /// Numbers an event and queues it. It is relayed once the journal has it.
    pub(super) fn admit(&mut self, chain: ChainId, record: Record, now: Instant) {
        let Some(round) = self.rounds.get_mut(&chain) else {
            return;
        };
        self.sequence += 1;
        self.writer.journal.insert(
            journal::event_key(self.sequence),
            journal::value(&(chain, &record)),
        );
        self.writer.admitted.insert((chain, record.event.device));
        let step = (chain, Handler::of(&record.event));
        round.queue.push(self.sequence, record);
        self.schedule_sync(chain, now);
        self.expect_work(step, now);
    }

    /// Warns the channels that the event's votes, its actions and their actions will use.
    fn expect_work(&mut self, step: (ChainId, Handler), now: Instant) {
        let effects = |step| self.rules.effects(&self.site, step);
        let actors = effects(step)
            .flat_map(|next| effects(next).chain([next]))
            .take(FORESEEN);
        let mut radios: Vec<_> = actors
            .filter_map(|(_, action)| self.site.device(action.device)?.radio)
            .collect();
        if let Some(round) = self.rounds.get(&step.0) {
            let voters = (0..round.miners.len()).filter(|&seat| round.is_worth_asking(seat, now));
            radios.extend(voters.map(|seat| round.miners[seat].radio));
        }
        radios
            .into_iter()
            .for_each(|radio| self.channels[radio.0].expect_work(now));
    }

    /// Gives a device a slot for a request, as soon as it has its coins.
    pub(super) fn call(&mut self, device: DeviceId, now: Instant) {
        let Some(peer) = self.peers.get_mut(&device) else {
            return;
        };
        peer.awaits_coin = !peer.spent.is_empty();
        if !peer.awaits_coin {
            let urgent = &mut self.channels[peer.radio.0].urgent;
            // A call that brought no request had too little room, and the next gives more.
            if !urgent.contains(Task::Call(device)) {
                peer.call_attempts = 0;
            }
            urgent.set_by(Task::Call(device), now);
        }
    }

    /// Sends a receipt as soon as all that it would cover is durable.
    pub(super) fn owe_receipt(&mut self, device: DeviceId, now: Instant) {
        let Some(peer) = self.peers.get_mut(&device) else {
            return;
        };
        peer.owed_receipt = peer.durable < peer.record.heard;
        if !peer.owed_receipt {
            self.channels[peer.radio.0]
                .urgent
                .set_by(Task::Receipt(device), now);
        }
    }
}
