//! Rules in time, commands that end, and the questions about them.

use serde_json::Value;

use crate::support::{Home, Process, free_address, wait_until};

/// The example site, with its minutes made short.
fn care_home(changes: &[(&str, &str)]) -> Home {
    let (home, site) = (
        Home::new(),
        include_str!("../../../hw/sites/care-home.toml"),
    );
    let site = site.replace("127.0.0.1:8471", &free_address());
    let changed = |site: String, &(old, new): &(&str, &str)| {
        assert!(site.contains(old), "{old}");
        site.replace(old, new)
    };
    home.write("site.toml", &changes.iter().fold(site, changed));
    home
}

fn field(lines: &[Value], name: &str) -> Vec<String> {
    lines
        .iter()
        .map(|line| line[name].as_str().unwrap().to_owned())
        .collect()
}

/// Waits until `why-not` gives a reason of this kind, and returns it.
#[track_caller]
fn reason(home: &Home, target: &str, kind: &str) -> Value {
    let reasons = || {
        let (answer, _) = home.tiot(&format!("why-not {target} --data data --json"), 0);
        serde_json::from_str::<Value>(&answer).unwrap()["reasons"]
            .as_array()
            .unwrap()
            .clone()
    };
    let mut found = None;
    let look = || {
        found = reasons().into_iter().find(|it| it["kind"] == kind);
        found.is_some()
    };
    wait_until(look, || format!("{kind} among {:?}", reasons()));
    found.unwrap()
}

/// The flags with which `tiot invoke` reaches the gateway under a new token.
fn commander(home: &Home, gateway: &mut Process, name: &str, limits: &str) -> String {
    let (token, _) = home.tiot(
        &format!("token add {name} --data data --write site.toml{limits}"),
        0,
    );
    home.write(name, &token);
    format!("--url {} --token-file {name}", gateway.url())
}

#[test]
fn a_call_escalates_across_a_crash_and_the_log_tells_of_it() {
    let home = care_home(&[("2min", "4s")]);
    let gateway = home.gateway();
    let [_panel, _pager, mut bed] = ["panel", "pager", "bed"].map(|it| home.node(it));
    assert_eq!(
        reason(&home, "pager:doctor", "no-trigger")["rule"],
        "escalate"
    );
    bed.types("call");
    home.registers("pager:nurse:1 <- [bed:call:1]");
    drop(gateway);
    let mut gateway = home.gateway();
    home.registers("pager:doctor:2 <- [bed:call:1]");
    assert!(
        home.tiot("why pager:doctor --data data", 0)
            .0
            .contains("rule escalate")
    );
    assert!(
        reason(&home, "pager:doctor", "gateway-off")["detail"]
            .to_string()
            .contains("crashed")
    );

    let url = gateway.url();
    for question in ["commands", "log", "readings bed:call"] {
        let [here, there] = ["--data data", &format!("--url {url}")]
            .map(|it| home.json_lines(&format!("{question} --json {it}")));
        assert!(!here.is_empty() && here == there, "{here:?}\n{there:?}");
    }
    gateway.terminate();
    gateway.ends(0);
    let mut kinds = field(&home.json_lines("log --data data --json"), "kind");
    kinds.retain(|kind| ["site", "start", "crash", "stop"].contains(&kind.as_str()));
    assert_eq!(kinds, ["site", "start", "crash", "start", "stop"]);
    home.tiot("export copy --data data", 0);
    home.tiot("import copy --data restored", 0);
    assert_eq!(home.json_lines("commands --data restored --json").len(), 2);
}

#[test]
fn a_command_to_a_dead_door_expires_and_is_not_carried_out_when_it_returns() {
    let home = care_home(&[("30s", "2s")]);
    let mut gateway = home.gateway();
    let [_panel, mut corridor] = ["panel", "corridor"].map(|it| home.node(it));
    corridor.types("smoke");
    assert_eq!(
        reason(&home, "door:unlock", "expired")["events"][0],
        "corridor:smoke:1"
    );
    assert_eq!(reason(&home, "pager:door", "expired")["rule"], "escape");

    let alice = commander(&home, &mut gateway, "alice", " --allow door:* --expires 1h");
    assert!(
        home.tiot(&format!("invoke boiler:on {alice}"), 2)
            .1
            .contains("may command only door:*")
    );
    home.tiot(&format!("invoke door:unlock {alice}"), 0);
    assert_eq!(
        field(&home.json_lines("commands --open --data data --json"), "id"),
        ["door:2"]
    );
    home.tiot(&format!("cancel door:2 {alice}"), 0);
    assert!(
        home.tiot(&format!("cancel door:2 {alice}"), 2)
            .1
            .contains("not open")
    );

    let door = home.node("door");
    home.tiot(&format!("invoke door:unlock --outcome {alice}"), 0);
    door.prints("unlock\n");
    let commands = home.json_lines("commands --data data --json");
    assert_eq!(
        field(&commands, "state"),
        ["expired", "expired", "cancelled", "done"]
    );
    assert_eq!(commands[2]["reason"], "alice cancelled it");
    home.tiot("verify --data data", 0);
}

