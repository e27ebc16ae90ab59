//! Why an action did not happen.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};
use tiot_protocol::Span;

use super::commands::{Tracked, Tracker};
use super::replay::{Point, Replayer};
use crate::history::{CommandState, EventIndex, Hold, Leaf, LogKind, Note, Outcome, UnixTime};
use crate::ledger::{Error, Lookup, View};
use crate::provenance::text::printable;
use crate::site::{Definition, Handler, MQTT, RuleId, RuleTerms, Test};

/// So many of the newest commands and refusals are given, and so many events for one reason.
const MOST: usize = 20;

/// What stood between a handler's rules and its action, in a window of time.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct WhyNot {
    /// The `device:handler` that was asked about.
    pub target: String,
    /// The window's start, in RFC 3339.
    pub since: String,
    /// Its end.
    pub until: String,
    /// There is at least one. If the action did happen, one is of the kind `done`.
    pub reasons: Vec<Reason>,
}

/// One reason.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Reason {
    /// `no-rule`, `no-trigger`, `condition`, `waiting`, `stalled`, `refused`, `source-down`,
    /// `gateway-off`, or a command's state.
    pub kind: String,
    /// The rule that it concerns: its name, or its chain's and its number there.
    #[cfg_attr(feature = "http", schema(required))]
    pub rule: Option<String>,
    /// The ids of the events that show it.
    pub events: Vec<String>,
    /// A sentence.
    pub detail: String,
}

