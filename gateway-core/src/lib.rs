//! The gateway of a tiot site: it admits its devices' events, has their miners vote them into a
//! tamper-evident ledger, and answers why each happened. It deals in frames, never in samples.
//!
//! | To | See |
//! |---|---|
//! | Read a site file and its secret | [`config`], [`site`], [`keys`], [`quantity`] |
//! | Run the protocol with your own clock, radios and storage | [`engine`] |
//! | Run it in real time | [`live`] |
//! | Read, prove and verify a ledger | [`ledger`], [`history`], [`provenance`] |
//! | Serve it to others | [`http`], [`mqtt`], [`mirror`]: cargo features, on by default |
//!
//! This records a site, and admits a user's command, which then waits for the lamp's vote:
//!
//! ```
//! use tiot_gateway::engine::{Gateway, Setup};
//! use tiot_gateway::history::{MemoryArchive, UnixTime};
//! use tiot_gateway::{keys::Keys, site::Site};
//! use tiot_protocol::{Instant, Span};
//!
//! let site = Site::parse(r#"
//!     name = "shed"
//!     radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" }]
//!     device = [{ name = "lamp", radio = "fsk", handlers = ["on"] }]
//! "#)?;
//! let lamp_on = site.find_handler("lamp:on").unwrap();
//! let (archive, now) = (MemoryArchive::default(), Instant(0));
//! let setup = Setup {
//!     site,
//!     keys: Keys::new([7; 32]),
//!     state: Default::default(),
//!     journal: Default::default(),
//!     archive: Box::new(archive.clone()),
//!     epoch: UnixTime::now(),
//!     latency: Span::ZERO,
//! };
//! let mut gateway = Gateway::new(setup, now);
//! while let Some(batch) = gateway.poll_write(now)? {
//!     batch.entries.into_iter().for_each(|entry| archive.push(entry.into()));
//!     gateway.handle_durable(now);
//! }
//! gateway.invoke(now, "ann", lamp_on)?;
//! assert_eq!((archive.entries().len(), gateway.pending().count()), (1, 1));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

// Each feature leaves a few of the helpers that the three share unused.
#![cfg_attr(
    not(all(feature = "http", feature = "mqtt", feature = "mirror")),
    allow(dead_code, unused_imports)
)]

#[cfg(any(feature = "mqtt", feature = "mirror"))]
mod broker;
mod compat;
pub mod config;
pub mod durable;
pub mod engine;
pub mod history;
#[cfg(feature = "http")]
pub mod http;
pub mod keys;
pub mod ledger;
pub mod live;
#[cfg(feature = "mirror")]
pub mod mirror;
#[cfg(feature = "mqtt")]
pub mod mqtt;
mod priority;
pub mod provenance;
pub mod quantity;
pub mod site;

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks a mutex even if a thread has panicked with it, so that one failure does not spread.
#[doc(hidden)]
pub fn lock<T: ?Sized>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
