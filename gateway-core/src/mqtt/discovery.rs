//! Home Assistant's MQTT discovery: an event entity for each handler, a sensor for each that has a
//! unit, and a button for each that takes commands.

use serde_json::{Value, json};
use tiot_protocol::{DeviceId, HandlerId};

use super::topics::Topics;
use crate::broker::Message;
use crate::site::{Definition, Handler, USER, is_agent};

pub(super) struct Discovery {
    pub prefix: String,
    pub topics: Topics,
    /// The ledger's id. Entities are known by it and by numbers, none of which ever changes.
    pub ledger: String,
}

impl Discovery {
    /// Where Home Assistant says that it has started.
    pub fn birth_topic(&self) -> String {
        format!("{}/status", self.prefix)
    }

    /// The retained messages for one device. An empty one removes an entity, so those of
    /// removed handlers and withdrawn commands go without anyone having to remember them.
    pub fn messages(
        &self,
        site: &Definition,
        id: DeviceId,
        takes_commands: impl Fn(Handler) -> bool,
    ) -> Vec<Message> {
        let Some(device) = site.device(id).filter(|_| id != USER) else {
            return Vec::new();
        };
        let mut messages = Vec::new();
        for (number, handler) in (0..=u8::MAX).zip(&device.handlers) {
            let object = format!("{}_{number}", id.0);
            let mut entity = |component: &str, exists: bool, mut config: Value| {
                config["name"] = json!(handler.name);
                config["unique_id"] = json!(format!("tiot_{}_{object}_{component}", self.ledger));
                config["availability_topic"] = json!(self.topics.status());
                config["origin"] =
                    json!({ "name": "tiot", "sw_version": env!("CARGO_PKG_VERSION") });
                config["device"] = json!({
                    "identifiers": [format!("tiot_{}_{}", self.ledger, id.0)],
                    "name": device.name,
                    "model": format!("tiot {} of {}", if is_agent(id) { "agent" } else { "node" }, site.name),
                });
                let topic = format!(
                    "{}/{component}/tiot_{}/{object}/config",
                    self.prefix, self.ledger
                );
                let payload = if exists {
                    config.to_string()
                } else {
                    String::new()
                };
                messages.push(Message::retained(topic, payload));
            };
            let event = json!({
                "state_topic": self.topics.event(&device.name, &handler.name),
                "event_types": [handler.name],
                "qos": 1,
            });
            entity("event", handler.home.is_some(), event);
            if !is_agent(id) {
                let unit = site.unit(Handler {
                    device: id,
                    id: HandlerId(number),
                });
                let sensor = json!({
                    "state_topic": self.topics.event(&device.name, &handler.name),
                    "value_template": "{{ value_json.value | default(none) }}",
                    "unit_of_measurement": unit,
                    "state_class": "measurement",
                    "qos": 1,
                });
                entity("sensor", unit.is_some() && handler.home.is_some(), sensor);
                let button =
                    json!({ "command_topic": self.topics.command(&device.name, &handler.name) });
                entity(
                    "button",
                    takes_commands(Handler {
                        device: id,
                        id: HandlerId(number),
                    }),
                    button,
                );
            }
        }
        messages
    }
}
