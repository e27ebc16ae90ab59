//! A graph in the W3C PROV data model, and its three notations.
//!
//! As in the paper, an event is an entity, the run of its handler is an activity, and its device,
//! user, schedule or broker is an agent.

use std::collections::BTreeSet;
use std::fmt;

use serde_json::{Value, json};

use super::{Event, Graph};
use crate::history::UnixTime;

const VOCABULARY: &str = "urn:tiot:terms:";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Entity,
    Activity,
    Agent,
}

/// The paper's five relations. Each points from the effect to the cause.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verb {
    WasGeneratedBy,
    Used,
    WasDerivedFrom,
    WasAssociatedWith,
    WasAttributedTo,
}

pub(super) struct Node {
    pub kind: Kind,
    /// Of letters, digits and underscores only.
    pub name: String,
    pub label: String,
    /// When an activity ended.
    time: Option<UnixTime>,
    /// Strings and numbers, by qualified name.
    attributes: Vec<(&'static str, Value)>,
}

pub(super) struct Edge {
    pub from: String,
    pub verb: Verb,
    pub to: String,
}

pub(super) struct Document {
    namespace: String,
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

impl Kind {
    /// Its name in PROV-N and PROV-JSON, and its class in PROV-O.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Entity => ("entity", "Entity"),
            Self::Activity => ("activity", "Activity"),
            Self::Agent => ("agent", "Agent"),
        }
    }
}

impl Verb {
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    /// Its name, and PROV-JSON's names for its two ends.
    fn names(self) -> [&'static str; 3] {
        match self {
            Self::WasGeneratedBy => ["wasGeneratedBy", "prov:entity", "prov:activity"],
            Self::Used => ["used", "prov:activity", "prov:entity"],
            Self::WasDerivedFrom => ["wasDerivedFrom", "prov:generatedEntity", "prov:usedEntity"],
            Self::WasAssociatedWith => ["wasAssociatedWith", "prov:activity", "prov:agent"],
            Self::WasAttributedTo => ["wasAttributedTo", "prov:entity", "prov:agent"],
        }
    }
}

/// The labels of an event's entity, activity and agent.
pub(super) fn labels(event: &Event) -> [String; 3] {
    match &event.target {
        Some(target) => [
            event.label(),
            format!("ask for {target}"),
            format!("{}:{}", event.device, event.handler),
        ],
        None => [
            event.label(),
            format!("{}:{}", event.device, event.handler),
            event.device.clone(),
        ],
    }
}

/// Keeps ASCII letters and digits, and writes any other octet as an underscore and its hex.
fn local_name(text: &str) -> String {
    let spell = |octet: u8| {
        if octet.is_ascii_alphanumeric() {
            char::from(octet).into()
        } else {
            format!("_{octet:02x}")
        }
    };
    text.bytes().map(spell).collect()
}

impl Document {
    pub fn of(graph: &Graph) -> Self {
        let ledger = local_name(graph.ledger.strip_prefix("tiot/").unwrap_or(&graph.ledger));
        let mut document = Self {
            namespace: format!("urn:tiot:{ledger}:"),
            nodes: Vec::new(),
            edges: Vec::new(),
        };
        let mut agents = BTreeSet::new();
        let entity_of = |event: &Event| format!("event_{}", event.index);
        let consulted = graph.consulted.iter().map(|event| (event, Vec::new()));
        for (event, causes) in consulted.chain(graph.events.iter().zip(graph.causes())) {
            let [id, handler, owner] = labels(event);
            let (entity, activity) = (entity_of(event), format!("run_{}", event.index));
            let agent = format!("agent_{}", local_name(&owner));

            let mut node = |kind, name: &str, label, attributes| {
                let time = (kind == Kind::Activity).then_some(event.time);
                document.nodes.push(Node {
                    kind,
                    name: name.to_owned(),
                    label,
                    time,
                    attributes,
                });
            };
            let mut place = vec![
                ("tiot:index", json!(event.index)),
                ("tiot:block", json!(event.block)),
            ];
            place.extend(event.chain.iter().map(|chain| ("tiot:chain", json!(chain))));
            place.extend(
                event
                    .vouched_by
                    .iter()
                    .map(|who| ("tiot:vouchedBy", json!(who))),
            );
            let texts = [
                ("prov:value", event.value.as_ref().map(ToString::to_string)),
                ("tiot:unit", event.unit.clone()),
                (
                    "tiot:happened",
                    event.happened.as_ref().map(ToString::to_string),
                ),
            ];
            place.extend(
                texts
                    .into_iter()
                    .filter_map(|(name, text)| Some((name, json!(text?)))),
            );
            node(Kind::Entity, &entity, id, place);
            let rule = event.rule.iter().map(|rule| ("tiot:rule", json!(rule)));
            node(Kind::Activity, &activity, handler, rule.collect());
            if agents.insert(agent.clone()) {
                node(Kind::Agent, &agent, owner, Vec::new());
            }

            let mut edge = |from: &str, verb, to: &str| {
                document.edges.push(Edge {
                    from: from.to_owned(),
                    verb,
                    to: to.to_owned(),
                });
            };
            edge(&entity, Verb::WasGeneratedBy, &activity);
            edge(&activity, Verb::WasAssociatedWith, &agent);
            edge(&entity, Verb::WasAttributedTo, &agent);
            // A condition was used, but the event is not derived from it.
            for condition in graph
                .conditions(event)
                .filter(|it| !event.causes.contains(&it.id))
            {
                edge(&activity, Verb::Used, &entity_of(condition));
            }
            for cause in causes
                .into_iter()
                .map(|cause| entity_of(&graph.events[cause]))
            {
                edge(&activity, Verb::Used, &cause);
                edge(&entity, Verb::WasDerivedFrom, &cause);
            }
        }
        document
    }

