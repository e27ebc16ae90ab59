//! What the gateway knows of one device.

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, CommandNumber, Counter, Era, HandlerId, Key, KeyId, Welcome};

use super::vitals::Contact;
use crate::site::RadioId;

/// The part that outlasts a restart.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct PeerRecord {
    /// Which of the device's keys `packet` belongs to.
    pub key: u32,
    /// The counter of its last authentic packet.
    pub packet: u32,
    /// The counter of its last admitted event.
    pub heard: Counter,
    /// The last command that it is known to have taken.
    pub accepted: CommandNumber,
    /// The era that it was last welcomed to.
    pub era: Era,
}

/// Whether a device agrees with the ledger, as far as this run of the gateway knows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// It has not said hello yet. Its anchor is evidence, and must not be replaced.
    Unchecked,
    Agrees,
    Disputes,
}

#[derive(Debug)]
pub(super) struct Peer {
    pub key: Key,
    pub key_id: KeyId,
    pub radio: RadioId,
    /// The chains that it mines.
    pub chains: Vec<ChainId>,
    pub record: PeerRecord,
    /// The part of `record.heard` that is on disk, and may be given a receipt.
    pub durable: Counter,
    /// It gets a receipt as soon as `durable` catches up.
    pub owed_receipt: bool,
    /// The handlers whose coins are spent, and the one chain in which their events are pending.
    pub spent: Vec<HandlerId>,
    pub spent_in: ChainId,
    /// It has a request, and is called for it when its coins have come back.
    pub awaits_coin: bool,
    pub standing: Standing,
    /// The answer to its last hello, with that hello's counter.
    pub welcome: Option<(u32, Welcome)>,
    pub command_attempts: u32,
    pub call_attempts: u32,
    pub summon_attempts: u32,
    pub contact: Contact,
}

impl Peer {
    pub fn new(key: Key, radio: RadioId, record: PeerRecord) -> Self {
        Self {
            key_id: key.id(),
            key,
            radio,
            chains: Vec::new(),
            record,
            durable: record.heard,
            owed_receipt: false,
            spent: Vec::new(),
            spent_in: ChainId(0),
            awaits_coin: false,
            standing: Standing::Unchecked,
            welcome: None,
            command_attempts: 0,
            call_attempts: 0,
            summon_attempts: 0,
            contact: Contact::default(),
        }
    }

    pub fn is_trusted(&self) -> bool {
        self.standing == Standing::Agrees
    }

    /// A device's events must be registered in the order of their counters. Only within one
    /// chain can the miners see to that, so an event for another chain has to wait.
    pub fn has_coin(&self, handler: HandlerId, chain: ChainId) -> bool {
        self.spent.is_empty() || (self.spent_in == chain && !self.spent.contains(&handler))
    }

    pub fn spend(&mut self, handler: HandlerId, chain: ChainId) {
        self.spent.push(handler);
        self.spent_in = chain;
    }
}
