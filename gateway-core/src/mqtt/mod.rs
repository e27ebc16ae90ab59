//! Publishes to an MQTT broker, and takes commands and triggers from it. docs/mqtt.md has the topics.
//!
//! ```text
//! broker ─ bridge ─ publisher ─ intake, discovery
//! ```

mod bridge;
mod discovery;
mod intake;
mod publisher;
mod topics;

pub use crate::broker::{DialerError, StartError};
pub use crate::compat::mqtt::*;
pub use bridge::Connection;
#[doc(hidden)]
pub use intake::count_calls;
