//! The `[[trigger]]` tables: MQTT messages that start chains.

use serde::{Deserialize, Serialize};
use tiot_protocol::HandlerId;
use toml::{Spanned, Value};

use super::error::Fault;
use super::resolve::{MAX_AGENT_HANDLERS, agent_handler, distinct};
use super::values::{Name, exact};
use super::{MQTT, Site};

/// The most octets of a topic, a field's path or a value.
const MAX_TEXT: usize = 256;

/// The messages that are events of one handler of the [`MQTT`] agent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Trigger {
    /// The handler.
    pub handler: HandlerId,
    /// Their topic, without wildcards.
    pub topic: String,
    /// Where their value is in a JSON payload, as keys between dots. Otherwise it is the payload.
    pub field: Option<String>,
    /// The value that they have. Otherwise any will do.
    pub equals: Option<String>,
    /// Whether a message counts only if the one before had another value.
    pub on_change: bool,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Table {
    pub name: Name,
    pub topic: Name,
    field: Option<Name>,
    equals: Option<Spanned<Value>>,
    #[serde(default)]
    on_change: bool,
}

pub(super) fn add(site: &mut Site, tables: &[Table]) -> Result<(), Fault> {
    let names = tables.iter().map(|table| &table.name);
    distinct("trigger", names, MAX_AGENT_HANDLERS)?;
    for table in tables {
        let field = table.field.as_ref();
        let trigger = Trigger {
            handler: agent_handler(site, MQTT, "trigger", &table.name)?,
            topic: topic(&table.topic)?,
            field: field.map(|f| exact(f, f.get_ref(), MAX_TEXT)).transpose()?,
            equals: table.equals.as_ref().map(value).transpose()?,
            on_change: table.on_change,
        };
        site.triggers.push(trigger);
    }
    Ok(())
}

/// A topic that a message can have.
pub(super) fn topic(place: &Name) -> Result<String, Fault> {
    let topic = exact(place, place.get_ref(), MAX_TEXT)?;
    if topic.contains(['+', '#']) {
        return Err(Fault::at(place, "name one topic, without + or #"));
    }
    Ok(topic)
}

fn value(place: &Spanned<Value>) -> Result<String, Fault> {
    match place.get_ref() {
        Value::String(value) => exact(place, value.trim(), MAX_TEXT),
        value @ (Value::Integer(_) | Value::Float(_) | Value::Boolean(_)) => Ok(value.to_string()),
        _ => Err(Fault::at(
            place,
            "`equals` takes text, a number, true or false",
        )),
    }
}
