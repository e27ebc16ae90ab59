//! What registered events make the rules do. A trigger passes these stages, where a rule has them:
//!
//! ```text
//! when_all ─ equals, above, below ─ for ─ between, days ─ after ─ if, unless ─ commands
//! ```

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, Span};

use super::commands::{Cause, CommandTerms, Commands, OpenCommand};
use super::entry::{EntryIndex, EventIndex, Record, UnixTime};
use super::outcome::{Hold, Outcome, Refusal, Waiting};
use crate::site::{Condition, Definition, Handler, Rule, RuleId, RuleIndex, RuleTerms, Value};

/// Guarded rules that command each other this often in a row, without a pause, are running away.
const MAX_DEPTH: u32 = 32;

/// A rule's wait: through one trigger's `for`, or with `None` through its `after`.
pub(super) type Wait = (RuleId, Option<Handler>);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct Rules {
    /// For each all-of rule, the newest unused occurrence of each trigger.
    pub partial: BTreeMap<RuleId, BTreeMap<Handler, (Cause, UnixTime)>>,
    /// Of every handler, since a later version of the site may ask for any.
    #[serde(skip)]
    pub latest: BTreeMap<Handler, Reading>,
    /// The triggers whose last value passed their rule's test.
    #[serde(skip)]
    pub passing: BTreeSet<(RuleId, Handler)>,
    /// Each with its end and its causes.
    #[serde(skip)]
    pub waits: BTreeMap<Wait, (UnixTime, Vec<Cause>)>,
    #[serde(skip)]
    pub timers: BTreeSet<(UnixTime, Wait)>,
}

#[derive(Clone, Debug)]
pub(super) struct Reading {
    pub index: EventIndex,
    pub time: UnixTime,
    pub value: Option<Value>,
}

/// What the rules work with, and on, during one entry.
pub(super) struct Scope<'a> {
    pub site: &'a Definition,
    pub index: &'a RuleIndex,
    pub entry: EntryIndex,
    pub commands: &'a mut Commands,
    pub outcomes: &'a mut Vec<Outcome>,
}

/// A rule on its way through the stages.
struct Firing<'a> {
    id: RuleId,
    rule: &'a Rule,
    terms: &'a RuleTerms,
    causes: Vec<Cause>,
    time: UnixTime,
    depth: u32,
}

impl Firing<'_> {
    fn held(&self, hold: Hold) -> Outcome {
        Outcome::Held(self.id, indices(&self.causes), hold)
    }
}

fn indices(causes: &[Cause]) -> Vec<EventIndex> {
    causes.iter().map(|cause| cause.index).collect()
}

impl Rules {
    /// Takes a newly registered event. `depth` is that of the command that it carried out.
    pub fn trigger(
        &mut self,
        (record, value): (&Record, Option<&Value>),
        (cause, depth): (Cause, u32),
        scope: &mut Scope<'_>,
    ) {
        let (handler, time, site) = (Handler::of(&record.event), record.time, scope.site);
        let reading = Reading {
            index: cause.index,
            time,
            value: value.cloned(),
        };
        self.latest.insert(handler, reading);
        if let Some(invocation) = &record.invocation {
            let terms = CommandTerms {
                value: value.cloned(),
                expiry: site.terms.expires.map(|span| (time, span)),
                ..CommandTerms::default()
            };
            scope.issue(invocation.target, cause.place.chain, vec![cause], terms);
        }
        for id in scope.index.cancelled_by(handler) {
            let waits = self.waits.range((id, None)..).map(|it| *it.0);
            for wait in Vec::from_iter(waits.take_while(|wait| wait.0 == id)) {
                self.cancel(wait, Hold::Cancelled(cause.index), scope.outcomes);
            }
        }
        for (chain, position, _) in scope.index.triggered(site, (cause.place.chain, handler)) {
            let (id, causes) = ((chain, position), vec![cause]);
            let Some((rule, terms)) = site.rule(id) else {
                continue;
            };
            let mut firing = Firing {
                id,
                rule,
                terms,
                causes,
                time,
                depth,
            };
            if rule.all {
                let Some(causes) = self.complete(&firing, handler) else {
                    continue;
                };
                firing.causes = causes;
            }
            self.test(firing, (handler, value), scope);
        }
    }

