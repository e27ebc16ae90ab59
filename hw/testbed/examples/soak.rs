//! Runs the paper's load without a break, and prints a line for each simulated hour.
//!
//! `cargo run --release -p tiot-testbed --example soak -- HOURS SEED [DIR]`. The ledger goes to
//! the real store in the new folder DIR, or else to a temporary file.
//! The figures for memory and processor time are Linux's.

use std::path::PathBuf;
use std::process::ExitCode;

use tiot_gateway::history::Batch;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Reader, Store, Trust};
use tiot_protocol::Span;
use tiot_testbed::{
    Disk, Failure, Faults, PaperScenario, Report, ScratchDisk, Stored, Tally, World,
};

const HOUR: Span = Span::secs(3600);

fn main() -> Result<ExitCode, Failure> {
    let numbers: Result<Vec<u32>, _> = std::env::args()
        .skip(1)
        .take(2)
        .map(|text| text.parse())
        .collect();
    let Ok(&[hours, seed]) = numbers.as_deref() else {
        eprintln!("usage: soak HOURS SEED [DIR]");
        return Ok(ExitCode::from(2));
    };
    let report = match std::env::args_os().nth(3).map(PathBuf::from) {
        Some(path) => {
            std::fs::create_dir(&path)?;
            let report = run(hours, seed.into(), StoreDisk(path.clone(), None))?;
            let events = Reader::open(&path)?
                .view()?
                .verify(&Trust::default())?
                .events;
            println!("The store verifies, with {events} events.");
            report
        }
        None => run(hours, seed.into(), ScratchDisk::new()?)?,
    };
    let (resident, cpu) = usage().unwrap_or_default();
    println!("{report}After reading the ledger back: {resident} KiB, {cpu:.0} CPU s");
    Ok(ExitCode::from(u8::from(!report.violations.is_empty())))
}

/// The store in a data folder. Its secret only signs, so it need not be the site's.
struct StoreDisk(PathBuf, Option<Store>);

impl Disk for StoreDisk {
    fn open(&mut self) -> Result<Stored, Failure> {
        self.1 = None;
        let store = self.1.insert(Store::open(&self.0, &Keys::new([7; 32]))?);
        Ok(Stored {
            state: store.state().clone(),
            journal: store.journal()?,
            archive: Box::new(store.reader()),
        })
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Failure> {
        Ok(self
            .1
            .as_mut()
            .ok_or("the store is not open")?
            .commit(batch)?)
    }
}

fn run(hours: u32, seed: u64, disk: impl Disk + 'static) -> Result<Report, Failure> {
    let site = PaperScenario::default().site(seed);
    let mut world = World::builder(&site, seed).disk(disk).build()?;
    world.begin(HOUR * hours, &Faults::default())?;
    println!(
        "hour     fired registered refused violations notices chain_latency_s resident_kib cpu_s"
    );
    let mut before = world.tally();
    for hour in 1..=hours {
        world.run_for(HOUR)?;
        let tally = world.tally();
        let seconds = |tally: &Tally| tally.chain_latency_s.mean * tally.runs as f64;
        let latency = (seconds(&tally) - seconds(&before)) / (tally.runs - before.runs) as f64;
        let (resident, cpu) = usage().unwrap_or_default();
        println!(
            "{hour:4} {:9} {:10} {:7} {:10} {:7} {latency:15.3} {resident:12} {cpu:5.0}",
            tally.fired, tally.registered, tally.refused, tally.violations, tally.notices
        );
        before = tally;
    }
    world.drain()?;
    Ok(world.report()?)
}

/// The resident memory in kibibytes, and the processor time in seconds.
fn usage() -> Option<(u64, f64)> {
    let after = |file: &str, label: &str| -> Option<u64> {
        let text = std::fs::read_to_string(file).ok()?;
        let (_, rest) = text.split_once(label)?;
        rest.split_whitespace().next()?.parse().ok()
    };
    let resident = after("/proc/self/status", "VmRSS:")?;
    Some((resident, after("/proc/self/schedstat", "")? as f64 / 1e9))
}
