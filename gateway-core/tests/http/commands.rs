//! Invoking handlers.

use std::io::Read;
use std::thread;

use serde_json::json;
use tiot_gateway::http::Access;

use crate::client::{connect, get, send};
use crate::eventually;
use crate::house::{House, SITE, UNLOCK, bearer};

#[test]
fn a_command_is_the_root_cause_of_what_follows() {
    let mut house = House::new();
    house.come_home();
    let graph = house.api("events/lamp:on/why");
    assert_eq!(graph["roots"], json!(["user:alice:1"]));
    assert_eq!(graph["events"][0]["target"], "door:unlock");
    assert_eq!(graph["events"][2]["causes"], json!(["door:unlock:1"]));
}

#[test]
fn an_answer_can_wait_for_the_vote() {
    let mut house = House::new();
    let zoe = bearer(&house.tokens, "Zoë/?", Access::Write);
    let head = format!("{UNLOCK}?wait=30 HTTP/1.1\r\nhost: localhost\r\nconnection: close\r\n");
    let mut socket = connect(
        &house.server,
        &format!("{head}authorization: {zoe}\r\n\r\n"),
    );
    eventually(|| (house.api("chains")["chains"][0]["live"]["pending"] == 1).then_some(()));
    house.register_request();
    let mut answer = String::new();
    socket.read_to_string(&mut answer).unwrap();
    assert!(answer.starts_with("HTTP/1.1 201"), "{answer}");
    let location = answer
        .lines()
        .find_map(|line| line.strip_prefix("location: "));
    let event = get(&house.server, location.unwrap(), &[]).json(200);
    assert_eq!(event["id"], "user:Zoë/?:1");
}

#[test]
fn a_key_admits_one_event_also_in_a_race_and_across_restarts() {
    let house = House::new();
    let answers = thread::scope(|scope| {
        let racers = [(); 8].map(|()| scope.spawn(|| house.command(UNLOCK, "k").json(202)));
        racers.map(|racer| racer.join().unwrap())
    });
    assert!(answers.iter().all(|answer| answer["id"] == "user:alice:1"));
    assert_eq!(
        answers
            .iter()
            .filter(|answer| answer["repeated"] == false)
            .count(),
        1
    );

    let expected = |registered| json!({ "id": "user:alice:1", "target": "door:unlock", "registered": registered, "repeated": true });
    let mut house = house.restart(SITE);
    assert_eq!(house.command(UNLOCK, "k").json(202), expected(false));
    house.register_request();
    let house = house.restart(SITE);
    assert_eq!(house.command(UNLOCK, "k").json(201), expected(true));

    let other = house.command("POST /api/v1/devices/lamp/handlers/on", "k");
    other.assert_refused(422, "another handler");
    let bob = bearer(&house.tokens, "bob", Access::Write);
    let headers = [("authorization", &*bob), ("idempotency-key", "k")];
    assert_eq!(
        send(&house.server, UNLOCK, &headers, "").json(202)["id"],
        "user:bob:2"
    );
}

#[test]
fn the_key_of_a_discarded_request_does_not_name_the_next_one() {
    let (house, ring) = (
        House::new(),
        "POST /api/v1/devices/the%20%22big%22%20%5Cbell/handlers/ring",
    );
    assert_eq!(house.command(ring, "k").json(202)["id"], "user:alice:1");
    let without_bell: Vec<_> = SITE.lines().filter(|line| !line.contains("bell")).collect();
    let house = house.restart(&without_bell.join("\n"));
    assert_eq!(house.command(UNLOCK, "").json(202)["id"], "user:alice:1");
    house.command(ring, "k").assert_refused(404, "no handler");
}

#[test]
fn a_full_chain_refuses_new_commands_and_still_knows_old_ones() {
    let house = House::new();
    for key in 0..64 {
        house.command(UNLOCK, &key.to_string()).json(202);
    }
    let refusal = house.command(UNLOCK, "new");
    refusal.assert_refused(503, "not registering");
    assert_eq!(refusal.headers["retry-after"], "1");
    assert_eq!(house.command(UNLOCK, "63").json(202)["id"], "user:alice:64");
}

#[test]
fn bad_commands_admit_nothing() {
    let house = House::new();
    for (line, key, status, cause) in [
        (
            "POST /api/v1/devices/door/handlers/lock",
            "",
            404,
            "door:lock",
        ),
        (
            "POST /api/v1/demo/devices/door/handlers/unlock",
            "",
            404,
            "no simulated",
        ),
        (&format!("{UNLOCK}?wait=31"), "", 400, "at most 30"),
        (&format!("{UNLOCK}?user=bob"), "", 400, "no parameter"),
        (UNLOCK, "a b", 400, "Idempotency-Key"),
        (UNLOCK, &"k".repeat(256), 400, "Idempotency-Key"),
        (&UNLOCK.replace("POST", "GET"), "", 405, "Allow"),
    ] {
        house.command(line, key).assert_refused(status, cause);
    }
    let alice = [("authorization", &*house.alice)];
    send(&house.server, UNLOCK, &alice, r#"{"user":"bob"}"#).assert_refused(400, "no body");
    assert_eq!(
        send(&house.server, UNLOCK, &alice, "{}").json(202)["id"],
        "user:alice:1"
    );

    house.stop_gateway();
    eventually(|| (house.api("status")["live"] == false).then_some(()));
    house.command(UNLOCK, "").assert_refused(503, "stopped");
    get(&house.server, "/healthz", &[]).assert_refused(503, "stopped");
}
