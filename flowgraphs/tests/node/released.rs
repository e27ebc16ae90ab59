//! What release 0.1.0 stored opens whole, and runs on. `../version-1/README.md` says what it holds.

use std::fs;
use std::path::Path;
use std::process::Command;

use tiot_gateway::engine::{Gateway, Setup};
use tiot_gateway::history::{Journal, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::Store;
use tiot_node::Provision;
use tiot_protocol::{Instant, Span};

use crate::common::json_lines;
use crate::support::{Home, Process, free_address, wait_until};

/// How many events the fixture's ledger has.
const EVENTS: usize = 6;

fn copy(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        let target = to.join(entry.file_name());
        if entry.path().is_dir() {
            copy(&entry.path(), &target);
        } else {
            fs::copy(entry.path(), target).unwrap();
        }
    }
}

/// A copy of the fixture, with its link on a port of its own.
fn released() -> Home {
    let (home, link) = (Home::new(), free_address());
    let fixture = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/version-1");
    copy(&fixture, &home.path(""));
    for name in ["site.toml", "button.node.toml"] {
        home.write(name, &home.read(name).replace("127.0.0.1:8471", &link));
    }
    home
}

/// The mirror's copy of the site, as a data folder.
fn mirrored(home: &Home) -> String {
    let mut sites = fs::read_dir(home.path("mirror/sites")).unwrap();
    let id = sites.next().unwrap().unwrap().file_name();
    format!("mirror/sites/{}", id.display())
}

#[test]
fn the_ledger_its_mirror_and_its_proofs_are_read_whole() {
    let home = released();
    let expected = json_lines(&home.read("events.jsonl"));
    for data in ["data".to_owned(), mirrored(&home)] {
        let events = home.json_lines(&format!("events --data {data} --json"));
        assert_eq!((events.len(), expected.len()), (EVENTS, EVENTS));
        // Later versions may add keys.
        for (event, expected) in events.iter().zip(&expected) {
            for (key, value) in expected.as_object().unwrap() {
                assert_eq!(event[key], *value, "{key} of {event}");
            }
        }
        let trust = "--key data/vkey --since early.checkpoint --witness mirror/witness.vkey";
        home.tiot(&format!("verify --data {data} {trust}"), 0);
    }
    home.tiot("verify --proof ring.proof --key data/vkey", 0);
    home.tiot(
        "verify --proof growth.proof --key data/vkey --since early.checkpoint",
        0,
    );
    let witness = home.read("mirror/witness.vkey");
    let (key, _) = home.tiot("mirror mirror.toml --data mirror --print-key", 0);
    assert_eq!(key, witness);
}

#[test]
fn pending_events_are_registered_and_the_flashed_nodes_go_on() {
    let home = released();
    let mut gateway = home.gateway();
    // The button is still off, so its press can only come from the journal.
    let bell = home.node("bell");
    home.registers("bell:ring:2 <- [button:press:2]");
    home.registers("bell:ring:3 <- [user:alice:2]");

    let mut button = home.start("node button.node.toml");
    home.registers("bell:ring:4 <- [button:press:3]");
    button.types("press");
    home.registers("bell:ring:5 <- [button:press:4]");
    bell.prints(&"ring\n".repeat(4));
    gateway.terminate();
    gateway.ends(0);
    assert_eq!(home.events().len(), EVENTS + 8);
    assert!(!gateway.log().contains("ALARM"), "{}", gateway.log());
    home.tiot("verify --data data --since early.checkpoint", 0);
}

#[test]
fn the_open_command_is_carried_out_once_and_the_when_all_keeps_its_old_cause() {
    let home = released();
    let gateway = home.gateway();
    let (lamp, mut sensor) = (home.node("lamp"), home.node("sensor"));
    home.registers("lamp:flash:1 <- [user:alice:1]");
    drop(gateway);

    let _gateway = home.gateway();
    sensor.types("heat");
    home.registers("lamp:flash:2 <- [sensor:smoke:1,sensor:heat:2]");
    lamp.prints("flash\nflash\n");
    assert_eq!(home.events().len(), EVENTS + 3);
}

