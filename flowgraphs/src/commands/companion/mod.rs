//! The commands behind GNU Radio Companion and Wireshark.

mod install;
mod modem;

use super::Failure;

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Install the GNU Radio Companion blocks or the Wireshark dissector, for this user
    #[command(after_help = install::EXAMPLES)]
    Install(install::Args),
    /// Serve a GNU Radio block over standard input and output
    #[command(hide = true)]
    Modem(modem::Args),
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Install(args) => args.run(),
            Self::Modem(args) => args.run(),
        }
    }
}
