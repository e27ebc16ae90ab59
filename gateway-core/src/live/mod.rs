//! Runs a gateway: [`Live`] at the wall clock's pace, and [`Replay`] at that of recorded frames.
//! Both use the one [`Driver`], as the simulator does.
//!
//! ```text
//! Port ──── frames ───►┌─────────┐── batches ─► the thread that writes and syncs the store
//! Transmitter ◄────────│ Driver  │── lookups ─► the thread that reads it
//! Handle ── calls ────►└─────────┘── snapshots ─► Handle
//! ```
//!
//! The gateway's thread waits for nothing but its next input or timer.
//!
//! ```
//! use tiot_gateway::{keys::Keys, ledger::Store, live::Live, site::Site};
//!
//! let site = Site::parse(r#"
//!     name = "shed"
//!     radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" }]
//!     device = [{ name = "door", radio = "fsk", handlers = ["open"] }]
//! "#)?;
//! let (folder, keys) = (tempfile::tempdir()?, Keys::new([7; 32]));
//! let live = Live::new(site, Store::open(folder.path(), &keys)?, keys);
//! let (handle, reader) = (live.handle(), live.reader());
//! let running = std::thread::spawn(|| live.run());
//! handle.stop();
//! running.join().unwrap()?;
//! assert_eq!(reader.view()?.checkpoint().size(), 1); // The site is recorded.
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod clock;
mod driver;
mod gauge;
mod handle;
mod logbook;
mod port;
mod replay;
mod status;
mod threads;

use std::sync::mpsc::{self, Receiver, SyncSender};

pub use crate::compat::live::Desk;
pub use clock::Clock;
pub use driver::{Driver, Host, log};
pub use gauge::{Duty, Gauge, RadioReport, Spectrum};
pub use handle::{Answer, Endpoint, Handle, Unavailable};
pub use port::{Port, Signal, Tap, Traffic, Transmitter};
pub use replay::Replay;
pub use status::{RadioStatus, Status};
pub use threads::RunError;

use crate::keys::Keys;
use crate::ledger::{Reader, Store};
use crate::site::{Definition, RadioId, Site};
use port::Input;

/// The most frames that wait for the gateway.
const MAX_INPUTS: usize = 1024;

/// A gateway that is being put together. Attach its radios, then run it.
pub struct Live {
    site: Definition,
    keeps_log: bool,
    store: Store,
    keys: Keys,
    clock: Clock,
    endpoint: Endpoint,
    transmitters: Vec<Option<Box<dyn Transmitter>>>,
    tap: Option<Tap>,
    inputs: (SyncSender<Input>, Receiver<Input>),
}

/// A radio was given two drivers.
#[derive(Debug, thiserror::Error)]
#[error("radio {0} is given to two SDRs or links")]
pub struct AlreadyAttached(String);

impl Live {
    /// A gateway for `site`, which is numbered after the one that `store` has recorded.
    /// It keeps no log, so its leaves stay in format 1.
    pub fn new(site: Site, store: Store, keys: Keys) -> Self {
        Self {
            keeps_log: false,
            ..Self::with_log(site.into(), store, keys)
        }
    }

    /// The same for a site with its terms. It records in the ledger's log what befalls the site.
    pub fn with_log(site: Definition, store: Store, keys: Keys) -> Self {
        let inputs = mpsc::sync_channel(MAX_INPUTS);
        let waker = inputs.0.clone();
        Self {
            // A full queue wakes the gateway as well.
            endpoint: Endpoint::new(site.radios.len(), move || drop(waker.try_send(Input::Call))),
            transmitters: site.radios.iter().map(|_| None).collect(),
            clock: Clock::start(),
            tap: None,
            keeps_log: true,
            site,
            store,
            keys,
            inputs,
        }
    }

    /// The site that it will start with.
    pub fn site(&self) -> &Site {
        &self.site
    }

    /// The clock of its ports and transmitters.
    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// Reaches the gateway once it runs.
    pub fn handle(&self) -> Handle {
        self.endpoint.handle()
    }

    /// Reads its ledger.
    pub fn reader(&self) -> Reader {
        self.store.reader()
    }

    /// Where the driver of one of the site's radios hands in what it hears.
    ///
    /// # Panics
    ///
    /// If the site has no such radio.
    pub fn port(&self, radio: RadioId) -> Port {
        Port {
            radio,
            inputs: self.inputs.0.clone(),
            gauge: self.endpoint.gauge(radio).clone(),
            clock: self.clock,
        }
    }

    /// Gives one of the site's radios its transmitter, which is dropped when the gateway stops.
    ///
    /// # Panics
    ///
    /// If the site has no such radio.
    pub fn attach(
        &mut self,
        radio: RadioId,
        transmitter: impl Transmitter + 'static,
    ) -> Result<Port, AlreadyAttached> {
        if self.is_attached(radio) {
            return Err(AlreadyAttached(self.site.radios[radio.0].name.clone()));
        }
        self.transmitters[radio.0] = Some(Box::new(transmitter));
        Ok(self.port(radio))
    }

    /// Whether a radio has its transmitter.
    pub fn is_attached(&self, radio: RadioId) -> bool {
        self.transmitters.get(radio.0).is_some_and(Option::is_some)
    }

    /// Shows every frame to `tap`.
    pub fn tap(&mut self, tap: Tap) {
        self.tap = Some(tap);
    }
}
