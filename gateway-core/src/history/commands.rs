//! The commands that follow from registered events, until their actions are registered too.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, CommandNumber, DeviceId, HandlerId, Place};

use super::{EntryIndex, EventIndex, Record, UnixTime};
use crate::site::{Handler, Rule, RuleIndex, Site};

/// A device that is gone must not grow the state for ever, so it gets no more commands while
/// this many are open. It also keeps their low octets apart.
const MAX_OPEN: usize = 100;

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
    /// The block that registered the last of them.
    pub entry: EntryIndex,
}

/// What an event commanded: each action, and whether its device had room for the command.
pub(super) type Issued = Vec<(Handler, bool)>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Commands {
    pub queues: BTreeMap<DeviceId, Queue>,
    /// For each all-of rule, by chain and position, the newest unused occurrence of each trigger.
    pub partial: BTreeMap<(ChainId, usize), BTreeMap<Handler, (Cause, UnixTime)>>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Queue {
    pub last: CommandNumber,
    pub open: BTreeMap<CommandNumber, OpenCommand>,
}

impl Commands {
    pub fn last(&self, device: DeviceId) -> CommandNumber {
        self.queues
            .get(&device)
            .map_or(CommandNumber(0), |queue| queue.last)
    }

    pub fn open(&self, device: DeviceId) -> Option<&BTreeMap<CommandNumber, OpenCommand>> {
        self.queues.get(&device).map(|queue| &queue.open)
    }

    pub fn close(&mut self, device: DeviceId, number: CommandNumber) -> Option<OpenCommand> {
        self.queues.get_mut(&device)?.open.remove(&number)
    }

    /// Issues the commands that a newly registered event calls for.
    pub fn trigger(
        &mut self,
        (site, rules): (&Site, &RuleIndex),
        record: &Record,
        cause: Cause,
        entry: EntryIndex,
        issued: &mut Issued,
    ) {
        let mut issue = |queues: &mut BTreeMap<DeviceId, Queue>, action: Handler, chain, causes| {
            let queue = queues.entry(action.device).or_default();
            let has_room = queue.open.len() < MAX_OPEN;
            if has_room {
                queue.last = queue.last.next();
                queue.open.insert(
                    queue.last,
                    OpenCommand {
                        handler: action.id,
                        chain,
                        causes,
                        entry,
                    },
                );
            }
            issued.push((action, has_room));
        };
        if let Some(invocation) = &record.invocation {
            issue(
                &mut self.queues,
                invocation.target,
                cause.place.chain,
                vec![cause],
            );
        }
        let handler = Handler::of(&record.event);
        for (chain, position, rule) in rules.triggered(site, (cause.place.chain, handler)) {
            let causes = if rule.all {
                self.complete((chain, position), rule, handler, (cause, record.time))
            } else {
                Some(vec![cause])
            };
            let Some(causes) = causes else { continue };
            for &action in &rule.actions {
                issue(&mut self.queues, action, chain, causes.clone());
            }
        }
    }

    /// Notes one trigger of an all-of rule, and uses them all up if it was the last one missing.
    fn complete(
        &mut self,
        key: (ChainId, usize),
        rule: &Rule,
        trigger: Handler,
        (cause, time): (Cause, UnixTime),
    ) -> Option<Vec<Cause>> {
        let seen = self.partial.entry(key).or_default();
        seen.insert(trigger, (cause, time));
        if let Some(within) = rule.within {
            let newest = seen.values().map(|(_, time)| time.0).max()?;
            seen.retain(|_, (_, time)| newest - time.0 <= within.0);
        }
        let causes = rule
            .triggers
            .iter()
            .map(|trigger| Some(seen.get(trigger)?.0));
        let causes = causes.collect::<Option<_>>()?;
        self.partial.remove(&key);
        Some(causes)
    }

    /// Forgets the commands to removed devices, the backlog of replaced ones, and the triggers of rules that changed.
    pub fn change_site(&mut self, old: &Site, new: &Site) {
        for (&device, queue) in &mut self.queues {
            let [before, after] = [old, new].map(|site| site.device(device));
            let is_removed = after.is_none_or(|device| device.radio.is_none());
            // A captured device can take commands and report none. Its replacement must not
            // inherit a full queue.
            let is_replaced = before.map(|device| device.key) != after.map(|device| device.key);
            if is_removed || is_replaced && queue.open.len() >= MAX_OPEN / 2 {
                queue.open.clear();
            }
        }
        let rule = |site: &Site, (chain, position): (ChainId, usize)| {
            site.chain(chain)?.rules.get(position).cloned()
        };
        self.partial
            .retain(|&key, _| rule(old, key) == rule(new, key));
    }

    /// Forgets what may already have happened in a lost part of history.
    pub fn cancel_all(&mut self) {
        self.partial.clear();
        self.queues
            .values_mut()
            .for_each(|queue| queue.open.clear());
    }
}
