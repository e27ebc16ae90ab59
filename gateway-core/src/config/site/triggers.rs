//! The `[[trigger]]` tables: MQTT messages that start chains.

use toml::{Spanned, Value};

use super::names::{MAX_AGENT_HANDLERS, agent_handler, distinct};
use crate::config::tables::TriggerTable;
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, exact};
use crate::site::{MQTT, Site, Trigger};

/// The most octets of a topic, a field's path or a value.
const MAX_TEXT: usize = 256;

pub(crate) fn add(site: &mut Site, tables: &[TriggerTable]) -> Result<(), Fault> {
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
pub(crate) fn topic(place: &Name) -> Result<String, Fault> {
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
