//! The `[mqtt]` and `[mirror]` tables of a site file, and a mirror's own file.

mod broker;
mod mirror;

pub use broker::{Address, Broker};
pub(super) use mirror::FeedTable;
pub use mirror::{FeedSettings, MirrorSettings, MirroredSite};

use super::directory::Directory;
use super::error::Fault;
use super::file::File;
use super::resolve::checked;
use super::values::{Name, Names};
use super::{Site, SiteError, SiteFile, composed, is_agent, triggers};
use crate::mqtt::topic_level;
use broker::with_broker_keys;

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

with_broker_keys! {
    struct Table {
        topic: Option<Name>,
        discovery: Option<bool>,
        discovery_prefix: Option<Name>,
        commands: Option<Names>,
        command_user: Option<Name>,
    }
}

impl Settings {
    /// Reads the `[mqtt]` table of `site`'s file, if it has one.
    pub fn read(file: &SiteFile, site: &Site) -> Result<Option<Self>, SiteError> {
        file.settings(|tables| {
            let resolve = |table| Self::resolve((table, tables), file, site);
            tables.mqtt.as_ref().map(resolve).transpose()
        })
    }

    fn resolve((table, all): (&Table, &File), file: &SiteFile, site: &Site) -> Result<Self, Fault> {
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
            broker: table.broker(file)?,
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
