//! The commands that read, check and move a ledger. None needs a secret.

mod evidence;
mod query;
pub(super) mod remote;
mod source;
mod verify;

use std::io::{self, Write};

use tiot_gateway::ledger;

use super::Failure;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the ledger's events, oldest first
    Events(query::Events),
    /// Trace events back to their root causes
    #[command(after_help = "Example:\n  tiot why sprinkler:on alarm:on --data DIR")]
    Why(query::Trace),
    /// Trace events forward to all that they caused
    Effects(query::Trace),
    /// Say whether one event caused another, only happened before it, or neither
    Order(query::Order),
    /// Check a store, an export, a server or a proof
    #[command(
        after_help = "Example:\n  tiot verify --data DIR --key kept/vkey --since kept/checkpoint"
    )]
    Verify(verify::Verify),
    /// Print a proof that an event is in the ledger, or that the ledger only grew
    Proof(evidence::Proof),
    /// Verify the ledger and write it to a folder of tiles, as a backup or for an auditor
    Export(evidence::Export),
    /// Verify an export and make a new store of it
    Import(evidence::Import),
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Events(events) => events.run(),
            Self::Why(trace) => trace.why(),
            Self::Effects(trace) => trace.effects(),
            Self::Order(order) => order.run(),
            Self::Verify(verify) => verify.run(),
            Self::Proof(proof) => proof.run(),
            Self::Export(export) => export.run(),
            Self::Import(import) => import.run(),
        }
    }
}

/// Makes bad usage of those errors of the ledger and the API that the user's arguments caused.
pub(super) fn blame(failure: Failure) -> Failure {
    match failure {
        Failure::Run(error) if is_usage(&error) => Failure::Input(error),
        other => other,
    }
}

fn is_usage(error: &anyhow::Error) -> bool {
    error.downcast_ref().is_some_and(ledger::Error::is_usage)
}

/// Unlike `print!`, it does not panic when the reader has gone.
pub(super) fn print(text: &str) -> Result<(), Failure> {
    Ok(io::stdout().write_all(text.as_bytes())?)
}
