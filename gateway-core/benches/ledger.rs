//! Appends, start-up, `why` and verification on large ledgers, beside bare sled.
//!
//! `cargo bench -p tiot-gateway --bench ledger [-- EVENTS...]`
//!
//! The site has ten chains of twenty devices and five miners. Every block holds one event, which
//! is the worst case. Each phase is a process of its own, so that its memory can be told apart.
//! CPU time and memory are read from Linux's /proc.

use std::error::Error;
use std::fs::{self, File};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::history::Batch;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{self, Author, Export, Reader, Store, Trust};
use tiot_gateway::provenance::{self, Format};

const CHAINS: u64 = 10;
const LENGTH: u64 = 20;
/// The events of one group commit.
const GROUP: u64 = 256;

type Outcome = Result<(), Box<dyn Error>>;
type Phase = fn(&Path, u64) -> Outcome;

const PHASES: [(&str, Phase); 11] = [
    ("bare sled", bare_sled),
    ("append", append),
    ("why, killed", why_offline),
    ("start, killed", start),
    ("start", start),
    ("why, stopped", why_offline),
    ("why", why),
    ("verify store", verify_store),
    ("export", export),
    ("verify export", verify_export),
    ("lone events", lone_events),
];

fn main() -> Outcome {
    let arguments: Vec<_> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"))
        .collect();
    if let [name, folder, events] = &arguments[..]
        && let Some((_, phase)) = PHASES.iter().find(|phase| phase.0 == name)
    {
        print!("  {name:<14}");
        phase(Path::new(folder), events.parse()?)?;
        println!("; peak memory {} MB", peak_megabytes());
        return Ok(());
    }
    let sizes = if arguments.is_empty() {
        vec!["1000000".into(), "10000000".into()]
    } else {
        arguments
    };
    for events in sizes {
        println!("{events} events");
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR"))?;
        for (name, _) in PHASES {
            if !Command::new(std::env::current_exe()?)
                .arg(name)
                .arg(folder.path())
                .arg(&events)
                .status()?
                .success()
            {
                return Err(format!("{name} failed").into());
            }
        }
    }
    Ok(())
}

fn site() -> String {
    let mut text =
        String::from("name = 'bench'\n[[radio]]\nname = 'r'\nphy = 'ble'\nfrequency = '2402MHz'\n");
    for chain in 0..CHAINS {
        let miners: Vec<_> = (0..5).map(|link| format!("c{chain}d{link}")).collect();
        text += &format!("[[chain]]\nname = 'c{chain}'\nminers = {miners:?}\n");
        for link in 1..LENGTH {
            text += &format!(
                "[[chain.rule]]\nwhen = 'c{chain}d{}:on'\nthen = 'c{chain}d{link}:on'\n",
                link - 1
            );
        }
        for link in 0..LENGTH {
            text +=
                &format!("[[device]]\nname = 'c{chain}d{link}'\nradio = 'r'\nhandlers = 'on'\n");
        }
    }
    text
}

fn open(folder: &Path) -> Result<Store, ledger::Error> {
    Store::open(&folder.join("data"), &Keys::new([7; 32]))
}

/// A record of 120 octets and one index key for each event, with no tree and no checks.
fn bare_sled(folder: &Path, events: u64) -> Outcome {
    let path = folder.join("bare");
    let db = sled::Config::new()
        .path(&path)
        .cache_capacity(32 << 20)
        .flush_every_ms(None)
        .open()?;
    let (log, mut clock) = (File::open(path.join("db"))?, Clock::default());
    clock.time(|| -> Outcome {
        for first in (0..events).step_by(GROUP as usize) {
            let mut batch = sled::Batch::default();
            for index in first..events.min(first + GROUP) {
                batch.insert(&index.to_be_bytes(), &[1; 120][..]);
                batch.insert(
                    &[&[255, (index % 200) as u8], &index.to_be_bytes()[..]].concat()[..],
                    &index.to_be_bytes(),
                );
            }
            db.apply_batch(batch)?;
            db.flush()?;
            log.sync_data()?;
        }
        Ok(())
    })?;
    clock.print_rate(events);
    Ok(())
}

