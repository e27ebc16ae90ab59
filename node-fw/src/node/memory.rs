//! What a node must not forget when it loses power.

use heapless::Vec;
use serde::{Deserialize, Serialize};
use tiot_protocol::{
    Anchor, Assignment, ChainId, CommandNumber, Counter, Era, HandlerId, Hello, Origin, Request,
    Welcome,
};

use super::extras::{Extras, PLACES, Subject};
use crate::list;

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
///
/// Its serde form is frozen. That leaves out when events happened, and which declined commands the
/// gateway has yet to hear of. A [`crate::Device`] keeps those in its flash.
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
    pub(crate) outbox: Vec<Request, PLACES>,
    pub(crate) under_way: Vec<Action, UNDER_WAY>,
    #[serde(skip)]
    pub(crate) extras: Extras,
}

impl Memory {
    /// Whether one more event fits, given that each action under way will need a place.
    pub(crate) fn has_room(&self) -> bool {
        self.outbox.len() + self.under_way.len() + self.extras.endings() < PLACES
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
        while let Some(index) = self.outbox.iter().position(|it| it.counter <= heard) {
            self.drop_event(index);
        }
        self.outbox.len() < before
    }

    #[inline(never)]
    fn drop_event(&mut self, index: usize) {
        if let Some(request) = self.outbox.get(index) {
            self.extras.remove(Subject::Event, request.counter.0);
            list::remove(&mut self.outbox, index);
        }
    }

    /// Makes the events after `last`, none of which has been sent, follow `heard` instead.
    #[inline(never)]
    pub(crate) fn renumber(&mut self, last: Counter, heard: Counter) {
        let raise = |counter: &mut u32| {
            if *counter > last.0 {
                *counter = counter.saturating_add(heard.0.saturating_sub(last.0));
            }
        };
        raise(&mut self.counter.0);
        (self.outbox.iter_mut()).for_each(|request| raise(&mut request.counter.0));
        (self.extras.events()).for_each(|extra| raise(&mut extra.number));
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
                while let Some(index) = self.outbox.iter().position(unknown) {
                    self.drop_event(index);
                }
                self.renumber(Counter(0), welcome.heard);
            }
            // The ledger was recovered from a backup. It lacks the causes of our last actions.
            Some(era) if era != welcome.assignment.era => {
                self.anchor = None;
                self.command = CommandNumber(0);
                self.extras.close_all();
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