#[test]
fn a_missed_heartbeat_is_a_cause() {
    let home = care_home(&[("heartbeat = \"5min\"", "heartbeat = \"2s\"")]);
    let _gateway = home.gateway();
    let _nodes = ["panel", "pager"].map(|it| home.node(it));
    home.registers("pager:freezer:1 <- [schedule:freezer-silent:1]");
    assert!(
        reason(&home, "pager:freezer", "source-down")["detail"]
            .to_string()
            .contains("heartbeat")
    );
    let _freezer = home.node("freezer");
    let log = || home.tiot("log --data data", 0).0;
    wait_until(|| log().contains("freezer is heard again"), log);
}

#[test]
fn a_request_in_a_stalled_chain_is_said_to_wait() {
    let home = care_home(&[]);
    let mut gateway = home.gateway();
    let alice = commander(&home, &mut gateway, "alice", "");
    home.tiot(&format!("invoke door:unlock --wait 0s {alice}"), 0);
    assert!(
        home.tiot(&format!("why user:alice:1 {alice}"), 2)
            .1
            .contains("waits for the vote of chain fire")
    );
    assert!(
        reason(&home, "door:unlock", "stalled")["detail"]
            .to_string()
            .contains("panel is silent")
    );

    let expired = commander(&home, &mut gateway, "bob", " --expires 1us");
    assert!(
        home.tiot(&format!("invoke door:unlock {expired}"), 2)
            .1
            .contains("expired")
    );
    home.tiot(
        "token add eve --data data --write site.toml --allow dor:*",
        2,
    );
    home.write(
        "site.toml",
        &home.read("site.toml").replace("unlock", "open"),
    );
    home.tiot("check site.toml", 0);
    assert!(
        home.tiot("check site.toml --data data", 2)
            .1
            .contains("must stay \"unlock\"")
    );
}

#[test]
fn readings_drive_a_freezers_alarm_and_a_thermostat() {
    let home = care_home(&[("for = \"10min\"", "for = \"1s\"")]);
    let _gateway = home.gateway();
    let [_panel, _pager, mut freezer, mut boiler] =
        ["panel", "pager", "freezer", "boiler"].map(|it| home.node(it));
    freezer.types("temperature=-18.0");
    assert_eq!(
        reason(&home, "pager:freezer", "condition")["events"][0],
        "freezer:temperature:1"
    );
    freezer.types("temperature=-11.40\ntemperature=-10");
    home.registers("pager:freezer:1 <- [freezer:temperature:2]");
    assert!(
        home.tiot("why pager:freezer --data data", 0)
            .0
            .contains("freezer:temperature:2 = -11.40 °C")
    );
    assert!(
        home.tiot("readings freezer:temperature --data data --csv", 0)
            .0
            .contains(",-18.0,°C,freezer:temperature:1\n")
    );

    boiler.types("temperature=22\ntemperature=21\ntemperature=20");
    wait_until(|| boiler.output().contains("off\non\n"), || boiler.output());
    assert_eq!(reason(&home, "boiler:off", "done")["rule"], "too warm");
    home.tiot("verify --data data", 0);
}

#[test]
fn a_night_light_dims_and_ends_and_smoke_unlocks_unless_in_maintenance() {
    let home = care_home(&[
        ("sunset-sunrise", "00:00-24:00"),
        ("after = \"5min\"", "after = \"1s\""),
    ]);
    let _gateway = home.gateway();
    let [mut panel, mut corridor, door] = ["panel", "corridor", "door"].map(|it| home.node(it));
    corridor.types("motion");
    corridor.prints("on=30\noff\n");
    home.registers("corridor:off:3 <- [corridor:on:2]");

    panel.types("maintenance=true");
    home.registers("panel:maintenance:1 <- []");
    corridor.types("smoke");
    assert_eq!(
        reason(&home, "door:unlock", "condition")["events"][1],
        "panel:maintenance:1"
    );
    panel.types("maintenance=false");
    home.registers("panel:maintenance:2 <- []");
    corridor.types("smoke");
    door.prints("unlock\n");
    home.registers("door:unlock:1 <- [corridor:smoke:5]");
    assert!(
        home.tiot("why door:unlock --data data", 0)
            .0
            .contains("given panel:maintenance:2 = false")
    );
}