fn append(folder: &Path, events: u64) -> Outcome {
    let (mut store, mut author, mut clock) =
        (open(folder)?, Author::new(&site()), Clock::default());
    let devices: Vec<_> = author
        .state()
        .site()
        .ok_or("no site")?
        .live_devices()
        .map(|(id, ..)| id)
        .collect();
    let mut batches = Vec::new();
    for index in 0..events {
        // The chains take turns, so the events of one run lie apart.
        match (index % CHAINS, index / CHAINS % LENGTH) {
            (chain, 0) => author.fire(&format!("c{chain}d0:on")),
            (chain, link) => author
                .obey(devices[(chain * LENGTH + link) as usize])
                .ok_or("no command")?,
        };
        author.finish_block();
        let (done, is_last) = (index + 1, index + 1 == events);
        if done % GROUP == 0 || is_last {
            batches.push(author.take());
        }
        // Stretches long enough for the CPU clock's ticks.
        if batches.len() == 32 || is_last {
            clock.time(|| batches.iter().try_for_each(|batch| store.commit(batch)))?;
            batches.clear();
        }
    }
    clock.print_rate(events);
    // The next phases find the store as a kill leaves it.
    std::mem::forget(store);
    Ok(())
}

fn start(folder: &Path, events: u64) -> Outcome {
    let mut clock = Clock::default();
    let store = clock.time(|| open(folder))?;
    assert_eq!(store.state().next_event().0, events);
    drop(store);
    let (wall, octets) = (clock.wall.as_secs_f64(), size(&folder.join("data"))?);
    print!(
        "{wall:.3} s ({:.2} s of CPU); then {} octets an event on disk",
        clock.cpu,
        octets / events
    );
    Ok(())
}

fn size(path: &Path) -> std::io::Result<u64> {
    match path.is_dir() {
        true => fs::read_dir(path)?.map(|entry| size(&entry?.path())).sum(),
        false => Ok(path.metadata()?.len()),
    }
}

/// As `tiot why --data` does it, for an event in the middle of the ledger.
fn why_offline(folder: &Path, events: u64) -> Outcome {
    let id = format!("c3d{}:on:{}", LENGTH - 1, events / (2 * CHAINS * LENGTH));
    let mut clock = Clock::default();
    let graph =
        clock.time(|| provenance::why(&*Reader::open(&folder.join("data"))?.view()?, &[id]))?;
    assert_eq!(graph.events.len() as u64, LENGTH);
    let (wall, written) = (
        clock.wall.as_secs_f64() * 1e3,
        io_count("wchar:") as f64 / 1e6,
    );
    print!("{wall:.1} ms; {written:.1} MB of temporary files");
    Ok(())
}

/// As a gateway writes an event that comes alone: into the journal, and then into a block. There are
/// enough of them for the cost of sealing to be included.
fn lone_events(folder: &Path, _: u64) -> Outcome {
    const EVENTS: u64 = 6000;
    let mut store = open(folder)?;
    let (mut author, before) = (Author::resume(store.state().clone()), io_count("wchar:"));
    for event in 0..EVENTS {
        let key = event.to_be_bytes().to_vec();
        let journal = [(key.clone(), Some(vec![1; 40]))].into();
        store.commit(&Batch {
            journal,
            ..Batch::default()
        })?;
        author.fire("c0d0:on");
        author.finish_block();
        store.commit(&Batch {
            journal: [(key, None)].into(),
            ..author.take()
        })?;
    }
    print!(
        "{} octets written for each",
        (io_count("wchar:") - before) / EVENTS
    );
    Ok(())
}

fn io_count(label: &str) -> u64 {
    let text = fs::read_to_string("/proc/self/io").unwrap_or_default();
    let count = text
        .lines()
        .find_map(|line| line.strip_prefix(label)?.trim().parse().ok());
    count.unwrap_or(0)
}