/// A reason before its events are named: its kind, rule, events and sentence.
type Finding = (&'static str, Option<String>, Vec<EventIndex>, String);

/// What the replay has seen of the window.
struct Window {
    target: Handler,
    commands: Tracker,
    /// For each rule and each stage that held it, the newest case.
    holds: BTreeMap<(RuleId, u8), Finding>,
    refusals: Vec<Finding>,
    troubles: BTreeMap<(LogKind, String), String>,
    outages: Vec<String>,
    /// The handlers that had events.
    fired: BTreeSet<Handler>,
}

impl Replayer {
    /// Why `device:handler` was not carried out in the `window` that ends `at`.
    pub fn why_not(
        &self,
        view: &View,
        target: &str,
        at: UnixTime,
        window: Span,
    ) -> Result<WhyNot, Error> {
        let mut lookup = Lookup::new(view);
        let (target, since) = (
            lookup.target(target)?,
            UnixTime(at.0.saturating_sub(window.0)),
        );
        let (mut point, mut seen) = (self.before(view, since), None);
        let mut has_crashed = false;
        while let Some(leaf) = Self::next(view, &point)? {
            if leaf.0.entry.time > at {
                has_crashed = logs(&leaf.0).any(|kind| kind == LogKind::Crash);
                break;
            } else if leaf.0.entry.time >= since {
                seen.get_or_insert_with(|| Window::open(target, &point))
                    .note_outage(&point, &leaf.0);
            }
            let outcomes = self.advance(&mut point, &leaf)?;
            if let Some(seen) = &mut seen {
                seen.follow(&point, &leaf.0, &outcomes);
            }
        }
        let mut seen = seen.unwrap_or_else(|| Window::open(target, &point));
        seen.outages
            .extend(match (point.stopped, point.state.site()) {
                (Some(time), _) => Some(format!("the gateway had been stopped since {time}")),
                (_, None) => Some("the ledger had not begun".to_owned()),
                _ => has_crashed
                    .then(|| format!("the gateway crashed at some time after {}", point.time)),
            });
        Ok(WhyNot {
            target: view.site()?.handler_name(target),
            since: since.to_string(),
            until: at.to_string(),
            reasons: seen.reasons(&point, &mut lookup)?,
        })
    }
}

fn logs(leaf: &Leaf) -> impl Iterator<Item = LogKind> {
    leaf.additions
        .notes
        .iter()
        .flatten()
        .filter_map(|note| match note {
            Note::Log(kind, ..) => Some(*kind),
            _ => None,
        })
}

impl Window {
    fn open(target: Handler, point: &Point) -> Self {
        Self {
            target,
            commands: Tracker::open(&point.state, |it| it.target == target),
            holds: BTreeMap::new(),
            refusals: Vec::new(),
            troubles: point.troubles.clone(),
            outages: Vec::new(),
            fired: BTreeSet::new(),
        }
    }

    /// Notes the end of an outage, given the point before its leaf.
    fn note_outage(&mut self, before: &Point, leaf: &Leaf) {
        let end = leaf.entry.time;
        if logs(leaf).any(|kind| kind == LogKind::Crash) {
            let start = before.time;
            self.outages.push(format!(
                "the gateway crashed after {start}, and was off until {end}"
            ));
        } else if let Some(start) = before
            .stopped
            .filter(|_| logs(leaf).any(|it| it == LogKind::Start))
        {
            self.outages
                .push(format!("the gateway was stopped from {start} until {end}"));
        }
        keep_newest(&mut self.outages);
    }

    fn follow(&mut self, point: &Point, leaf: &Leaf, outcomes: &[Outcome]) {
        let (target, Some(site)) = (self.target, point.state.definition()) else {
            return;
        };
        if leaf.additions.notes.is_some() {
            self.troubles.extend(point.troubles.clone());
        }
        let events = leaf
            .entry
            .block()
            .into_iter()
            .flat_map(|block| block.events());
        self.fired
            .extend(events.map(|(_, _, record)| Handler::of(&record.event)));
        for outcome in outcomes {
            self.commands
                .follow(&point.state, outcome, |it: &Tracked| it.target == target);
            self.commands.keep_newest(MOST);
            match outcome {
                Outcome::Refused(action, causes, why) if *action == target => {
                    self.refusals.push((
                        "refused",
                        None,
                        causes.clone(),
                        format!("it was not commanded: {why}"),
                    ));
                    keep_newest(&mut self.refusals);
                }
                Outcome::Held(rule, causes, hold) if acts(&site, *rule, target) => {
                    let (stage, consulted, detail) = explain(&site, *rule, hold);
                    let events = [&causes[..], consulted].concat();
                    self.holds.insert(
                        (*rule, stage),
                        ("condition", Some(site.rule_name(*rule)), events, detail),
                    );
                }
                _ => {}
            }
        }
    }

    fn reasons(self, point: &Point, lookup: &mut Lookup<'_>) -> Result<Vec<Reason>, Error> {
        let mut findings = self.refusals.clone();
        if let Some(site) = point.state.definition() {
            findings.extend(self.of_rules(&site, point));
        }
        findings.extend(self.holds.into_values());
        findings.extend(
            self.outages
                .into_iter()
                .map(|it| ("gateway-off", None, Vec::new(), it)),
        );

        let mut reasons = Vec::new();
        for command in self.commands.all.into_values() {
            let command = command.named(lookup)?;
            let (id, state) = (&command.id, command.state);
            let detail = match (state, &command.reason) {
                (CommandState::Done, _) => format!("it did happen, by command {id}"),
                (_, Some(reason)) => format!("command {id} ended as {state}: {reason}"),
                _ => format!("command {id} was still open"),
            };
            let events = command.causes.into_iter().chain(command.event).collect();
            reasons.push(Reason {
                kind: state.to_string(),
                rule: command.rule,
                events,
                detail,
            });
        }
        for (kind, rule, mut events, detail) in findings {
            events.truncate(MOST);
            reasons.push(Reason {
                kind: kind.to_owned(),
                rule,
                events: lookup.ids(&events)?,
                detail,
            });
        }
        if reasons.is_empty() {
            let detail =
                "no command failed, and no trigger came in the chain that its rule listens to"
                    .into();
            reasons.push(Reason {
                kind: "no-trigger".into(),
                rule: None,
                events: Vec::new(),
                detail,
            });
        }
        Ok(reasons)
    }

    /// The reasons that follow from the rules as they stood at the window's end.
    fn of_rules(&self, site: &Definition, point: &Point) -> Vec<Finding> {
        let ids = site
            .live_chains()
            .flat_map(|(id, chain)| (0..chain.rules.len()).map(move |it| (id, it)));
        let rules = Vec::from_iter(ids.filter(|&id| acts(site, id, self.target)));
        let mut findings = Vec::new();
        let is_fallback = |terms: &RuleTerms| terms.on_failure.iter().any(|it| it.0 == self.target);
        let fallbacks = Vec::from_iter(site.terms.rules.iter().filter(|it| is_fallback(it.1)));
        for &(&id, _) in fallbacks.iter().filter(|_| self.commands.all.is_empty()) {
            let detail = "none of the rule's commands failed".to_owned();
            findings.push(("no-trigger", Some(site.rule_name(id)), Vec::new(), detail));
        }
        if rules.is_empty() && fallbacks.is_empty() {
            findings.push((
                "no-rule",
                None,
                Vec::new(),
                "no rule has it as an action".to_owned(),
            ));
        }
        // The chains, devices and radios that the action depends on.
        let mut chains = BTreeSet::from_iter(site.home(self.target));
        let mut devices = BTreeSet::from([self.target.device]);
        for &id in &rules {
            let Some((rule, _)) = site.rule(id) else {
                continue;
            };
            chains.extend(
                rule.triggers
                    .iter()
                    .filter_map(|&it| site.home(it))
                    .chain([id.0]),
            );
            devices.extend(rule.triggers.iter().map(|it| it.device));
            let (name, mut waits) = (Some(site.rule_name(id)), false);
            for waiting in point.state.waiting().filter(|it| it.rule == id) {
                let detail = match waiting.until {
                    Some(time) => format!("the rule was waiting until {time}"),
                    None => "the rule was waiting for the rest of its triggers".to_owned(),
                };
                findings.push(("waiting", name.clone(), waiting.events, detail));
                waits = true;
            }
            let was_commanded = self
                .commands
                .all
                .values()
                .any(|it| it.rule.is_some() && it.rule == name);
            let was_held = self.holds.keys().any(|it| it.0 == id);
            if !(waits
                || was_commanded
                || was_held
                || rule.triggers.iter().any(|it| self.fired.contains(it)))
            {
                let triggers = Vec::from_iter(
                    rule.triggers
                        .iter()
                        .take(MOST)
                        .map(|&it| site.handler_name(it)),
                );
                let detail = format!("there was no event of {}", triggers.join(" or "));
                findings.push(("no-trigger", name, Vec::new(), detail));
            }
        }
        let radios = devices
            .iter()
            .filter_map(|&it| site.radios.get(site.device(it)?.radio?.0));
        let broker = devices.contains(&MQTT).then_some("mqtt");
        let sources = BTreeSet::from_iter(radios.map(|it| &*it.name).chain(broker));
        for ((kind, subject), detail) in &self.troubles {
            let kind = match kind {
                LogKind::Stall if chains.iter().any(|&it| site.chain_name(it) == subject) => {
                    "stalled"
                }
                LogKind::Silent if devices.iter().any(|&it| site.device_name(it) == subject) => {
                    "source-down"
                }
                LogKind::Down if sources.contains(&**subject) => "source-down",
                _ => continue,
            };
            findings.push((kind, None, Vec::new(), detail.clone()));
        }
        findings
    }
}

fn keep_newest<T>(items: &mut Vec<T>) {
    items.drain(..items.len().saturating_sub(MOST));
}

fn acts(site: &Definition, rule: RuleId, target: Handler) -> bool {
    site.rule(rule)
        .is_some_and(|(rule, _)| rule.actions.contains(&target))
}

/// The stage that held a rule, the further events that show it, and a sentence.
fn explain<'a>(site: &Definition, rule: RuleId, hold: &'a Hold) -> (u8, &'a [EventIndex], String) {
    let terms = site.terms.rules.get(&rule).cloned().unwrap_or_default();
    match hold {
        Hold::Value => (
            0,
            &[],
            format!("the trigger's value was not {}", terms.test),
        ),
        Hold::NoCrossing => (
            1,
            &[],
            format!("the trigger's value had been {} already", terms.test),
        ),
        Hold::Hours => (
            2,
            &[],
            "the trigger came outside the rule's hours or days".into(),
        ),
        Hold::Cancelled(by) => (
            3,
            std::slice::from_ref(by),
            "a later event ended the rule's wait".into(),
        ),
        Hold::Changed => (4, &[], "the rule was changed while it waited".into()),
        Hold::Condition(position, consulted) => {
            let detail = terms.conditions.get(*position).map_or(String::new(), |it| {
                let words = [
                    Some(site.handler_name(it.event)),
                    (it.test != Test::default()).then(|| it.test.to_string()),
                    it.within
                        .map(|span| format!("within {}", humantime::format_duration(span.into()))),
                    it.since
                        .map(|other| format!("since {}", site.handler_name(other))),
                ];
                let words = Vec::from_iter(words.into_iter().flatten()).join(" ");
                match it.is_unless {
                    true => format!("the rule acts unless there is {words}, and there was"),
                    false => format!("the rule acts only if there is {words}, and there was not"),
                }
            });
            (5, consulted, detail)
        }
    }
}

impl fmt::Display for WhyNot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "{}",
            printable(&format!(
                "{}, from {} until {}:",
                self.target, self.since, self.until
            ))
        )?;
        for Reason {
            kind,
            rule,
            events,
            detail,
        } in &self.reasons
        {
            let rule = rule
                .as_ref()
                .map_or(String::new(), |it| format!(" (rule {it})"));
            let events = if events.is_empty() {
                String::new()
            } else {
                format!("; see {}", events.join(", "))
            };
            writeln!(
                f,
                "  {}",
                printable(&format!("{kind}{rule}: {detail}{events}"))
            )?;
        }
        Ok(())
    }
}
