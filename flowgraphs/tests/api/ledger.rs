//! Questions, proofs, exports and verification.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tiot_gateway::http::{Api, Options, Server};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Author, Store};

use crate::common::{Process, command, tiot};

/// Adds smoke alarms to the store in `folder/data`, and leaves it open.
fn smoke(folder: &Path, times: usize) -> Store {
    let mut store = Store::open(&folder.join("data"), &Keys::new([7; 32])).unwrap();
    let mut author = match store.state().site() {
        Some(_) => Author::resume(store.state().clone()),
        None => Author::example(),
    };
    for _ in 0..times {
        author.fire("smoke-detector:smoke");
        author.settle();
    }
    store.commit(&author.take()).unwrap();
    store
}

#[test]
fn answers_are_the_same_by_url_from_a_running_store_and_from_an_idle_one() {
    let scratch = tempfile::tempdir().unwrap();
    let (folder, store) = (scratch.path(), smoke(scratch.path(), 210));
    let options = Options::new("127.0.0.1:0".parse().unwrap());
    let server = Server::start(Api::new(store.reader()), options).unwrap();
    let answers = |source: &str| {
        [
            "events --json",
            "why window:open alarm:on sprinkler:on --format json",
            "verify --key data/vkey",
            "order smoke-detector:smoke:1 alarm:on:2",
            "events --reverse --limit 1 --device alarm --since 2026-01-01",
            "effects smoke-monitor:alert:7",
            "why alarm:on --format svg",
            "proof alarm:on:3",
        ]
        .map(|line| tiot(folder, &format!("{line} {source}"), 0).0)
    };
    let (served, running) = (
        answers(&format!("--url http://{}/", server.address())),
        answers("--data data"),
    );
    let unknown = tiot(
        folder,
        &format!("why alrm:on --url {}", server.address()),
        2,
    );
    assert!(unknown.1.contains(r#"did you mean "alarm"?"#));
    drop((server, store));
    assert!(served == running && served == answers("--data data"));

    let json = |text: &str| serde_json::from_str::<Value>(text).unwrap();
    assert!(
        served[0]
            .lines()
            .map(|line| json(line)["index"].as_u64().unwrap())
            .eq(0..1050)
    );
    assert_eq!(
        json(&served[1])["roots"],
        json!(["smoke-detector:smoke:210"])
    );
    assert!(served[2].starts_with("Verified 1050 events in 631 blocks"));
    assert_eq!(
        served[3],
        "smoke-detector:smoke:1 happened before alarm:on:2, but did not cause it.\n"
    );
    assert!(
        served[4].ends_with("630  smoke         alarm:on:210, caused by smoke-monitor:alert:210\n")
    );
    assert!(served[5].starts_with(
        "smoke-monitor:alert:7 led to window:open:7, alarm:on:7 and sprinkler:on:7.\n"
    ));
}

#[test]
fn a_time_with_an_offset_selects_the_events_of_that_instant() {
    let scratch = tempfile::tempdir().unwrap();
    smoke(scratch.path(), 90);
    for (since, first) in [
        ("2026-01-01T01:00:20+01:00", "2026-01-01T00:00:20.000000Z"),
        ("2026-01-01T01:00:20.5+01:00", "2026-01-01T00:00:20.500000Z"),
    ] {
        let line = format!("events --json --limit 1 --since {since} --data data");
        let event: Value = serde_json::from_str(&tiot(scratch.path(), &line, 0).0).unwrap();
        assert_eq!(event["time"], first);
    }
}

#[test]
fn an_auditor_checks_exports_proofs_and_a_restored_backup() {
    let scratch = tempfile::tempdir().unwrap();
    let run = |line, status| tiot(scratch.path(), line, status);
    let save = |name, text: &str| fs::write(scratch.path().join(name), text).unwrap();
    smoke(scratch.path(), 1);
    run("export old --data data", 0);
    smoke(scratch.path(), 1);
    run("export new --data data", 0);

    assert!(
        run("verify --export new", 0)
            .1
            .contains("the key was taken from the data being checked")
    );
    let key = fs::read_to_string(scratch.path().join("old/vkey")).unwrap();
    let (out, err) = tiot(
        scratch.path(),
        &format!("verify --export new --since old/checkpoint --key {key}"),
        0,
    );
    assert!(out.ends_with("They extend the earlier checkpoint of 4 blocks.\n") && err.is_empty());

    let proof = run("proof sprinkler:on --data data", 0).0;
    save("event", &proof);
    assert!(
        run("verify --proof event --key old/vkey", 0)
            .0
            .starts_with("Verified: sprinkler:on:2 at")
    );
    save("event", &proof.replace("index 6", "index 5"));
    run("verify --proof event --key old/vkey", 1);
    save(
        "growth",
        &run("proof --since old/checkpoint --data data", 0).0,
    );
    run(
        "verify --proof growth --key old/vkey --since old/checkpoint",
        0,
    );

    run("import old --data restored --key old/vkey", 0);
    assert!(
        run("verify --data restored --since new/checkpoint", 1)
            .1
            .contains("block 4: rollback")
    );
    save("new/tile/entries/000.p/7", "");
    assert!(
        run("verify --export new", 1)
            .1
            .starts_with("error: block 0: ")
    );
}

#[test]
fn damage_is_shown_by_verify_and_the_api_and_repair_mends_it() {
    let scratch = tempfile::tempdir().unwrap();
    let run = |line: &str, status| tiot(scratch.path(), line, status);
    let store = smoke(scratch.path(), 3);
    assert!(run("repair --data data", 1).1.contains("in use"));
    drop(store);
    assert!(
        run("repair --data data", 0)
            .0
            .starts_with("Nothing is damaged.")
    );
    let manifest = scratch.path().join("data/sealed/manifest");
    let mut octets = fs::read(&manifest).unwrap();
    octets[700] ^= 4;
    fs::write(&manifest, octets).unwrap();

    let problem = "data/sealed/manifest has a damaged page";
    assert!(run("export backup --data data", 0).1.contains(problem));
    let refusal = run("verify --data data", 1).1;
    assert!(refusal.contains(problem) && refusal.contains("tiot repair"));
    let mut server = Process::start(command(
        scratch.path(),
        "serve --data data --listen 127.0.0.1:0",
    ));
    let agent = ureq::Agent::from(ureq::Agent::config_builder().proxy(None).build());
    let status = agent.get(format!("{}/api/v1/status", server.url())).call();
    let status: Value =
        serde_json::from_str(&status.unwrap().body_mut().read_to_string().unwrap()).unwrap();
    assert!(status["damage"][0].as_str().unwrap().starts_with(problem));
    assert!(
        run("repair --data data", 0)
            .0
            .starts_with("Mended data/sealed/manifest.\n")
    );
    run("verify --data data", 0);

    fs::remove_file(&manifest).unwrap();
    assert!(
        run("repair --data data", 1)
            .0
            .contains("Not saved: no copy of blocks 0 to 9 can be read.")
    );
    let out = run("repair --data data --from backup", 1).0;
    assert!(out.contains("Took 10 blocks") && out.contains("Not saved: the journal is lost"));
    assert!(
        run("verify --data data", 0)
            .0
            .starts_with("Verified 15 events")
    );
}

#[test]
fn bad_usage_exits_with_2_and_names_the_cause() {
    let scratch = tempfile::tempdir().unwrap();
    smoke(scratch.path(), 1);
    for (line, cause) in [
        ("events", "--data"),
        ("events --data nowhere", "nowhere holds no ledger"),
        ("events --data data --chain fire", "no chain \"fire\""),
        ("events --url ftp://127.0.0.1", "should read http://"),
        ("why alarm:on:9 --data data", "no event"),
        ("why alarm:on --data data --format pdf", "prov-json"),
        ("verify --export data", "data holds no export"),
        ("verify --data data --key a+b+c", "--key"),
        (
            "verify --data data --since data/vkey",
            "data/vkey: the checkpoint is malformed",
        ),
        ("verify --proof nothing", "nothing: "),
        ("export data --data data", "already holds files"),
    ] {
        let (out, err) = tiot(scratch.path(), line, 2);
        assert!(out.is_empty() && err.contains(cause), "{line}: {err}");
    }
}

#[test]
fn serve_follows_a_gateway_that_starts_after_it() {
    let scratch = tempfile::tempdir().unwrap();
    smoke(scratch.path(), 1);
    let serve = command(scratch.path(), "serve --data data --listen 127.0.0.1:0");
    let mut server = Process::start(serve);
    let events = format!("events --json --url {}", server.url());
    let count = || tiot(scratch.path(), &events, 0).0.lines().count();
    let (before, store) = (count(), smoke(scratch.path(), 1));
    let during = count();
    drop(store);
    assert_eq!([before, during, count()], [5, 10, 10]);
}

#[test]
fn a_password_in_a_url_is_never_shown() {
    for url in [
        "http://me:hunter2@127.0.0.1:1",
        "me:hunter2@127.0.0.1:1",
        "http://me:1/hunter2@127.0.0.1:1",
        "http://127.0.0.1:1/#token=hunter2",
        "http://127.0.0.1:1/?token=hunter2",
    ] {
        for line in ["events", "verify", "invoke a:b"] {
            let (_, log) = tiot(Path::new("/"), &format!("{line} --url {url}"), 2);
            assert!(log.contains("--url") && !log.contains("hunter2"), "{log}");
        }
    }
}
