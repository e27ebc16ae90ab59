//! Joins the [`Feed`] to the gateway's ledger, data folder and log.

use std::path::{Path, PathBuf};
use std::time::Instant;

use tracing::error;

use super::alarm::{ALARM, Alarm};
use super::feed::{Feed, News};
use crate::broker::{Client, Dialer, Link, Message, Request, StartError};
use crate::config::mqtt::FeedSettings;
use crate::keys::Keys;
use crate::ledger::{Error, Reader, VerifierKey, WitnessKey};
use crate::live::Handle;

/// Publishes a gateway's ledger for its mirrors, until it is dropped.
pub struct Publication {
    _link: Link,
}

impl Publication {
    /// Starts to connect, and does not wait for the broker.
    pub fn start(
        settings: &FeedSettings,
        keys: &Keys,
        data: &Path,
        reader: Reader,
        gateway: &Handle,
    ) -> Result<Self, StartError> {
        let id = format!("tiot{}f", VerifierKey::of(&keys.signing()).id());
        let dialer = Dialer::new(&settings.broker, id)?;
        let client = FeedClient::new(keys, settings.witnesses.clone(), data, reader);
        let _link = Link::start("mirror", dialer, client, Some(gateway.commits()))?;
        Ok(Self { _link })
    }
}

pub(super) struct FeedClient {
    feed: Feed,
    data: PathBuf,
    reader: Reader,
    /// Mirrors repeat themselves. Once the log has had an alarm, this says whether it was a fork.
    told: Option<bool>,
    failure: Option<Error>,
}

impl FeedClient {
    pub fn new(keys: &Keys, witnesses: Vec<WitnessKey>, data: &Path, reader: Reader) -> Self {
        Self {
            feed: Feed::new(keys.signing(), witnesses, Instant::now()),
            data: data.to_owned(),
            reader,
            told: None,
            failure: None,
        }
    }

    fn take(&mut self, message: &Message) -> Result<(), Error> {
        let view = self.reader.view()?;
        match self.feed.handle_message(message, &view)? {
            Some(News::Cosigned(witnesses, checkpoint)) => {
                for witness in witnesses {
                    witness.keep(&self.data, &checkpoint)?;
                }
            }
            Some(News::RolledBack(size)) => {
                let reason = format!(
                    "rollback: this ledger had {} blocks when a mirror had {size}, and any commit \
                     since forks it; stop the gateway, and import the mirror's export",
                    view.blocks()
                );
                self.raise(&Alarm::Other(reason), view.key())?;
            }
            Some(News::Fork(fork)) => self.raise(&Alarm::Fork(fork), view.key())?,
            None => {}
        }
        Ok(())
    }

    /// The first alarm stands, except that the proof of a fork replaces one without proof.
    fn raise(&mut self, alarm: &Alarm, key: &VerifierKey) -> Result<(), Error> {
        let is_fork = matches!(alarm, Alarm::Fork(_));
        if self.told < Some(is_fork) {
            self.told = Some(is_fork);
            let path = self.data.join(ALARM);
            error!("ALARM: {}; see {}", alarm.message(), path.display());
        }
        match (Alarm::read(&self.data, key)?, is_fork) {
            (None, _) | (Some(Alarm::Other(_)), true) => alarm.write(&self.data),
            _ => Ok(()),
        }
    }
}

impl Client for FeedClient {
    fn handle_connected(&mut self, now: Instant) {
        self.feed.handle_connected(now);
    }

    fn handle_message(&mut self, message: &Message, _: Instant) {
        if let Err(error) = self.take(message) {
            self.failure = Some(error);
        }
    }

    fn work(&mut self, _: Instant) -> Result<(), Error> {
        self.failure.take().map_or(Ok(()), Err)
    }

    fn poll_request(&mut self, now: Instant) -> Result<Option<Request>, Error> {
        self.feed.poll_request(&*self.reader.view()?, now)
    }

    fn is_idle(&self) -> bool {
        self.reader
            .view()
            .is_ok_and(|view| self.feed.is_idle(&view))
    }
}
