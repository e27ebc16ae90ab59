//! The HTTP API, over loopback.

use serde_json::{Value, json};
use tiot_gateway::http::{Api, Options, Server};
use tiot_gateway::ledger::{self, Trust};
use tiot_gateway::provenance::{self, Format};

use crate::{Fixture, SMOKE};

fn serve(fixture: &Fixture) -> Server {
    let options = Options::new("127.0.0.1:0".parse().unwrap());
    Server::start(Api::new(fixture.store.reader()), options).unwrap()
}

/// The status, media type and body.
fn get(server: &Server, path: &str, headers: &[(&str, &str)]) -> (u16, String, String) {
    let agent: ureq::Agent = ureq::Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .build()
        .into();
    let request = agent.get(format!("http://{}{path}", server.address()));
    let request = headers.iter().fold(request, |request, (name, value)| {
        request.header(*name, *value)
    });
    let (head, mut body) = request.call().unwrap().into_parts();
    let body = String::from_utf8_lossy(&body.read_to_vec().unwrap()).into_owned();
    (
        head.status.as_u16(),
        head.headers["content-type"].to_str().unwrap().to_owned(),
        body,
    )
}

fn api(server: &Server, path: &str) -> Value {
    let (status, _, body) = get(server, &format!("/api/v1/{path}"), &[]);
    assert_eq!(status, 200, "{body}");
    serde_json::from_str(&body).unwrap()
}

#[test]
fn a_time_with_an_offset_selects_the_events_of_that_instant() {
    let fixture = Fixture::after(&[SMOKE; 90]);
    let server = serve(&fixture);
    for (since, first) in [
        ("2026-01-01T01:00:20%2B01:00", "2026-01-01T00:00:20.000000Z"),
        ("2026-01-01T01:00:20.5+01:00", "2026-01-01T00:00:20.500000Z"),
    ] {
        let page = api(&server, &format!("events?limit=1&since={since}"));
        assert_eq!(page["events"][0]["time"], first);
    }
}

