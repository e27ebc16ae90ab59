//! The smoke chain in real time, through seify and libSoapySDR, on devices with each fault.

use std::collections::BTreeSet;
use std::time::Duration;

use serde_json::Value;
use tiot_gateway::history::UnixTime;
use tiot_virtual_sdr::{Fault, Origin, Tally};

use crate::rig::Rig;
use crate::run;

pub const SITE: &str = r#"
name = "house"
region = "EU868"
transmit = true
radio = [
    { name = "fsk", phy = "sun-fsk", frequency = "869.525MHz" },
    { name = "lora", phy = "lora", frequency = "868.3MHz", sf = 7 },
    { name = "ble", phy = "ble", frequency = "2426MHz" },
]
device = [
    { name = "smoke-detector", radio = "fsk", handlers = ["smoke"] },
    { name = "smoke-monitor", radio = "ble", handlers = ["alert"] },
    { name = "window", radio = "fsk", handlers = ["open"] },
    { name = "alarm", radio = "ble", handlers = ["on"] },
    { name = "sprinkler", radio = "lora", handlers = ["on"] },
    { name = "meter", radio = "lora", handlers = ["tick"] },
]

[[chain]]
name = "smoke"
rule = [
    { when = "smoke-detector:smoke", then = "smoke-monitor:alert" },
    { when = "smoke-monitor:alert", then = ["window:open", "alarm:on", "sprinkler:on"] },
]
"#;
const RADIOS: [&str; 3] = ["fsk", "lora", "ble"];
/// Each handler of the smoke chain, with its cause.
const CHAIN: [(&str, Option<&str>); 5] = [
    ("smoke-detector:smoke", None),
    ("smoke-monitor:alert", Some("smoke-detector:smoke")),
    ("window:open", Some("smoke-monitor:alert")),
    ("alarm:on", Some("smoke-monitor:alert")),
    ("sprinkler:on", Some("smoke-monitor:alert")),
];

/// An `[[sdr]]` table that gives an unoptimised build on a busy machine time.
pub fn sdr(serial: &str, radios: &[&str], quirks: &str, keys: &str) -> String {
    format!(
        "[[sdr]]\nname = {serial:?}\ndevice = \"driver=tiot_virtual,serial={serial},{quirks}\"\n\
         radios = {radios:?}\nlatency = \"6ms\"\n{keys}\n"
    )
}

pub fn rig(site: &str, serials: &[&str]) -> Rig {
    Rig::new(
        &std::env::temp_dir(),
        site,
        serials,
        Duration::from_millis(3),
    )
}

/// An SDR for each radio, named after it.
fn three(site: &str, quirks: &str, keys: &str) -> Rig {
    let tables = RADIOS.map(|name| sdr(name, &[name], quirks, keys));
    rig(&format!("{site}{}", tables.concat()), &RADIOS)
}

fn tally(rig: &Rig, serial: &'static str) -> Tally {
    rig.air.with(|world| world.tally(serial).unwrap())
}

fn radio(rig: &Rig, name: &str) -> Value {
    let radios = rig.get("radios")["radios"].as_array().unwrap().clone();
    radios.into_iter().find(|it| it["name"] == name).unwrap()["live"].clone()
}

/// Each event's id and causes.
fn ledger(events: &[Value]) -> BTreeSet<(String, Vec<String>)> {
    let parse = |it: &Value| serde_json::from_value(serde_json::json!([it["id"], it["causes"]]));
    let ledger: BTreeSet<_> = events.iter().map(|it| parse(it).unwrap()).collect();
    assert_eq!(ledger.len(), events.len(), "an event is registered twice");
    ledger
}

fn registered(rig: &Rig) -> BTreeSet<(String, Vec<String>)> {
    ledger(rig.get("events")["events"].as_array().unwrap())
}

/// Waits until the smoke chain has run `times` times, and checks that the ledger has all that
/// happened at the nodes, with the true causes, and nothing else.
#[track_caller]
fn await_chain(rig: &Rig, times: u32) {
    let runs = (1..=times).flat_map(|run| {
        let id = move |handler: &str| format!("{handler}:{run}");
        CHAIN.map(|(handler, cause)| (id(handler), cause.map(id).into_iter().collect()))
    });
    let chain: BTreeSet<_> = runs.collect();
    rig.wait_for("the chain", || registered(rig).is_superset(&chain));
    let ids: BTreeSet<_> = registered(rig).into_iter().map(|(id, _)| id).collect();
    let mut happened = rig.air.with(|world| world.events());
    happened.sort();
    assert_eq!(Vec::from_iter(ids), happened);
}

