//! Devices check in, and their memory of the ledger is compared with the ledger.

use std::collections::BTreeSet;

use tiot_protocol::{CommandNumber, DeviceId, Head, Hello, Instant, Welcome};

use super::channel::{Chore, Task};
use super::miner::Turn;
use super::peer::Standing;
use super::{Alarm, Gateway, Notice, Timer, journal};
use crate::history::{EntryIndex, EntryRef};

/// How far back in a chain a testimony is looked up.
const TESTIMONY_REACH: usize = 1024;

/// The most events that a device is believed to have reported beyond the ledger.
const MAX_LOST: u32 = 1 << 24;

/// What a device's memory says of the ledger.
enum Finding {
    Agrees,
    Changed(EntryIndex),
    RolledBack,
}

impl Gateway {
    pub(super) fn hello(&mut self, device: DeviceId, counter: u32, hello: &Hello, now: Instant) {
        let Some(finding) = self.compare(device, hello) else {
            return;
        };
        let disputed = !matches!(finding, Finding::Agrees);
        let assignment = self.assignment(device);
        let same_era = hello.era == Some(assignment.era);
        let first_open = self
            .state
            .orders(device)
            .next()
            .map(|(number, _)| number.previous());
        let settled = first_open.unwrap_or(self.state.last_command(device));
        let name = self.site.device_name(device).to_owned();
        let Some(peer) = self.peers.get_mut(&device) else {
            return;
        };

        let before = peer.standing;
        // Only a gateway that has just started can have lost events. The limit keeps a captured
        // device from using up the counters of whatever replaces it.
        let believed = if before == Standing::Unchecked && !disputed {
            MAX_LOST
        } else {
            0
        };
        let lost = hello
            .heard
            .0
            .saturating_sub(peer.record.heard.0)
            .min(believed);
        peer.standing = if disputed {
            Standing::Disputes
        } else {
            Standing::Agrees
        };
        if !disputed {
            let record = &mut peer.record;
            let ours = if record.era == assignment.era {
                record.accepted
            } else {
                CommandNumber(0)
            };
            let theirs = if same_era {
                hello.command
            } else {
                CommandNumber(0)
            };
            record.accepted = settled.max(ours).max(theirs);
            // A hello from an older era may be a replay from the lost history.
            if same_era {
                record.era = assignment.era;
            }
        }
        if lost > 0 {
            peer.record.heard.0 += lost;
            peer.durable = peer.record.heard;
        }
        let (heard, command) = (peer.durable, peer.record.accepted);
        let welcome = Welcome {
            assignment,
            heard,
            command,
            nonce: self.nonce,
            disputed,
        };
        peer.welcome = Some((counter, welcome));
        peer.command_attempts = 0;
        peer.summon_attempts = 0;
        self.writer
            .journal
            .insert(journal::peer_key(device), journal::value(&peer.record));
        let channel = &mut self.channels[peer.radio.0];
        channel.idle.cancel(Chore::Summon(device));
        channel.urgent.set_by(Task::Welcome(device), now);

        match finding {
            Finding::Changed(block) => return self.raise_alarm(name, block, false),
            Finding::RolledBack => return self.raise_alarm(name, self.state.next_entry(), true),
            Finding::Agrees => {}
        }
        channel.urgent.set(Task::Command(device), now);
        channel.owe_seal(device, now);
        self.welcome_back(device, before, now);
        if lost > 0 {
            self.notify(Notice::Lost(name.clone(), lost));
        }
        if before != Standing::Agrees {
            self.notify(Notice::Joined(name));
        }
    }

    /// `None` if the archive cannot be read, which proves nothing.
    fn compare(&self, device: DeviceId, hello: &Hello) -> Option<Finding> {
        let era = self.state.era();
        // A new device remembers nothing, and a recovery has settled what an older era saw.
        if hello.era < Some(era) {
            return Some(Finding::Agrees);
        }
        let index = hello.anchor.map(|anchor| EntryIndex(anchor.index));
        if index > self.durable.map(|last| last.index) {
            return Some(Finding::RolledBack);
        }
        if let Some(index) = index {
            let ours = EntryRef {
                index,
                hash: self.archive.entry(index)?.hash(),
            };
            if hello.anchor != Some(ours.anchor()) {
                return Some(Finding::Changed(index));
            }
        }
        let ahead = hello.era > Some(era) || hello.command > self.state.last_command(device);
        Some(if ahead {
            Finding::RolledBack
        } else {
            Finding::Agrees
        })
    }

    /// A device that was away may be just what its chains are waiting for.
    fn welcome_back(&mut self, device: DeviceId, before: Standing, now: Instant) {
        for &chain in self.peers.get(&device).iter().flat_map(|peer| &peer.chains) {
            if let Some(round) = self.rounds.get_mut(&chain)
                && let Some(seat) = round.seat(device)
            {
                round.miners[seat].forgive();
                if before == Standing::Unchecked {
                    // The hello is its answer, if it was called.
                    round.miners[seat].turn = Turn::Idle;
                }
                round.resume();
                self.timers.set_by(Timer::Round(chain), now);
            }
        }
    }

    /// Narrows an alarm down with a block that a disputing device remembers.
    pub(super) fn testimony(&mut self, device: DeviceId, head: &Head) {
        if self
            .peers
            .get(&device)
            .is_none_or(|peer| peer.standing != Standing::Disputes)
        {
            return;
        }
        let line = self.state.line(head.chain);
        let mut blocks = self.blocks_back(&line).take(TESTIMONY_REACH);
        if let Some((index, _)) = blocks
            .find(|(_, section)| section.head.height <= head.height)
            .filter(|(_, section)| section.head.height == head.height && section.head != *head)
        {
            drop(blocks);
            self.raise_alarm(self.site.device_name(device).to_owned(), index, false);
        }
    }

    fn raise_alarm(&mut self, witness: String, block: EntryIndex, missing: bool) {
        let before = self.alarm.clone();
        let alarm = self.alarm.get_or_insert(Alarm {
            block,
            missing,
            witnesses: BTreeSet::new(),
        });
        if block < alarm.block {
            (alarm.block, alarm.missing) = (block, missing);
        }
        alarm.witnesses.insert(witness);
        if before.as_ref() != Some(alarm) {
            let alarm = alarm.clone();
            self.notify(Notice::Alarm(alarm));
        }
    }
}
