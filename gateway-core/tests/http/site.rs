//! Chains, devices, radios, status and metrics, and the `[http]` table.

use serde_json::{Value, json};
use tiot_gateway::http::{Api, Server};
use tiot_gateway::ledger::{Reader, Store};
use tiot_gateway::live::{Duty, Signal, Spectrum};
use tiot_gateway::site::SiteFile;
use tiot_gateway::site::http::Settings;
use tiot_protocol::*;

use crate::client::get;
use crate::eventually;
use crate::house::{House, keys, loopback};

/// What `pointer` points at, once the gateway's snapshot has the value at `key` under it.
#[track_caller]
fn once(house: &House, path: &str, pointer: &str, (key, value): (&str, Value)) -> Value {
    eventually(|| {
        let found = house.api(path).pointer(pointer)?.clone();
        (found[key] == value).then_some(found)
    })
}

#[test]
fn a_stall_shows_its_chain_its_coin_and_its_dissenter() {
    let mut house = House::new();
    house.come_home();
    let request = Request {
        handler: HandlerId(0),
        counter: Counter(2),
        origin: Origin::Spontaneous,
        seen: Height(0),
        clock: VectorClock::default(),
    };
    house.command(crate::house::UNLOCK, "").json(202);
    house.say("lamp", Up::Request(request));
    house.say("door", Up::Against(ChainId(0), Objection::Order));
    let chain = eventually(|| {
        Some(house.api("chains")["chains"][0].clone()).filter(|c| c["live"]["stall"].is_object())
    });
    assert_eq!(chain["rules"][0]["then"], json!(["lamp:on"]));
    assert_eq!(
        (&chain["live"]["height"], &chain["live"]["pending"]),
        (&json!(3), &json!(2))
    );
    assert_eq!(
        chain["live"]["stall"]["missing"],
        json!([{ "device": "door", "objection": "order" }])
    );

    let door = once(
        &house,
        "devices",
        "/devices/0/live",
        ("silent", json!(true)),
    );
    assert_eq!(
        (&door["dissenting_votes"], &door["snr_db"]),
        (&json!(1), &json!(12.5))
    );
    assert!(door["last_heard"].as_str() < house.api("status")["time"].as_str());
    let devices = &house.api("devices")["devices"];
    assert_eq!(
        devices[0]["handlers"],
        json!([{ "name": "unlock", "chain": "light", "coin": true }])
    );
    assert_eq!(devices[1]["handlers"][0]["coin"], false);
    assert_eq!(devices[1]["live"]["silent"], false);
    assert_eq!(devices[2]["live"]["last_heard"], json!(null));
    assert_eq!(house.api("status")["stalled"][0]["chain"], "light");
    let metrics = get(&house.server, "/metrics", &[]).body;
    for line in [
        r#"tiot_chain_stalled{chain="light"} 1"#,
        r#"tiot_device_silent{device="door"} 1"#,
        r#"tiot_device_silent{device="the \"big\" \\bell"} 1"#,
        r#"tiot_commit_latency_seconds_bucket{le="60"} 3"#,
    ] {
        assert!(
            metrics.lines().any(|other| other == line),
            "{line}\n{metrics}"
        );
    }

    house.register_request();
    once(&house, "chains", "/chains/0/live", ("height", json!(4)));
}

#[test]
fn a_radio_shows_its_drops_duty_cycle_and_spectrum() {
    let house = House::new();
    house.port.gauge().update(|report| {
        report.duty = Some(Duty {
            used: Span::secs(9),
            allowed: Span::secs(36),
        });
        report.spectrum = Some(Spectrum {
            center_hz: 868e6,
            span_hz: 2e6,
            power_db: vec![-80.0, f32::NEG_INFINITY],
        });
    });
    house.port.corrupt();
    house.port.heard(Vec::new(), Signal::default());
    let radio = once(&house, "radios", "/radios/0/live", ("received", json!(2)));
    assert_eq!(radio["dropped"], json!({ "corrupt": 1, "foreign": 1 }));
    assert_eq!(
        (&radio["duty_cycle"], &radio["duty_limit"]),
        (&json!(0.0025), &json!(0.01))
    );
    assert_eq!(radio["spectrum"]["power_db"], json!([-80.0, -200.0]));
    let metrics = get(&house.server, "/metrics", &[]).body;
    assert!(metrics.contains(r#"tiot_frames_dropped_total{radio="fsk",reason="corrupt"} 1"#));
    assert!(metrics.contains(r#"tiot_radio_duty_cycle_ratio{radio="fsk"} 0.0025"#));
}

#[test]
fn without_a_gateway_the_site_comes_from_the_ledger() {
    let (house, folder) = (House::new(), tempfile::tempdir().unwrap());
    let empty = Store::open(folder.path(), &keys()).unwrap();
    let [server, bare] = [Reader::open(house.data()).unwrap(), empty.reader()]
        .map(|reader| Server::start(Api::new(reader), loopback()).unwrap());
    for (list, first) in [("chains", "light"), ("devices", "door"), ("radios", "fsk")] {
        let path = format!("/api/v1/{list}");
        let item = &get(&server, &path, &[]).json(200)[list][0];
        assert_eq!(
            (&item["name"], &item["live"]),
            (&json!(first), &json!(null))
        );
        assert_eq!(get(&bare, &path, &[]).json(200)[list], json!([]));
    }
    assert_eq!(
        get(&bare, "/api/v1/status", &[]).json(200)["site"],
        json!(null)
    );
}

#[test]
fn the_http_table_is_checked() {
    let read = |text: &str| Settings::read(&SiteFile::new("home/site.toml".into(), text.into()));
    assert_eq!(read("name = 'home'").unwrap(), Settings::default());
    let settings =
        read("[http]\nhosts = 'Home.Example'\ntls_cert = 'a'\ntls_key = '/b'\ntimeout = 5")
            .unwrap();
    assert_eq!(settings.hosts, ["home.example".parse().unwrap()]);
    assert_eq!(settings.tls, Some(("home/a".into(), "/b".into())));
    assert_eq!(settings.limits.timeout.as_secs(), 5);
    for (line, cause) in [
        ("listen = '8470'", "an address and a port"),
        ("hosts = ['https://home.example']", "no scheme"),
        ("hosts = '*'", "wildcard"),
        ("tls_key = 'key.pem'", "both"),
        ("max_connections = 0", "from 4"),
        ("timeout = '1ms'", "from 1s"),
        ("privat = true", "private"),
    ] {
        let error = read(&format!("[http]\n{line}")).unwrap_err().to_string();
        assert!(error.contains("line 2") && error.contains(cause), "{error}");
    }
}
