//! The devices on the air: their keys, counters and coins, the commands that they have taken, and
//! what they remember of the ledger.

mod admission;
mod coins;
mod commands;
mod device;
mod extensions;
mod heartbeat;
mod messages;
mod witness;

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use tiot_protocol::{
    BallotDigest, ChainId, Claim, CommandNumber, Counter, DeviceId, Down, Era, Head, Instant,
    KeyId, Nonce, Objection, Sender, Uplink,
};

pub(super) use coins::Coins;
pub(super) use extensions::Extensions;
pub(super) use heartbeat::Pulse;
pub(super) use witness::{CheckIn, Dispute};

use super::agenda::Agenda;
use super::downlink::Downlink;
use super::notice::{Alarm, DropReason};
use super::recorded::Recorded;
use super::vitals::{DeviceVitals, Strength};
use crate::history::{Commit, DeviceCounters, JournalChanges, Note, UnixTime, Vote};
use crate::keys::Keys;
use crate::site::{Handler, RadioId};
use device::{Device, Standing};

/// A chain, and the digest of one of its proposals. A vote's tag covers the digest.
pub(super) type Ballot = (ChainId, BallotDigest);

pub(super) struct Devices {
    live: BTreeMap<DeviceId, Device>,
    /// The counters of devices that are not in the site, in case they come back.
    former: BTreeMap<DeviceId, DeviceCounters>,
    addresses: BTreeMap<KeyId, DeviceId>,
    /// Ties seals and adoptions to this run of the gateway.
    nonce: Nonce,
    alarm: Option<Alarm>,
    /// When to look at each device that has a heartbeat.
    heartbeats: Agenda<DeviceId>,
    /// Of commands that devices cannot carry out, for the next write.
    endings: Vec<Note>,
    /// The command that each device has given up, until it is durably closed.
    closing: BTreeMap<DeviceId, CommandNumber>,
    /// The kinds of extension that it takes from devices.
    offered: &'static [u8],
    journal: JournalChanges,
    /// Their counters ride along with the next write, but do not cause one.
    changed: BTreeSet<DeviceId>,
    /// They have events in the next write.
    admitted: BTreeSet<DeviceId>,
    /// The events up to these counters are in the write under way.
    writing: Vec<(DeviceId, Counter)>,
}

impl Devices {
    pub fn new(saved: BTreeMap<DeviceId, DeviceCounters>, nonce: Nonce) -> Self {
        Self {
            live: BTreeMap::new(),
            former: saved,
            addresses: BTreeMap::new(),
            nonce,
            alarm: None,
            heartbeats: Agenda::default(),
            endings: Vec::new(),
            closing: BTreeMap::new(),
            offered: &[],
            journal: JournalChanges::default(),
            changed: BTreeSet::new(),
            admitted: BTreeSet::new(),
            writing: Vec::new(),
        }
    }

    /// Takes up the devices of a new version of the site, each with all of its coins.
    pub fn enrol(&mut self, recorded: &Recorded, keys: &Keys) {
        let mut old = take(&mut self.live);
        for (id, listed, radio) in recorded.site.live_devices() {
            let known = old.remove(&id);
            let counters = known.as_ref().map(|device| device.counters);
            let counters = counters.or_else(|| self.former.remove(&id));
            let unchanged = known.filter(|it| it.counters.key == listed.key && it.radio == radio);
            let mut device = unchanged.unwrap_or_else(|| {
                let mut counters = counters.unwrap_or_default();
                if counters.key != listed.key {
                    (counters.key, counters.packet) = (listed.key, 0);
                }
                counters.heard = counters.heard.max(recorded.state.counter(id));
                Device::new(id, keys.device(listed), radio, counters)
            });
            device.coins.reset();
            self.live.insert(id, device);
        }
        let left = old.into_values().map(|device| (device.id, device.counters));
        self.former.extend(left);
        let address = |device: &Device| (device.key_id, device.id);
        self.addresses = self.live.values().map(address).collect();
    }

    /// The device that a packet on this radio claims to be from.
    pub fn sender(&self, uplink: &Uplink<'_>, radio: RadioId) -> Result<DeviceId, DropReason> {
        let id = match uplink.sender {
            Sender::Address(id) => Some(id),
            Sender::Key(key) => self.addresses.get(&key).copied(),
        };
        let is_here = |id: &DeviceId| self.live.get(id).is_some_and(|it| it.radio == radio);
        id.filter(is_here).ok_or(DropReason::UnknownDevice)
    }

