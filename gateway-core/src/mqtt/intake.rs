//! Decides which messages are commands or triggers.

use std::collections::{BTreeSet, HashMap};

use serde::Deserialize;
use serde_json::Value;
use tiot_protocol::HandlerId;

use super::topics::Topics;
use crate::broker::Message;
use crate::config::mqtt::Commands;
use crate::site::{self, Handler, Site, Trigger, composed, folded};

const MAX_ID: usize = 64;

/// What a message asks of the gateway.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Call {
    /// A command, with what its message says.
    Invoke(Handler, Command),
    Trigger(HandlerId),
}

#[derive(Default)]
pub(super) struct Intake {
    /// What the topic of a command begins with, if the site takes any.
    prefix: Option<String>,
    /// By the rest of the topic.
    commands: HashMap<String, Handler>,
    allowed: BTreeSet<Handler>,
    /// Each with whether its last message matched.
    triggers: Vec<(Trigger, bool)>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Command {
    /// Under this it is carried out only once.
    pub id: Option<String>,
    pub value: Option<site::Value>,
}

impl Intake {
    /// Takes up a version of the site.
    pub fn install(&mut self, site: &Site, commands: &Commands, topics: &Topics) {
        let listed: Option<BTreeSet<_>> = match commands {
            Commands::All => None,
            Commands::Only(names) => Some(names.iter().map(|name| folded(name)).collect()),
        };
        let is_listed = |&handler: &Handler| {
            let name = || folded(&site.handler_name(handler));
            listed.as_ref().is_none_or(|names| names.contains(&name()))
        };
        let handlers = site.live_devices().flat_map(|(device, table, _)| {
            let ids = (0..=u8::MAX).map(HandlerId).take(table.handlers.len());
            ids.map(move |id| Handler { device, id })
        });
        self.allowed = handlers.filter(is_listed).collect();
        let prefix = topics.commands();
        let by_topic = |&handler: &Handler| {
            let topic = topics.command(
                site.device_name(handler.device),
                &site.handler(handler)?.name,
            );
            Some((topic[prefix.len()..].to_owned(), handler))
        };
        self.commands = self.allowed.iter().filter_map(by_topic).collect();
        self.prefix = (!self.allowed.is_empty()).then_some(prefix);
        let matched = |trigger| {
            self.triggers
                .iter()
                .any(|(old, matched)| old == trigger && *matched)
        };
        self.triggers = site
            .triggers
            .iter()
            .map(|t| (t.clone(), matched(t)))
            .collect();
    }

    /// No two of these overlap, for a broker may deliver a message once for each that it matches.
    pub fn filters(&self) -> impl Iterator<Item = String> {
        let commands = self.prefix.iter().map(|prefix| format!("{prefix}+/+"));
        commands.chain(
            self.triggers
                .iter()
                .map(|(trigger, _)| trigger.topic.clone()),
        )
    }

    pub fn allows(&self, handler: Handler) -> bool {
        self.allowed.contains(&handler)
    }

    /// What a message asks for, or why it is refused.
    pub fn read(&mut self, message: &Message) -> Result<Vec<Call>, &'static str> {
        // An empty message clears a retained one, and the broker passes it on like any other.
        let payload = message.payload.trim_ascii();
        if payload.is_empty() {
            return Ok(Vec::new());
        }
        let prefix = self.prefix.as_ref();
        if let Some(rest) = prefix.and_then(|prefix| message.topic.strip_prefix(prefix)) {
            let target = self.commands.get(&folded(rest));
            let target = target.ok_or("`commands` in the site file lists no such handler")?;
            if message.retain {
                return Err("a retained command is not carried out");
            }
            return Ok(vec![Call::Invoke(*target, command(payload)?)]);
        }
        let (mut calls, mut json) = (Vec::new(), None);
        let on_topic = self
            .triggers
            .iter_mut()
            .filter(|(t, _)| t.topic == message.topic);
        for (trigger, matched) in on_topic {
            let equals = trigger.equals.as_deref();
            let matches = match &trigger.field {
                None => equals.is_none_or(|wanted| {
                    str::from_utf8(payload).is_ok_and(|text| composed(text) == wanted)
                }),
                Some(path) => {
                    let json = json.get_or_insert_with(|| {
                        serde_json::from_slice(payload).unwrap_or(Value::Null)
                    });
                    let Some(value) = field(json, path) else {
                        continue;
                    };
                    is_match(value, equals)
                }
            };
            let is_repeat = std::mem::replace(matched, matches) && trigger.on_change;
            if matches && !is_repeat && !message.retain {
                calls.push(Call::Trigger(trigger.handler));
            }
        }
        Ok(calls)
    }
}

/// For the fuzz targets: how many calls a message makes of a site that takes every command under
/// the topic `tiot`.
#[doc(hidden)]
pub fn count_calls(site: &Site, topic: &str, payload: &[u8]) -> usize {
    let mut intake = Intake::default();
    intake.install(site, &Commands::All, &Topics("tiot".into()));
    let calls = intake.read(&Message::new(topic.into(), payload));
    calls.map_or(0, |calls| calls.len())
}

