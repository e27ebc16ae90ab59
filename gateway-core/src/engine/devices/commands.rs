//! Sends commands, and takes the short answers in which devices say that they took them or acted.

use tiot_protocol::extended::{ExtendedClaim, Terms};
use tiot_protocol::{
    ChainId, Claim, Command, CommandNumber, DeviceId, Down, Event, Head, Height, Instant, Origin,
    Request, Up, VectorClock, encoded_len,
};

use super::Devices;
use crate::engine::downlink::{Channel, Draft, NotAdded, Task};
use crate::engine::notice::DropReason;
use crate::engine::recorded::Recorded;
use crate::history::{CommandState, Note, OpenCommand, UnixTime};

impl Devices {
    /// Adds the device's oldest durable command that it has not taken. At the first attempt,
    /// `prompt` may give a block on which the device can propose its action at once.
    pub fn add_command(
        &mut self,
        id: DeviceId,
        recorded: &Recorded,
        (channel, draft): (&Channel, &mut Draft),
        prompt: impl FnOnce(&Self, &OpenCommand, &mut Draft) -> Option<Head>,
        (now, time): (Instant, UnixTime),
    ) -> Result<(), NotAdded> {
        let era = recorded.state.era();
        let device = self.on(id, channel)?;
        let mut open = recorded.state.open_commands(id).map(|(number, _)| number);
        let number = open.find(|&number| number > device.counters.accepted);
        let number = number.filter(|_| device.counters.era == era);
        let found = number.and_then(|number| Some((number, recorded.command(id, number)?)));
        let (number, open) = found.ok_or(NotAdded::Obsolete)?;
        // Either way it is about to end, and the next one is sent after that.
        let terms = recorded.state.command_terms(id, number);
        if terms
            .and_then(|it| it.deadline())
            .is_some_and(|it| it <= time)
        {
            return Err(NotAdded::Obsolete);
        } else if terms.is_some_and(|it| it.value.is_some()) && !device.is_extended {
            if device.has_joined() {
                let reason = "its device's firmware takes no values".to_owned();
                self.endings
                    .push(Note::End(id, number, CommandState::Declined, reason));
            }
            return Err(NotAdded::Obsolete);
        }
        if number > device.horizon() {
            // So many have ended unsent that it would misread the number. A welcome gives it in full.
            draft.summon(device.key_id)?;
            draft.retry(Task::Command(id), device.command_attempts);
            device.command_attempts = device.command_attempts.saturating_add(1);
            device.contact.called(now);
            return Ok(());
        }
        let (handler, chain, heard) = (open.handler, open.chain, device.durable);
        let claim = Claim::Command {
            era,
            number,
            handler,
            chain,
            heard,
        };
        let terms = terms.filter(|it| device.is_extended && (it.urgent || it.value.is_some()));
        let terms = terms.map(|terms| {
            let first_open = recorded
                .state
                .open_commands(id)
                .next()
                .filter(|_| terms.urgent);
            let overtakes = first_open.map_or(CommandNumber(0), |it| it.0.previous());
            Terms::new(id, terms.value.as_ref().map(Into::into), overtakes)
        });
        let command = Command {
            device: id,
            number: number.low(),
            handler,
            chain,
            heard: heard.low(),
            room: 0,
            tag: match &terms {
                Some(terms) => ExtendedClaim::Command(&claim, terms).tag(&device.key),
                None => device.key.tag(&claim),
            },
        };
        let attempts = device.command_attempts;
        let may_prompt = attempts == 0 && terms.is_none() && device.coins.spent().is_empty();
        let message = match may_prompt.then(|| prompt(self, open, draft)).flatten() {
            Some(parent) => Down::Prompt(command, parent.tip()),
            None => Down::Command(command),
        };
        let reply = Up::Acted {
            counter: 0,
            command: 0,
            seen: [0; 2],
        };
        let call = |draft: &mut Draft| draft.call(vec![message], id, encoded_len(&reply));
        match &terms {
            Some(terms) => draft.extend(terms, call)?,
            None => call(draft)?,
        }
        draft.retry(Task::Command(id), attempts);
        let device = self.on(id, channel)?;
        device.command_attempts = attempts.saturating_add(1);
        device.contact.called(now);
        Ok(())
    }

    /// Sends an urgent command at once, even to a device that had no room for the last one.
    pub fn hurry(&mut self, id: DeviceId, channel: &mut Channel, now: Instant) {
        self.live
            .entry(id)
            .and_modify(|it| it.restart_commands(channel, now));
    }

    /// The action's event that a short answer stands for, and its command. The answer has the low
    /// octets of the event's counter and of the command's number.
    pub fn action<'a>(
        &self,
        id: DeviceId,
        [counter, command]: [u8; 2],
        recorded: &'a Recorded,
    ) -> Option<(Event, &'a OpenCommand)> {
        let device = self.live.get(&id)?;
        let (_, command) = recorded.newest_command(id, command, device.horizon())?;
        let event = Event {
            device: id,
            handler: command.handler,
            counter: device.counters.heard.nearest(counter),
            causes: command.causes.iter().map(|cause| cause.place).collect(),
        };
        Some((event, command))
    }

    /// The request that a short answer stands for. It comes with its command's chain.
    pub fn acted(
        &mut self,
        (id, [counter, command]): (DeviceId, [u8; 2]),
        recorded: &Recorded,
        channel: &mut Channel,
        now: Instant,
    ) -> Result<(ChainId, Request), DropReason> {
        let device = self.live.get_mut(&id).ok_or(DropReason::UnknownDevice)?;
        let counter = device.counters.heard.nearest(counter);
        let found = match recorded.newest_command(id, command, device.horizon()) {
            _ if counter <= device.counters.heard => Err(DropReason::Duplicate),
            found => found.ok_or(DropReason::UnknownCause),
        };
        let (number, command) = found.inspect_err(|_| device.owe_receipt(channel, now))?;
        let request = Request {
            handler: command.handler,
            counter,
            origin: Origin::Command(number),
            seen: Height(0),
            clock: VectorClock::default(),
        };
        Ok((command.chain, request))
    }

    /// A device has taken its commands up to the newest whose number has this low octet.
    pub fn accepted(
        &mut self,
        (id, low): (DeviceId, u8),
        recorded: &Recorded,
        channel: &mut Channel,
        now: Instant,
    ) {
        if let Some(device) = self.live.get_mut(&id) {
            let last = recorded.state.last_command(id).min(device.horizon());
            let number = CommandNumber(last.0.saturating_sub(last.low().wrapping_sub(low).into()));
            device.accept(number, channel, now);
        }
    }
}