#[test]
fn tokens_keep_their_rights_and_idempotency_keys_their_events() {
    let home = released();
    let mut gateway = home.start("gateway site.toml --data data --listen 127.0.0.1:0 --private");
    let url = gateway.url();
    gateway.logs("is running");
    let invoke = |user: &str, handler: &str, key: &str| {
        let credentials = format!("--url {url} --token-file {user}.token");
        format!("invoke {handler} {credentials} --idempotency-key {key} --wait 0s --json")
    };
    for (handler, key, id, repeated) in [
        ("lamp:flash", "first", "user:alice:1", true),
        ("bell:ring", "second", "user:alice:2", true),
        ("bell:ring", "third", "user:alice:3", false),
    ] {
        let (answer, _) = home.tiot(&invoke("alice", handler, key), 0);
        let answer: serde_json::Value = serde_json::from_str(&answer).unwrap();
        assert_eq!(
            (&answer["id"], &answer["repeated"]),
            (&id.into(), &repeated.into())
        );
    }

    let read = format!("events --url {url} --json");
    let events = home.json_lines(&format!("{read} --token-file auditor.token"));
    assert_eq!(events.len(), EVENTS);
    for refused in [read, invoke("auditor", "bell:ring", "fourth")] {
        let output = home.command(&refused).output().unwrap();
        let log = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && log.contains("token"), "{log}");
    }
}

#[test]
fn the_schedule_does_not_repeat_its_turn_under_a_clock_that_is_behind() {
    /// 2026-12-25T00:38:50Z, which is 10 s before the turn that the fixture has taken.
    const BEHIND: UnixTime = UnixTime(1_798_159_130_000_000);
    let home = released();
    let keys = Keys::load(&home.path("site.key")).unwrap();
    let store = Store::open(&home.path("data"), &keys).unwrap();
    let site = store.state().site().unwrap().clone();
    let has_fired = |journal: Journal, after: Span| {
        let setup = Setup {
            site: (*site).clone(),
            keys: keys.clone(),
            state: store.state().clone(),
            journal,
            archive: Box::new(store.reader()),
            epoch: BEHIND,
            latency: Span::ZERO,
        };
        let mut gateway = Gateway::new(setup, Instant(0));
        for now in [Instant(0), Instant(0) + after] {
            while gateway.poll_transmit(now).is_some() {}
            while gateway.poll_write(now).unwrap().is_some() {
                gateway.handle_durable(now);
            }
        }
        gateway
            .pending()
            .any(|chain| site.chain_name(chain) == "evening")
    };
    let (minute, day) = (Span::secs(60), Span::secs(86_400));
    assert!(!has_fired(store.journal().unwrap(), minute));
    assert!(has_fired(store.journal().unwrap(), day + minute));
    assert!(
        has_fired(Journal::new(), minute),
        "only the journal holds it back"
    );
}

#[test]
fn the_provisioning_record_is_read_and_would_be_written_the_same() {
    let home = released();
    let record = fs::read(home.path("button.bin")).unwrap();
    let (provision, handlers) = Provision::parse(&record).unwrap();
    assert_eq!(provision.channel.frequency, 868_950_000);
    assert!(handlers.declare(["press"]).is_ok());
    home.tiot("provision write site.toml button --out again", 0);
    assert_eq!(fs::read(home.path("again/button.bin")).unwrap(), record);
}

#[test]
#[ignore = "needs mosquitto"]
fn the_mirror_follows_on() {
    let (home, broker) = (released(), free_address());
    let port = broker.rsplit_once(':').unwrap().1;
    // As root it would become a user who cannot read the folder.
    let config = format!("user root\nlistener {port} 127.0.0.1\nallow_anonymous true\n");
    home.write("mosquitto.conf", &config);
    let mut command = Command::new("mosquitto");
    let path = format!("{}:/usr/sbin", std::env::var("PATH").unwrap_or_default());
    command
        .env("PATH", path)
        .arg("-c")
        .arg(home.path("mosquitto.conf"));
    let mut mosquitto = Process::start(command);
    mosquitto.logs(" running");

    let settings = home.read("mirror.toml").replace("127.0.0.1:1883", &broker);
    home.write("mirror.toml", &settings);
    let table = format!("[mirror]\nbroker = 'mqtt://{broker}'\n");
    home.write("site.toml", &(home.read("site.toml") + &table));
    let mut mirror = home.start("mirror mirror.toml --data mirror --listen 127.0.0.1:0");
    mirror.logs("the web page, ");
    let log = mirror.log();
    let root = log.split_once("the web page, ").unwrap().1.lines().next();
    let url = format!("{}sites/shed", root.unwrap());
    let (_gateway, _lamp, _sensor) = (home.gateway(), home.node("lamp"), home.node("sensor"));
    home.registers("lamp:flash:1 <- [user:alice:1]");

    let events = |source: &str| home.json_lines(&format!("events {source} --json"));
    let expected = events("--data data");
    wait_until(
        || events(&format!("--url {url}")) == expected,
        || mirror.log(),
    );
    home.tiot(
        &format!("verify --url {url} --key data/vkey --witness mirror/witness.vkey"),
        0,
    );
    assert!(!home.path(&mirrored(&home)).join("alarm").exists());
}