    /// PROV-JSON.
    pub fn json(&self) -> Value {
        let mut json = json!({ "prefix": { "tiot": VOCABULARY, "ledger": self.namespace } });
        for node in &self.nodes {
            let record = &mut json[node.kind.names().0][format!("ledger:{}", node.name)];
            record["prov:label"] = json!(node.label);
            if let Some(time) = node.time {
                record["prov:endTime"] = json!(time.to_string());
            }
            for (name, value) in &node.attributes {
                record[name] = match value {
                    Value::Number(number) => json!({ "$": number.to_string(), "type": "xsd:long" }),
                    text => text.clone(),
                };
            }
        }
        for (number, edge) in self.edges.iter().enumerate() {
            let [verb, from, to] = edge.verb.names();
            let record = &mut json[verb][format!("_:r{number}")];
            record[from] = json!(format!("ledger:{}", edge.from));
            record[to] = json!(format!("ledger:{}", edge.to));
        }
        json
    }
}

/// A literal of PROV-N or Turtle, which differ only in the mark before a type.
fn literal(value: &Value, typed: &str) -> String {
    match value {
        Value::String(text) => quoted(text),
        number => format!("\"{number}\"{typed}xsd:long"),
    }
}

/// A string of PROV-N, Turtle or DOT.
pub(super) fn quoted(text: &str) -> String {
    let escaped = text
        .replace('\\', r"\\")
        .replace('"', "\\\"")
        .replace('\n', r"\n")
        .replace('\r', r"\r");
    format!("\"{escaped}\"")
}

/// PROV-N.
pub(super) struct Notation<'a>(pub &'a Document);

impl fmt::Display for Notation<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "document\n  prefix tiot <{VOCABULARY}>\n  prefix ledger <{}>\n",
            self.0.namespace
        )?;
        for Node {
            kind,
            name,
            label,
            time,
            attributes,
        } in &self.0.nodes
        {
            let times = time.map(|time| format!("-, {time}, ")).unwrap_or_default();
            write!(
                f,
                "  {}(ledger:{name}, {times}[prov:label={}",
                kind.names().0,
                quoted(label)
            )?;
            attributes
                .iter()
                .try_for_each(|(name, value)| write!(f, ", {name}={}", literal(value, " %% ")))?;
            writeln!(f, "])")?;
        }
        for Edge { from, verb, to } in &self.0.edges {
            // The other relations have a time or a plan, which must be marked as absent.
            let rest = if matches!(verb, Verb::WasDerivedFrom | Verb::WasAttributedTo) {
                ""
            } else {
                ", -"
            };
            writeln!(f, "  {}(ledger:{from}, ledger:{to}{rest})", verb.name())?;
        }
        writeln!(f, "endDocument")
    }
}

/// PROV-O in Turtle.
pub(super) struct Turtle<'a>(pub &'a Document);

impl fmt::Display for Turtle<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (prefix, namespace) in [
            ("prov", "http://www.w3.org/ns/prov#"),
            ("rdfs", "http://www.w3.org/2000/01/rdf-schema#"),
            ("xsd", "http://www.w3.org/2001/XMLSchema#"),
            ("tiot", VOCABULARY),
            ("ledger", &self.0.namespace),
        ] {
            writeln!(f, "@prefix {prefix}: <{namespace}> .")?;
        }
        writeln!(f)?;
        for Node {
            kind,
            name,
            label,
            time,
            attributes,
        } in &self.0.nodes
        {
            write!(
                f,
                "ledger:{name} a prov:{} ; rdfs:label {}",
                kind.names().1,
                quoted(label)
            )?;
            attributes
                .iter()
                .try_for_each(|(name, value)| write!(f, " ; {name} {}", literal(value, "^^")))?;
            if let Some(time) = time {
                write!(f, " ; prov:endedAtTime \"{time}\"^^xsd:dateTime")?;
            }
            writeln!(f, " .")?;
        }
        for Edge { from, verb, to } in &self.0.edges {
            writeln!(f, "ledger:{from} prov:{} ledger:{to} .", verb.name())?;
        }
        Ok(())
    }
}
