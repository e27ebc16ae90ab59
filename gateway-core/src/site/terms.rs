//! What a site says beyond who triggers whom: values, conditions, times and failures.

use std::collections::BTreeMap;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use tiot_protocol::{ChainId, DeviceId, HandlerId, Span};

use super::calendar::{Calendar, Days, TimeOfDay};
use super::value::Value;
use super::{Handler, Rule, Site};

/// A rule, by its chain and its position there.
pub(crate) type RuleId = (ChainId, usize);

/// One version of a site with its terms: all that the ledger records of a site file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    pub(crate) site: Arc<Site>,
    pub(crate) terms: Arc<Terms>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Terms {
    /// Only for the rules that have any.
    pub rules: BTreeMap<RuleId, RuleTerms>,
    pub units: BTreeMap<Handler, String>,
    pub heartbeats: BTreeMap<DeviceId, Heartbeat>,
    /// A schedule's local time, which replaces its period, and its days.
    pub timetables: BTreeMap<HandlerId, (Option<TimeOfDay>, Days)>,
    /// How long a command may wait, unless its rule says.
    pub expires: Option<Span>,
    pub calendar: Calendar,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct RuleTerms {
    pub name: Option<String>,
    /// What the trigger's value must be.
    pub test: Test,
    /// For how long it must go on being so.
    pub lasting: Option<Span>,
    pub between: Option<(TimeOfDay, TimeOfDay)>,
    pub days: Days,
    pub delay: Option<Span>,
    pub cancel_on: Vec<Handler>,
    pub conditions: Vec<Condition>,
    /// Of the actions that have one.
    pub values: BTreeMap<Handler, Value>,
    pub expires: Option<Span>,
    pub urgent: bool,
    pub on_failure: Vec<(Handler, Option<Value>)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Test {
    pub equals: Option<Value>,
    pub above: Option<Value>,
    pub below: Option<Value>,
}

/// An `if` or an `unless`, on a handler's latest event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Condition {
    pub is_unless: bool,
    pub event: Handler,
    pub test: Test,
    pub within: Option<Span>,
    pub since: Option<Handler>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Heartbeat {
    pub period: Span,
    /// The schedule agent's handler whose event says that it was missed.
    pub silence: Option<HandlerId>,
}

impl Definition {
    /// The site without its terms.
    pub fn site(&self) -> &Arc<Site> {
        &self.site
    }

    /// Whether the site alone would command the same actions, with the same values, at the same
    /// times. It may still have rules' names, units, heartbeats and `expires`.
    pub fn is_plain(&self) -> bool {
        let is_plain = |terms: &RuleTerms| {
            let (name, expires) = (terms.name.clone(), terms.expires);
            *terms
                == RuleTerms {
                    name,
                    expires,
                    ..RuleTerms::default()
                }
        };
        self.terms.rules.values().all(is_plain)
            && self.terms.timetables.is_empty()
            && self
                .terms
                .heartbeats
                .values()
                .all(|it| it.silence.is_none())
    }

    /// The unit of a handler's values.
    pub fn unit(&self, handler: Handler) -> Option<&str> {
        self.terms.units.get(&handler).map(String::as_str)
    }

    pub(crate) fn rule(&self, id @ (chain, position): RuleId) -> Option<(&Rule, &RuleTerms)> {
        static NONE: std::sync::LazyLock<RuleTerms> = std::sync::LazyLock::new(RuleTerms::default);
        let rule = self.site.chain(chain)?.rules.get(position)?;
        Some((rule, self.terms.rules.get(&id).unwrap_or_else(|| &NONE)))
    }

    /// A rule's name, or else its chain's and its number there.
    pub(crate) fn rule_name(&self, id: RuleId) -> String {
        let name = self.terms.rules.get(&id).and_then(|it| it.name.clone());
        name.unwrap_or_else(|| format!("{}#{}", self.site.chain_name(id.0), id.1 + 1))
    }
}

impl From<Site> for Definition {
    fn from(site: Site) -> Self {
        Self {
            site: Arc::new(site),
            terms: Arc::default(),
        }
    }
}

impl Deref for Definition {
    type Target = Site;

    fn deref(&self) -> &Site {
        &self.site
    }
}

impl RuleTerms {
    /// Whether a trigger may lead to nothing, or only after a while. Such a rule may be in a loop.
    pub fn is_guarded(&self) -> bool {
        self.test != Test::default() || !self.conditions.is_empty() || self.delay.is_some()
    }
}

impl Test {
    pub fn is_range(&self) -> bool {
        self.above.is_some() || self.below.is_some()
    }

    /// An event without a value passes only the empty test.
    pub fn passes(&self, value: Option<&Value>) -> bool {
        let number = value.and_then(Value::number);
        let beside = |limit: &Value| number.zip(limit.number());
        (self.equals.as_ref()).is_none_or(|wanted| value.is_some_and(|it| it.matches(wanted)))
            && (self.above.as_ref()).is_none_or(|it| beside(it).is_some_and(|(a, b)| a > b))
            && (self.below.as_ref()).is_none_or(|it| beside(it).is_some_and(|(a, b)| a < b))
    }
}

/// Such as `above 2 and below 8`.
impl fmt::Display for Test {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let parts = [
            ("equal to", &self.equals),
            ("above", &self.above),
            ("below", &self.below),
        ];
        let words =
            |(word, value): (_, &Option<Value>)| Some(format!("{word} {}", value.as_ref()?));
        f.write_str(&Vec::from_iter(parts.into_iter().filter_map(words)).join(" and "))
    }
}
