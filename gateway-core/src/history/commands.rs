//! Commands, from their issue until their actions are registered or they end otherwise.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, CommandNumber, DeviceId, HandlerId, Place, Span};

use super::additions::CommandState;
use super::entry::{EntryIndex, EventIndex, UnixTime};
use super::outcome::{Outcome, Refusal};
use crate::site::{Handler, Site, Value};

/// A device that is gone must not grow the state for ever, so it gets no more commands while
/// this many are open. It also keeps their low octets apart.
pub(crate) const MAX_OPEN: usize = 100;
/// A gateway forgets ended commands long before it has this many. The limit is for a ledger that
/// was written to use up its verifier's memory.
const MAX_ENDED: usize = 1 << 20;

type Key = (DeviceId, CommandNumber);

/// A registered event, as the cause of another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Cause {
    /// Its position in the ledger.
    pub index: EventIndex,
    /// Its position in its chain.
    pub place: Place,
}

/// A command whose action is not registered yet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OpenCommand {
    /// What to carry out.
    pub handler: HandlerId,
    /// The chain whose rule asks for it.
    pub chain: ChainId,
    /// The triggers, in the rule's order.
    pub causes: Vec<Cause>,
    /// The block that issued it.
    pub entry: EntryIndex,
}

/// What a command has from the terms of its rule.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct CommandTerms {
    pub value: Option<Value>,
    pub rule: Option<String>,
    /// The events that its rule consulted.
    pub conditions: Vec<EventIndex>,
    /// When it was called for, and how long it may wait.
    pub expiry: Option<(UnixTime, Span)>,
    pub urgent: bool,
    /// How many guarded rules in a row have led to it without a pause.
    pub depth: u32,
    pub on_failure: Vec<(Handler, Option<Value>)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Commands {
    pub queues: BTreeMap<DeviceId, Queue>,
    /// Only for the commands that have any.
    #[serde(skip)]
    pub terms: BTreeMap<Key, CommandTerms>,
    /// A device may have taken a command just before it ended. Its action then still has its causes.
    #[serde(skip)]
    pub ended: BTreeMap<Key, OpenCommand>,
    /// When the open commands expire.
    #[serde(skip)]
    pub deadlines: BTreeSet<(UnixTime, Key)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Queue {
    pub last: CommandNumber,
    pub open: BTreeMap<CommandNumber, OpenCommand>,
}

impl CommandTerms {
    pub fn deadline(&self) -> Option<UnixTime> {
        self.expiry.map(|(since, span)| since.after(span))
    }
}

fn all_of(device: DeviceId) -> RangeInclusive<Key> {
    (device, CommandNumber(0))..=(device, CommandNumber(u32::MAX))
}

impl Commands {
    pub fn last(&self, device: DeviceId) -> CommandNumber {
        self.queues
            .get(&device)
            .map_or(CommandNumber(0), |queue| queue.last)
    }

    pub fn open(
        &self,
        device: DeviceId,
    ) -> impl DoubleEndedIterator<Item = (CommandNumber, &OpenCommand)> {
        let open = self.queues.get(&device).into_iter().flat_map(|it| &it.open);
        open.map(|(&number, command)| (number, command))
    }

    pub fn ended(
        &self,
        device: DeviceId,
    ) -> impl DoubleEndedIterator<Item = (CommandNumber, &OpenCommand)> {
        let ended = self.ended.range(all_of(device));
        ended.map(|(&(_, number), command)| (number, command))
    }

    /// A command whose action may still be registered.
    pub fn get(&self, key @ (device, number): Key) -> Option<&OpenCommand> {
        let open = self.queues.get(&device)?.open.get(&number);
        open.or_else(|| self.ended.get(&key))
    }

    pub fn issue(
        &mut self,
        device: DeviceId,
        command: OpenCommand,
        terms: CommandTerms,
        outcomes: &mut Vec<Outcome>,
    ) {
        let action = Handler {
            device,
            id: command.handler,
        };
        if terms.urgent {
            // Urgent commands from one block belong together, like a siren's and its strobe's.
            let is_sibling = |number, other: &OpenCommand| {
                other.entry == command.entry
                    && self
                        .terms
                        .get(&(device, number))
                        .is_some_and(|it| it.urgent)
            };
            let overtaken = self.open(device).filter(|it| !is_sibling(it.0, it.1));
            for number in Vec::from_iter(overtaken.map(|it| it.0)) {
                let reason = "an urgent command overtook it".to_owned();
                self.end(
                    (device, number),
                    (CommandState::Cancelled, reason),
                    None,
                    outcomes,
                );
            }
        }
        let queue = self.queues.entry(device).or_default();
        if queue.open.len() >= MAX_OPEN {
            let causes = command.causes.iter().map(|it| it.index).collect();
            return outcomes.push(Outcome::Refused(action, causes, Refusal::Full));
        }
        queue.last = queue.last.next();
        queue.open.insert(queue.last, command);
        outcomes.push(Outcome::Issued(action, queue.last));
        if terms != CommandTerms::default() {
            let key = (device, queue.last);
            self.deadlines.extend(terms.deadline().map(|it| (it, key)));
            self.terms.insert(key, terms);
        }
    }

    /// Takes a command out, open or ended, as when its action is registered.
    pub fn remove(&mut self, key @ (device, number): Key) -> Option<(OpenCommand, CommandTerms)> {
        let open = self.queues.get_mut(&device)?.open.remove(&number);
        let command = open.or_else(|| self.ended.remove(&key))?;
        let terms = self.terms.remove(&key).unwrap_or_default();
        if let Some(deadline) = terms.deadline() {
            self.deadlines.remove(&(deadline, key));
        }
        Some((command, terms))
    }

    /// Ends a command that is open. If it is given the entry and the time of a
    /// `failure`, it issues the commands that its rule has for that.
    pub fn end(
        &mut self,
        key @ (device, number): Key,
        (state, reason): (CommandState, String),
        failure: Option<(EntryIndex, UnixTime)>,
        outcomes: &mut Vec<Outcome>,
    ) {
        let queue = self.queues.get_mut(&device);
        let Some(command) = queue.and_then(|queue| queue.open.remove(&number)) else {
            return;
        };
        outcomes.push(Outcome::Ended(device, number, state, reason));
        let terms = self.terms.get(&key).cloned().unwrap_or_default();
        if let Some(deadline) = terms.deadline() {
            self.deadlines.remove(&(deadline, key));
        }
        if let Some((entry, time)) = failure {
            for (action, value) in terms.on_failure.clone() {
                let fallback = OpenCommand {
                    handler: action.id,
                    entry,
                    ..command.clone()
                };
                let terms = CommandTerms {
                    value,
                    expiry: terms.expiry.map(|(_, span)| (time, span)),
                    on_failure: Vec::new(),
                    ..terms.clone()
                };
                self.issue(action.device, fallback, terms, outcomes);
            }
        }
        self.ended.insert(key, command);
        if self.ended.len() > MAX_ENDED
            && let Some((oldest, _)) = self.ended.pop_first()
        {
            self.terms.remove(&oldest);
        }
    }

    pub fn next_deadline(&self) -> Option<UnixTime> {
        self.deadlines.first().map(|it| it.0)
    }

    /// Ends the command whose deadline comes first.
    pub fn expire(&mut self, entry: EntryIndex, outcomes: &mut Vec<Outcome>) {
        if let Some((deadline, key)) = self.deadlines.pop_first() {
            let (_, span) = self
                .terms
                .get(&key)
                .and_then(|it| it.expiry)
                .unwrap_or_default();
            let span = humantime::format_duration(span.into());
            let reason = format!("its action was not registered within {span}");
            self.end(
                key,
                (CommandState::Expired, reason),
                Some((entry, deadline)),
                outcomes,
            );
        }
    }

    /// Drops the commands to removed devices, and the backlog of replaced ones.
    pub fn change_site(&mut self, old: &Site, new: &Site, outcomes: &mut Vec<Outcome>) {
        for device in Vec::from_iter(self.queues.keys().copied()) {
            let [before, after] = [old, new].map(|site| site.device(device));
            let is_replaced = before.map(|device| device.key) != after.map(|device| device.key);
            if after.is_none_or(|device| device.radio.is_none()) {
                self.drop_all(device, "its device was removed from the site", outcomes);
            } else if is_replaced && self.open(device).count() >= MAX_OPEN / 2 {
                // A captured device can take commands and report none. Its replacement must not
                // inherit a full queue.
                self.drop_all(device, "its device was given a new key", outcomes);
            }
        }
    }

    /// Drops what may already have happened in a lost part of history.
    pub fn recover(&mut self, outcomes: &mut Vec<Outcome>) {
        for device in Vec::from_iter(self.queues.keys().copied()) {
            self.drop_all(device, "the ledger was recovered", outcomes);
        }
    }

    /// An action that comes for one of them is registered without causes.
    fn drop_all(&mut self, device: DeviceId, reason: &str, outcomes: &mut Vec<Outcome>) {
        let cancelled =
            |(number, _)| Outcome::Ended(device, number, CommandState::Cancelled, reason.into());
        outcomes.extend(self.open(device).map(cancelled));
        for number in Vec::from_iter(self.open(device).chain(self.ended(device)).map(|it| it.0)) {
            self.remove((device, number));
        }
    }
}
