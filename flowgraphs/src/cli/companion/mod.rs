//! The commands that fit tiot into other programs: GNU Radio Companion, Wireshark, man and shells.

mod install;
mod manual;
mod modem;

use clap_complete::Shell;

use super::failure::Failure;
use super::output::print;

const COMPLETIONS: &str = "\
Examples:
  tiot completions bash > ~/.local/share/bash-completion/completions/tiot
  tiot completions fish > ~/.config/fish/completions/tiot.fish";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Install the GNU Radio blocks, the Wireshark dissector or the manual pages, for this user
    #[command(after_help = install::EXAMPLES)]
    Install(install::Args),
    /// Print the script that completes tiot's arguments in a shell
    #[command(after_help = COMPLETIONS)]
    Completions {
        /// The shell that will load it
        shell: Shell,
    },
    /// Serve a GNU Radio block over standard input and output
    #[command(hide = true, after_help = modem::EXAMPLES)]
    Modem(modem::Args),
}

impl Command {
    pub(super) fn run(self, all: clap::Command) -> Result<(), Failure> {
        match self {
            Self::Install(args) => args.run(&all),
            Self::Completions { shell } => print(&manual::completions(&all, shell)),
            Self::Modem(args) => args.run(),
        }
    }
}