    /// When a wait ends or a command expires.
    pub fn next_deadline(&self, commands: &Commands) -> Option<UnixTime> {
        let wait = self.timers.first().map(|it| it.0);
        wait.into_iter().chain(commands.next_deadline()).min()
    }

    /// Ends the waits and the commands whose time has come, in the order of their times.
    pub fn pass_time(&mut self, now: UnixTime, scope: &mut Scope<'_>) {
        while let Some(time) = self.next_deadline(scope.commands).filter(|&it| it <= now) {
            if scope.commands.next_deadline() == Some(time) {
                scope.commands.expire(scope.entry, scope.outcomes);
            } else if let Some((_, wait @ (id, lasted))) = self.timers.pop_first()
                && let Some((_, causes)) = self.waits.remove(&wait)
                && let Some((rule, terms)) = scope.site.rule(id)
            {
                let firing = Firing {
                    id,
                    rule,
                    terms,
                    causes,
                    time,
                    depth: 0,
                };
                match lasted {
                    Some(_) => self.check_hours(firing, scope),
                    None => self.check_conditions(firing, scope),
                }
            }
        }
    }

    pub fn waiting(&self) -> impl Iterator<Item = Waiting> {
        let timed = self
            .waits
            .iter()
            .map(|(&(rule, _), (until, causes))| Waiting {
                rule,
                events: indices(causes),
                until: Some(*until),
            });
        timed.chain(self.partial.iter().map(|(&rule, seen)| Waiting {
            rule,
            events: seen.values().map(|it| it.0.index).collect(),
            until: None,
        }))
    }

    /// Forgets how far the rules had come that have changed. A rule keeps its waits if it has only
    /// moved within its chain, as when another is written above it.
    pub fn change_site(&mut self, old: &Definition, new: &Definition, outcomes: &mut Vec<Outcome>) {
        self.partial.retain(|&id, _| old.rule(id) == new.rule(id));
        let moved = |id @ (chain, position): RuleId| {
            let all = 0..new.chain(chain)?.rules.len();
            let mut places = [position].into_iter().chain(all).map(|it| (chain, it));
            places.find(|&place| new.rule(place) == old.rule(id))
        };
        let passing = take(&mut self.passing).into_iter();
        self.passing = passing
            .filter_map(|(id, trigger)| Some((moved(id)?, trigger)))
            .collect();
        for ((id, trigger), (end, causes)) in take(&mut self.waits) {
            match moved(id) {
                Some(id) => drop(self.waits.insert((id, trigger), (end, causes))),
                None => outcomes.push(Outcome::Held(id, indices(&causes), Hold::Changed)),
            }
        }
        self.timers = self
            .waits
            .iter()
            .map(|(&wait, &(end, _))| (end, wait))
            .collect();
    }

    /// Forgets what may already have happened in a lost part of history.
    pub fn recover(&mut self) {
        let latest = take(&mut self.latest);
        *self = Self {
            latest,
            ..Self::default()
        };
    }

    /// Notes one trigger of an all-of rule, and uses them all up if it was the last one missing.
    fn complete(&mut self, firing: &Firing<'_>, trigger: Handler) -> Option<Vec<Cause>> {
        let seen = self.partial.entry(firing.id).or_default();
        seen.insert(trigger, (firing.causes[0], firing.time));
        if let Some(within) = firing.rule.within {
            let newest = seen.values().map(|(_, time)| time.0).max()?;
            seen.retain(|_, (_, time)| newest - time.0 <= within.0);
        }
        let triggers = firing.rule.triggers.iter();
        let causes = triggers
            .map(|it| Some(seen.get(it)?.0))
            .collect::<Option<_>>()?;
        self.partial.remove(&firing.id);
        Some(causes)
    }

