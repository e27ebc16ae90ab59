//! What devices say in the air's extensions: the values and ages of their events, and the commands
//! that they give up.

use tiot_protocol::extended::{Age, Closed, Ending, ExtendedClaim, Reading, UPLINK_KINDS};
use tiot_protocol::{CommandNumber, Counter, DeviceId, Instant, Uplink};

use super::Devices;
use crate::engine::downlink::{Channel, Downlink, Draft, NotAdded, Task};
use crate::engine::notice::DropReason;
use crate::engine::recorded::Recorded;
use crate::history::{CommandState, Note, UnixTime};
use crate::site::{Value, ValueError};

/// The extensions of one packet.
#[derive(Default)]
pub(in crate::engine) struct Extensions {
    readings: Vec<Reading>,
    ages: Vec<Age>,
    pub endings: Vec<Ending>,
    /// The most octets that a reading and an age of one event take in it.
    octets: usize,
}

impl Extensions {
    pub fn read(uplink: &Uplink<'_>) -> Result<Self, DropReason> {
        let (mut read, mut longest) = (Self::default(), [0; 2]);
        for extension in uplink.extensions() {
            let octets = 2 + extension.body().len();
            if let Some(reading) = extension.read() {
                read.readings.push(reading);
                longest[0] = longest[0].max(octets);
            } else if let Some(age) = extension.read() {
                read.ages.push(age);
                longest[1] = longest[1].max(octets);
            } else {
                read.endings
                    .push(extension.read().ok_or(DropReason::Malformed)?);
            }
        }
        read.octets = longest.iter().sum();
        Ok(read)
    }

    pub fn value(&self, counter: Counter) -> Result<Option<Value>, ValueError> {
        let reading = self.readings.iter().find(|it| it.counter == counter.low());
        reading.map(|it| Value::try_from(&it.value)).transpose()
    }

    /// When an event happened that has waited, if its packet came at `time`.
    pub fn happened(&self, counter: Counter, time: UnixTime) -> Option<UnixTime> {
        let age = self.ages.iter().find(|it| it.counter == counter.low())?;
        time.0.checked_sub(age.waited.0).map(UnixTime)
    }
}

impl Devices {
    /// From now on it takes the extensions, from the devices that ask for them.
    pub fn offer_extensions(&mut self) {
        self.offered = &UPLINK_KINDS;
    }

    pub fn offered(&self) -> &'static [u8] {
        self.offered
    }

    /// Notes whether a device's hello asked for the extensions.
    pub fn agree_on_format(&mut self, id: DeviceId, asks: bool) {
        let is_extended = asks && !self.offered.is_empty();
        self.live
            .entry(id)
            .and_modify(|it| it.is_extended = is_extended);
    }

    /// A device's next event is likely to need as much room as its last.
    pub fn note_details(&mut self, id: DeviceId, extensions: &Extensions) {
        self.live
            .entry(id)
            .and_modify(|it| it.detail_octets = extensions.octets);
    }

    /// Closes a command that its device has given up. The device is told once that is durable.
    pub fn end(
        &mut self,
        (id, ending): (DeviceId, Ending),
        recorded: &Recorded,
        channel: &mut Channel,
        now: Instant,
    ) {
        let Some(device) = self.live.get_mut(&id) else {
            return;
        };
        let number = ending.number;
        if number <= recorded.state.last_command(id) {
            device.accept(number, channel, now);
        }
        if self.closing.insert(id, number) == Some(number) {
            return;
        }
        // It may have had no room for the next.
        device.restart_commands(channel, now);
        // Even a command that is not open takes a write, since the one that ended it may be under way.
        self.journal.device(id, device.counters);
        if is_open(id, number, recorded) {
            let (state, usual) = match ending.failed {
                true => (CommandState::Failed, "its device could not carry it out"),
                false => (CommandState::Declined, "its device declined it"),
            };
            let reason = ending.reason.and_then(|it| Value::try_from(&it).ok());
            let reason = reason.map_or(usual.to_owned(), |it| format!("{usual}: {it}"));
            self.endings.push(Note::End(id, number, state, reason));
        }
    }

    /// Sends the receipts for endings. All that `recorded` has must be durable.
    pub fn finish_closing(&mut self, recorded: &Recorded, downlink: &mut Downlink, now: Instant) {
        let is_closed = |&id: &DeviceId, number: &mut _| !is_open(id, *number, recorded);
        for (id, number) in self.closing.extract_if(.., is_closed) {
            if let Some(device) = self.live.get_mut(&id) {
                device.closed = Some((recorded.state.era(), number));
                downlink[device.radio].request(Task::Closed(id), now);
            }
        }
    }

    pub fn add_closed(
        &mut self,
        id: DeviceId,
        (channel, draft): (&Channel, &mut Draft),
    ) -> Result<(), NotAdded> {
        let device = self.on(id, channel)?;
        let (era, number) = device.closed.ok_or(NotAdded::Obsolete)?;
        let tag = ExtendedClaim::Closed(era, number).tag(&device.key);
        draft.extend(&Closed::new(id, number, tag), |_| Ok(()))
    }
}

fn is_open(id: DeviceId, number: CommandNumber, recorded: &Recorded) -> bool {
    recorded.state.open_commands(id).any(|it| it.0 == number)
}
