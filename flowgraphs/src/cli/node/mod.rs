//! The commands that run and provision nodes.

mod edit;
mod files;
mod history;
mod provision;
mod record;

use std::path::PathBuf;

use tiot_gateway::site::SiteFile;

use super::failure::Failure;
use super::stop::Stop;
use crate::node::{self, Member, Runner};

const NODE_EXAMPLES: &str = "\
Each line of standard input that names a handler is an event. A command prints its handler's name,
unless a [[node]] table binds it to a GPIO line or a program.

Examples:
  tiot node home/site.toml porch-light
  echo motion | tiot node home/site.toml motion-sensor --once
  tiot node door.node.toml";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Run one of a site's devices on this computer, over UDP, a LoRa hat or an SDR
    #[command(after_help = NODE_EXAMPLES)]
    Node(Run),
    /// Add a device, write its files, or replace or revoke its key
    #[command(subcommand, after_help = provision::EXAMPLES)]
    Provision(provision::Command),
}

#[derive(clap::Args)]
pub(super) struct Run {
    /// The site file with its secret beside it, or the device's own file from `tiot provision`
    site: PathBuf,
    /// The device, unless the file has only one
    device: Option<String>,
    /// The folder for the node's state [default: `nodes` beside the site file]
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Use UDP to this address, whatever the site file says
    #[arg(long, value_name = "HOST:PORT")]
    gateway: Option<String>,
    /// End once standard input has ended and the gateway has all its events
    #[arg(long)]
    once: bool,
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Node(args) => args.run(),
            Self::Provision(command) => command.run(),
        }
    }
}

impl Run {
    fn run(self) -> Result<(), Failure> {
        let file = SiteFile::read(&self.site)?;
        let mut member = Member::read(&file, self.device.as_deref()).map_err(Failure::input)?;
        if let Some(gateway) = self.gateway {
            member.use_gateway(gateway);
        }
        let runner = Runner::default();
        let mailbox = runner.mailbox();
        Stop::calling(move || mailbox.stop())?;
        let data = self.data.unwrap_or_else(|| member.usual_data());
        runner
            .run(&member, &data, self.once)
            .map_err(|error| match error {
                node::Error::Input(error) => Failure::Input(error),
                node::Error::Run(error) => Failure::Run(error),
            })
    }
}
