//! A site's radios at the level of frames: live on SDRs, on simulated air, and on recordings.

mod replay;
pub mod sdrs;
mod simulated;
pub mod station;

pub use replay::{Heard, Replay};
pub use simulated::SimulatedAir;
