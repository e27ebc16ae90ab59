//! How the SX1276 fails.

use std::fmt::Debug;

use super::settings::Unsupported;

/// Why the radio does not work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The SPI bus or a pin failed.
    #[error("cannot reach the SX1276: {0}")]
    Bus(String),
    /// Its version register holds this.
    #[error(
        "no SX1276 answers: its version reads {0:#04x}, not 0x12; check the hat and its select pin"
    )]
    Absent(u8),
    /// It does not do as it is told, or has lost its settings.
    #[error("the SX1276 has stopped obeying, as it does when its supply dips")]
    Unresponsive,
    /// It cannot be set to the channel.
    #[error(transparent)]
    Unsupported(#[from] Unsupported),
    /// It was used before it was tuned.
    #[error("the SX1276 is not tuned")]
    Untuned,
}

impl Error {
    pub(super) fn bus(cause: impl Debug) -> Self {
        Self::Bus(format!("{cause:?}"))
    }
}