fn smoke_once(rig: &mut Rig, options: &str) {
    rig.start(options);
    rig.join();
    rig.fire("smoke-detector:smoke");
    await_chain(rig, 1);
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn the_smoke_chain_runs_on_three_sdrs() {
    let mut rig = three(SITE, "", "antenna = \"rx2\"\ngain = \"40 dB\"");
    smoke_once(&mut rig, "");
    rig.wait_for("the budget to show", || {
        let fsk = radio(&rig, "fsk");
        fsk["duty_limit"] == 0.1 && fsk["duty_cycle"].as_f64() > Some(0.0)
    });
    for name in RADIOS {
        let report = radio(&rig, name);
        assert!(
            report["transmits"] == true && report["spectrum"].is_object(),
            "{report}"
        );
        assert!(
            report["dropped"]["echo"].as_u64().unwrap_or(0) == 0,
            "{report}"
        );
    }
    rig.stop();
    for (name, frequency) in RADIOS.into_iter().zip([869.525e6, 868.3e6, 2426e6]) {
        rig.wait_for("every burst to be ended", || {
            let tally = tally(&rig, name);
            tally.bursts > 0 && tally.bursts == tally.ended
        });
        let tally = tally(&rig, name);
        assert!((0.5..1.0).contains(&tally.peak), "{tally:?}");
        assert!(
            (tally.rx.unwrap().center - frequency).abs() > 100e3,
            "{tally:?}"
        );
    }
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn one_sdr_serves_two_channels_and_its_recording_replays() {
    // The least that holds the channels, since recording is costly in a debug build.
    let rate = "rate = \"2M\"";
    let tables = [
        sdr("low", &["fsk", "lora"], "", rate),
        sdr("high", &["ble"], "", rate),
    ];
    let mut rig = rig(&format!("{SITE}{}", tables.concat()), &["low", "high"]);
    smoke_once(&mut rig, "--record rec");
    let live = registered(&rig);
    rig.stop();
    assert!(tally(&rig, "low").peak < 1.0);

    let replays = RADIOS.map(|name| format!(" --replay {name}=rec/{name}.sigmf-meta"));
    run(
        &mut rig.tiot(&format!(
            "gateway site.toml --data again{}",
            replays.concat()
        )),
        0,
    );
    let (lines, _) = run(&mut rig.tiot("events --data again --json"), 0);
    let events: Vec<Value> = lines.lines().map(|it| it.parse().unwrap()).collect();
    // A machine that could not keep up has left gaps, and blurred the recordings' common time.
    if rig.log().contains("too slow") {
        assert!(ledger(&events).is_subset(&live));
    } else {
        assert_eq!(ledger(&events), live);
    }
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn no_event_is_lost_to_overflows_timeouts_or_unplugging() {
    let mut rig = three(SITE, "", "");
    let strike = |rig: &Rig, serial, fault| rig.air.with(move |world| world.strike(serial, fault));
    // The gateway starts without one device.
    strike(&rig, "ble", Fault::Vanish(1.0));
    rig.start("");
    rig.join();

    rig.fire("smoke-detector:smoke");
    let counted = |key: &str, name: &str| radio(&rig, name)[key].as_u64() > Some(0);
    rig.wait_for("overflows", || {
        (RADIOS.iter()).for_each(|name| strike(&rig, name, Fault::Overflow(0.02)));
        RADIOS.iter().all(|it| counted("overflows", it))
    });
    await_chain(&rig, 1);

    let opened = RADIOS.map(|name| tally(&rig, name).opened);
    rig.fire("smoke-detector:smoke");
    RADIOS
        .iter()
        .for_each(|name| strike(&rig, name, Fault::Hang));
    await_chain(&rig, 2);
    assert!(
        RADIOS
            .iter()
            .zip(opened)
            .all(|(name, old)| tally(&rig, name).opened > old)
    );
    rig.wait_for("reopenings", || {
        RADIOS.iter().all(|it| counted("reopened", it))
    });

    // The other radios carry on while one is away.
    strike(&rig, "fsk", Fault::Vanish(1e9));
    rig.fire("smoke-detector:smoke");
    rig.fire("meter:tick");
    let tick = ("meter:tick:1".to_owned(), Vec::new());
    rig.wait_for("the meter", || registered(&rig).contains(&tick));
    rig.wait_for("the absence to show", || {
        let fsk = radio(&rig, "fsk");
        fsk["up"] == false && fsk["problem"].to_string().contains("cannot open")
    });
    strike(&rig, "fsk", Fault::Vanish(0.0));
    await_chain(&rig, 3);
    rig.stop();
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn short_transfers_rounded_rates_and_clipped_bursts_do_no_harm() {
    let mut rig = three(SITE, "short=1,clock=30.72e6,clip=150e-6", "");
    smoke_once(&mut rig, "");
    rig.stop();
    assert_eq!(tally(&rig, "ble").rx.unwrap().rate, 3.84e6);
    rig.wait_for("every burst to be ended", || {
        (RADIOS.map(|name| tally(&rig, name)).iter()).all(|it| it.bursts == it.ended)
    });
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn without_padding_a_device_that_clips_lets_no_node_join() {
    let table = sdr("ble", &["ble"], "clip=150e-6", "padding = 0");
    let mut rig = rig(&format!("{SITE}{table}"), &["ble"]);
    rig.start("");
    rig.wait_for("bursts", || tally(&rig, "ble").ended >= 10);
    assert_eq!(rig.air.with(|world| world.joined()), 0);
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn a_half_duplex_device_transmits_for_one_that_only_receives() {
    let second = "tx_device = \"driver=tiot_virtual,serial=mouth,duplex=half,block=256\"";
    let tables = [
        sdr("ear", &["fsk"], "duplex=none", second),
        sdr("lora", &["lora"], "", ""),
        sdr("ble", &["ble"], "", ""),
    ];
    let serials = ["ear", "mouth", "lora", "ble"];
    let mut rig = rig(&format!("{SITE}{}", tables.concat()), &serials);
    smoke_once(&mut rig, "");
    assert_eq!(
        (tally(&rig, "ear").tx, tally(&rig, "mouth").rx),
        (None, None)
    );
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn a_half_duplex_device_takes_turns() {
    let mut rig = rig(
        &format!("{SITE}{}", sdr("fsk", &["fsk"], "duplex=half", "")),
        &["fsk"],
    );
    rig.start("");
    // A node joins only if its hello is heard, and the whole welcome is sent.
    rig.wait_for("both nodes to join", || rig.air.with(|it| it.joined()) == 2);
    // The device fails if both of its streams are ever active.
    assert!(!rig.log().contains("trying again"), "{}", rig.log());
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn nothing_radiates_without_permission_or_outside_the_bands() {
    for (from, to, problem) in [
        ("transmit = true", "", "transmit = true"),
        ("869.525MHz", "869.3MHz", "no single band"),
    ] {
        let site = format!("{}{}", SITE.replace(from, to), sdr("fsk", &["fsk"], "", ""));
        let mut rig = rig(&site, &["fsk"]);
        rig.start("");
        rig.wait_for("a hello to go unanswered", || {
            let fsk = radio(&rig, "fsk");
            fsk["received"].as_u64() > Some(0) && fsk["unsent"].as_u64() > Some(0)
        });
        assert!(radio(&rig, "fsk")["problem"].to_string().contains(problem));
        assert_eq!(tally(&rig, "fsk").tx, None);
    }
}

#[test]
#[ignore = "needs libsoapysdr-dev, a C++ compiler and --features tiot/soapy"]
fn a_used_up_duty_cycle_outlasts_a_restart() {
    let mut rig = rig(&format!("{SITE}{}", sdr("fsk", &["fsk"], "", "")), &["fsk"]);
    rig.start("");
    rig.stop();
    // All but 20 ms of this band's 360 s.
    let spent = format!("869400 {} 359980000\n", UnixTime::now().0);
    std::fs::write(rig.path("data/airtime"), spent).unwrap();
    let start = rig.air.with(|world| world.now());
    for _ in 0..2 {
        rig.start("");
        rig.wait_for("the budget to run out", || rig.log().contains("is used up"));
        rig.stop();
    }
    let frames = rig.air.with(|world| world.frames().to_vec());
    let sent = frames
        .iter()
        .filter(|it| it.origin == Origin::Sdr && it.time.start > start);
    let airtime: u64 = sent.map(|it| (it.time.end - it.time.start).0).sum();
    assert!((1..=20_100).contains(&airtime), "{airtime} µs");
}
