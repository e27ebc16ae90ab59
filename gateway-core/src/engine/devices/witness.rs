//! Devices check in, and their memory of the ledger is compared with the ledger.

use std::collections::BTreeSet;

use tiot_protocol::{Assignment, CommandNumber, DeviceId, Hello, Instant, Welcome};

use super::Devices;
use super::device::{MAX_COMMAND_GAP, Standing};
use crate::engine::downlink::{Channel, IdleTask, Task};
use crate::engine::notice::{Alarm, DropReason};
use crate::engine::recorded::Recorded;
use crate::history::{EntryIndex, EntryRef};

/// The most events that a device is believed to have reported beyond the ledger.
const MAX_LOST: u32 = 1 << 24;

/// What a device's memory says against the ledger.
#[derive(Clone, Copy)]
pub(in crate::engine) enum Dispute {
    /// This block, or one before it, is not the one that it remembers.
    Changed(EntryIndex),
    /// It remembers this block, which the ledger does not have yet.
    Missing(EntryIndex),
}

/// What came of a hello.
#[derive(Clone, Copy)]
pub(in crate::engine) enum CheckIn {
    /// It is the device's first since the gateway started. The device holds receipts for so many
    /// events that the gateway does not have.
    First {
        lost: u32,
    },
    /// The device disputed the ledger before, and now agrees.
    Reconciled,
    /// The device agrees, as it did before.
    Again,
    Disputes(Dispute),
}

impl Devices {
    /// The durable entry whose hash has to be known to judge a hello.
    pub fn entry_to_compare(hello: &Hello, recorded: &Recorded) -> Option<EntryIndex> {
        let index = EntryIndex(hello.anchor?.index);
        (hello.era >= Some(recorded.state.era()) && index <= recorded.durable?.index)
            .then_some(index)
    }

    /// Answers a hello with a welcome. `ours` is the entry of [`Self::entry_to_compare`].
    pub fn hello(
        &mut self,
        (counter, hello): (u32, &Hello),
        (assignment, ours): (Assignment, Option<EntryRef>),
        recorded: &Recorded,
        channel: &mut Channel,
        now: Instant,
    ) -> Result<CheckIn, DropReason> {
        let (id, era) = (assignment.device, assignment.era);
        let device = self.live.get_mut(&id).ok_or(DropReason::UnknownDevice)?;
        let (before, counters) = (device.standing, &mut device.counters);
        let dispute = compare(id, hello, ours, recorded);
        let mut lost = 0;
        if dispute.is_none() {
            let first_open = recorded.state.open_commands(id).next();
            let last = recorded.state.last_command(id);
            let settled = first_open.map_or(last, |(number, _)| number.previous());
            let taken = |number, of| {
                if of == Some(era) {
                    number
                } else {
                    CommandNumber(0)
                }
            };
            counters.accepted = settled
                .max(taken(counters.accepted, Some(counters.era)))
                .max(taken(hello.command, hello.era));
            // The commands before its next may have ended, and be too many for a low octet to span.
            let mut open = recorded.state.open_commands(id).map(|it| it.0);
            let next = open.find(|&number| number > counters.accepted);
            if let Some(next) = next.filter(|next| next.0 - counters.accepted.0 > MAX_COMMAND_GAP) {
                counters.accepted = next.previous();
            }
            // A hello from an older era may be a replay from the lost history.
            if hello.era == Some(era) {
                counters.era = era;
            }
            // Only a gateway that has just started can have lost events. The limit keeps a
            // captured device from using up the counters of whatever replaces it.
            if before == Standing::Unchecked {
                lost = hello.heard.0.saturating_sub(counters.heard.0).min(MAX_LOST);
            }
        }
        if lost > 0 {
            counters.heard.0 += lost;
            device.durable = counters.heard;
        }
        let welcome = Welcome {
            assignment,
            heard: device.durable,
            command: counters.accepted,
            nonce: self.nonce,
            disputed: dispute.is_some(),
        };
        device.welcome = Some((counter, welcome));
        (device.command_attempts, device.summon_attempts) = (0, 0);
        self.journal.device(id, device.counters);
        channel.cancel_idle(IdleTask::Summon(id));
        channel.request(Task::Welcome(id), now);

        device.standing = dispute.map_or(Standing::Agrees, |_| Standing::Disputes);
        if let Some(dispute) = dispute {
            return Ok(CheckIn::Disputes(dispute));
        }
        device.restart_commands(channel, now);
        channel.owe_seal(id, now);
        Ok(match before {
            Standing::Unchecked => CheckIn::First { lost },
            Standing::Disputes => CheckIn::Reconciled,
            Standing::Agrees => CheckIn::Again,
        })
    }

    /// Whether a device's last hello disputed the ledger. Only then is its testimony heard.
    pub fn disputes(&self, id: DeviceId) -> bool {
        let device = self.live.get(&id);
        device.is_some_and(|device| device.standing == Standing::Disputes)
    }

    /// Raises the alarm, or adds to it. Gives the alarm if it now says more.
    pub fn raise_alarm(&mut self, witness: &str, dispute: Dispute) -> Option<Alarm> {
        let (block, missing) = match dispute {
            Dispute::Changed(block) => (block, false),
            Dispute::Missing(block) => (block, true),
        };
        let alarm = self.alarm.get_or_insert(Alarm {
            block,
            missing,
            witnesses: BTreeSet::new(),
        });
        let is_earlier = block < alarm.block;
        if is_earlier {
            (alarm.block, alarm.missing) = (block, missing);
        }
        (alarm.witnesses.insert(witness.to_owned()) || is_earlier).then(|| alarm.clone())
    }
}

fn compare(
    id: DeviceId,
    hello: &Hello,
    ours: Option<EntryRef>,
    recorded: &Recorded,
) -> Option<Dispute> {
    let state = &recorded.state;
    let missing = Some(Dispute::Missing(state.next_entry()));
    match (hello.anchor, ours) {
        // A new device remembers nothing, and a recovery has settled what an older era saw.
        _ if hello.era < Some(state.era()) => None,
        (Some(_), None) => missing,
        (Some(theirs), Some(ours)) if theirs != ours.anchor() => Some(Dispute::Changed(ours.index)),
        _ if hello.era > Some(state.era()) || hello.command > state.last_command(id) => missing,
        _ => None,
    }
}
