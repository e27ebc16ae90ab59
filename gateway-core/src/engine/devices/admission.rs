//! Admits requests: the counter, the cause and the coin.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{ChainId, DeviceId, Event, Height, Instant, Origin, Request};

use super::Devices;
use crate::engine::downlink::{Channel, Task};
use crate::engine::notice::DropReason;
use crate::engine::recorded::Recorded;
use crate::history::{Admitted, Detail, Record, UnixTime};
use crate::site::Handler;

/// An event's counter follows the last one, but for a few that a new node had to drop.
const MAX_COUNTER_JUMP: u32 = 16;

impl Devices {
    /// Takes a device's request to register an event.
    pub fn admit(
        &mut self,
        (id, request): (DeviceId, &Request),
        recorded: &Recorded,
        channel: &mut Channel,
        (now, time): (Instant, UnixTime),
    ) -> Result<Admitted, DropReason> {
        let device = self.live.get_mut(&id).ok_or(DropReason::UnknownDevice)?;
        let was_called = channel.cancel(Task::Call(id));
        if request.counter <= device.counters.heard {
            device.owe_receipt(channel, now);
            return Err(DropReason::Duplicate);
        } else if request.counter.0 - device.counters.heard.0 > MAX_COUNTER_JUMP {
            return Err(DropReason::Malformed);
        }
        let (chain, record) = record(id, request, recorded, time)?;
        let command = record.command;
        let was_commanded = command.is_some_and(|number| device.accept(number, channel, now));
        if !device.coins.spend(request.handler, chain) {
            return Err(DropReason::NoCoin);
        }
        device.counters.heard = request.counter;
        // A device that answered in its slot knows that silence means it was heard. Its receipt
        // can wait for the next seal, which saves a frame for each event.
        device.owed_receipt |= !(was_called || was_commanded);
        channel.owe_seal(id, now);
        self.changed.insert(id);
        self.admitted.insert(id);
        let terms = command.and_then(|number| recorded.state.command_terms(id, number));
        let value = terms.and_then(|terms| terms.value.clone());
        let detail = Detail {
            value,
            ..Detail::default()
        };
        Ok(Admitted {
            chain,
            record,
            detail,
        })
    }

    /// A device has a request, and gets a slot for it as soon as it has its coins.
    pub fn offer_slot(&mut self, id: DeviceId, channel: &mut Channel, now: Instant) {
        if let Some(device) = self.live.get_mut(&id) {
            device.coins.want();
            device.call_if_ready(channel, now);
        }
    }
}

/// Finds a request's chain and causes.
fn record(
    device: DeviceId,
    request: &Request,
    recorded: &Recorded,
    time: UnixTime,
) -> Result<(ChainId, Record), DropReason> {
    let (site, id) = (&recorded.site, request.handler);
    let handler = Handler { device, id };
    let home = site.home(handler).ok_or(DropReason::UnknownHandler)?;
    let (asked, command) = match request.origin {
        Origin::Spontaneous => (home, None),
        Origin::InChain(chain) => (chain, None),
        // Its command was cancelled, as when the device was out of the site for a while.
        Origin::Command(number) if recorded.is_closed(device, number) => (home, None),
        Origin::Command(number) => {
            let command = recorded.command(device, number);
            let command = command.filter(|command| command.handler == id);
            let command = command.ok_or(DropReason::UnknownCause)?;
            (command.chain, Some((number, command)))
        }
    };
    let chain = match command {
        _ if recorded.can_register(asked, handler, command.is_some()) => asked,
        // Its chain has been removed since the command, and it must not be lost.
        Some(_) => site.fallback,
        None => home,
    };
    if !site.chain(chain).is_some_and(|chain| chain.is_live()) {
        return Err(DropReason::UnknownHandler);
    }
    let causes = command.map_or(&[][..], |(_, command)| &command.causes);
    let record = Record {
        event: Event {
            device,
            handler: id,
            counter: request.counter,
            causes: causes.iter().map(|cause| cause.place).collect(),
        },
        causes: causes.iter().map(|cause| cause.index).collect(),
        command: command.map(|(number, _)| number),
        invocation: None,
        time,
        seen: if chain == asked {
            request.seen
        } else {
            Height(0)
        },
        after: Vec::new(),
        solution: Solution(0),
    };
    Ok((chain, record))
}
