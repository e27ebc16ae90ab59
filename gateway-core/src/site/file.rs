//! The tables and keys of a site file, each value with its place in the text.

use std::fmt;

use serde::de::{self, IgnoredAny, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use tiot_protocol::Span;
use toml::Spanned;

use super::error::Fault;
use crate::quantity;

pub(super) type Name = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct File {
    pub name: Name,
    pub cut: Option<Spanned<i64>>,
    pub reserved_miner: Option<Name>,
    #[serde(default)]
    pub radio: Vec<Radio>,
    #[serde(default)]
    pub device: Vec<Device>,
    #[serde(default)]
    pub schedule: Vec<Schedule>,
    #[serde(default)]
    pub trigger: Vec<super::triggers::Table>,
    #[serde(default)]
    pub chain: Vec<Chain>,
    #[serde(rename = "region")]
    _region: Option<IgnoredAny>,
    #[serde(rename = "transmit")]
    _transmit: Option<IgnoredAny>,
    #[serde(rename = "sdr")]
    _sdr: Option<IgnoredAny>,
    #[serde(rename = "link")]
    _link: Option<IgnoredAny>,
    #[serde(rename = "node")]
    _node: Option<IgnoredAny>,
    #[serde(rename = "http")]
    _http: Option<IgnoredAny>,
    #[serde(rename = "mqtt")]
    _mqtt: Option<IgnoredAny>,
    #[serde(rename = "mirror")]
    _mirror: Option<IgnoredAny>,
}

/// The keys that a gateway reads only when it starts. They describe its computer, so the ledger
/// does not record them, and each has a module that reads it.
pub(super) const SETUP: [&str; 7] = [
    "region", "transmit", "sdr", "link", "http", "mqtt", "mirror",
];

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Radio {
    pub name: Name,
    pub phy: Name,
    pub frequency: Quantity,
    pub sf: Option<Spanned<i64>>,
    pub bandwidth: Option<Quantity>,
    pub coding_rate: Option<Name>,
    pub rate: Option<Quantity>,
    pub wake_interval: Option<Quantity>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Device {
    pub name: Name,
    pub radio: Name,
    pub handlers: Option<Names>,
    pub key: Option<Spanned<i64>>,
    #[serde(default)]
    pub revoked: bool,
    pub reserved_miner: Option<Name>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Schedule {
    pub name: Name,
    pub every: Option<Quantity>,
    pub at: Option<Name>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Chain {
    pub name: Name,
    pub miners: Option<Names>,
    #[serde(default)]
    pub closed: bool,
    #[serde(default)]
    pub rule: Vec<Rule>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Rule {
    pub when: Option<Names>,
    pub when_all: Option<Names>,
    pub within: Option<Quantity>,
    pub then: Names,
}

/// One name, or a list of them.
#[derive(Deserialize)]
#[serde(transparent)]
pub(super) struct Names(pub Spanned<OneOrMany>);

pub(super) enum OneOrMany {
    One(String),
    Many(Vec<Name>),
}

impl Names {
    pub fn to_vec(&self) -> Vec<Name> {
        match self.0.get_ref() {
            OneOrMany::One(name) => vec![Spanned::new(self.0.span(), name.clone())],
            OneOrMany::Many(names) => names.clone(),
        }
    }
}

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = OneOrMany;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name in quotes, or a list of them")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<OneOrMany, E> {
                Ok(OneOrMany::One(name.to_owned()))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<OneOrMany, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(names)).map(OneOrMany::Many)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

/// A number, or text with a unit.
#[derive(Deserialize)]
#[serde(transparent)]
pub(super) struct Quantity(pub Spanned<toml::Value>);

impl Quantity {
    pub fn hertz(&self) -> Result<f64, Fault> {
        quantity::hertz(&self.text()).map_err(|error| Fault::at(&self.0, error))
    }

    /// A length of time from `least` to `most`.
    pub fn span(&self, least: Span, most: Span) -> Result<Span, Fault> {
        let span = quantity::duration(&self.text())
            .map_err(|e| Fault::at(&self.0, e))?
            .into();
        if (least..=most).contains(&span) {
            return Ok(span);
        }
        let [least, most] = [least, most].map(|limit| humantime::format_duration(limit.into()));
        Err(Fault::at(
            &self.0,
            format!("this must be from {least} to {most}"),
        ))
    }

    fn text(&self) -> String {
        match self.0.get_ref() {
            toml::Value::String(text) => text.clone(),
            other => other.to_string(),
        }
    }
}

/// A whole number from `least` to `most`, or `default` if the key is absent.
pub(super) fn whole<T: TryFrom<i64> + PartialOrd + fmt::Display>(
    value: Option<&Spanned<i64>>,
    key: &str,
    [least, most]: [T; 2],
    default: T,
) -> Result<T, Fault> {
    let Some(value) = value else {
        return Ok(default);
    };
    T::try_from(*value.get_ref())
        .ok()
        .filter(|number| *number >= least && *number <= most)
        .ok_or_else(|| Fault::at(value, format!("{key} must be from {least} to {most}")))
}
