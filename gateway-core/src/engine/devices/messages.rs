//! The messages for a single device, each under that device's own key.

use tiot_protocol::extended::{ExtendedClaim, MAX_DETAIL_OCTETS};
use tiot_protocol::{Claim, DeviceId, Down, Height, Instant, Span, encoded_len};

use super::Devices;
use super::device::Device;
use crate::engine::downlink::{Channel, Draft, IdleTask, NotAdded, Task};
use crate::engine::recorded::Recorded;

/// For each attempt at calling a device, the room for its request, less the numbers in it that
/// grow with age. The first takes a vector with one entry, and the last the longest.
const REQUEST_OCTETS: [usize; 8] = [7, 14, 14, 42, 42, 42, 42, 42];
const LONGEST_SUMMON_PAUSE: Span = Span::secs(600);

impl Devices {
    /// A device for which a task waited on this channel, unless the site has since moved it.
    pub(super) fn on(&mut self, id: DeviceId, channel: &Channel) -> Result<&mut Device, NotAdded> {
        let device = self.live.get_mut(&id);
        let device = device.filter(|device| device.radio == channel.id());
        device.ok_or(NotAdded::Obsolete)
    }

    pub fn add_welcome(
        &mut self,
        id: DeviceId,
        (channel, draft): (&Channel, &mut Draft),
    ) -> Result<(), NotAdded> {
        let device = self.on(id, channel)?;
        let (counter, welcome) = device.welcome.clone().ok_or(NotAdded::Obsolete)?;
        let tag = match device.is_extended {
            true => ExtendedClaim::Welcome(counter, &welcome).tag(&device.key),
            false => device.key.tag(&Claim::Welcome(counter, &welcome)),
        };
        draft.add(vec![Down::Welcome(device.key_id, welcome, tag)], 0)
    }

    pub fn add_receipt(
        &mut self,
        id: DeviceId,
        recorded: &Recorded,
        (channel, draft): (&Channel, &mut Draft),
    ) -> Result<(), NotAdded> {
        match self.on(id, channel)? {
            // An event has come since, and one receipt will do for both.
            device if device.owed_receipt => Err(NotAdded::Obsolete),
            device => draft.add(vec![device.receipt(recorded.state.era(), None)], 0),
        }
    }

    /// Gives a device a slot for a request, which may name a block up to `height`.
    pub fn add_call(
        &mut self,
        (id, height): (DeviceId, Height),
        recorded: &Recorded,
        (channel, draft): (&mut Channel, &mut Draft),
        now: Instant,
    ) -> Result<(), NotAdded> {
        let device = self.on(id, channel)?;
        // After the last attempt the device's own timer takes over.
        let rest = REQUEST_OCTETS.get(device.call_attempts as usize);
        let command = recorded.state.last_command(id);
        let numbers = (device.counters.heard.next(), command, height);
        let details = match device.call_attempts {
            1.. if device.is_extended => MAX_DETAIL_OCTETS,
            _ => device.detail_octets,
        };
        let room = rest.ok_or(NotAdded::Obsolete)? + encoded_len(&numbers) + details;
        // Without its receipt the device would only repeat its last request.
        draft.call(vec![device.receipt(recorded.state.era(), None)], id, room)?;
        channel.cancel(Task::Receipt(id));
        draft.retry(Task::Call(id), device.call_attempts);
        device.call_attempts += 1;
        device.contact.called(now);
        Ok(())
    }

    /// Asks a device for a hello, and again, ever more slowly, until one comes.
    pub fn add_summon(
        &mut self,
        id: DeviceId,
        (channel, draft): (&mut Channel, &mut Draft),
        now: Instant,
    ) -> Result<(), NotAdded> {
        let device = self.on(id, channel)?;
        let attempts = device.summon_attempts;
        let pause =
            (channel.exchange() * 4 + Span::secs(1)).doubled(attempts, LONGEST_SUMMON_PAUSE);
        channel.request_idle(IdleTask::Summon(id), now + pause);
        device.summon_attempts = attempts.saturating_add(1);
        device.contact.called(now);
        draft.note_repeat(attempts > 0);
        draft.summon(device.key_id)
    }

    /// Gives `first`, and the other devices that wait for one, a receipt with the ledger's anchor.
    pub fn add_seal(
        &self,
        first: DeviceId,
        recorded: &Recorded,
        (channel, draft): (&mut Channel, &mut Draft),
    ) -> Result<(), NotAdded> {
        let anchor = recorded.durable.ok_or(NotAdded::Obsolete)?.anchor();
        let waiting = channel.seal_with(first);
        let mut devices: Vec<_> = waiting.iter().flat_map(|id| self.live.get(id)).collect();
        // Those that have not joined keep their anchors, so their receipts go before the seal.
        devices.sort_by_key(|device| device.has_joined());
        let mut seal = Some(Down::Seal(anchor));
        for device in devices {
            let sealed = device.has_joined().then_some((self.nonce, anchor));
            let mut messages = Vec::from_iter(sealed.and(seal.clone()));
            messages.push(device.receipt(recorded.state.era(), sealed));
            if draft.add(messages, 0).is_ok() {
                seal.take_if(|_| sealed.is_some());
                channel.cancel_idle(IdleTask::Seal(device.id));
            } else {
                channel.request_idle(IdleTask::Seal(device.id), Instant(0));
            }
        }
        Ok(())
    }

    /// Takes up a device's work under a new version of the site.
    pub fn resume(&mut self, id: DeviceId, channel: &mut Channel, now: Instant) {
        if let Some(device) = self.live.get_mut(&id) {
            device.call_if_ready(channel, now);
            channel.request(Task::Command(id), now);
        }
    }
}
