//! The commands that read, check, move and mend a ledger. None needs a secret.

mod evidence;
mod query;
mod repair;
mod source;
mod story;
mod verify;

use super::failure::Failure;
use super::stop::Stop;

const EVENTS: &str = "\
Examples:
  tiot events --data home/data --device door --reverse --limit 10
  tiot events --url http://127.0.0.1:8470 --since 2026-03-01T18:30:00Z --json";

const WHY: &str = "\
Examples:
  tiot why sprinkler:on alarm:on --data demo
  tiot why sprinkler:on:1 --data demo --format svg > why.svg";

const VERIFY: &str = "\
Examples:
  tiot verify --data home/data --key kept/vkey --since kept/checkpoint
  tiot verify --export backup --key kept/vkey
  tiot verify --proof light.proof --key kept/vkey";

const PROOF: &str = "\
Examples:
  tiot proof porch-light:on:1 --data home/data > light.proof
  tiot proof --since kept/checkpoint --data home/data > growth.proof";

const REPAIR: &str = "\
Examples:
  tiot repair --data home/data
  tiot repair --data home/data --from backup";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the ledger's events, oldest first
    #[command(after_help = EVENTS)]
    Events(query::Events),
    /// Trace events back to their root causes
    #[command(after_help = WHY)]
    Why(query::Trace),
    /// Trace events forward to all that they caused
    #[command(after_help = "Example:\n  tiot effects smoke-detector:smoke --data demo")]
    Effects(query::Trace),
    /// Say whether one event caused another, only happened before it, or neither
    #[command(after_help = "Example:\n  tiot order door:unlock:1 porch-light:on:2 --data demo")]
    Order(query::Order),
    /// Say why an action did not happen
    #[command(after_help = "Example:\n  tiot why-not porch-light:on --data home/data --window 1h")]
    WhyNot(story::WhyNot),
    /// List commands, and how each has ended
    #[command(after_help = "Example:\n  tiot commands --open --data home/data")]
    Commands(story::Commands),
    /// List what befell the site itself: starts, stalls, outages and changes
    #[command(after_help = "Example:\n  tiot log --data home/data")]
    Log(story::Log),
    /// List one handler's values
    #[command(
        after_help = "Example:\n  tiot readings freezer:temperature --data store/data --at 2026-03-01T18:30:00Z"
    )]
    Readings(story::Readings),
    /// Check a store, an export, a server or a proof
    #[command(
        after_help = VERIFY
    )]
    Verify(verify::Verify),
    /// Print a proof that an event is in the ledger, or that the ledger only grew
    #[command(after_help = PROOF)]
    Proof(evidence::Proof),
    /// Verify the ledger and write it to a folder of tiles, as a backup or for an auditor
    #[command(after_help = "Example:\n  tiot export backup --data home/data")]
    Export(evidence::Export),
    /// Verify an export and make a new store of it
    #[command(after_help = "Example:\n  tiot import backup --data restored --key kept/vkey")]
    Import(evidence::Import),
    /// Mend a damaged store from its parity, an export or a mirror
    #[command(after_help = REPAIR)]
    Repair(repair::Repair),
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        if !matches!(self, Self::Export(_) | Self::Import(_)) {
            Stop::at_once()?;
        }
        match self {
            Self::Events(events) => events.run(),
            Self::Why(trace) => trace.why(),
            Self::Effects(trace) => trace.effects(),
            Self::Order(order) => order.run(),
            Self::WhyNot(question) => question.run(),
            Self::Commands(commands) => commands.run(),
            Self::Log(log) => log.run(),
            Self::Readings(readings) => readings.run(),
            Self::Verify(verify) => verify.run(),
            Self::Proof(proof) => proof.run(),
            Self::Export(export) => export.run(),
            Self::Import(import) => import.run(),
            Self::Repair(repair) => repair.run(),
        }
    }
}
