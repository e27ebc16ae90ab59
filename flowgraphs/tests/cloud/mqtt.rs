//! A gateway on its site's broker.

use std::collections::BTreeSet;
use std::fs;

use serde_json::{Value, json};

use crate::brokers::{Subscriber, mosquitto, publish};
use crate::home::{Home, SITE, key};
use crate::{TIOT, free_ports, run, until};

const LAMP: &str = "tiot/my%20home/command/lamp/on";
const RING: &str = r#"-t zigbee/bell -m {"action":"single"}"#;

fn table(port: u16, more: &str) -> String {
    format!("[mqtt]\nbroker = 'mqtt://127.0.0.1:{port}'\n{more}\n")
}

fn ids(events: &[Value]) -> Vec<&str> {
    events
        .iter()
        .map(|event| event["id"].as_str().unwrap())
        .collect()
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn a_button_found_by_discovery_commands_and_its_effects_carry_their_cause() {
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let _broker = mosquitto(folder, port, "");
    let all = Subscriber::start(
        folder,
        "all",
        port,
        "-t tiot/# -t homeassistant/+/+/+/config",
    );
    let home = Home::start(folder, 1, &table(port, "commands = 'Lamp:On'"));
    assert_eq!(all.hears(1, "home/status"), ["online"]);

    let late = Subscriber::start(folder, "late", port, "-t homeassistant/#");
    let (entities, buttons) = (late.hears(4, "/event/"), late.hears(1, "/button/"));
    assert_eq!((entities.len(), buttons.len()), (4, 1));
    let unique: BTreeSet<_> = entities
        .iter()
        .chain(&buttons)
        .map(|c| c["unique_id"].to_string())
        .collect();
    assert_eq!(unique.len(), 5);
    let fan = entities
        .iter()
        .find(|c| c["device"]["name"] == "fan 1.5")
        .unwrap();
    assert_eq!(fan["state_topic"], "tiot/my%20home/event/fan%201%2e5/on");
    assert_eq!(buttons[0]["command_topic"], LAMP);

    publish(folder, port, &format!("-t {LAMP} -m PRESS"));
    let event = &all.hears(1, fan["state_topic"].as_str().unwrap())[0];
    assert_eq!(fan["event_types"], json!([event["event_type"]]));
    assert_eq!(
        json!([event["id"], event["causes"], event["roots"], event["cause"]]),
        json!(["fan 1.5:on:1", ["lamp:on:1"], ["user:mqtt:1"], "user:mqtt"])
    );

    publish(folder, port, "-t tiot/my%20home/command/lamp/off -m PRESS");
    assert!(
        all.hears(1, "/refused")[0]["reason"]
            .as_str()
            .unwrap()
            .contains("`commands`")
    );
    publish(folder, port, "-t homeassistant/status -m online");
    late.hears(8, "/event/");
    assert_eq!(home.view().events(), 3);

    let button = format!("button/tiot_{}/3_0/", key(1).id());
    home.change_site(
        SITE.replace("fan 1.5", "vent")
            .replace("zigbee/bell", "new/bell"),
    );
    let removed = format!("event/tiot_{}/4_0/", key(1).id());
    assert_eq!(all.hears(3, &removed)[2], "(null)");
    assert_eq!(all.hears(3, &button)[2], buttons[0]);
    publish(folder, port, RING);
    publish(folder, port, &RING.replace("zigbee", "new"));
    all.hears(1, "/event/lamp/on");
    assert_eq!(ids(&all.hears(1, "/event/mqtt/")), ["mqtt:bell:1"]);
    drop(home);
    assert_eq!(all.hears(2, "home/status")[1], "offline");
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn retained_and_repeated_messages_fire_nothing_again() {
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let _broker = mosquitto(folder, port, "");
    let all = Subscriber::start(folder, "all", port, "-t tiot/#");
    fs::write(folder.join("huge"), vec![b'x'; 4 << 20]).unwrap();
    publish(folder, port, "-q 1 -r -t homeassistant/status -f huge");
    publish(folder, port, &format!("-q 1 -r {RING}"));
    publish(folder, port, &format!("-q 1 -r -t {LAMP} -m PRESS"));
    let settings = table(port, "commands = '*'\ncommand_user = 'hub'");
    let home = Home::start(folder, 1, &settings);
    all.hears(1, "/refused");

    let once = format!(r#"-q 1 -t {LAMP} -m {{"id":"a1"}}"#);
    for arguments in [&once, &once, &format!("-q 1 -r -n -t {LAMP}")] {
        publish(folder, port, arguments);
    }
    home.reaches(3);
    publish(folder, port, &format!("-q 1 -r {RING}"));
    let events = all.hears(6, "/event/");
    let expected = [
        "user:hub:1",
        "lamp:on:1",
        "fan 1.5:on:1",
        "mqtt:bell:1",
        "lamp:on:2",
        "fan 1.5:on:2",
    ];
    assert_eq!(ids(&events), expected);
    let vouched: Vec<_> = events
        .iter()
        .filter(|event| event["vouched_by"] == "gateway")
        .cloned()
        .collect();
    assert_eq!(ids(&vouched), ["mqtt:bell:1"]);
    let why = run(folder, TIOT, "why lamp:on --data home1", 0);
    assert!(
        why.contains("mqtt:bell:1 arrived, on the gateway's word alone,"),
        "{why}"
    );

    drop(home);
    let home = Home::start(folder, 1, &settings);
    all.hears(3, "home/status");
    publish(folder, port, &once);
    // Messages are taken in order, so after this refusal the others have reached the gateway.
    publish(folder, port, &format!("-q 1 -t {LAMP} -m nonsense"));
    all.hears(2, "/refused");
    assert_eq!((home.pending(), home.view().events()), (0, 6));
    run(folder, TIOT, "verify --data home1", 0);
}

#[test]
#[ignore = "needs mosquitto and mosquitto-clients"]
fn after_an_outage_and_a_restart_publishing_resumes_without_a_gap() {
    const KEEPING: &str = "persistence true\npersistence_location ./";
    let (scratch, [port]) = (tempfile::tempdir().unwrap(), free_ports());
    let folder = scratch.path();
    let broker = mosquitto(folder, port, KEEPING);
    let events = Subscriber::start(folder, "events", port, "-c -q 1 -t tiot/+/event/#");
    let home = Home::start(folder, 1, &table(port, ""));
    let has_all = |count| events.indices().into_iter().eq(0..count).then_some(());
    home.invoke("lamp:on");
    until("the first events", || has_all(3));

    broker.terminate();
    (0..15).for_each(|_| home.invoke("lamp:on"));
    home.reaches(48);
    let broker = mosquitto(folder, port, KEEPING);
    until("the events of the outage", || has_all(48));

    broker.terminate();
    home.invoke("lamp:on");
    home.reaches(51);
    drop(home);
    let _home = Home::start(folder, 1, &table(port, ""));
    let _broker = mosquitto(folder, port, KEEPING);
    until("the events from before the restart", || has_all(51));
    assert_eq!(
        events
            .heard("/event/user/")
            .iter()
            .filter(|e| e["index"] == 0)
            .count(),
        1
    );
}

#[test]
fn faults_in_the_tables_are_named_and_no_password_is_shown() {
    let scratch = tempfile::tempdir().unwrap();
    let good = table(1, "");
    for (tables, message) in [
        (
            table(1, "password = 'hunter2'"),
            "did you mean \"password_file\"?",
        ),
        (
            good.replace("//", "//ann:hunter2@"),
            "line 14: give `username` and `password_file`",
        ),
        (good.replace("mqtt://", ""), "write mqtt://HOST"),
        (table(1, "password_file = 'p'"), "goes with `username`"),
        (table(1, "ca_file = 'ca.pem'"), "should read mqtts://"),
        (
            table(1, "commands = ['lamp:of']"),
            "line 15: there is no handler of lamp named \"of\"",
        ),
        (
            table(1, "commands = 'mqtt:bell'"),
            "only devices take commands",
        ),
        (table(1, "topic = 'zigbee/'"), "could loop"),
        (table(1, "topic = 'a/+'"), "without + or #"),
        (table(1, "command_user = 'a:b'"), "has a colon"),
        (
            table(1, "witnesses = 'w+1+2'").replace("[mqtt]", "[mirror]"),
            "not a witness's key",
        ),
    ] {
        fs::write(scratch.path().join("site.toml"), format!("{SITE}{tables}")).unwrap();
        let said = run(scratch.path(), TIOT, "check site.toml", 2);
        assert!(
            said.contains(message) && !said.contains("hunter2"),
            "{tables}\n{said}"
        );
    }
    let exposed =
        table(1, "username = 'ann'\npassword_file = 'p'").replace("127.0.0.1", "hub.example");
    for (tables, warning) in [
        (&*exposed, "sent unencrypted"),
        ("", "no [[trigger]] can fire"),
    ] {
        fs::write(scratch.path().join("site.toml"), format!("{SITE}{tables}")).unwrap();
        assert!(run(scratch.path(), TIOT, "check site.toml", 0).contains(warning));
    }
}
