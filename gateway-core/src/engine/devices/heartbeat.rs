//! Notices when a device with a heartbeat falls silent. A device that has nothing to report is
//! summoned halfway through its period, so any firmware has a heartbeat.

use tiot_protocol::{DeviceId, Instant, Span};

use super::Devices;
use crate::engine::downlink::{Downlink, IdleTask};
use crate::engine::recorded::Recorded;

/// What has changed about a device's heartbeat.
pub(in crate::engine) enum Pulse {
    Silent(DeviceId),
    Back(DeviceId),
}

impl Devices {
    /// Starts to watch the devices that have a heartbeat under a new version of the site.
    pub fn watch(&mut self, recorded: &Recorded, now: Instant) {
        for (&id, device) in &mut self.live {
            if recorded.site.terms.heartbeats.contains_key(&id) {
                device.watched_since.get_or_insert(now);
                self.heartbeats.set(id, now);
            } else {
                device.watched_since = None;
            }
        }
    }

    /// When [`Self::check_heartbeat`] has something to do.
    pub fn next_due(&self) -> Option<Instant> {
        self.heartbeats.first_due()
    }

    /// Looks at the next device that is due.
    pub fn check_heartbeat(
        &mut self,
        recorded: &Recorded,
        downlink: &mut Downlink,
        now: Instant,
    ) -> Option<Pulse> {
        let id = self.heartbeats.pop_due(now)?;
        let (device, period) = (
            self.live.get_mut(&id)?,
            recorded.site.terms.heartbeats.get(&id)?.period,
        );
        let last = device.watched_since.max(device.contact.last_heard())?;
        let (quiet, eighth) = (now - last, Span(period.0 / 8 + 1));
        let is_silent = quiet >= period;
        if quiet >= eighth * 4 && !is_silent {
            // The pauses between summonses must not grow while the device can still be in time.
            downlink[device.radio].request_idle(IdleTask::Summon(id), now);
            device.summon_attempts = 0;
        }
        let next = (now + eighth).max(last + eighth * 4);
        self.heartbeats.set(
            id,
            if is_silent {
                next
            } else {
                next.min(last + period)
            },
        );
        let changed = std::mem::replace(&mut device.is_silent, is_silent) != is_silent;
        changed.then_some(if is_silent {
            Pulse::Silent(id)
        } else {
            Pulse::Back(id)
        })
    }
}
