//! What the gateway knows of one device.

use tiot_protocol::{
    Anchor, Claim, CommandNumber, Counter, DeviceId, Down, Era, Instant, Key, KeyId, Nonce, Welcome,
};

use super::coins::Coins;
use crate::engine::downlink::{Channel, Task};
use crate::engine::vitals::Contact;
use crate::history::DeviceCounters;
use crate::site::RadioId;

/// A device takes a command's low octet for the number that is nearest to its last.
pub(super) const MAX_COMMAND_GAP: u32 = 127;

/// Whether a device agrees with the ledger, as far as this run of the gateway knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// It has not said hello yet. Its anchor is evidence, and must not be replaced.
    Unchecked,
    Agrees,
    Disputes,
}

#[derive(Debug)]
pub(super) struct Device {
    pub id: DeviceId,
    pub key: Key,
    pub key_id: KeyId,
    pub radio: RadioId,
    pub counters: DeviceCounters,
    /// The part of `counters.heard` that is on disk, and may be given a receipt.
    pub durable: Counter,
    /// It gets a receipt as soon as `durable` catches up.
    pub owed_receipt: bool,
    pub coins: Coins,
    pub standing: Standing,
    /// The answer to its last hello, with that hello's counter.
    pub welcome: Option<(u32, Welcome)>,
    /// Whether its last hello asked for the extensions, and got them.
    pub is_extended: bool,
    /// What the value and the age of its last event took.
    pub detail_octets: usize,
    /// The last command whose ending it may be given a receipt for.
    pub closed: Option<(Era, CommandNumber)>,
    pub command_attempts: u32,
    pub call_attempts: u32,
    pub summon_attempts: u32,
    pub contact: Contact,
    /// Since when it has had a heartbeat.
    pub watched_since: Option<Instant>,
    /// Whether it has missed that.
    pub is_silent: bool,
}

impl Device {
    pub fn new(id: DeviceId, key: Key, radio: RadioId, counters: DeviceCounters) -> Self {
        Self {
            id,
            key_id: key.id(),
            key,
            radio,
            counters,
            durable: counters.heard,
            owed_receipt: false,
            coins: Coins::default(),
            standing: Standing::Unchecked,
            welcome: None,
            is_extended: false,
            detail_octets: 0,
            closed: None,
            command_attempts: 0,
            call_attempts: 0,
            summon_attempts: 0,
            contact: Contact::default(),
            watched_since: None,
            is_silent: false,
        }
    }

    pub fn has_joined(&self) -> bool {
        self.standing == Standing::Agrees
    }

    /// Gives it a slot, if it has a request that has waited for its coins and they are back.
    pub fn call_if_ready(&mut self, channel: &mut Channel, now: Instant) {
        if self.coins.take_ready() {
            // A call that brought no request had too little room, and the next gives more.
            if !channel.has(Task::Call(self.id)) {
                self.call_attempts = 0;
            }
            channel.request(Task::Call(self.id), now);
        }
    }

    /// Sends a receipt as soon as all that it would cover is durable.
    pub fn owe_receipt(&mut self, channel: &mut Channel, now: Instant) {
        self.owed_receipt = self.durable < self.counters.heard;
        if !self.owed_receipt {
            channel.request(Task::Receipt(self.id), now);
        }
    }

    /// The last command that a low octet can stand for, between it and the gateway.
    pub fn horizon(&self) -> CommandNumber {
        CommandNumber(self.counters.accepted.0.saturating_add(MAX_COMMAND_GAP))
    }

    /// Sends its next command, behind the tasks that are due already.
    pub fn restart_commands(&mut self, channel: &mut Channel, now: Instant) {
        self.command_attempts = 0;
        channel.cancel(Task::Command(self.id));
        channel.request(Task::Command(self.id), now);
    }

    /// Notes that it has taken its commands up to `number`, and says whether that is news.
    pub fn accept(&mut self, number: CommandNumber, channel: &mut Channel, now: Instant) -> bool {
        let is_news = number > self.counters.accepted;
        if is_news {
            self.counters.accepted = number;
            self.restart_commands(channel, now);
        }
        is_news
    }

    pub fn receipt(&self, era: Era, seal: Option<(Nonce, Anchor)>) -> Down {
        let heard = self.durable;
        let tag = self.key.tag(&Claim::Receipt { era, heard, seal });
        Down::Receipt(self.id, heard.low(), tag)
    }
}
