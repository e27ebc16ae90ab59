//! Tokens, Host and Origin. The rules for addresses beyond loopback are tested beside the guard.

use std::fs;

use serde_json::json;
use tiot_gateway::http::{Access, Alarm, Api, Server, Sites, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::Reader;

use crate::client::{connect, get, rest, send};
use crate::house::{House, UNLOCK, bearer, loopback};

#[test]
fn writing_needs_a_write_token_even_on_loopback() {
    let house = House::new();
    let post = |token: &str| send(&house.server, UNLOCK, &[("authorization", token)], "");
    let anonymous = send(&house.server, UNLOCK, &[], "");
    anonymous.assert_refused(401, "needs a token");
    assert_eq!(
        anonymous.headers["www-authenticate"],
        "Bearer realm=\"tiot\""
    );
    post(&bearer(&house.tokens, "eve", Access::Read)).assert_refused(403, "only read");
    let cut_short = &house.alice[..house.alice.len() - 1];
    for wrong in [
        cut_short,
        &format!("{cut_short}x"),
        "Bearer",
        "Bearer tiot_../vkey/////////",
    ] {
        post(wrong).assert_refused(401, "unknown");
    }
    assert_eq!(post(&house.alice).json(202)["id"], "user:alice:1");
    house.tokens.revoke("Alice").unwrap();
    post(&house.alice).assert_refused(401, "revoked");
}

#[test]
fn the_data_folder_alone_gives_no_write_token() {
    let house = House::new();
    let post = |token: &str| send(&house.server, UNLOCK, &[("authorization", token)], "");
    let forger = Tokens::new(house.data()).with_keys(&Keys::new([9; 32]));
    post(&bearer(&forger, "mallory", Access::Write)).assert_refused(403, "only read");
    for file in fs::read_dir(house.data().join("tokens")).unwrap() {
        let text = fs::read_to_string(file.unwrap().path()).unwrap();
        assert!(!text.contains(&house.alice[house.alice.len() - 32..]));
    }
}

#[test]
fn reading_needs_a_token_if_private_proxied_or_under_a_public_name() {
    let private = House::with(|options| options.private = true);
    let named = House::with(|options| options.hosts.push("shed.example".parse().unwrap()));
    for (house, header) in [
        (&private, ("accept", "*/*")),
        (&named, ("host", "shed.example")),
        (&named, ("x-forwarded-for", "192.0.2.7")),
    ] {
        for path in [
            "/api/v1/events",
            "/checkpoint",
            "/tile/0/000.p/1",
            "/metrics",
        ] {
            get(&house.server, path, &[header]).assert_refused(401, "needs a token");
            let headers = [header, ("authorization", &house.alice)];
            assert_eq!(get(&house.server, path, &headers).status, 200);
        }
        assert_eq!(
            get(&house.server, "/healthz", &[header]).json(200),
            json!({ "status": "ok" })
        );
    }
    assert_eq!(named.api("status")["user"], json!(null));
}

#[test]
fn a_foreign_host_or_origin_is_refused_even_with_a_token() {
    let house = House::new();
    let post = |header| {
        send(
            &house.server,
            UNLOCK,
            &[header, ("authorization", &house.alice)],
            "",
        )
    };
    for host in [
        "site.example",
        "localhost.example",
        "127.0.0.1.example",
        "192.0.2.7",
    ] {
        post(("host", host)).assert_refused(403, "Host");
    }
    post(("host", "site.example@localhost")).assert_refused(400, "Host");
    for origin in ["http://site.example", "null", "http://127.0.0.1:1", ""] {
        post(("origin", origin)).assert_refused(403, "Origin");
        get(&house.server, "/vkey", &[("origin", origin)]).assert_refused(403, "Origin");
    }
    for hosts in ["", "host: localhost\r\nhost: site.example\r\n"] {
        let request = format!("GET /vkey HTTP/1.1\r\n{hosts}connection: close\r\n\r\n");
        assert!(rest(connect(&house.server, &request)).starts_with("HTTP/1.1 400"));
    }
    let own = house.server.url();
    for (number, header) in
        (1..).zip([("host", "LocalHost:1"), ("host", "[::1]"), ("origin", &own)])
    {
        assert_eq!(post(header).json(202)["id"], format!("user:alice:{number}"));
    }
}

#[test]
fn each_of_many_sites_has_its_own_prefix_alarm_and_tokens() {
    let (mut house, other, sites) = (House::new(), House::new(), Sites::default());
    house.come_home();
    let (folder, mut options) = (tempfile::tempdir().unwrap(), loopback());
    (options.tokens, options.private) = (Tokens::new(folder.path()), true);
    let operator = bearer(&options.tokens, "operator", Access::Read);
    let server = Server::start(sites.clone(), options).unwrap();
    let api = |house: &House| Api::new(Reader::open(house.data()).unwrap());
    let fork = Alarm {
        message: "a fork".into(),
        block: Some(2),
        witnesses: Vec::new(),
    };
    sites.insert("my shed", api(&house).tokens(house.tokens.clone()));
    sites.insert("other", api(&other).alarm(move || Some(fork.clone())));

    let read = |token: &str, path| get(&server, path, &[("authorization", token)]);
    let status = read(&house.alice, "/sites/my%20shed/api/v1/status").json(200);
    assert_eq!(
        (&status["events"], &status["alarm"]),
        (&json!(3), &json!(null))
    );
    for path in [
        "/sites",
        "/sites/other/checkpoint",
        "/sites/none/checkpoint",
    ] {
        read(&house.alice, path).assert_refused(401, "unknown");
    }
    read(&operator, "/sites/none/checkpoint").assert_refused(404, "no such site");
    assert_eq!(
        read(&operator, "/sites/other/api/v1/status").json(200)["alarm"]["block"],
        2
    );
    assert!(
        read(&operator, "/sites/other/metrics")
            .body
            .contains("\ntiot_ledger_alarm 1\n")
    );
    assert_eq!(
        read(&operator, "/sites").json(200)["sites"][0]["path"],
        "/sites/my%20shed/"
    );
    assert_eq!(
        read(&operator, "/sites/other").headers["location"],
        "./other/"
    );
    for root in ["/", "/sites/other/"] {
        let headers = read(&operator, root).headers;
        assert_eq!(headers["content-type"], "text/html; charset=utf-8");
    }
    let document = read(&operator, "/sites/other/api/v1/openapi.json").json(200);
    assert_eq!(document["servers"][0]["url"], "/sites/other");
    let line = UNLOCK.replace("/api", "/sites/my%20shed/api");
    send(&server, &line, &[("authorization", &house.alice)], "").assert_refused(403, "only reads");
}
