//! Server-sent events.

use std::thread;

use tiot_gateway::http::{Api, Server};
use tiot_gateway::ledger::{Author, Store};

use crate::client::{Events, get};
use crate::house::{House, SITE, keys, loopback};

#[test]
fn a_stream_resumes_after_a_restart_even_if_it_had_seen_no_event() {
    let mut house = House::new();
    let last_id = Events::open(&house.server, "", &[]).last_id;
    house.come_home();
    let mut house = house.restart(SITE);
    let resumed = Events::open(&house.server, "?cursor=2", &[("last-event-id", &last_id)]);
    let mut from_now = Events::open(&house.server, "?device=lamp", &[]);
    house.come_home();
    let events: Vec<_> = resumed.take(6).collect();
    assert_eq!(&events, house.api("events")["events"].as_array().unwrap());
    assert_eq!(from_now.next().unwrap()["id"], "lamp:on:2");
}

#[test]
fn a_client_that_keeps_reconnecting_during_commits_gets_each_event_once() {
    let folder = tempfile::tempdir().unwrap();
    let mut store = Store::open(folder.path(), &keys()).unwrap();
    let server = Server::start(Api::new(store.reader()), loopback()).unwrap();
    let writer = thread::spawn(move || {
        let mut author = Author::example();
        for run in 1..=120 {
            author.fire("smoke-detector:smoke");
            author.settle();
            if run % 10 == 0 {
                store.commit(&author.take()).unwrap();
            }
        }
        store
    });
    let (mut indices, mut last_id) = (Vec::new(), String::from("-1"));
    for wanted in [1, 7, 40, 2, 300, 250] {
        let mut events = Events::open(&server, "", &[("last-event-id", &last_id)]);
        indices.extend(
            events
                .by_ref()
                .take(wanted)
                .map(|event| event["index"].clone()),
        );
        last_id = events.last_id;
    }
    let _store = writer.join().unwrap();
    assert_eq!(indices, Vec::from_iter(0..600));
    assert_eq!(
        Events::open(&server, "?cursor=0&follow=false&handler=on", &[]).count(),
        240
    );
}

#[test]
fn a_stream_ends_with_its_token() {
    let house = House::new();
    let mut events = Events::open(&house.server, "", &[("authorization", &house.alice)]);
    house.tokens.revoke("alice").unwrap();
    assert_eq!(events.next(), None);
}

#[test]
fn a_stream_that_would_have_a_gap_is_refused() {
    let mut house = House::new();
    house.come_home();
    for (query, id, status, cause) in [
        ("", "3", 409, "only 3 events"),
        ("", "18446744073709551615", 409, "rolled back"),
        ("", "lamp:on:1", 400, "Last-Event-ID"),
        ("?device=lump", "2", 404, "no device"),
    ] {
        let reply = get(
            &house.server,
            &format!("/api/v1/stream{query}"),
            &[("last-event-id", id)],
        );
        reply.assert_refused(status, cause);
    }
}