fn command(payload: &[u8]) -> Result<Command, &'static str> {
    // This is what a button of Home Assistant sends.
    if payload.eq_ignore_ascii_case(b"PRESS") {
        return Ok(Command::default());
    }
    let command = serde_json::from_slice(payload)
        .ok()
        .filter(|_| payload.starts_with(b"{"));
    let is_valid = |it: &Command| {
        it.id
            .as_ref()
            .is_none_or(|id| (1..=MAX_ID).contains(&id.len()))
    };
    let problem = r#"a command reads PRESS, or {"id":"…","value":…} with an id of 1 to 64 octets and a value of 1 to 32"#;
    command.filter(is_valid).ok_or(problem)
}

fn field<'a>(json: &'a Value, path: &str) -> Option<&'a Value> {
    path.split('.').try_fold(json, |value, key| match value {
        Value::Array(items) => items.get(key.parse::<usize>().ok()?),
        value => value.get(key),
    })
}

fn is_match(value: &Value, wanted: Option<&str>) -> bool {
    match (value, wanted) {
        (Value::Null, _) => false,
        (Value::String(text), None) => !text.is_empty(),
        (_, None) => true,
        (Value::String(text), Some(wanted)) => composed(text.trim()) == wanted,
        (Value::Bool(truth), Some(wanted)) => wanted.parse() == Ok(*truth),
        (Value::Number(number), Some(wanted)) => number.as_f64() == wanted.parse().ok(),
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SITE: &str = r#"
        name = "shed"
        radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" }]
        device = [{ name = "Tür #1", radio = "fsk", handlers = ["open", "lock"] }]
        trigger = [
            { name = "any", topic = "a" },
            { name = "on", topic = "b", equals = "ON" },
            { name = "opened", topic = "c", field = "state.0.contact", equals = false, on_change = true },
            { name = "one", topic = "c", field = "n", equals = 1 },
            { name = "pressed", topic = "c", field = "action" },
        ]
        [[chain]]
        name = "all"
        rule = [{ when = ["mqtt:any", "mqtt:on", "mqtt:opened", "mqtt:one", "mqtt:pressed"], then = "Tür #1:open" }]
    "#;

    fn intake() -> (Intake, Site) {
        let (mut intake, site) = (Intake::default(), Site::parse(SITE).unwrap());
        intake.install(
            &site,
            &Commands::Only(vec!["tür #1:open".into()]),
            &Topics("t".into()),
        );
        (intake, site)
    }

    #[test]
    fn a_trigger_fires_on_live_messages_with_its_value() {
        let (mut intake, _) = intake();
        let (open, shut) = (
            r#"{"state":[{"contact":false}]}"#,
            r#"{"state":[{"contact":true}]}"#,
        );
        for (topic, payload, retain, fired) in [
            ("a", "x", true, &[][..]),
            ("a", "x", false, &[0]),
            ("a", "", false, &[]),
            ("a/b", "x", false, &[]),
            ("b", "OFF", false, &[]),
            ("b", "ON\n", false, &[1]),
            ("c", open, true, &[]),
            ("c", r#"{"battery":9,"action":""}"#, false, &[]),
            ("c", open, false, &[]),
            ("c", shut, false, &[]),
            ("c", open, false, &[2]),
            ("c", r#"{"n":1.0,"action":"hold"}"#, false, &[3, 4]),
            ("c", r#"{"n":2,"action":null}"#, false, &[]),
            ("c", &"[".repeat(100_000), false, &[]),
        ] {
            let message = Message {
                retain,
                ..Message::new(topic.into(), payload)
            };
            let calls: Vec<_> = fired
                .iter()
                .map(|&id| Call::Trigger(HandlerId(id)))
                .collect();
            assert_eq!(intake.read(&message), Ok(calls), "{topic} {payload:.40}");
        }
    }

    #[test]
    fn only_a_live_press_of_a_listed_handler_is_a_command() {
        const OPEN: &str = "t/command/TÜR%20%231/open";
        let (mut intake, site) = intake();
        let target = site.find_handler("tür #1:open").unwrap();
        let mut read =
            |topic: &str, payload: &str| intake.read(&Message::new(topic.into(), payload));
        assert_eq!(
            read(OPEN, "PRESS"),
            Ok(vec![Call::Invoke(target, Command::default())])
        );
        assert_eq!(
            read(OPEN, r#"{"id":"7"}"#),
            Ok(vec![Call::Invoke(
                target,
                Command {
                    id: Some("7".into()),
                    value: None
                }
            )])
        );
        assert_eq!(read(OPEN, ""), Ok(Vec::new()));
        for payload in ["OFF", r#"["7"]"#, r#"{"state":"OFF"}"#, r#"{"id":""}"#] {
            assert!(read(OPEN, payload).is_err(), "{payload}");
        }
        assert!(read("t/command/tür%20%231/lock", "PRESS").is_err());
        assert!(
            intake
                .read(&Message::retained(OPEN.into(), "PRESS"))
                .is_err()
        );
    }
}
