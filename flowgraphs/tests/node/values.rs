//! Values, the ages of events, and commands that end without their action.

use std::fs;

use serde_json::Value;
use tiot_gateway::history::UnixTime;

use crate::support::{Home, free_address, wait_until};

/// A probe, and a door that it commands. The probe mines alone, so the door may be away.
fn store(rules: &str, outputs: &str) -> Home {
    let home = Home::new();
    let site = format!(
        r#"name = "store"
radio = [{{ name = "fsk", phy = "sun-fsk", frequency = "868.95MHz" }}]
link = [{{ radio = "fsk", udp = "{}" }}]
device = [
    {{ name = "probe", radio = "fsk", handlers = ["temperature", "press", "smoke"] }},
    {{ name = "door", radio = "fsk", handlers = ["lock", "unlock"] }},
]
chain = [{{ name = "cold", miners = ["probe"], rule = [{rules}] }}]
node = [{{ device = "door", output = [{outputs}] }}]
"#,
        free_address()
    );
    home.write("site.toml", &site);
    home
}

const LOCK: &str = r#"{ when = "probe:press", then = "door:lock" }"#;

/// Waits until the commands' states are these, and gives their reasons.
#[track_caller]
fn ends_as(home: &Home, states: &[&str]) -> Vec<String> {
    let field = |name: &str| {
        let commands = home.json_lines("commands --data data --json");
        Vec::from_iter(
            commands
                .iter()
                .map(|it| it[name].as_str().unwrap_or_default().to_owned()),
        )
    };
    wait_until(
        || field("state") == states,
        || format!("{:?}", field("state")),
    );
    field("reason")
}

#[test]
fn a_typed_value_reaches_the_ledger_digit_for_digit_and_an_unfit_one_is_refused() {
    let home = store(LOCK, "");
    let _gateway = home.gateway();
    let mut probe = home.start("node site.toml probe --once");
    let longest = "9".repeat(32);
    let values = ["-11.40", "true", "\"30\"", "\"a=b: 5 °C\"", &longest];
    for value in values {
        probe.types(&format!("probe:temperature = {value}"));
    }
    probe.types(&format!(
        "temperature={longest}9\ntemperature=\ntemperature=a\tb\ntemperature"
    ));
    probe.ends(2);
    probe.logs("is refused: a value has 1 to 32 octets");
    probe.logs("is refused: a value has no control");
    probe.logs("unfit value: 3");
    let _probe = home.node("probe");
    home.registers("probe:temperature:6 <- []");
    let events = home.tiot("events --data data --json", 0).0;
    for (line, value) in events.lines().zip(values) {
        assert!(line.contains(&format!("\"value\":{value}")), "{line}");
    }
    assert_eq!(events.matches("\"value\":").count(), 5);
    home.tiot("verify --data data", 0);
}

#[test]
fn a_commands_value_is_printed_or_given_to_its_program() {
    let home = store(
        r#"{ when = "probe:press", then = [{ action = "door:lock", value = 30 }, { action = "door:unlock", value = "a b" }] },
        { when = "probe:smoke", then = [{ action = "door:lock", value = "30" }, "door:unlock"] }"#,
        r#"{ handler = "unlock", run = ["sh", "-c", "echo ${TIOT_VALUE-none} >> got"] }"#,
    );
    let said = home.tiot("check site.toml", 0);
    assert!((said.0 + &said.1).contains("no [[node.output]] for door:lock,"));
    let _gateway = home.gateway();
    let (mut probe, door) = (home.node("probe"), home.node("door"));
    probe.types("press\nsmoke");
    door.prints("lock=30\nlock=\"30\"\n");
    ends_as(&home, &["done"; 4]);
    assert_eq!(home.read("got"), "a b\nnone\n");
}