#[test]
fn queries_answer_and_follow_commits() {
    let mut fixture = Fixture::after(&[SMOKE]);
    let server = serve(&fixture);
    assert_eq!(
        api(&server, "events/sprinkler:on/why")["roots"],
        json!(["smoke-detector:smoke:1"])
    );
    fixture.author.invoke("Zoë/&?", "door:unlock");
    fixture.author.settle();
    fixture.play(&[SMOKE]);
    assert_eq!(
        api(&server, "why?event=window:open&event=alarm:on")["roots"],
        json!(["smoke-detector:smoke:2"])
    );
    assert_eq!(
        api(&server, "events/user:Zo%C3%AB%2F%26%3F/effects")["events"][2]["id"],
        "porch-light:on:1"
    );
    assert_eq!(
        api(&server, "events/alarm:on:1")["causes"],
        json!(["smoke-monitor:alert:1"])
    );
    assert_eq!(
        api(&server, "order?a=alarm:on:1&b=alarm:on:2")["relation"],
        "before"
    );

    let page = api(&server, "events?chain=smoke&cursor=4&limit=2");
    assert_eq!(
        [
            &page["events"][0]["index"],
            &page["events"][1]["index"],
            &page["next"]
        ],
        [4, 8, 9]
    );
    assert_eq!(api(&server, "events")["next"], Value::Null);
    let blocks = api(&server, "blocks?limit=2");
    assert_eq!(
        (&blocks["blocks"][0]["kind"], &blocks["next"]),
        (&json!("site"), &json!(2))
    );
    assert_eq!(blocks["blocks"][1]["previous"], blocks["blocks"][0]["hash"]);
    assert_eq!(
        api(&server, "blocks/1")["sections"][0]["votes"],
        json!(["smoke-detector", "smoke-monitor", "window"])
    );
    assert!(get(&server, "/healthz", &[]).2.contains(r#""events":13"#));
}

#[test]
fn why_comes_in_the_format_that_is_named_or_accepted() {
    let mut fixture = Fixture::after(&[SMOKE]);
    let (server, graph) = (
        serve(&fixture),
        provenance::why(&fixture.view(), &["alarm:on"]).unwrap(),
    );
    for &format in Format::ALL {
        let accept = format!("text/html, {}, */*;q=0.8", format.media_type());
        let named = get(
            &server,
            &format!("/api/v1/events/alarm:on/why?format={}", format.name()),
            &[],
        );
        assert_eq!(
            named,
            get(
                &server,
                "/api/v1/events/alarm:on/why",
                &[("accept", &accept)]
            )
        );
        assert!(named.1.starts_with(format.media_type()));
        assert_eq!(named.2, graph.render(format));
    }
}

#[test]
fn served_proofs_verify() {
    let mut fixture = Fixture::after(&[SMOKE]);
    let server = serve(&fixture);
    let text = |path| get(&server, path, &[]).2;
    let key = Some(text("/vkey").trim_end().parse().unwrap());
    let earlier = Trust {
        key: key.clone(),
        since: Some(text("/checkpoint").parse().unwrap()),
    };
    fixture.play(&[SMOKE]);
    assert_eq!(
        ledger::verify_proof(&text("/api/v1/consistency?from=4"), &earlier)
            .unwrap()
            .checkpoint
            .size(),
        7
    );
    let proven = ledger::verify_proof(
        &text("/api/v1/events/alarm:on/proof"),
        &Trust { key, since: None },
    );
    assert_eq!(proven.unwrap().event.unwrap().0, "alarm:on:2");
    assert_eq!(get(&server, "/tile/0/000.p/4", &[]).0, 200);
}

#[test]
fn bad_requests_are_refused_with_their_reason() {
    let fixture = Fixture::after(&[SMOKE]);
    let server = serve(&fixture);
    let many = format!("/api/v1/why?{}", "event=alarm:on&".repeat(300));
    for (path, status, reason) in [
        (
            "/api/v1/events?limit=1001",
            400,
            "limit must be from 1 to 1000",
        ),
        ("/api/v1/events?devcie=alarm", 400, "no parameter"),
        ("/api/v1/events?since=noon", 400, "since: write a time"),
        ("/api/v1/events/alarm", 400, "device:handler"),
        ("/api/v1/events/%FF", 400, "UTF-8"),
        ("/api/v1/events/alarm:on:2", 404, "no event"),
        ("/api/v1/why", 400, "at least one"),
        ("/api/v1/why?event=alarm:on&format=pdf", 400, "no format"),
        (&many, 400, "at most 256"),
        ("/api/v1/blocks/18446744073709551615", 404, "no block"),
        ("/api/v1/consistency?from=5", 404, "has 4 blocks"),
        ("/tile/0/000", 404, "does not reach"),
        ("/tile/%2E%2E/format", 404, "not the path of a tile"),
        ("/elsewhere", 404, "nothing is here"),
    ] {
        let (found, media_type, body) = get(&server, path, &[]);
        assert_eq!(
            (found, media_type.as_str()),
            (status, "application/problem+json"),
            "{path}"
        );
        assert!(body.contains(reason), "{path}: {body}");
    }
}

#[test]
fn a_graph_has_a_limit() {
    let mut site = String::from(
        "name = 's'\nreserved_miner = 'd0'\n[[radio]]\nname = 'r'\nphy = 'ble'\nfrequency = '2402MHz'\n",
    );
    site += "[[chain]]\nname = 'c'\nminers = 'd0'\n";
    // Each event commands the next device twice.
    for step in 0..14 {
        site += &format!(
            "[[chain.rule]]\nwhen = ['d{step}:a', 'd{step}:b']\nthen = ['d{0}:a', 'd{0}:b']\n",
            step + 1
        );
    }
    for step in 0..15 {
        site += &format!("[[device]]\nname = 'd{step}'\nradio = 'r'\nhandlers = ['a', 'b']\n");
    }
    let mut fixture = Fixture::new(ledger::Author::new(&site));
    fixture.author.fire("d0:a");
    fixture.author.finish_block();
    let devices: Vec<_> = fixture
        .author
        .state()
        .site()
        .unwrap()
        .live_devices()
        .map(|(id, ..)| id)
        .collect();
    // Deepest first, so that no device's commands overflow.
    while fixture.author.state().next_event().0 <= provenance::MAX_GRAPH as u64 {
        assert!(
            devices
                .iter()
                .rev()
                .any(|&device| fixture.author.obey(device).is_some())
        );
        fixture.author.finish_block();
    }
    fixture.view();
    let (status, _, body) = get(&serve(&fixture), "/api/v1/events/d0:a/effects", &[]);
    assert!(
        status == 422 && body.contains("over 10000 events"),
        "{body}"
    );
}
