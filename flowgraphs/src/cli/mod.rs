//! The command line. Results go to standard output, everything else to standard error.

mod access;
mod companion;
mod devices;
mod environment;
mod failure;
mod ledger;
mod mirror;
mod node;
mod output;
mod remote;
mod signal;
mod site;
mod stop;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

use failure::Failure;

const OVERVIEW: &str = "\
Examples:
  tiot demo --once
  tiot init home && tiot simulate home/site.toml
  tiot why --help

Exit status:
  0         Success
  1         A check or a run failed
  2         The arguments or an input file are bad
  130, 143  SIGINT or SIGTERM cut the work short

Environment:
  TIOT_LOG    What is logged to standard error, such as warn or debug
  TIOT_TOKEN  The API's token, for --url
  TIOT_CA     A PEM file with the certificates to trust, for --url";

/// Puts the events of IoT devices into a tamper-evident ledger, and says why they happened.
#[derive(Parser)]
#[command(name = "tiot", version, after_help = OVERVIEW)]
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
    if let Err(error) = environment::ignore_local_config() {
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
        Command::Companion(command) => command.run(Cli::command()),
    };
    outcome.map_or_else(Failure::report, |()| ExitCode::SUCCESS)
}

#[cfg(test)]
mod tests {
    use clap::error::ErrorKind;
    use clap::{Command, CommandFactory, Parser};

    use super::Cli;

    /// Each command with the words that lead to it.
    fn all(words: Vec<String>, command: &Command) -> Vec<(Vec<String>, Command)> {
        let words = [words, vec![command.get_name().to_owned()]].concat();
        let below = command
            .get_subcommands()
            .flat_map(|it| all(words.clone(), it));
        below.chain([(words.clone(), command.clone())]).collect()
    }

    /// The calls of tiot under the help's heading for examples.
    fn examples(command: &mut Command) -> Vec<Vec<String>> {
        let help = command.render_long_help().to_string().replace("\\\n", "");
        let lines = help.lines().skip_while(|line| !line.starts_with("Example"));
        let lines = lines
            .skip(1)
            .take_while(|line| line.is_empty() || line.starts_with(' '));
        let mut calls = Vec::new();
        for words in lines.map(|line| shlex::split(line).unwrap()) {
            let parts = words.split(|word| ["|", "&&", ">"].contains(&word.as_str()));
            let of_tiot = parts.filter(|part| part.first().is_some_and(|word| word == "tiot"));
            calls.extend(of_tiot.map(<[_]>::to_vec));
        }
        calls
    }

    #[test]
    fn every_help_has_an_example_and_every_example_parses() {
        Cli::command().debug_assert();
        for (words, command) in all(Vec::new(), &Cli::command()) {
            let calls = examples(&mut command.term_width(0));
            let is_own = |call: &Vec<String>| words.iter().all(|word| call.contains(word));
            assert!(calls.iter().any(is_own), "{words:?} has no example");
            for call in calls {
                if let Err(error) = Cli::try_parse_from(&call) {
                    assert_eq!(error.kind(), ErrorKind::DisplayHelp, "{call:?}: {error}");
                }
            }
        }
    }

    #[test]
    fn every_command_and_argument_is_explained() {
        for (words, command) in all(Vec::new(), &Cli::command()) {
            assert!(command.get_about().is_some(), "{words:?}");
            for argument in command.get_arguments() {
                assert!(
                    argument.get_help().is_some(),
                    "{words:?} {}",
                    argument.get_id()
                );
            }
        }
    }
}