    /// Checks a packet's tag and counter. For each vote in the packet, `choices` has the ballots
    /// that it could be for. Gives the packet as the ledger records it, and the ballots that it is for.
    pub fn authenticate(
        &mut self,
        (id, uplink): (DeviceId, &Uplink<'_>),
        choices: &[Vec<Ballot>],
        strength: Strength,
        now: Instant,
    ) -> Result<(Vote, Vec<Ballot>), DropReason> {
        let device = self.live.get_mut(&id).ok_or(DropReason::UnknownDevice)?;
        let counter = uplink.counter(device.counters.packet);
        let is_fresh = counter > device.counters.packet;
        let attempt = |n: usize| {
            let nth = |choice: &Vec<Ballot>| choice.get(n).or(choice.last()).copied();
            choices.iter().map(nth).collect()
        };
        let holds = |ballots: &Vec<Ballot>| {
            let digests: Vec<_> = ballots.iter().map(|ballot| ballot.1).collect();
            uplink.is_authentic(&device.key, counter, &digests)
        };
        let attempts = choices.iter().map(Vec::len).max().unwrap_or(1);
        let ballots = match (0..attempts).filter_map(attempt).find(holds) {
            Some(ballots) if is_fresh => ballots,
            None if choices.is_empty() => return Err(DropReason::Forged),
            _ if !is_fresh => return Err(DropReason::Replayed),
            // The tag of a vote can only be checked while its ballot is remembered.
            _ if choices.iter().any(Vec::is_empty) => return Err(DropReason::Stale),
            _ => return Err(DropReason::Forged),
        };
        device.counters.packet = counter;
        device.contact.heard(now, strength);
        self.changed.insert(id);
        let proof = Vote {
            device: id,
            counter,
            tag: uplink.tag,
        };
        Ok((proof, ballots))
    }

    /// Whether a device has checked in since the gateway started, and agrees with the ledger.
    pub fn has_joined(&self, id: DeviceId) -> bool {
        self.live.get(&id).is_some_and(Device::has_joined)
    }

    /// Whether a packet has ever come under a device's present key.
    pub fn was_heard(&self, id: DeviceId) -> bool {
        self.live.get(&id).is_some_and(|it| it.counters.packet > 0)
    }

    /// Whether a device has said that it has taken a command.
    pub fn has_taken(&self, id: DeviceId, number: CommandNumber) -> bool {
        self.live
            .get(&id)
            .is_some_and(|it| it.counters.accepted >= number)
    }

    pub fn is_in_era(&self, id: DeviceId, era: Era) -> bool {
        self.live.get(&id).is_some_and(|it| it.counters.era == era)
    }

    /// The key by which to summon a device that has not said hello yet.
    pub fn unchecked(&self, id: DeviceId) -> Option<KeyId> {
        let device = self.live.get(&id)?;
        (device.standing == Standing::Unchecked).then_some(device.key_id)
    }

    /// The message that makes a miner take `head` for its own. A device that has not joined gets
    /// none, since it must keep what it remembers.
    pub fn adoption(&self, id: DeviceId, head: Head) -> Option<Down> {
        let device = self.live.get(&id).filter(|device| device.has_joined())?;
        let tag = device.key.tag(&Claim::Adopt(self.nonce, head));
        Some(Down::Adopt(id, tag))
    }

    pub fn note_call(&mut self, id: DeviceId, now: Instant) {
        self.live.entry(id).and_modify(|it| it.contact.called(now));
    }

    pub fn note_objection(&mut self, id: DeviceId, objection: Objection) {
        let entry = self.live.entry(id);
        entry.and_modify(|device| device.contact.objected(objection));
    }

    /// Spends the coin of an event that was admitted before the site was installed.
    pub fn note_pending(&mut self, handler: Handler, chain: ChainId) {
        let entry = self.live.entry(handler.device);
        entry.and_modify(|device| device.coins.note_pending(handler.id, chain));
    }

    /// An event's block is durable.
    pub fn note_registered(&mut self, handler: Handler, downlink: &mut Downlink, now: Instant) {
        if let Some(device) = self.live.get_mut(&handler.device) {
            device.coins.give_back(handler.id);
            device.call_if_ready(&mut downlink[device.radio], now);
        }
    }

    pub fn needs_write(&self) -> bool {
        !self.journal.is_empty() || !self.endings.is_empty()
    }

    /// Gives the notes that end commands.
    pub fn start_write(&mut self, batch: &mut Commit) -> Vec<Note> {
        for device in take(&mut self.changed)
            .iter()
            .flat_map(|id| self.live.get(id))
        {
            self.journal.device(device.id, device.counters);
        }
        self.journal.move_to(&mut batch.journal);
        let heard = |id| Some((id, self.live.get(&id)?.counters.heard));
        self.writing = take(&mut self.admitted)
            .into_iter()
            .filter_map(heard)
            .collect();
        take(&mut self.endings)
    }

    /// Sends the receipts that waited for the write.
    pub fn finish_write(&mut self, downlink: &mut Downlink, now: Instant) {
        for (id, heard) in take(&mut self.writing) {
            if let Some(device) = self.live.get_mut(&id) {
                device.durable = device.durable.max(heard);
                if device.owed_receipt {
                    device.owe_receipt(&mut downlink[device.radio], now);
                }
            }
        }
    }

    pub fn alarm(&self) -> Option<&Alarm> {
        self.alarm.as_ref()
    }

    pub fn vitals(
        &self,
        recorded: &Recorded,
        now: Instant,
        epoch: UnixTime,
    ) -> impl Iterator<Item = (DeviceId, DeviceVitals)> {
        self.live.values().map(move |device| {
            let vitals = DeviceVitals {
                joined: device.has_joined(),
                spent: device.coins.spent().to_vec(),
                open_commands: recorded.state.open_commands(device.id).count(),
                ..device.contact.vitals(now, epoch)
            };
            (device.id, vitals)
        })
    }
}