#[test]
fn a_failure_is_recorded_across_restarts_of_both_ends() {
    let run = r#"["sh", "-c", "echo >> tried; while [ -e hold ]; do sleep 0.05; done; exit 3"]"#;
    let home = store(
        LOCK,
        &format!(r#"{{ handler = "lock", run = {run}, attempts = 2 }}"#),
    );
    home.write("hold", "");
    let gateway = home.gateway();
    let (mut probe, mut door) = (home.node("probe"), home.node("door"));
    probe.types("press");
    wait_until(|| home.read("tried") == "\n", || door.log());
    drop(gateway);
    fs::remove_file(home.path("hold")).unwrap();
    door.logs("it is given up");
    drop(door);
    let (_gateway, _door) = (home.gateway(), home.node("door"));
    assert!(ends_as(&home, &["failed"])[0].ends_with("exit status: 3"));
    assert_eq!(home.read("tried"), "\n\n");
}

#[test]
fn a_failing_output_gives_way_to_another_handlers_command() {
    let home = store(
        &format!(r#"{LOCK}, {{ when = "probe:smoke", then = "door:unlock" }}"#),
        r#"{ handler = "lock", run = "false", attempts = 1000 }"#,
    );
    let _gateway = home.gateway();
    let (mut probe, door) = (home.node("probe"), home.node("door"));
    probe.types("press\nsmoke");
    door.prints("unlock\n");
    ends_as(&home, &["failed", "done"]);
}

#[test]
fn an_urgent_command_passes_all_that_a_node_has_taken_on() {
    let home = store(
        &format!(r#"{LOCK}, {{ when = "probe:smoke", then = "door:unlock", urgent = true }}"#),
        r#"{ handler = "lock", run = "false", attempts = 1000 }"#,
    );
    let _gateway = home.gateway();
    let (mut probe, mut door) = (home.node("probe"), home.node("door"));
    probe.types(&["press"; 6].join("\n"));
    ends_as(&home, &["open"; 6]);
    door.logs("trying again in 2 s");
    probe.types("smoke");
    door.prints("unlock\n");
    ends_as(&home, &[&["cancelled"; 6][..], &["done"]].concat());
    assert_eq!(
        door.log().matches("an urgent command overtook it").count(),
        4
    );
}

#[test]
fn a_handler_that_the_running_node_lacks_is_declined_each_time() {
    let home = store(LOCK, "");
    let gateway = home.gateway();
    let (mut probe, door) = (home.node("probe"), home.node("door"));
    drop(gateway);
    let site = home
        .read("site.toml")
        .replace(r#""unlock"]"#, r#""unlock", "chime"]"#);
    let rules = format!(r#"{LOCK}, {{ when = "probe:smoke", then = "door:chime" }}"#);
    home.write("site.toml", &site.replace(LOCK, &rules));
    let _gateway = home.gateway();
    // More than a node has places for.
    probe.types(&("smoke\n".repeat(12) + "press"));
    door.prints("lock\n");
    let reasons = ends_as(&home, &[&["declined"; 12][..], &["done"]].concat());
    assert!(reasons[11].ends_with("its file lacks this handler"));
}

#[test]
fn a_node_takes_the_next_command_however_many_have_expired_unseen() {
    let locks = r#"{ when = "probe:press", then = "door:lock", expires = "1s" }"#;
    let home = store(
        &format!(r#"{locks}, {{ when = "probe:smoke", then = "door:unlock" }}"#),
        "",
    );
    let _gateway = home.gateway();
    let (mut probe, door) = (home.node("probe"), home.node("door"));
    door.signal("STOP");
    probe.types(&["press"; 130].join("\n"));
    ends_as(&home, &["expired"; 130]);
    probe.types("smoke");
    door.signal("CONT");
    wait_until(|| door.output().ends_with("unlock\n"), || door.log());
}

#[test]
fn an_event_that_waited_keeps_its_time_and_value_across_a_crash() {
    let home = store(LOCK, "");
    let (gateway, mut probe) = (home.gateway(), home.node("probe"));
    drop(gateway);
    let before = UnixTime::now();
    probe.types("temperature=-3");
    probe.logs("reported");
    let after = UnixTime::now();
    drop(probe);
    let back = UnixTime(after.0 + 4_000_000);
    wait_until(|| UnixTime::now() > back, String::new);
    let (_gateway, _probe) = (home.gateway(), home.node("probe"));
    home.registers("probe:temperature:1 <- []");
    let event = &home.json_lines("events --data data --json")[0];
    assert_eq!(event["value"], Value::from(-3));
    let happened: UnixTime = event["happened"].as_str().unwrap().parse().unwrap();
    // It is off by the packet's way, either way: UDP sends a frame before its planned time.
    assert!(
        (before.0 - 1_000_000..back.0 - 1_000_000).contains(&happened.0),
        "{event}"
    );
}

#[test]
fn a_node_that_starts_from_an_old_copy_loses_no_event() {
    let home = store(LOCK, "");
    let _gateway = home.gateway();
    let fire = |values: &[u32]| {
        let mut probe = home.start("node site.toml probe --once");
        values
            .iter()
            .for_each(|value| probe.types(&format!("temperature={value}")));
        probe.ends(0);
        probe
    };
    fire(&[1, 2]);
    let files = fs::read_dir(home.path("nodes"))
        .unwrap()
        .map(|it| it.unwrap().path());
    let copies = Vec::from_iter(files.map(|path| (fs::read(&path).unwrap(), path)));
    fire(&[3, 4, 5, 6, 7, 8]);
    copies
        .iter()
        .for_each(|(octets, path)| fs::write(path, octets).unwrap());
    fire(&[9, 10, 11]).logs("the gateway has 6 later events");
    let _probe = home.node("probe");
    home.registers("probe:temperature:11 <- []");
    let events = home.json_lines("events --data data --json");
    assert!(
        events
            .iter()
            .map(|it| it["value"].as_u64().unwrap())
            .eq(1..=11)
    );
}

#[test]
fn a_stop_saves_the_typed_events_or_counts_those_that_it_drops() {
    let home = store(LOCK, "");
    let lines = ["temperature"; 30].join("\n");
    let mut probe = home.start("node site.toml probe");
    probe.types(&lines);
    probe.logs("reported");
    probe.terminate();
    probe.ends(1);
    probe.logs("drops 22 events");

    let (_gateway, mut probe) = (home.gateway(), home.node("probe"));
    probe.types(&lines);
    probe.logs("reported");
    probe.terminate();
    probe.ends(0);
    let _probe = home.node("probe");
    home.registers("probe:temperature:38 <- []");
}
