//! The `[mqtt]` and `[mirror]` tables of a site file, and a mirror's own file.

mod broker;
mod mirror;

pub use broker::{Address, Broker};
pub use mirror::{FeedSettings, MirrorSettings, MirroredSite};

use std::fmt::Write;

use super::site::directory::Directory;
use super::site::names::checked;
use super::site::triggers;
use super::tables::{File, MqttTable};
use super::text::error::Fault;
use super::text::values::{Name, Names};
use super::{SiteError, SiteFile};
use crate::site::folded;
use crate::site::{Site, composed, is_agent};

/// What a gateway does on its site's broker.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The broker.
    pub broker: Broker,
    /// The topic under which it publishes and takes commands.
    pub topic: String,
    /// Home Assistant's discovery prefix, unless discovery is off.
    pub discovery: Option<String>,
    /// The handlers that a message may invoke.
    pub commands: Commands,
    /// The user in whose name it does.
    pub user: String,
}

/// The handlers that a message may invoke.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Commands {
    /// Those of every device.
    All,
    /// These, each as `device:handler`.
    Only(Vec<String>),
}

impl Settings {
    /// Reads the `[mqtt]` table of `site`'s file, if it has one.
    pub fn read(file: &SiteFile, site: &Site) -> Result<Option<Self>, SiteError> {
        file.settings(|tables| {
            let resolve = |table| Self::resolve((table, tables), file, site);
            tables.mqtt.as_ref().map(resolve).transpose()
        })
    }

    fn resolve(
        (table, all): (&MqttTable, &File),
        file: &SiteFile,
        site: &Site,
    ) -> Result<Self, Fault> {
        let topic = prefix(table.topic.as_ref())?;
        let topic = topic.unwrap_or_else(|| format!("tiot/{}", topic_level(&site.name)));
        let own = format!("{topic}/");
        let mut topics = all.trigger.iter().map(|trigger| &trigger.topic);
        if let Some(place) = topics.find(|it| composed(it.get_ref()).starts_with(&own)) {
            let problem =
                format!("this is under the gateway's own topic {topic:?}, and could loop");
            return Err(Fault::at(place, problem));
        }
        let discovery = prefix(table.discovery_prefix.as_ref())?;
        Ok(Self {
            broker: Broker::resolve(file, table.broker())?,
            discovery: (table.discovery != Some(false))
                .then(|| discovery.unwrap_or_else(|| "homeassistant".into())),
            commands: commands(table.commands.as_ref(), site)?,
            user: table
                .command_user
                .as_ref()
                .map_or(Ok("mqtt".into()), checked)?,
            topic,
        })
    }
}

fn prefix(place: Option<&Name>) -> Result<Option<String>, Fault> {
    let read = |place| match triggers::topic(place)?.trim_end_matches('/') {
        "" => Err(Fault::at(place, "this needs a name before the /")),
        topic => Ok(topic.to_owned()),
    };
    place.map(read).transpose()
}

fn commands(names: Option<&Names>, site: &Site) -> Result<Commands, Fault> {
    let names = names.map(Names::to_vec).unwrap_or_default();
    if matches!(&names[..], [only] if only.get_ref().trim() == "*") {
        return Ok(Commands::All);
    }
    let directory = Directory::new(site);
    let known = |name: &Name| {
        // That finds a revoked device's too, which must not keep the site from being read.
        let found = directory.any_handler(name.get_ref());
        match found.map_or_else(|| directory.handler(site, name), Ok)? {
            handler if is_agent(handler.device) => {
                Err(Fault::at(name, "only devices take commands"))
            }
            handler => Ok(site.handler_name(handler)),
        }
    };
    let names = names.iter().map(known).collect::<Result<_, _>>()?;
    Ok(Commands::Only(names))
}

/// Checks the site's `[mqtt]` and `[mirror]` tables, and gives warnings.
pub fn check(file: &SiteFile, site: &Site) -> Result<Vec<String>, SiteError> {
    let (own, feed) = (Settings::read(file, site)?, FeedSettings::read(file)?);
    let brokers = own
        .iter()
        .map(|own| &own.broker)
        .chain(feed.iter().map(|feed| &feed.broker));
    let mut warnings: Vec<_> = brokers.filter_map(Broker::exposure).collect();
    if own.is_none() && !site.triggers.is_empty() {
        warnings.push("no [[trigger]] can fire, since there is no [mqtt] table".into());
    }
    Ok(warnings)
}

/// A name as one level of a topic: in lower case, with all but letters, digits, `-` and `_`
/// percent-encoded. That keeps out wildcards, and the dots and spaces that NATS refuses.
pub(crate) fn topic_level(name: &str) -> String {
    let mut level = String::new();
    for c in folded(name).chars() {
        if c.is_alphanumeric() || matches!(c, '-' | '_') {
            level.push(c);
        } else {
            for octet in c.encode_utf8(&mut [0; 4]).bytes() {
                let _ = write!(level, "%{octet:02x}");
            }
        }
    }
    level
}
