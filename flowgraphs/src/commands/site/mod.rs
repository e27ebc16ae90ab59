//! The commands that set up, run and simulate a site.

mod demo;
mod gateway;
mod reload;
mod replay;
mod setup;
mod simulate;

use std::path::Path;

use anyhow::Context;
use tiot_gateway::engine::Gateway;
use tiot_gateway::keys::Keys;
use tiot_gateway::live::log;
use tiot_gateway::mqtt;
use tiot_gateway::site::{Site, SiteError, SiteFile};
use tracing::info;

use super::{Failure, access};
use crate::{link, sdr};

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
    #[command(after_help = gateway::EXAMPLE)]
    Gateway(gateway::Args),
    /// Simulate a site frame by frame, and check the protocol's promises
    #[command(after_help = simulate::EXAMPLES)]
    Simulate(simulate::Args),
    /// Accept a ledger that nodes dispute, as after restoring a backup, and record that
    #[command(
        after_help = "Example:\n  tiot recover site.toml --data data --reason \"disk failed; restored Monday's backup\""
    )]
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

/// A site file that is valid by itself, and the secret beside it.
pub(super) fn load(path: &Path) -> Result<(SiteFile, Keys), Failure> {
    let file = SiteFile::read(path).map_err(Failure::input)?;
    file.site(None).map_err(Failure::input)?;
    let keys = Keys::load(&file.key_path())
        .context("the site's secret, which `tiot init` makes, is needed");
    Ok((file, keys.map_err(Failure::input)?))
}

/// Checks all of a site file. Gives its site, and what is unwise in it.
pub(super) fn check(file: &SiteFile) -> Result<(Site, Vec<String>), SiteError> {
    let site = file.site(None)?;
    let warnings = [
        sdr::warnings(file, &site)?,
        link::warnings(file, &site)?,
        access::warnings(file, &site)?,
        mqtt::check(file, &site)?,
    ];
    Ok((site, warnings.concat()))
}

fn create_folder(path: &Path) -> Result<(), Failure> {
    let context = || format!("cannot create the folder {}", path.display());
    std::fs::create_dir_all(path)
        .with_context(context)
        .map_err(Failure::input)
}

fn log_radios(gateway: &Gateway) {
    for (radio, counts) in gateway.site().radios.iter().zip(gateway.radio_counts()) {
        info!("radio {}: {counts}", radio.name);
    }
}
