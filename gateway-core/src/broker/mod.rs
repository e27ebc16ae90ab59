//! The MQTT client that [`mqtt`](crate::mqtt) and [`mirror`](crate::mirror) share.
//!
//! ```text
//! socket ─ link ─ session ─ a Client
//! ```

mod dialer;
mod link;
mod message;
mod session;

pub(crate) use dialer::Dialer;
pub use dialer::DialerError;
pub(crate) use link::{Client, Link, with_source};
pub(crate) use message::{Message, Request};

use crate::config::SiteError;
use crate::keys::KeyError;
use crate::ledger;

/// Why a gateway or a mirror cannot start its MQTT client.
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
    System(#[from] std::io::Error),
}
