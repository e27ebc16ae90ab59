//! A node on Linux: [`tiot_node::Device`] with a file for its flash, one of three radios, and
//! handlers that are bound to GPIO lines, programs, or standard input and output.
//!
//! ```text
//! inputs ── events ──►┌────────┐◄─ frames ─► radio
//! outputs ◄─ commands │ driver │
//!         ─── done ──►└────────┘── state ──► file
//! ```
//!
//! Each input and the outputs have threads of their own, so a slow program never costs a vote.

mod driver;
mod inputs;
mod jobs;
mod mailbox;
mod member;
mod outputs;
mod program;
mod radios;
mod runner;
mod status;
mod terminal;

pub use driver::Error;
pub use mailbox::Mailbox;
pub use member::Member;
pub use runner::Runner;
