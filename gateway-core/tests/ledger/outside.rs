//! Software that others wrote reads our output. outside.py drives it.

use std::fs;
use std::path::Path;
use std::process::Command;

use tiot_gateway::http::{Api, Options, Server};
use tiot_gateway::ledger::{self, Author, Lookup, Trust};
use tiot_gateway::provenance::{self, Format};

use crate::{Fixture, SMOKE};

/// What the checker printed, or `None` if it rejected its input.
fn check(folder: &Path, arguments: &[&str]) -> Option<String> {
    let python = std::env::var_os("TIOT_PYTHON")
        .expect("TIOT_PYTHON should name a Python with scripts/requirements-ledger.txt");
    let script = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ledger/outside.py");
    let mut command = Command::new(python);
    command
        .arg(script)
        .args(arguments)
        .current_dir(folder)
        .env("no_proxy", "127.0.0.1")
        .env("PYTHONUTF8", "1");
    let output = command.output().unwrap();
    match output.status.code() {
        Some(0) => Some(String::from_utf8(output.stdout).unwrap()),
        Some(3) => {
            println!("{}", String::from_utf8_lossy(&output.stderr));
            None
        }
        _ => panic!("{}", String::from_utf8_lossy(&output.stderr)),
    }
}

#[test]
#[ignore = "needs TIOT_PYTHON: tlog-scales"]
fn tlog_scales_accepts_checkpoints_tiles_and_proofs_and_rejects_spoilt_ones() {
    let (mut fixture, scratch) = (Fixture::after(&[]), tempfile::tempdir().unwrap());
    let (early, view) = (fixture.play(&[SMOKE; 30]), fixture.play(&[SMOKE; 150]));
    let path = |name: &str| scratch.path().join(name);
    ledger::export(&*view, &Trust::default(), &path("log")).unwrap();
    let event = Lookup::new(&view).named("alarm:on:100").unwrap();
    fs::write(path("earlier"), early.checkpoint().to_string()).unwrap();
    fs::write(path("inclusion"), view.inclusion_proof(&event).unwrap()).unwrap();
    fs::write(
        path("consistency"),
        view.consistency_proof(early.blocks()).unwrap(),
    )
    .unwrap();

    let key = view.key().to_string();
    let run = |log: &str| {
        check(
            scratch.path(),
            &["log", log, &key, "earlier", "inclusion", "consistency"],
        )
    };
    let options = Options::new("127.0.0.1:0".parse().unwrap());
    let server = Server::start(Api::new(fixture.store.reader()), options).unwrap();
    for log in ["./log", &format!("http://{}", server.address())] {
        assert_eq!(
            run(log).as_deref(),
            Some("541 entries, of which 300 is proved, extend 91\n")
        );
    }
    for (name, at) in [
        ("log/checkpoint", 30),
        ("log/checkpoint", 130),
        ("log/tile/entries/001", 5000),
        ("log/tile/0/001", 5000),
        ("log/tile/1/000.p/2", 40),
        ("inclusion", 100),
        ("consistency", 20),
    ] {
        let good = fs::read(path(name)).unwrap();
        let mut bad = good.clone();
        bad[at] = if bad[at] == b'A' { b'B' } else { b'A' };
        fs::write(path(name), bad).unwrap();
        assert_eq!(run("./log"), None, "{name}");
        fs::write(path(name), good).unwrap();
    }
}

#[test]
#[ignore = "needs TIOT_PYTHON: prov[rdf]"]
fn prov_reads_one_document_from_all_three_forms_and_names_stay_text() {
    const NAME: &str = r#"Tür "<b>&amp;\n 火"#;
    let site = Author::EXAMPLE
        .replace(r#""door""#, &format!("'{NAME}'"))
        .replace(r#""door:unlock""#, &format!("'{NAME}:unlock'"));
    let mut fixture = Fixture::new(Author::new(&site.replace(r#""porch""#, r#"'"]]>--\'"#)));
    fixture.author.invoke("O'Brien", &format!("{NAME}:unlock"));
    fixture.author.settle();
    let graph = provenance::why(&fixture.play(&["thermometer:cold"]), &["heater:on"]).unwrap();
    let scratch = tempfile::tempdir().unwrap();
    let write =
        |format: Format, text: &str| fs::write(scratch.path().join(format.name()), text).unwrap();
    Format::ALL
        .iter()
        .copied()
        .for_each(|format| write(format, &graph.render(format)));

    let run = || {
        check(
            scratch.path(),
            &["prov", "prov-json", "prov-n", "turtle", "svg"],
        )
    };
    let read = run().unwrap();
    for statement in [
        format!("Derivation heater:on:1 -> {NAME}:unlock:1"),
        format!("Derivation {NAME}:unlock:1 -> user:O'Brien:1"),
        "Usage heater:on -> thermometer:cold:1".into(),
        "Generation heater:on:1 -> heater:on".into(),
        format!("Association {NAME}:unlock -> {NAME}"),
        "Attribution user:O'Brien:1 -> user:O'Brien".into(),
    ] {
        assert!(
            read.lines().any(|line| line == statement),
            "{statement} is not in\n{read}"
        );
    }
    assert_eq!(read.lines().count(), 4 * 3 + 3 * 2);

    for (format, good, bad) in [
        (Format::ProvJson, "ledger:event_4", "nowhere:event_4"),
        (Format::ProvN, "\\\"", "\""),
        (Format::Turtle, "wasDerivedFrom", "wasAttributedTo"),
        (Format::Svg, "&lt;", "<"),
    ] {
        write(format, &graph.render(format).replacen(good, bad, 1));
        assert_eq!(run(), None, "{format:?}");
        write(format, &graph.render(format));
    }
}
