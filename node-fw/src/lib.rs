//! The tiot node: it reports events, carries out commands, orders the events of its chains and
//! votes on their blocks. It needs neither `std` nor an allocator.
//!
//! A device's program uses [`Device`], and gives it a [`Provision`], a [`Radio`], NOR flash and a
//! [`Clock`]. `boards/cortex-m3/examples` has a complete sensor and a complete actuator.
//!
//! Inside it is [`Node`], which does no input or output: `handle_*` takes input and the time, and
//! `poll_*` gives output. After every input, and whenever [`Node::poll_timeout`] comes due, a driver does this:
//!
//! ```
//! use tiot_node::{Config, Memory, Node, PartialLedger};
//! use tiot_protocol::{HandlerId, Instant, Key, Phy, Radio};
//!
//! let radio = Radio { phy: Phy::SunFsk { rate: 50_000 }, wake_interval: None };
//! let config = Config { key: Key::new([1; 32]), group: Key::new([2; 32]), radio, seed: 7 };
//! let mut now = Instant(0);
//! let mut node = Node::new(config, Memory::default(), PartialLedger::default(), now);
//! node.fire(now, HandlerId(0))?;
//!
//! let transmit = loop {
//!     if let Some(unsaved) = node.unsaved() {
//!         // Write `unsaved` to flash.
//!         node.mark_saved();
//!     } else if let Some(action) = node.poll_action() {
//!         // Carry out `action.handler`.
//!         node.done(now, action);
//!     } else if let Some(transmit) = node.poll_transmit(now, || true) {
//!         break transmit;
//!     } else if let Some(timeout) = node.poll_timeout() {
//!         now = timeout;
//!     }
//! };
//! // Send these, each at its time.
//! assert_eq!(transmit.frames().count(), 1);
//! # Ok::<(), tiot_node::FireError>(())
//! ```
#![no_std]
// Each `#[inline(never)]` here keeps a stack frame apart from its caller's, or code from being
// repeated. `scripts/firmware` shows what a change does to either.

mod checksum;
mod device;
mod dongle;
mod flash;
mod list;
mod mining;
mod node;
mod provision;
mod radio;
pub mod serial;

pub use device::{Device, DeviceError, Step};
pub use dongle::{Dongle, DongleError};
pub use flash::FlashError;
pub use mining::{Kept, PartialLedger};
pub use node::{Action, Config, FireError, Listening, Memory, Node, Transmit, Unsaved};
pub use provision::{Handlers, Provision, ProvisionError};
pub use radio::{Channel, Clock, Radio, Received};
