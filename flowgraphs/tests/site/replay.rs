use std::fs;
use std::time::SystemTime;

use tiot::graphs::radios::SimulatedAir;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::Site;
use tiot_protocol::Span;
use tiot_testbed::{Happening, World};

use crate::{causes, tiot};

const KEPT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/site/porch");
const REPLAY: &str = "--replay fsk=fsk.sigmf-meta --replay zigbee=zigbee.sigmf-meta";
const PORCH: [&str; 2] = ["motion:seen:1 <- []", "light:on:1 <- [motion:seen:1]"];

/// A copy of the kept recording.
fn kept() -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for file in fs::read_dir(KEPT).unwrap().map(Result::unwrap) {
        fs::copy(file.path(), folder.path().join(file.file_name())).unwrap();
    }
    folder
}

#[test]
fn a_fresh_recording_replays() {
    let scratch = kept();
    let folder = scratch.path();
    let text = fs::read_to_string(folder.join("site.toml")).unwrap();
    let mut air =
        SimulatedAir::new(&Site::parse(&text).unwrap(), 1, SystemTime::UNIX_EPOCH).unwrap();
    air.record(folder).unwrap();
    let keys = Keys::load(&folder.join("site.key")).unwrap();
    let mut world = World::builder(&text, 1)
        .keys(keys)
        .medium(air, SimulatedAir::LATENCY)
        .build()
        .unwrap();
    world.join().unwrap();
    world.after(Span::ZERO, Happening::Fire("motion:seen".into()));
    assert!(world.settle(Span::secs(5)).unwrap());

    tiot(
        scratch.path(),
        &format!("gateway site.toml --data d {REPLAY}"),
        0,
    );
    assert_eq!(causes(scratch.path(), "d"), PORCH);
}

#[test]
fn the_kept_recording_gives_its_events_once() {
    let folder = kept();
    let folder = folder.path();
    tiot(
        folder,
        &format!("gateway site.toml --data d {REPLAY} --record again"),
        0,
    );
    assert_eq!(causes(folder, "d"), PORCH);
    tiot(folder, "verify --data d", 0);

    let (_, log) = tiot(folder, &format!("gateway site.toml --data d {REPLAY}"), 0);
    assert!(
        log.contains(" replayed") && log.contains("0 events registered"),
        "{log}"
    );
    assert_eq!(causes(folder, "d"), PORCH);

    tiot(
        folder,
        &format!(
            "gateway site.toml --data e {}",
            REPLAY.replace('=', "=again/")
        ),
        0,
    );
    assert_eq!(causes(folder, "e"), PORCH);
}

#[test]
fn under_another_key_every_frame_is_dropped() {
    let folder = kept();
    fs::write(folder.path().join("site.key"), "ab".repeat(32)).unwrap();
    let (_, log) = tiot(
        folder.path(),
        &format!("gateway site.toml --data d {REPLAY}"),
        0,
    );
    assert!(
        log.contains(" forged") && log.contains("0 events registered"),
        "{log}"
    );
}

#[test]
fn the_demos_recording_rebuilds_its_ledger() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    tiot(folder, "demo --once --data d --record r", 0);
    let replay = ["lora", "ble", "sun-oqpsk", "sun-fsk"]
        .map(|radio| format!("--replay {radio}=r/{radio}.sigmf-meta"));
    tiot(
        folder,
        &format!("gateway r/site.toml --data e {}", replay.join(" ")),
        0,
    );
    assert_eq!(causes(folder, "d").len(), 9);
    assert_eq!(causes(folder, "e"), causes(folder, "d"));
}

#[test]
fn bad_arguments_name_their_cause_and_write_nothing() {
    let folder = kept();
    for (arguments, message) in [
        ("", "or use --replay"),
        (
            " --replay lora=fsk.sigmf-meta",
            "no radio \"lora\" (the site's radios: fsk, zigbee)",
        ),
        (" --replay fsk=none.sigmf-meta", "none.sigmf-meta"),
        (" --replay fsk=site.toml", "site.toml"),
        (" --replay zigbee=fsk.sigmf-meta", "radio zigbee"),
        (" --replay fsk=fsk.sigmf-meta --record .", "would overwrite"),
    ] {
        let (_, log) = tiot(
            folder.path(),
            &format!("gateway site.toml --data d{arguments}"),
            2,
        );
        assert!(log.contains(message), "{log}");
        assert!(!folder.path().join("d").exists());
    }
}

#[test]
fn a_recovery_is_recorded_in_the_ledger() {
    let folder = kept();
    tiot(
        folder.path(),
        "recover site.toml --data d --reason flood",
        2,
    );
    tiot(
        folder.path(),
        &format!("gateway site.toml --data d {REPLAY}"),
        0,
    );
    let (out, _) = tiot(
        folder.path(),
        "recover site.toml --data d --reason flood",
        0,
    );
    assert!(out.starts_with("The recovery is block 3."), "{out}");
    tiot(folder.path(), "verify --data d", 0);
}
