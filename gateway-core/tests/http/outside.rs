//! Software that others wrote tries the API.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::client::get;
use crate::house::House;

/// Runs Python in a scratch folder that holds `file`, and gives what it printed.
fn python(arguments: &[&str], (name, text): (&str, &str)) -> String {
    let python = std::env::var_os("TIOT_PYTHON")
        .expect("TIOT_PYTHON should name a Python with scripts/requirements-http.txt");
    let scratch = tempfile::tempdir().unwrap();
    fs::write(scratch.path().join(name), text).unwrap();
    let mut command = Command::new(Path::new(&python));
    command.args(arguments).current_dir(scratch.path());
    let output = command.env("no_proxy", "127.0.0.1").output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    assert!(output.status.success(), "{out}{err}");
    out
}

#[test]
#[ignore = "needs TIOT_PYTHON: schemathesis"]
fn schemathesis_finds_no_fault() {
    let mut house = House::with(|options| options.private = true);
    house.come_home();
    let url = format!("{}/api/v1/openapi.json", house.server.url());
    let header = format!("Authorization: {}", house.alice);
    let examples = std::env::var("TIOT_EXAMPLES").unwrap_or("15".into());
    let arguments = [
        ["-m", "schemathesis.cli"],
        ["run", &url],
        ["--header", &header],
        ["--checks", "all"],
        ["--max-examples", &examples],
        ["--seed", "1"],
    ];
    let config = ("schemathesis.toml", include_str!("schemathesis.toml"));
    println!("{}", python(arguments.as_flattened(), config));
}

#[test]
#[ignore = "needs TIOT_PYTHON: prometheus-client"]
fn prometheus_reads_the_metrics() {
    let mut house = House::new();
    house.come_home();
    let script = "
from prometheus_client.parser import text_string_to_metric_families as parse
for family in parse(open('metrics').read()):
    for sample in family.samples:
        print(family.type, sample.name, *sample.labels.values(), sample.value)";
    let metrics = get(&house.server, "/metrics", &[]).body;
    let samples = python(&["-c", script], ("metrics", &metrics));
    for sample in [
        "gauge tiot_ledger_events 3",
        "gauge tiot_device_silent the \"big\" \\bell 1",
        "counter tiot_frames_dropped_total fsk forged 0",
        "histogram tiot_commit_latency_seconds_bucket +Inf",
    ] {
        assert!(samples.contains(sample), "{sample}\n{samples}");
    }
    assert!(!samples.contains("unknown tiot"), "{samples}");
}
