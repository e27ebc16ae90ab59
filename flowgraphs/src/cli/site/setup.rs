//! `tiot init`, `tiot check` and `tiot recover`.

use std::fmt::Write as _;
use std::path::PathBuf;

use anyhow::{Context, anyhow};
use tiot_gateway::durable::Staged;
use tiot_gateway::history::{Batch, Body, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::Reader;
use tiot_gateway::site::{Handler, Site, SiteFile};
use tiot_protocol::{HandlerId, quorum};

use super::load;
use super::load::{check, create_folder, open_existing};
use crate::cli::failure::Failure;
use crate::cli::output::{print, unwritable};

pub(super) const RECOVER: &str = "\
Example:
  tiot recover home/site.toml --data home/data --reason \"restored the backup of 1 May\"";

const TEMPLATE: &str = include_str!("template.toml");
const MAX_REASON: usize = 1000;

#[derive(clap::Args)]
pub(in crate::cli) struct Init {
    /// The folder for site.toml and site.key
    #[arg(value_name = "DIR")]
    folder: PathBuf,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Check {
    /// The site file
    site: PathBuf,
    /// Also check that it may follow the version in this data folder's ledger
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Recover {
    /// The site file, with its secret beside it
    site: PathBuf,
    /// The data folder of the stopped gateway
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// What happened, for the ledger's readers
    #[arg(long, value_name = "TEXT")]
    reason: String,
}

impl Init {
    pub(super) fn run(self) -> Result<(), Failure> {
        let (site, key) = (self.folder.join("site.toml"), self.folder.join("site.key"));
        if let Some(existing) = [&site, &key].into_iter().find(|path| path.exists()) {
            return Err(Failure::input(anyhow!(
                "{} exists already",
                existing.display()
            )));
        }
        create_folder(&self.folder)?;
        let staged = Staged::new(&site, TEMPLATE.as_bytes()).with_context(|| unwritable(&site))?;
        Keys::create(&key)?;
        staged.create().with_context(|| unwritable(&site))?;
        print(&format!("{}\n{}\n", site.display(), key.display()))
    }
}

impl Check {
    pub(super) fn run(self) -> Result<(), Failure> {
        let file = SiteFile::read(&self.site)?;
        let site = file.definition(None)?;
        if let Some(data) = &self.data {
            file.definition(Some(Reader::open(data)?.view()?.site()?))?;
        }
        for warning in check(&file, &site)? {
            tracing::warn!("{warning}");
        }
        print(&summary(&site)?)
    }
}

fn summary(site: &Site) -> Result<String, std::fmt::Error> {
    let mut text = format!("Site {} is valid.\n", site.name);
    for (position, radio) in site.radios.iter().enumerate() {
        let devices = site
            .live_devices()
            .filter(|device| device.2.0 == position)
            .count();
        let (megahertz, airtime) = (
            radio.frequency as f64 / 1e6,
            radio.link.phy.packet_airtime(20),
        );
        let millis = airtime.seconds() * 1e3;
        writeln!(
            text,
            "Radio {}: {megahertz} MHz, devices: {devices}, {millis:.1} ms for 20 octets",
            radio.name
        )?;
    }
    for (_, chain) in site.live_chains().filter(|(_, chain)| !chain.isolated) {
        let miners: Vec<_> = chain
            .miners
            .iter()
            .map(|&miner| site.device_name(miner))
            .collect();
        let (rules, votes) = (chain.rules.len(), quorum(miners.len()));
        writeln!(
            text,
            "Chain {}: rules: {rules}, votes needed: {votes} of {}",
            chain.name,
            miners.join(", ")
        )?;
        if votes == miners.len() {
            let (names, more) = (miners.join(" or "), 3 - miners.len());
            writeln!(
                text,
                "  It stops if {names} dies. To outlast that, list {more} more in its `miners`"
            )?;
        }
    }
    for (device, table, _) in site.live_devices() {
        for handler in (0..table.handlers.len() as u8).map(|id| Handler {
            device,
            id: HandlerId(id),
        }) {
            let line = site
                .home(handler)
                .and_then(|home| site.chain(home))
                .filter(|chain| chain.isolated);
            if let Some(&miner) = line.and_then(|line| line.miners.first()) {
                writeln!(
                    text,
                    "In no chain: {}, mined by {}",
                    site.handler_name(handler),
                    site.device_name(miner)
                )?;
            }
        }
    }
    Ok(text)
}

impl Recover {
    pub(super) fn run(self) -> Result<(), Failure> {
        if self.reason.trim().is_empty() || self.reason.len() > MAX_REASON {
            return Err(Failure::input(anyhow!(
                "--reason takes 1 to {MAX_REASON} octets of text"
            )));
        }
        let mut store = open_existing(&self.data, &load(&self.site)?.keys)?;
        let (state, body) = (store.state(), Body::Recovery(self.reason));
        let (index, entry) = (state.next_entry(), state.entry(UnixTime::now(), body));
        store.commit(&Batch {
            entries: vec![entry],
            ..Batch::default()
        })?;
        print(&format!(
            "The recovery is block {index}. Nodes will rejoin when the gateway next runs.\n"
        ))
    }
}
