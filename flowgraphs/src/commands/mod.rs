//! The command line. Results go to standard output, everything else to standard error.

mod access;
mod companion;
mod devices;
mod failure;
mod help;
mod ledger;
mod mirror;
mod node;
mod output;
mod remote;
mod signal;
mod site;
mod stop;

use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;
use std::{env, io};

use clap::{Parser, Subcommand};

use failure::Failure;
use output::{print, print_json};
use stop::Stop;

/// Puts the events of IoT devices into a tamper-evident ledger, and says why they happened.
#[derive(Parser)]
#[command(name = "tiot", version, after_help = help::OVERVIEW)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Site(site::Command),
    #[command(flatten)]
    Node(node::Command),
    #[command(flatten)]
    Ledger(ledger::Command),
    #[command(flatten)]
    Access(access::Command),
    #[command(flatten)]
    Mirror(mirror::Command),
    #[command(flatten)]
    Signal(signal::Command),
    #[command(flatten)]
    Devices(devices::Command),
    #[command(flatten)]
    Companion(companion::Command),
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let cli = Cli::parse();
    output::start_log();
    if let Err(error) = ignore_local_config() {
        return Failure::from(error).report();
    }
    let outcome = match cli.command {
        Command::Site(command) => command.run(),
        Command::Node(command) => command.run(),
        Command::Ledger(command) => command.run(),
        Command::Access(command) => command.run(),
        Command::Mirror(command) => command.run(),
        Command::Signal(command) => command.run(),
        Command::Devices(command) => command.run(),
        Command::Companion(command) => command.run(),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

/// An environment variable, unless it is empty.
fn variable(name: &str) -> Option<OsString> {
    env::var_os(name).filter(|value| !value.is_empty())
}

/// On first use FutureSDR reads any `config.toml` in the working folder, and panics on a value
/// that it does not know. That file is some other program's, so the first use is made from
/// elsewhere. Call this before starting threads.
fn ignore_local_config() -> io::Result<()> {
    if Path::new("config.toml").exists() {
        let here = env::current_dir()?;
        env::set_current_dir("/")?;
        futuresdr::runtime::config::config();
        env::set_current_dir(here)?;
    }
    Ok(())
}
