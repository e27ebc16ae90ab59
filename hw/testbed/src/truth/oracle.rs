//! Which actions the site's rules call for. It is written apart from the gateway's own
//! reading of the rules, so that the two can be compared.

use std::collections::BTreeMap;

use tiot_gateway::site::{Handler, Rule, Site};
use tiot_protocol::{ChainId, Span};

use super::event::Cause;

/// An action that ought to be carried out.
#[derive(Clone, Debug)]
pub(crate) struct Due {
    pub action: Handler,
    pub chain: ChainId,
    pub causes: Vec<Cause>,
}

#[derive(Debug, Default)]
pub(crate) struct Oracle {
    rules: Vec<Watched>,
    by_trigger: BTreeMap<Handler, Vec<usize>>,
}

#[derive(Debug)]
struct Watched {
    place: (ChainId, usize),
    closed: bool,
    rule: Rule,
    /// For each trigger of an all-of rule, its last unused occurrence and the time of that.
    seen: Vec<Option<(Cause, Span)>>,
}

impl Oracle {
    pub fn set_site(&mut self, site: &Site) {
        let old = std::mem::take(self).rules;
        for (id, chain) in site.live_chains() {
            for (position, rule) in chain.rules.iter().enumerate() {
                let place = (id, position);
                let same = old
                    .iter()
                    .find(|old| old.place == place && old.rule == *rule);
                let seen = same.map_or(vec![None; rule.triggers.len()], |old| old.seen.clone());
                for &trigger in &rule.triggers {
                    self.by_trigger
                        .entry(trigger)
                        .or_default()
                        .push(self.rules.len());
                }
                self.rules.push(Watched {
                    place,
                    closed: chain.closed,
                    rule: rule.clone(),
                    seen,
                });
            }
        }
    }

    /// What follows from an event that is now durable, and that the gateway got at `time`.
    pub fn consequences(
        &mut self,
        event: &Cause,
        (chain, handler): (ChainId, Handler),
        time: Span,
    ) -> Vec<Due> {
        let mut due = Vec::new();
        for &index in self.by_trigger.get(&handler).into_iter().flatten() {
            let watched = &mut self.rules[index];
            if watched.closed && watched.place.0 != chain {
                continue;
            }
            let causes = if watched.rule.all {
                watched.all_of(event, handler, time)
            } else {
                Some(vec![event.clone()])
            };
            let Some(causes) = causes else { continue };
            let chain = watched.place.0;
            due.extend(watched.rule.actions.iter().map(|&action| Due {
                action,
                chain,
                causes: causes.clone(),
            }));
        }
        due
    }
}

impl Watched {
    fn all_of(&mut self, event: &Cause, handler: Handler, time: Span) -> Option<Vec<Cause>> {
        let position = self
            .rule
            .triggers
            .iter()
            .position(|&trigger| trigger == handler)?;
        self.seen[position] = Some((event.clone(), time));
        let newest = self.seen.iter().flatten().map(|seen| seen.1).max()?;
        for seen in &mut self.seen {
            seen.take_if(|seen| {
                self.rule
                    .within
                    .is_some_and(|within| seen.1 + within < newest)
            });
        }
        let causes = self
            .seen
            .iter()
            .map(|seen| Some(seen.as_ref()?.0.clone()))
            .collect::<Option<_>>()?;
        self.seen.fill(None);
        Some(causes)
    }
}
