//! Publishes to an MQTT broker, and takes commands and triggers from it. docs/mqtt.md has the topics.
//!
//! ```text
//! socket ─ link ─ session ─┬─ bridge ─ publisher ─ intake, discovery     the site's broker
//!                          ├─ mirror::feed                               the mirrors' broker,
//!                          └─ mirror::keeper ─ follower                  at either end
//! ```

mod bridge;
mod dialer;
mod discovery;
mod intake;
mod link;
mod publisher;
mod session;
mod topics;

use std::io;
use std::path::Path;

pub(crate) use dialer::Dialer;
pub use dialer::DialerError;
#[doc(hidden)]
pub use intake::count_calls;
pub(crate) use link::{Client, Link};
pub(crate) use topics::topic_level;

use crate::keys::{KeyError, Keys};
use crate::ledger::{self, Reader, VerifierKey};
use crate::live::Handle;
use crate::mirror::FeedClient;
use crate::site::mqtt::{Broker, FeedSettings, Settings};
use crate::site::{Site, SiteError, SiteFile};
use bridge::SiteClient;

/// A gateway's connections to its brokers, until it is dropped.
pub struct Bridge {
    _links: Vec<Link>,
}

/// Why a gateway or a mirror cannot set out for its broker.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StartError {
    /// The settings are invalid.
    #[error(transparent)]
    Settings(#[from] SiteError),
    /// A file that they name is unfit.
    #[error(transparent)]
    Dialer(#[from] DialerError),
    /// A mirror's secret cannot be read or made.
    #[error(transparent)]
    Key(#[from] KeyError),
    /// The data folder cannot be used.
    #[error(transparent)]
    Ledger(#[from] ledger::Error),
    /// The system has no thread or descriptor to spare.
    #[error("cannot start an MQTT client")]
    System(#[from] io::Error),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Message {
    pub topic: String,
    pub payload: Vec<u8>,
    /// On one that arrives, this says that it is an old one which the broker had kept.
    pub retain: bool,
}

/// What a client asks of its broker.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request {
    Subscribe(String),
    /// At QoS 0.
    Publish(Message),
    /// At QoS 1. The number comes back as the receipt.
    Deliver(Message, u64),
}

impl Message {
    pub fn new(topic: String, payload: impl Into<Vec<u8>>) -> Self {
        Self {
            topic,
            payload: payload.into(),
            retain: false,
        }
    }

    pub fn retained(topic: String, payload: impl Into<Vec<u8>>) -> Self {
        Self {
            retain: true,
            ..Self::new(topic, payload)
        }
    }
}

/// Checks the site's `[mqtt]` and `[mirror]` tables, and gives warnings.
pub fn check(file: &SiteFile, site: &Site) -> Result<Vec<String>, SiteError> {
    let (own, feed) = (Settings::read(file, site)?, FeedSettings::read(file)?);
    let brokers = own
        .iter()
        .map(|own| &own.broker)
        .chain(feed.iter().map(|feed| &feed.broker));
    let mut warnings: Vec<_> = brokers.filter_map(exposure).collect();
    if own.is_none() && !site.triggers.is_empty() {
        warnings.push("no [[trigger]] can fire, since there is no [mqtt] table".into());
    }
    Ok(warnings)
}

/// Connects a gateway to the brokers that its site names. It does not wait for them.
pub fn start(
    file: &SiteFile,
    site: &Site,
    keys: &Keys,
    data: &Path,
    reader: Reader,
    gateway: Handle,
) -> Result<Bridge, StartError> {
    let (id, mut links) = (VerifierKey::of(&keys.signing()).id(), Vec::new());
    // Every broker takes a client identifier of 23 letters and digits.
    if let Some(settings) = Settings::read(file, site)? {
        let dialer = Dialer::new(&settings.broker, format!("tiot{id}"))?;
        let client = SiteClient::new(&settings, data, reader.clone(), gateway.clone())?;
        links.push(Link::start(
            "mqtt",
            dialer,
            client,
            Some(gateway.commits()),
        )?);
    }
    if let Some(settings) = FeedSettings::read(file)? {
        let dialer = Dialer::new(&settings.broker, format!("tiot{id}f"))?;
        let client = FeedClient::new(keys, settings.witnesses, data, reader);
        links.push(Link::start(
            "mirror",
            dialer,
            client,
            Some(gateway.commits()),
        )?);
    }
    Ok(Bridge { _links: links })
}

/// A warning, if the password would cross a network in the clear.
pub(crate) fn exposure(broker: &Broker) -> Option<String> {
    broker.password_file.as_ref()?;
    let address = broker
        .addresses
        .iter()
        .find(|address| address.is_exposed())?;
    Some(format!(
        "the password for {address} is sent unencrypted; use mqtts://"
    ))
}

/// An error for the log, with the system's reason.
pub(crate) fn with_source(error: &ledger::Error) -> String {
    match std::error::Error::source(error) {
        Some(source) => format!("{error}: {source}"),
        None => error.to_string(),
    }
}
