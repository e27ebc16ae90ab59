//! The commands that set up, run and simulate a site.

mod demo;
mod gateway;
mod load;
mod pacer;
mod setup;
mod simulate;

use super::failure::Failure;
pub(super) use load::{Loaded, check, load, open_existing};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Run a smoke alarm and a porch light over simulated radio signals, and ask why
    #[command(after_help = "Example:\n  tiot demo --once --data demo")]
    Demo(demo::Args),
    /// Write a commented site file and a new secret
    #[command(after_help = "Example:\n  tiot init home")]
    Init(setup::Init),
    /// Check a site file, and summarise it
    #[command(after_help = "Example:\n  tiot check home/site.toml")]
    Check(setup::Check),
    /// Run a site's gateway, on live radios or on recordings
    #[command(after_help = gateway::EXAMPLES)]
    Gateway(gateway::Args),
    /// Simulate a site frame by frame, and check the protocol's promises
    #[command(after_help = simulate::EXAMPLES)]
    Simulate(simulate::Args),
    /// Accept a ledger that nodes dispute, as after restoring a backup, and record that
    #[command(after_help = setup::RECOVER)]
    Recover(setup::Recover),
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Init(args) => args.run(),
            Self::Check(args) => args.run(),
            Self::Gateway(args) => args.run(),
            Self::Simulate(args) => args.run(),
            Self::Recover(args) => args.run(),
        }
    }
}
