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
use tiot_gateway::ledger::{self, Store};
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

/// A site file that is valid by itself, its site, and the secret beside it.
pub(super) struct Loaded {
    pub file: SiteFile,
    pub site: Site,
    pub keys: Keys,
}

pub(super) fn load(path: &Path) -> Result<Loaded, Failure> {
    let file = SiteFile::read(path)?;
    let site = file.site(None)?;
    let keys = Keys::load(&file.key_path())
        .context("the site's secret, which `tiot init` makes, is needed")
        .map_err(Failure::input)?;
    Ok(Loaded { file, site, keys })
}

/// Checks the rest of the file that `site` came from, and gives what is unwise in it.
pub(super) fn check(file: &SiteFile, site: &Site) -> Result<Vec<String>, SiteError> {
    let warnings = [
        sdr::warnings(file, site)?,
        link::warnings(file, site)?,
        access::warnings(file)?,
        mqtt::check(file, site)?,
    ];
    Ok(warnings.concat())
}

/// Opens a store, but begins no second ledger in a folder whose name is mistyped.
pub(super) fn open_existing(data: &Path, keys: &Keys) -> Result<Store, ledger::Error> {
    let absent = || ledger::Error::Absent(data.to_owned(), "ledger");
    if let Ok(false) = data.join("format").try_exists() {
        return Err(absent());
    }
    let store = Store::open(data, keys)?;
    store.state().site().ok_or_else(absent)?;
    Ok(store)
}

/// The file's `site`, with the numbers that the store's ledger has given to its parts.
fn numbered(file: &SiteFile, site: Site, store: &Store) -> Result<Site, SiteError> {
    (store.state().site()).map_or(Ok(site), |recorded| file.site(Some(recorded)))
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
