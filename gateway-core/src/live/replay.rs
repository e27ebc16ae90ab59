//! Runs a gateway on recorded frames, at their times.

use tiot_protocol::Instant;

use super::driver::{Driver, Host};
use super::port::{Signal, Tap};
use super::threads::RunError;
use crate::engine::{Found, Gateway, Lookup, Transmit};
use crate::history::{Archive, Commit, UnixTime};
use crate::keys::Keys;
use crate::ledger::Store;
use crate::site::{Definition, RadioId};

/// A gateway that only listens, since the recorded nodes have had their answers already.
pub struct Replay<'a> {
    driver: Driver,
    store: &'a mut Store,
    host: Recorded,
}

struct Recorded {
    now: Instant,
    archive: Box<dyn Archive>,
    batch: Option<Commit>,
}

impl<'a> Replay<'a> {
    /// For recordings that began at `epoch`. The site is numbered after the one that `store` has.
    pub fn new(
        site: Definition,
        store: &'a mut Store,
        keys: Keys,
        epoch: UnixTime,
        tap: Option<Tap>,
    ) -> Result<Self, RunError> {
        let now = Instant(0);
        let (mut driver, archive) =
            Driver::start(store.setup(&site, keys, epoch)?, Some(site), now)?;
        driver.tap(tap);
        let host = Recorded {
            now,
            archive,
            batch: None,
        };
        let mut replay = Self {
            driver,
            store,
            host,
        };
        replay.settle()?;
        Ok(replay)
    }

    /// Takes the next frame, or `None` for one whose checksum failed. What follows from it is
    /// durable on return.
    pub fn hear(
        &mut self,
        time: Instant,
        radio: RadioId,
        frame: Option<&[u8]>,
        signal: Signal,
    ) -> Result<(), RunError> {
        self.host.now = time;
        // A schedule may have fired since the last frame.
        self.settle()?;
        self.driver.hear(time, radio, frame, signal);
        self.settle()
    }

    /// Gives the gateway as it stands.
    pub fn finish(self) -> Gateway {
        self.driver.into_gateway()
    }

    fn settle(&mut self) -> Result<(), RunError> {
        loop {
            self.driver.run(&mut self.host)?;
            let Some(batch) = self.host.batch.take() else {
                return Ok(());
            };
            self.store.write(&batch)?;
            self.driver.handle_durable(self.host.now);
        }
    }
}

impl Host for Recorded {
    fn now(&self) -> Instant {
        self.now
    }

    fn transmits(&self) -> bool {
        false
    }

    fn transmit(&mut self, _: Transmit) {}

    fn write(&mut self, batch: Commit) {
        self.batch = Some(batch);
    }

    fn look_up(&mut self, lookup: Lookup) -> Option<Found> {
        Some(lookup.run(&*self.archive))
    }
}
