use std::path::Path;

use serde_json::{Value, json};

use crate::common::{Process, wait_until};
use crate::{causes, command, tiot};

const QUESTION: &str = "why window:open alarm:on sprinkler:on --data d --format json";

#[test]
fn the_smoke_is_the_one_root_and_the_light_knows_its_trigger() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let (answer, _) = tiot(folder, "demo --once --data d", 0);
    for event in [
        "smoke-detector:smoke:1",
        "sprinkler:on:1",
        "motion-sensor:motion:1",
    ] {
        assert!(answer.contains(event), "{answer}");
    }
    let why: Value = serde_json::from_str(&tiot(folder, QUESTION, 0).0).unwrap();
    assert_eq!(why["roots"], json!(["smoke-detector:smoke:1"]));
    assert_eq!(why["events"].as_array().unwrap().len(), 5);
    assert_eq!(
        causes(folder, "d")[..4],
        [
            "door:unlock:1 <- []",
            "porch-light:on:1 <- [door:unlock:1]",
            "motion-sensor:motion:1 <- []",
            "porch-light:on:2 <- [motion-sensor:motion:1]"
        ]
    );

    // A second run adds to the ledger.
    tiot(folder, "demo --once --data d", 0);
    let why: Value = serde_json::from_str(&tiot(folder, QUESTION, 0).0).unwrap();
    assert_eq!(why["roots"], json!(["smoke-detector:smoke:2"]));
    tiot(folder, "verify --data d", 0);
}

/// A demo that has gone on after its story.
struct Running {
    process: Process,
    root: String,
    token: String,
    agent: ureq::Agent,
}

impl Running {
    fn start(folder: &Path, arguments: &str) -> Self {
        let mut demo = command(folder, &format!("demo --listen 127.0.0.1:0{arguments}"));
        demo.env("TMPDIR", folder);
        let process = Process::start(demo);
        wait_until(|| process.output().contains("#token="), || process.log());
        let output = process.output();
        let line = output.lines().find(|line| line.contains("#token="));
        let (root, token) = line.unwrap().trim().split_once("#token=").unwrap();
        Self {
            process,
            root: format!("{root}api/v1"),
            token: format!("Bearer {token}"),
            agent: ureq::Agent::config_builder().proxy(None).build().into(),
        }
    }

    fn get(&self, path: &str) -> Option<Value> {
        let mut answer = self
            .agent
            .get(format!("{}/{path}", self.root))
            .call()
            .ok()?;
        serde_json::from_reader(answer.body_mut().as_reader()).ok()
    }

    fn post(&self, path: &str) {
        let request = self.agent.post(format!("{}/{path}", self.root));
        request
            .header("Authorization", &self.token)
            .send_empty()
            .unwrap();
    }

    /// Asks until `pick` finds something in the answer.
    fn wait<T>(&self, path: &str, pick: impl Fn(Value) -> Option<T>) -> T {
        let mut found = None;
        let ask = || {
            found = self.get(path).and_then(&pick);
            found.is_some()
        };
        wait_until(ask, || format!("{path}: {:?}", self.get(path)));
        found.unwrap()
    }

    fn stops_on(mut self, signal: &str) {
        self.process.signal(signal);
        self.process.ends(0);
    }
}

#[test]
fn after_its_story_the_site_lives_on() {
    let folder = tempfile::tempdir().unwrap();
    let demo = Running::start(folder.path(), " --data d");
    let why = demo.get("why?event=window:open&event=alarm:on&event=sprinkler:on");
    assert_eq!(
        why,
        serde_json::from_str(&tiot(folder.path(), QUESTION, 0).0).ok()
    );

    let roots = |event: &str| demo.wait(&format!("events/{event}/why"), Some)["roots"].clone();
    demo.post("demo/devices/smoke-detector/handlers/smoke");
    assert_eq!(roots("sprinkler:on:2"), json!(["smoke-detector:smoke:2"]));

    // The LoRa chirps fill the middle half of their stream, well above the noise beside them.
    demo.wait("radios", |radios| {
        let power = &radios["radios"][0]["live"]["spectrum"]["power_db"];
        let bins = power.as_array()?.len();
        (power[bins / 2].as_f64()? > power[bins / 16].as_f64()? + 15.0).then_some(())
    });
    for device in demo.get("devices").unwrap()["devices"].as_array().unwrap() {
        let snr = device["live"]["snr_db"].as_f64().unwrap();
        assert!((12.0..30.0).contains(&snr), "{device}");
    }

    demo.post("devices/door/handlers/unlock");
    assert_eq!(roots("porch-light:on:3"), json!(["user:demo:1"]));
    demo.stops_on("TERM");
    tiot(folder.path(), "verify --data d", 0);
}

#[test]
fn an_interrupt_leaves_no_scratch_folder() {
    let folder = tempfile::tempdir().unwrap();
    let files = || folder.path().read_dir().unwrap().count();
    let demo = Running::start(folder.path(), "");
    assert_eq!(files(), 1);
    demo.stops_on("INT");
    assert_eq!(files(), 0);
}

#[test]
fn it_keeps_out_of_a_real_sites_folder() {
    let folder = tempfile::tempdir().unwrap();
    tiot(folder.path(), "init home", 0);
    let before = std::fs::read(folder.path().join("home/site.key")).unwrap();
    for flag in ["--data", "--record"] {
        let (_, log) = tiot(folder.path(), &format!("demo --once {flag} home"), 2);
        assert!(log.contains("holds another site"), "{log}");
    }
    assert_eq!(
        std::fs::read(folder.path().join("home/site.key")).unwrap(),
        before
    );
}
