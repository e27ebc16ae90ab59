//! `tiot simulate`.

use std::cell::RefCell;
use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use clap::builder::RangedU64ValueParser;
use tiot_gateway::history::Batch;
use tiot_gateway::ledger::Store;
use tiot_gateway::quantity;
use tiot_gateway::site::SiteFile;
use tiot_protocol::{MAX_CUT, MAX_MINERS};
use tiot_testbed::{Faults, PaperScenario, ScratchDisk, TraceLine, World};

use crate::cli::failure::Failure;
use crate::cli::output::print;

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot simulate --scenario paper --loss 0.1 --json
  tiot simulate home/site.toml --duration 1h";

/// Entries in each write to `--data`.
const BATCH: usize = 4096;

#[derive(Clone, Copy, clap::ValueEnum)]
enum Scenario {
    /// The T-IoT paper's testbed: 30 devices on SUN FSK, BLE and LoRa, in linear chains
    Paper,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A site file. Each chain is fired every 10 to 20 s
    #[arg(required_unless_present = "scenario", conflicts_with_all = ["scenario", "chains", "miners", "cut", "devices", "channels"])]
    site: Option<PathBuf>,
    /// A built-in site, drawn from the seed
    #[arg(long)]
    scenario: Option<Scenario>,
    /// Decides everything random
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// How long chains are fired. What has begun then runs to its end
    #[arg(long, value_name = "DURATION", default_value = "5min", value_parser = quantity::duration)]
    duration: Duration,
    /// The scenario's chains [default: a third of its devices]
    #[arg(long, value_name = "N", value_parser = count(1, 8000))]
    chains: Option<usize>,
    /// How many of a chain's devices mine it, in the scenario
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = count(1, MAX_MINERS))]
    miners: usize,
    /// How many events each node keeps, in the scenario
    #[arg(long, value_name = "N", default_value_t = MAX_CUT, value_parser = count(1, MAX_CUT))]
    cut: usize,
    /// The scenario's devices
    #[arg(long, value_name = "N", default_value_t = 30, value_parser = count(30, 16_000))]
    devices: usize,
    /// The scenario's channels for each type of radio
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = count(1, 30))]
    channels: usize,
    /// The chance that a receiver misses a frame, as 0.1 or 10%
    #[arg(long, value_name = "P", default_value = "0", value_parser = share)]
    loss: f64,
    /// The share of each chain's miners that lie
    #[arg(long, value_name = "P", default_value = "0", value_parser = share)]
    liars: f64,
    /// Keep the ledger in this folder, which must not hold one yet, with the scenario's site.toml
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Write each event, commit and frame to this file, as JSON Lines
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// Print the report as JSON
    #[arg(long)]
    json: bool,
}

fn count(least: usize, most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(least as u64..=most as u64)
}

fn share(text: &str) -> Result<f64, &'static str> {
    let (number, whole) = text
        .strip_suffix('%')
        .map_or((text, 1.0), |number| (number, 100.0));
    let share = number.trim().parse::<f64>().map(|number| number / whole);
    share
        .ok()
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or("it must be from 0 to 1, or 0% to 100%")
}

impl Args {
    pub(super) fn run(self) -> Result<(), Failure> {
        let site = self.site_text()?;
        let disk = ScratchDisk::new().context("cannot make a temporary file for the ledger")?;
        let mut world = World::builder(&site, self.seed)
            .disk(disk.clone())
            .build()?;
        let mut store = self
            .data
            .as_ref()
            .map(|data| Store::open(data, world.keys()))
            .transpose()?;
        if let Some((data, _)) = self
            .data
            .as_ref()
            .zip(store.as_ref().and_then(|store| store.state().last()))
        {
            return Err(Failure::input(anyhow!(
                "{} holds a ledger already",
                data.display()
            )));
        }
        let trace = self.trace.as_deref().map(Trace::create).transpose()?;
        world.join()?;
        if let Some(trace) = trace.clone() {
            world.trace(move |line| trace.borrow_mut().write(&line));
        }
        let faults = Faults {
            loss: self.loss,
            liars: self.liars,
            ..Faults::default()
        };
        let report = world.simulate(self.duration.into(), &faults)?;

        if let Some(trace) = trace {
            trace
                .borrow_mut()
                .finish()
                .context("cannot write the trace")?;
        }
        if let Some(store) = &mut store {
            copy(&disk, store)?;
        }
        if let Some(data) = self
            .data
            .filter(|data| self.site.is_none() && !data.join("site.toml").exists())
        {
            std::fs::write(data.join("site.toml"), site)
                .context("cannot write the scenario's site.toml")?;
        }
        let printed = print(&if self.json {
            serde_json::to_string(&report)? + "\n"
        } else {
            report.to_string()
        });
        match report.violations.first() {
            Some(first) => Err(anyhow!("{first}").into()),
            None => printed,
        }
    }

    fn site_text(&self) -> Result<String, Failure> {
        if let Some(path) = &self.site {
            let file = SiteFile::read(path).map_err(Failure::input)?;
            if !file.definition(None)?.is_plain() {
                let problem =
                    "the simulator cannot run rules with values, conditions, local times or delays";
                return Err(Failure::input(anyhow!("{}: {problem}", path.display())));
            }
            return Ok(file.text().to_owned());
        }
        let Self {
            devices,
            miners,
            cut,
            channels,
            ..
        } = *self;
        let scenario = PaperScenario {
            devices,
            chains: self.chains.unwrap_or(devices / 3),
            miners,
            cut,
            channels,
        };
        let most = scenario.most_chains();
        if scenario.chains > most {
            return Err(Failure::input(anyhow!(
                "{devices} devices have room for {most} chains; raise --devices"
            )));
        }
        Ok(scenario.site(self.seed))
    }
}

fn copy(disk: &ScratchDisk, store: &mut Store) -> Result<(), Failure> {
    let mut stored = disk.entries().map(|entry| entry.map(Arc::unwrap_or_clone));
    loop {
        let entries: Result<Vec<_>, _> = stored.by_ref().take(BATCH).collect();
        let entries = entries.map_err(tiot_testbed::Error::Outside)?;
        if entries.is_empty() {
            return Ok(());
        }
        store.commit(&Batch {
            entries,
            ..Batch::default()
        })?;
    }
}

/// The trace file, or the first error in writing it.
struct Trace(io::Result<BufWriter<File>>);

impl Trace {
    fn create(path: &Path) -> Result<Rc<RefCell<Self>>, Failure> {
        let file = File::create(path).with_context(|| format!("cannot create {}", path.display()));
        Ok(Rc::new(RefCell::new(Self(Ok(BufWriter::new(
            file.map_err(Failure::input)?,
        ))))))
    }

    fn write(&mut self, line: &TraceLine) {
        if let Ok(file) = &mut self.0
            && let Err(error) = serde_json::to_writer(&mut *file, line)
                .map_err(Into::into)
                .and_then(|()| writeln!(file))
        {
            self.0 = Err(error);
        }
    }

    fn finish(&mut self) -> io::Result<()> {
        std::mem::replace(&mut self.0, Err(io::ErrorKind::Other.into()))?.flush()
    }
}
