//! What a node must not forget when it loses power.

use heapless::Vec;
use serde::{Deserialize, Serialize};
use tiot_protocol::{
    Anchor, Assignment, ChainId, CommandNumber, Counter, Era, HandlerId, Hello, Origin, Request,
    Welcome,
};

use crate::list;

/// Events without a receipt, and actions under way, together.
const OUTBOX: usize = 8;
const UNDER_WAY: usize = 4;

/// A command to carry out, and then to hand to [`crate::Node::done`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Action {
    /// What to do.
    pub handler: HandlerId,
    /// The chain whose rule asks for it.
    pub chain: ChainId,
    /// The command's number.
    pub number: CommandNumber,
    pub(crate) era: Era,
}

/// A node's counters, unreported events and anchor. The default is that of a new device.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Memory {
    pub(crate) assignment: Option<Assignment>,
    /// No packet has had this counter or a higher one.
    pub(crate) lease: u32,
    pub(crate) counter: Counter,
    /// The last command taken. It is saved before the action begins, so none is done twice.
    pub(crate) command: CommandNumber,
    pub(crate) anchor: Option<Anchor>,
    /// The gateway's ledger contradicts `anchor`.
    pub(crate) disputed: bool,
    /// Events without a receipt, oldest first.
    pub(crate) outbox: Vec<Request, OUTBOX>,
    pub(crate) under_way: Vec<Action, UNDER_WAY>,
}

impl Memory {
    /// Whether one more event fits, given that each action under way will need a place.
    pub(crate) fn has_room(&self) -> bool {
        self.outbox.len() + self.under_way.len() < OUTBOX
    }

    /// The last event that has a receipt.
    pub(crate) fn heard(&self) -> Counter {
        self.outbox
            .first()
            .map_or(self.counter, |first| first.counter.previous())
    }

    /// Drops the events that a receipt covers, and says whether there were any.
    pub(crate) fn acknowledge(&mut self, heard: Counter) -> bool {
        let before = self.outbox.len();
        while list::remove_first(&mut self.outbox, |request| request.counter <= heard) {}
        self.outbox.len() < before
    }

    pub(crate) fn era(&self) -> Option<Era> {
        self.assignment.as_ref().map(|assignment| assignment.era)
    }

    pub(crate) fn hello(&self) -> Hello {
        Hello {
            era: self.era(),
            anchor: self.anchor,
            heard: self.heard(),
            command: self.command,
        }
    }

    /// Takes up the gateway's answer to a hello.
    #[inline(never)] // Its copy of the assignment must not share the stack with a tag's hash.
    pub(crate) fn welcome(&mut self, welcome: &Welcome) {
        match self.era() {
            // A replacement for a broken device goes on counting where that one stopped.
            None => {
                // Drop the events of handlers that the site does not give this device.
                let handlers = welcome.assignment.homes.len();
                let unknown = |request: &Request| usize::from(request.handler.0) >= handlers;
                while list::remove_first(&mut self.outbox, unknown) {}
                let raise = |counter: &mut Counter| {
                    counter.0 = counter.0.saturating_add(welcome.heard.0);
                };
                raise(&mut self.counter);
                for request in &mut self.outbox {
                    raise(&mut request.counter);
                }
            }
            // The ledger was recovered from a backup. It lacks the causes of our last actions.
            Some(era) if era != welcome.assignment.era => {
                self.anchor = None;
                self.command = CommandNumber(0);
                for request in &mut self.outbox {
                    request.origin = Origin::Spontaneous;
                    request.seen = Default::default();
                    request.clock = Default::default();
                }
            }
            Some(_) => {}
        }
        self.acknowledge(welcome.heard);
        self.counter = self.counter.max(welcome.heard);
        self.command = self.command.max(welcome.command);
        self.assignment = Some(welcome.assignment.clone());
    }
}