    fn test(
        &mut self,
        firing: Firing<'_>,
        (trigger, value): (Handler, Option<&Value>),
        scope: &mut Scope<'_>,
    ) {
        let (id, RuleTerms { test, lasting, .. }) = (firing.id, firing.terms);
        if !test.passes(value) {
            self.passing.remove(&(id, trigger));
            let ended = Hold::Cancelled(firing.causes[0].index);
            self.cancel((id, Some(trigger)), ended, scope.outcomes);
            scope.outcomes.push(firing.held(Hold::Value));
        } else if (test.is_range() || lasting.is_some()) && !self.passing.insert((id, trigger)) {
            scope.outcomes.push(firing.held(Hold::NoCrossing));
        } else if let Some(span) = *lasting {
            self.wait((id, Some(trigger)), firing, span);
        } else {
            self.check_hours(firing, scope);
        }
    }

    fn check_hours(&mut self, firing: Firing<'_>, scope: &mut Scope<'_>) {
        let (calendar, terms, time) = (
            &scope.site.terms.calendar,
            firing.terms,
            firing.time.seconds(),
        );
        if !(calendar.is_on(terms.days, time)
            && terms
                .between
                .is_none_or(|hours| calendar.is_between(hours, time)))
        {
            scope.outcomes.push(firing.held(Hold::Hours));
        } else if let Some(delay) = terms.delay {
            self.wait((firing.id, None), firing, delay);
        } else {
            self.check_conditions(firing, scope);
        }
    }

    fn check_conditions(&self, firing: Firing<'_>, scope: &mut Scope<'_>) {
        let (terms, mut conditions) = (firing.terms, Vec::new());
        for (position, condition) in terms.conditions.iter().enumerate() {
            let handlers = [Some(condition.event), condition.since]
                .into_iter()
                .flatten();
            let consulted = handlers.filter_map(|it| Some(self.latest.get(&it)?.index));
            if self.is_met(condition, firing.time) == condition.is_unless {
                let hold = Hold::Condition(position, consulted.collect());
                return scope.outcomes.push(firing.held(hold));
            }
            conditions.extend(consulted);
        }
        conditions.sort();
        conditions.dedup();
        let depth = firing.depth + u32::from(terms.is_guarded());
        let expires = terms.expires.or(scope.site.terms.expires);
        for &action in &firing.rule.actions {
            if depth > MAX_DEPTH {
                let causes = indices(&firing.causes);
                scope
                    .outcomes
                    .push(Outcome::Refused(action, causes, Refusal::Runaway));
                continue;
            }
            let terms = CommandTerms {
                value: terms.values.get(&action).cloned(),
                rule: terms.name.clone(),
                conditions: conditions.clone(),
                expiry: expires.map(|span| (firing.time, span)),
                urgent: terms.urgent,
                depth,
                on_failure: terms.on_failure.clone(),
            };
            scope.issue(action, firing.id.0, firing.causes.clone(), terms);
        }
    }

    fn is_met(&self, condition: &Condition, now: UnixTime) -> bool {
        let other = condition.since.and_then(|it| self.latest.get(&it));
        self.latest.get(&condition.event).is_some_and(|latest| {
            condition.test.passes(latest.value.as_ref())
                && condition
                    .within
                    .is_none_or(|span| now <= latest.time.after(span))
                && other.is_none_or(|other| other.index < latest.index)
        })
    }

    /// Starts a wait, or starts it afresh.
    fn wait(&mut self, wait: Wait, firing: Firing<'_>, span: Span) {
        let end = firing.time.after(span);
        if let Some((old, _)) = self.waits.insert(wait, (end, firing.causes)) {
            self.timers.remove(&(old, wait));
        }
        self.timers.insert((end, wait));
    }

    fn cancel(&mut self, wait: Wait, why: Hold, outcomes: &mut Vec<Outcome>) {
        if let Some((end, causes)) = self.waits.remove(&wait) {
            self.timers.remove(&(end, wait));
            outcomes.push(Outcome::Held(wait.0, indices(&causes), why));
        }
    }
}

impl Scope<'_> {
    fn issue(&mut self, action: Handler, chain: ChainId, causes: Vec<Cause>, terms: CommandTerms) {
        let command = OpenCommand {
            handler: action.id,
            chain,
            causes,
            entry: self.entry,
        };
        self.commands
            .issue(action.device, command, terms, self.outcomes);
    }
}