fn why(folder: &Path, events: u64) -> Outcome {
    let (store, mut random) = (open(folder)?, ChaCha8Rng::seed_from_u64(1));
    let (reader, mut times, mut clock) = (store.reader(), Vec::new(), Clock::default());
    clock.time(|| -> Outcome {
        for _ in 0..5000 {
            let (chain, run) = (
                random.random_range(0..CHAINS),
                random.random_range(1..=events / (CHAINS * LENGTH)),
            );
            let (id, began) = (format!("c{chain}d{}:on:{run}", LENGTH - 1), Instant::now());
            let graph = provenance::why(&*reader.view()?, &[id])?;
            std::hint::black_box(graph.render(Format::Json));
            times.push(began.elapsed().as_secs_f64() * 1e3);
            assert_eq!(
                (graph.events.len() as u64, graph.roots),
                (LENGTH, vec![format!("c{chain}d0:on:{run}")])
            );
        }
        Ok(())
    })?;
    times.sort_by(f64::total_cmp);
    let (p50, p99, mean) = (
        times[times.len() / 2],
        times[times.len() * 99 / 100],
        clock.cpu * 1e3 / times.len() as f64,
    );
    print!("p50 {p50:.3} ms, p99 {p99:.3} ms (mean {mean:.3} ms of CPU)");
    Ok(())
}

/// As `tiot verify --data` does it, with the time to open the store.
fn verify_store(folder: &Path, events: u64) -> Outcome {
    let mut opening = Clock::default();
    verifying(events, || {
        let reader = opening.time(|| Reader::open(&folder.join("data")))?;
        reader.view()?.verify(&Trust::default())
    })?;
    print!("; {:.2} s of that to open it", opening.wall.as_secs_f64());
    Ok(())
}

fn export(folder: &Path, events: u64) -> Outcome {
    verifying(events, || {
        ledger::export(
            &*Reader::open(&folder.join("data"))?.view()?,
            &Trust::default(),
            &folder.join("export"),
        )
    })
}

fn verify_export(folder: &Path, events: u64) -> Outcome {
    verifying(events, || {
        ledger::verify(&Export::open(&folder.join("export"))?, &Trust::default())
    })
}

fn verifying(events: u64, run: impl FnOnce() -> Result<ledger::Report, ledger::Error>) -> Outcome {
    let mut clock = Clock::default();
    assert_eq!(clock.time(run)?.events, events);
    clock.print_rate(events);
    Ok(())
}

/// Adds up wall time, and the CPU seconds of all threads.
#[derive(Default)]
struct Clock {
    wall: Duration,
    cpu: f64,
}

impl Clock {
    fn time<T>(&mut self, work: impl FnOnce() -> T) -> T {
        let (wall, cpu) = (Instant::now(), cpu_seconds());
        let result = work();
        self.wall += wall.elapsed();
        self.cpu += cpu_seconds() - cpu;
        result
    }

    fn print_rate(&self, events: u64) {
        let events = events as f64;
        print!(
            "{:.0} events/s ({:.0} per CPU second)",
            events / self.wall.as_secs_f64(),
            events / self.cpu
        );
    }
}

fn cpu_seconds() -> f64 {
    let stat = fs::read_to_string("/proc/self/stat").unwrap_or_default();
    // utime and stime, in hundredths of a second.
    let ticks = stat
        .rsplit(')')
        .next()
        .unwrap_or_default()
        .split_whitespace()
        .skip(11)
        .take(2);
    ticks
        .filter_map(|ticks| ticks.parse::<f64>().ok())
        .sum::<f64>()
        / 100.0
}

fn peak_megabytes() -> String {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let kibibytes = status.lines().find_map(|line| {
        line.strip_prefix("VmHWM:")?
            .split_whitespace()
            .next()?
            .parse::<u64>()
            .ok()
    });
    kibibytes.map_or("?".into(), |kibibytes| {
        (kibibytes * 1024 / 1_000_000).to_string()
    })
}
