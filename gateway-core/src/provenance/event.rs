//! An event as users and scripts see it.

use serde::{Deserialize, Serialize};

use crate::history::{EntryIndex, EventIndex, UnixTime};
use crate::ledger::{Error, Found, Lookup, Outline};
use crate::site::MQTT;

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
}

impl Event {
    /// Names an event and its causes.
    pub fn describe(lookup: &mut Lookup<'_>, found: &Found) -> Result<Self, Error> {
        Self::of(lookup, &found.outline())
    }

    pub(crate) fn of(lookup: &mut Lookup<'_>, event: &Outline) -> Result<Self, Error> {
        let site = lookup.view().site()?;
        let (device, handler) = event.names(site);
        let chain = site.chain(event.chain).filter(|chain| !chain.isolated);
        let causes = (event.causes.iter()).map(|&cause| Ok(lookup.outline(cause)?.id(site)));
        Ok(Self {
            id: event.id(site),
            index: event.index,
            device: device.to_owned(),
            handler: handler.to_owned(),
            chain: chain.map(|chain| chain.name.clone()),
            causes: causes.collect::<Result<_, Error>>()?,
            block: event.block,
            time: event.time,
            target: (event.invocation.as_ref()).map(|it| site.handler_name(it.target)),
            vouched_by: (event.handler.device == MQTT).then(|| "gateway".to_owned()),
        })
    }
}

mod rfc3339 {
    use serde::{Deserialize, Deserializer, Serializer, de};

    use crate::history::UnixTime;

    pub fn serialize<S: Serializer>(time: &UnixTime, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(time)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<UnixTime, D::Error> {
        String::deserialize(deserializer)?
            .parse()
            .map_err(de::Error::custom)
    }
}
