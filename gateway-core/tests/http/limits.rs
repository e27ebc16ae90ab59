//! Clients that are too large, too many or too slow. Pages and graphs are tested with the ledger.

use std::io::Write;
use std::time::Duration;

use crate::client::{Events, connect, get, rest, send};
use crate::eventually;
use crate::house::{House, UNLOCK};

const HOST: &str = "HTTP/1.1\r\nhost: localhost\r\n";

#[test]
fn large_requests_are_refused() {
    let house = House::new();
    let alice = [("authorization", &*house.alice)];
    send(&house.server, UNLOCK, &alice, &" ".repeat(4097)).assert_refused(413, "4096 octets");
    send(&house.server, UNLOCK, &alice, &" ".repeat(4096)).json(202);
    let long = "a".repeat(17_000);
    get(&house.server, &format!("/api/v1/events/{long}"), &[]).assert_refused(414, "at most");
    for (request, status) in [
        (
            format!("{UNLOCK} {HOST}content-length: 1000000000000\r\n\r\n"),
            413,
        ),
        (
            format!("{UNLOCK} {HOST}transfer-encoding: chunked\r\n\r\nffff\r\n{long}"),
            413,
        ),
        (
            format!("GET /vkey {HOST}a: {long}\r\nb: {long}\r\n\r\n"),
            431,
        ),
    ] {
        let answer = rest(connect(&house.server, &request));
        assert!(
            answer.starts_with(&format!("HTTP/1.1 {status}")),
            "{answer}"
        );
    }
}

#[test]
fn slow_requests_are_refused_and_idle_connections_closed() {
    let house = House::with(|options| options.limits.timeout = Duration::from_secs(1));
    let idle = connect(&house.server, "");
    let slow_body = connect(
        &house.server,
        &format!("{UNLOCK} {HOST}content-length: 2\r\n\r\n{{"),
    );
    let slow_head = connect(&house.server, &format!("GET /vkey {HOST}"));
    let mut trickle = connect(&house.server, &format!("GET /vkey {HOST}a: "));
    eventually(|| trickle.write_all(b"a").err());
    for socket in [slow_body, slow_head] {
        let answer = rest(socket);
        assert!(
            answer.starts_with("HTTP/1.1 408") && answer.contains("within 1s"),
            "{answer}"
        );
    }
    assert_eq!(rest(idle), "");
}

#[test]
fn a_client_that_does_not_read_is_dropped() {
    let house = House::with(|options| options.limits.timeout = Duration::from_secs(1));
    let request = format!("GET /api/v1/openapi.json {HOST}\r\n");
    let mut socket = connect(&house.server, &request.repeat(1000));
    // It never falls idle, and never reads.
    eventually(|| socket.write_all(request.as_bytes()).err());
    assert!(rest(socket).matches("HTTP/1.1 200").count() < 1000);
}

#[test]
fn connections_and_streams_are_counted_and_votes_go_on_when_all_are_taken() {
    let mut house = House::with(|options| {
        options.limits.connections = 8;
        options.limits.timeout = Duration::from_secs(600);
    });
    house.command(UNLOCK, "").json(202);
    let alice = [("authorization", &*house.alice)];
    let own = Events::open(&house.server, "", &alice);
    get(&house.server, "/api/v1/stream", &alice).assert_refused(429, "one token may have 1");
    let mut streams = [own, Events::open(&house.server, "", &[])];
    get(&house.server, "/api/v1/stream", &[]).assert_refused(503, "limit of 2 streams");
    let mut stuck = Vec::new();
    let refusal = eventually(|| {
        stuck.push(connect(&house.server, "GET /"));
        Some(get(&house.server, "/healthz", &[])).filter(|reply| reply.status != 200)
    });
    refusal.assert_refused(503, "limit of 8 connections");

    house.register_request();
    assert_eq!(streams[0].next().unwrap()["id"], "user:alice:1");
    drop((stuck, streams));
    let stream = || get(&house.server, "/api/v1/stream?follow=false", &[]);
    eventually(|| (stream().status == 200).then_some(()));
}
