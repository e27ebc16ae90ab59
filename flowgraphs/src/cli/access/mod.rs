//! The commands that serve the API, manage its tokens, and command devices through it.

mod invoke;
mod listen;
mod token;

use std::path::PathBuf;

use tiot_gateway::ledger::Reader;

use super::failure::Failure;
use super::stop::Stop;
pub(super) use listen::{Listen, serve, warnings};

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Serve the read-only API and the web page, without radios
    #[command(after_help = "Example:\n  tiot serve --data home/data --listen 127.0.0.1:8480")]
    Serve(Serve),
    /// Make, list and revoke the API's tokens
    #[command(subcommand, after_help = token::EXAMPLES)]
    Token(token::Command),
    /// Ask a running gateway to have a handler carried out, in a write token's name
    #[command(after_help = "Example:\n  tiot invoke door:unlock --token-file alice.token")]
    Invoke(invoke::Invoke),
    /// Cancel a command that is still open
    #[command(after_help = "Example:\n  tiot cancel valve:7 --token-file alice.token")]
    Cancel(invoke::Cancel),
}

#[derive(clap::Args)]
pub(super) struct Serve {
    /// The gateway's data folder
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    listen: Listen,
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Serve(Serve { data, listen }) => {
                let stop = Stop::on_signal()?;
                let _server = serve(&listen, None, &data, Reader::open(&data)?, None)?;
                stop.wait();
                Ok(())
            }
            Self::Token(command) => command.run(),
            Self::Invoke(invoke) => invoke.run(),
            Self::Cancel(cancel) => cancel.run(),
        }
    }
}
