//! Joins the [`Feed`] to the gateway's ledger, data folder and log.

use std::path::{Path, PathBuf};
use std::time::Instant;

use tracing::error;

use super::ALARM;
use super::feed::{Feed, News};
use crate::keys::Keys;
use crate::ledger::{Error, Reader, WitnessKey, side_file};
use crate::mqtt::{Client, Message, Request};

pub(crate) struct FeedClient {
    feed: Feed,
    data: PathBuf,
    reader: Reader,
    /// Mirrors repeat themselves, and the log says each of these once.
    told_of_rollback: bool,
    told_of_fork: bool,
    failure: Option<Error>,
}

impl FeedClient {
    pub fn new(keys: &Keys, witnesses: Vec<WitnessKey>, data: &Path, reader: Reader) -> Self {
        Self {
            feed: Feed::new(keys.signing(), witnesses, Instant::now()),
            data: data.to_owned(),
            reader,
            told_of_rollback: false,
            told_of_fork: false,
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
            Some(News::RolledBack(size)) if !self.told_of_rollback => {
                self.told_of_rollback = true;
                error!(
                    "ALARM: rollback: this ledger has {} blocks, but a mirror has {size}. The next \
                     commit forks it; stop the gateway, and import the mirror's export",
                    view.blocks()
                );
            }
            Some(News::Fork(fork)) if !self.told_of_fork => {
                self.told_of_fork = true;
                error!(
                    "ALARM: {}; the proof is {}",
                    fork.finding(),
                    self.data.join(ALARM).display()
                );
                side_file::write(&self.data, ALARM, &fork.to_string())?;
            }
            _ => {}
        }
        Ok(())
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
