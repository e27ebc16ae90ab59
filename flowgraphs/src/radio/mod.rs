//! Joins a site's radios to the modems: on simulated air, and on recordings.

mod ear;
mod replay;
mod simulated;

use std::sync::Arc;

use tiot_blocks::Modem;
use tiot_gateway::site::SiteRadio;

use crate::spec::Phy;
pub use replay::{Heard, Replay};
pub use simulated::SimulatedAir;

/// Why a radio's samples cannot be dealt with.
#[derive(Debug, thiserror::Error)]
pub enum RadioError {
    /// A recording cannot be read or written.
    #[error(transparent)]
    File(#[from] crate::iq::IqError),
    /// The stream does not hold this radio's channel.
    #[error("radio {0}")]
    Tuning(String, #[source] tiot_blocks::TuningError),
    /// The modem cannot send a frame.
    #[error(transparent)]
    Payload(#[from] tiot_blocks::PayloadError),
    /// The flowgraph failed or stopped early.
    #[error("the receiver's flowgraph stopped: {0}")]
    Flowgraph(String),
}

/// The modem that a site's radio stands for.
pub fn modem(radio: &SiteRadio) -> Arc<dyn Modem> {
    Phy::from(radio).modem()
}
