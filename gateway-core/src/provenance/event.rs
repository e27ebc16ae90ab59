//! An event as users and scripts see it.

use serde::{Deserialize, Serialize};

use crate::history::{EntryIndex, EventIndex, UnixTime};
use crate::ledger::{Error, Found, Lookup, Outline};
use crate::site::{MQTT, Value};

/// A registered event, by name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Event {
    /// `device:handler:counter`.
    pub id: String,
    /// Its position in the ledger.
    #[cfg_attr(feature = "http", schema(value_type = u64))]
    pub index: EventIndex,
    /// Its device, or `user`, `schedule` or `mqtt`.
    pub device: String,
    /// Its handler, or the name of the user, schedule or trigger.
    pub handler: String,
    /// Its chain. An isolated event has none.
    #[cfg_attr(feature = "http", schema(required))]
    pub chain: Option<String>,
    /// The ids of its direct causes.
    pub causes: Vec<String>,
    /// The block that registered it.
    #[cfg_attr(feature = "http", schema(value_type = u64))]
    pub block: EntryIndex,
    /// When the gateway admitted it.
    #[serde(with = "rfc3339")]
    #[cfg_attr(feature = "http", schema(value_type = String, format = DateTime))]
    pub time: UnixTime,
    /// The `device:handler` that a user asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    /// `gateway` for an MQTT message, whose sender no key or token has authenticated.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub vouched_by: Option<String>,
    /// What it carries: a number, `true` or `false`, or short text.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[cfg_attr(feature = "http", schema(value_type = Option<serde_json::Value>))]
    pub value: Option<Value>,
    /// The unit of that value.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<String>,
    /// The name of the rule that commanded it, if that has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// The ids of the events that its rule consulted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub conditions: Vec<String>,
    /// When it happened, if its device says that it waited before it was admitted.
    #[serde(
        default,
        skip_serializing_if = "Option::is_none",
        with = "rfc3339::optional"
    )]
    #[cfg_attr(feature = "http", schema(value_type = Option<String>, format = DateTime))]
    pub happened: Option<UnixTime>,
}

impl Event {
    /// Names an event and its causes.
    pub fn describe(lookup: &mut Lookup<'_>, found: &Found) -> Result<Self, Error> {
        Self::of(lookup, &found.outline())
    }

    /// Its id, and its value if it has one: `freezer:temperature:7 = -11.4 °C`.
    pub fn label(&self) -> String {
        match (&self.value, &self.unit) {
            (Some(value), Some(unit)) => format!("{} = {value} {unit}", self.id),
            (Some(value), None) => format!("{} = {value}", self.id),
            (None, _) => self.id.clone(),
        }
    }

    pub(crate) fn of(lookup: &mut Lookup<'_>, event: &Outline) -> Result<Self, Error> {
        let site = lookup.view().site()?;
        let (device, handler) = event.names(site);
        let chain = site.chain(event.chain).filter(|chain| !chain.isolated);
        let detail = lookup.detail(event)?;
        Ok(Self {
            id: event.id(site),
            index: event.index,
            device: device.to_owned(),
            handler: handler.to_owned(),
            chain: chain.map(|chain| chain.name.clone()),
            causes: lookup.ids(&event.causes)?,
            block: event.block,
            time: event.time,
            target: (event.invocation.as_ref()).map(|it| site.handler_name(it.target)),
            vouched_by: (event.handler.device == MQTT).then(|| "gateway".to_owned()),
            value: detail.value,
            unit: detail.unit,
            rule: detail.rule,
            conditions: lookup.ids(&detail.conditions)?,
            happened: detail.happened,
        })
    }
}

mod rfc3339 {
    use serde::{Deserialize, Deserializer, Serializer, de};

    use crate::history::UnixTime;

    pub mod optional {
        use super::*;

        pub fn serialize<S: Serializer>(
            time: &Option<UnixTime>,
            serializer: S,
        ) -> Result<S::Ok, S::Error> {
            super::serialize(&time.unwrap_or_default(), serializer)
        }

        pub fn deserialize<'de, D: Deserializer<'de>>(
            deserializer: D,
        ) -> Result<Option<UnixTime>, D::Error> {
            super::deserialize(deserializer).map(Some)
        }
    }

    pub fn serialize<S: Serializer>(time: &UnixTime, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(time)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<UnixTime, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}
