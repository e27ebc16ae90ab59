//! Random sites under random faults. The `seeds` example runs more of them, and shows one in full.

use std::cell::RefCell;
use std::fs;
use std::path::Path;
use std::rc::Rc;

use sha2::{Digest, Sha256};
use tiot_protocol::Span;
use tiot_testbed::{Faults, MemoryDisk, Report, World, random_site};

/// The [`Run::digests`] of release 0.1.0, a line for each seed.
const RELEASED: &str = include_str!("seeds.txt");

#[derive(Debug, PartialEq)]
struct Run {
    report: Report,
    /// The seed, and the first 128 bits of the SHA-256 of the ledger's leaves and of the trace's
    /// JSON lines.
    digests: String,
}

fn random_run(seed: u64) -> Run {
    let disk = MemoryDisk::default();
    let builder = World::builder(&random_site(seed), seed).disk(disk.clone());
    let mut world = builder.build().unwrap();
    let trace = Rc::new(RefCell::new(Sha256::new()));
    let sink = trace.clone();
    world.trace(move |line| {
        let json = serde_json::to_string(&line).unwrap();
        sink.borrow_mut().update(json + "\n");
    });
    let report = world.simulate(Span::secs(40), &Faults::random(seed));
    let report = report.unwrap_or_else(|error| panic!("seed {seed}: {error:?}"));
    let mut ledger = Sha256::new();
    for entry in disk.entries() {
        ledger.update(entry.encode());
    }
    let [ledger, trace] = [ledger, trace.take()].map(|hash| hex::encode(&hash.finalize()[..16]));
    let digests = format!("{seed} {ledger} {trace}");
    Run { report, digests }
}

#[test]
fn random_sites_keep_every_promise_and_run_as_released() {
    let (mut events, mut lines) = (0, Vec::new());
    // In 681 the gateway cannot tell a liar from an honest miner with a wrong head. In 1771 a liar
    // overruns its slot. In 616 a miner misses welcome after welcome.
    for seed in (0..300).chain([616, 681, 1771]) {
        let run = random_run(seed);
        assert_eq!(run.report.violations, [], "seed {seed}");
        events += run.report.registered;
        lines.push(run.digests);
    }
    assert!(events > 5000, "only {events} events");

    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("seeds.txt");
    fs::write(&path, lines.join("\n") + "\n").unwrap();
    assert_eq!(lines.len(), RELEASED.lines().count());
    let differences = lines.iter().zip(RELEASED.lines()).filter_map(|pair| {
        let [now, released] = [pair.0, pair.1].map(|line| line.split(' ').collect::<Vec<_>>());
        let part = if now[1] == released[1] {
            "trace"
        } else {
            "ledger"
        };
        (now != released).then(|| format!("seed {} ({part})", now[0]))
    });
    let differences: Vec<_> = differences.collect();
    assert!(
        differences.is_empty(),
        "{} runs differ from the release's: {}. This run's digests are in {}",
        differences.len(),
        differences.join(", "),
        path.display()
    );
}

#[test]
fn devices_that_restart_from_an_old_partial_ledger_keep_every_promise() {
    let mut differing = 0;
    for seed in 0..25 {
        let faults = Faults {
            device_crashes: 30.0,
            ..Faults::random(seed)
        };
        let builder = || World::builder(&random_site(seed), seed);
        let [spared, usual] = [builder().spare_flash(), builder()].map(|it| {
            it.build()
                .unwrap()
                .simulate(Span::secs(40), &faults)
                .unwrap()
        });
        assert_eq!(spared.violations, [], "seed {seed}");
        differing += usize::from(spared.frames_per_event != usual.frames_per_event);
    }
    assert!(differing > 10, "only {differing} runs were affected");
}

#[test]
fn a_seed_replays_exactly() {
    for seed in 0..5 {
        assert_eq!(random_run(seed), random_run(seed));
    }
}
