//! The tables and keys of a site file, each value with its place in the text.

mod host;

use serde::Deserialize;
use toml::Spanned;

use super::text::items::{Items, Named};
use super::text::values::{Name, Names, Quantity};
pub(crate) use host::*;

/// All of the file, so that no command passes over a misspelt key in a table that it does not use.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct File {
    pub name: Option<Name>,
    pub cut: Option<Spanned<i64>>,
    pub reserved_miner: Option<Name>,
    pub timezone: Option<Name>,
    pub location: Option<Spanned<toml::Value>>,
    pub expires: Option<Quantity>,
    #[serde(default)]
    pub radio: Vec<Radio>,
    #[serde(default)]
    pub device: Vec<Device>,
    #[serde(default)]
    pub schedule: Vec<Schedule>,
    #[serde(default)]
    pub trigger: Vec<TriggerTable>,
    #[serde(default)]
    pub chain: Vec<Chain>,
    pub region: Option<Name>,
    pub transmit: Option<Spanned<bool>>,
    #[serde(default)]
    pub sdr: Vec<SdrTable>,
    #[serde(default)]
    pub link: Vec<LinkTable>,
    #[serde(default)]
    pub node: Vec<NodeTable>,
    #[serde(default)]
    pub http: HttpTable,
    pub mqtt: Option<MqttTable>,
    pub mirror: Option<FeedTable>,
}

impl File {
    /// The keys that differ, among those that a gateway reads only when it starts. They describe
    /// its computer, so the ledger does not record them.
    pub fn differences_in_setup(&self, other: &Self) -> Vec<&'static str> {
        let keys = [
            ("region", self.region != other.region),
            ("transmit", self.transmit != other.transmit),
            ("sdr", self.sdr != other.sdr),
            ("link", self.link != other.link),
            ("http", self.http != other.http),
            ("mqtt", self.mqtt != other.mqtt),
            ("mirror", self.mirror != other.mirror),
        ];
        keys.iter().filter(|key| key.1).map(|key| key.0).collect()
    }
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Radio {
    pub name: Name,
    pub phy: Name,
    pub frequency: Quantity,
    pub sf: Option<Spanned<i64>>,
    pub bandwidth: Option<Quantity>,
    pub coding_rate: Option<Name>,
    pub rate: Option<Quantity>,
    pub wake_interval: Option<Quantity>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Device {
    pub name: Name,
    pub radio: Name,
    pub handlers: Option<Items<Handler>>,
    pub heartbeat: Option<Quantity>,
    pub key: Option<Spanned<i64>>,
    #[serde(default)]
    pub revoked: bool,
    pub reserved_miner: Option<Name>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Schedule {
    pub name: Name,
    pub every: Option<Quantity>,
    pub at: Option<Spanned<toml::Value>>,
    pub days: Option<Names>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TriggerTable {
    pub name: Name,
    pub topic: Name,
    pub field: Option<Name>,
    pub equals: Option<Spanned<toml::Value>>,
    #[serde(default)]
    pub on_change: bool,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Chain {
    pub name: Name,
    pub miners: Option<Names>,
    #[serde(default)]
    pub closed: bool,
    #[serde(default)]
    pub rule: Vec<Rule>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Rule {
    pub name: Option<Name>,
    pub when: Option<Names>,
    pub when_all: Option<Names>,
    pub when_silent: Option<Names>,
    pub within: Option<Quantity>,
    pub equals: Option<Spanned<toml::Value>>,
    pub above: Option<Spanned<toml::Value>>,
    pub below: Option<Spanned<toml::Value>>,
    pub r#for: Option<Quantity>,
    pub between: Option<Name>,
    pub days: Option<Names>,
    pub after: Option<Quantity>,
    pub cancel_on: Option<Names>,
    pub r#if: Option<Items<Condition>>,
    pub unless: Option<Items<Condition>>,
    pub then: Items<Action>,
    pub expires: Option<Quantity>,
    #[serde(default)]
    pub urgent: bool,
    pub on_failure: Option<Items<Action>>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Handler {
    pub name: Name,
    pub unit: Option<Name>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Action {
    pub action: Name,
    pub value: Option<Spanned<toml::Value>>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Condition {
    pub event: Name,
    pub equals: Option<Spanned<toml::Value>>,
    pub above: Option<Spanned<toml::Value>>,
    pub below: Option<Spanned<toml::Value>>,
    pub within: Option<Quantity>,
    pub since: Option<Name>,
}

impl Named for Handler {
    fn name(&self) -> &Name {
        &self.name
    }
}

impl Named for Action {
    fn name(&self) -> &Name {
        &self.action
    }
}

impl Named for Condition {
    fn name(&self) -> &Name {
        &self.event
    }
}
