//! Which rules an event triggers.

use std::collections::BTreeMap;

use tiot_protocol::ChainId;

use super::terms::{Definition, RuleId};
use super::{Handler, Rule, Site};

/// An event of a handler, registered in a chain.
type Occurrence = (ChainId, Handler);

/// A site's rules by trigger.
#[derive(Clone, Debug, Default)]
pub(crate) struct RuleIndex {
    /// Each rule's chain and position in it.
    by_trigger: BTreeMap<Handler, Vec<RuleId>>,
    by_canceller: BTreeMap<Handler, Vec<RuleId>>,
}

impl RuleIndex {
    /// Indexes a site's rules.
    pub fn new(site: &Definition) -> Self {
        let mut by_trigger = BTreeMap::<_, Vec<_>>::new();
        for (id, chain) in site.live_chains() {
            for (position, rule) in chain.rules.iter().enumerate() {
                for &trigger in &rule.triggers {
                    by_trigger.entry(trigger).or_default().push((id, position));
                }
            }
        }
        let mut by_canceller = BTreeMap::<_, Vec<_>>::new();
        for (&id, terms) in &site.terms.rules {
            for &handler in &terms.cancel_on {
                by_canceller.entry(handler).or_default().push(id);
            }
        }
        Self {
            by_trigger,
            by_canceller,
        }
    }

    /// The rules whose waits an event of this handler ends.
    pub fn cancelled_by(&self, handler: Handler) -> impl Iterator<Item = RuleId> {
        self.by_canceller
            .get(&handler)
            .into_iter()
            .flatten()
            .copied()
    }

    /// The rules for which an event of `handler` in `chain` is a trigger, each with its chain
    /// and its position there, in that order.
    pub fn triggered<'a>(
        &'a self,
        site: &'a Site,
        (chain, handler): Occurrence,
    ) -> impl Iterator<Item = (ChainId, usize, &'a Rule)> {
        self.by_trigger
            .get(&handler)
            .into_iter()
            .flatten()
            .filter_map(move |&(id, position)| {
                let owner = site
                    .chain(id)
                    .filter(|owner| id == chain || !owner.closed)?;
                Some((id, position, owner.rules.get(position)?))
            })
    }

    /// The actions of the rules for which `event` is a trigger, each with its rule's chain.
    pub fn effects<'a>(
        &'a self,
        site: &'a Site,
        event: Occurrence,
    ) -> impl Iterator<Item = Occurrence> {
        self.triggered(site, event)
            .flat_map(|(chain, _, rule)| rule.actions.iter().map(move |&action| (chain, action)))
    }
}
