//! What did not happen, and what befell the site: commands, "why not?", the log and readings.
//!
//! Commands and the rules' decisions are not stored. They are found by replaying the ledger through
//! the same [`State`](crate::history::State) that the gateway and `tiot verify` use.

mod commands;
mod log;
mod readings;
mod replay;
#[cfg(test)]
mod tests;
mod why_not;

pub use commands::{Command, CommandFilter, Commands};
pub use log::{Line, Log, log};
pub use readings::{reading_at, readings};
pub use replay::Replayer;
pub use why_not::{Reason, WhyNot};
