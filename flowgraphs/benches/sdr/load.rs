//! The paper's load in real time: the gateway's CPU and memory, and that it loses nothing.

use std::collections::BTreeSet;
use std::path::Path;
use std::thread::sleep;
use std::time::{Duration, Instant};

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;
use tiot_gateway::site::Site;
use tiot_testbed::PaperScenario;

use crate::rig::Rig;
use crate::start;

/// The lines that a run prints on its way.
const LINES: u32 = 10;

pub fn measure(time: Duration) {
    let text = PaperScenario::default().site(1);
    let site = Site::parse(&text).unwrap();
    let mut rig = start(&text, Path::new(env!("CARGO_TARGET_TMPDIR")));
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let chains = site.chains.iter().filter(|chain| !chain.isolated);
    let mut due: Vec<_> = chains
        .map(|chain| (rng.random_range(0.0..15.0), chain))
        .collect();
    let id = rig.gateway.as_ref().unwrap().id();
    let (start, before) = (Instant::now(), cpu_seconds(id));
    println!("| Seconds | Events | Registered | Overflows | Of one core | Resident |");
    println!("|---|---|---|---|---|---|");
    for line in 1..=LINES {
        while start.elapsed() < time * line / LINES {
            sleep(Duration::from_millis(50));
            for (at, chain) in &mut due {
                if *at <= start.elapsed().as_secs_f64() {
                    *at += rng.random_range(10.0..20.0);
                    let name = site.handler_name(chain.rules[0].triggers[0]);
                    let id = site.find_chain(&chain.name);
                    rig.air.with(move |world| world.fire_in(&name, id));
                }
            }
        }
        let seconds = start.elapsed().as_secs_f64();
        println!(
            "| {seconds:.0} | {} | {} | {} | {:.0}% | {:.1} MB |",
            rig.air.with(|world| world.event_count()),
            registered(&rig),
            overflows(&rig),
            (cpu_seconds(id) - before) / seconds * 100.0,
            resident_octets(id) / 1e6,
        );
    }
    conclude(&mut rig);
}

/// Lets the chains end, stops the gateway with SIGTERM, and holds its ledger against the nodes.
fn conclude(rig: &mut Rig) {
    let mut settled = (0, Instant::now());
    rig.wait_for("the chains to end", || {
        let happened = rig.air.with(|world| world.event_count()) as u64;
        if happened != settled.0 || registered(rig) != happened {
            settled = (happened, Instant::now());
        }
        settled.1.elapsed() > Duration::from_secs(5)
    });
    rig.stop();
    let output = |arguments| {
        let output = rig.tiot(arguments).output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let id = |line: &str| {
        line.parse::<Value>().unwrap()["id"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    let ledger: Vec<_> = output("events --data data --json")
        .lines()
        .map(id)
        .collect();
    let happened = rig.air.with(|world| world.events());
    assert_eq!(ledger.len(), happened.len());
    assert_eq!(BTreeSet::from_iter(&ledger), BTreeSet::from_iter(&happened));
    output("verify --data data");
    let count = ledger.len();
    println!("\nThe ledger has each of the nodes' {count} events once, and verifies.");
}

fn registered(rig: &Rig) -> u64 {
    rig.get("status")["events"].as_u64().unwrap()
}

fn overflows(rig: &Rig) -> u64 {
    let radios = rig.get("radios");
    let radios = radios["radios"].as_array().unwrap().iter();
    (radios.map(|it| it["live"]["overflows"].as_u64().unwrap())).sum()
}

/// The time that all the threads of a process have had on a CPU, in the kernel too.
fn cpu_seconds(id: u32) -> f64 {
    /// Linux's `USER_HZ`.
    const TICKS: f64 = 100.0;
    let text = std::fs::read_to_string(format!("/proc/{id}/stat")).unwrap();
    let fields = text.rsplit_once(") ").unwrap().1.split(' ');
    let user_and_system = fields.skip(11).take(2);
    user_and_system
        .map(|it| it.parse::<f64>().unwrap() / TICKS)
        .sum()
}

fn resident_octets(id: u32) -> f64 {
    let text = std::fs::read_to_string(format!("/proc/{id}/status")).unwrap();
    let line = text.split("VmRSS:").nth(1).unwrap();
    let kibibytes: f64 = line.split_whitespace().next().unwrap().parse().unwrap();
    kibibytes * 1024.0
}
