//! Other people's recordings, and inputs made after public bug reports.

use std::path::PathBuf;

use serde::Deserialize;

use crate::support::{Folder, Run};

#[derive(Deserialize)]
struct Capture {
    file: String,
    args: Vec<String>,
    payloads: Vec<String>,
}

/// The recordings in the manifest of one of the shared folders, and a scratch folder with them all.
fn manifest(name: &str) -> (Vec<Capture>, Folder) {
    let shared = std::env::var_os("TIOT_SHARED").expect("TIOT_SHARED must name the shared folder");
    let (shared, folder) = (PathBuf::from(shared).join(name), Folder::new());
    for entry in shared.read_dir().unwrap().map(Result::unwrap) {
        std::fs::copy(entry.path(), folder.0.path().join(entry.file_name())).unwrap();
    }
    let entries: Vec<serde_json::Value> =
        serde_json::from_slice(&folder.read("manifest.json")).unwrap();
    let recordings = entries
        .into_iter()
        .filter(|entry| entry["file"].is_string());
    let captures: Vec<_> = recordings
        .map(|it| serde_json::from_value(it).unwrap())
        .collect();
    assert!(!captures.is_empty());
    (captures, folder)
}

impl Capture {
    fn decode(&self, folder: &Folder, arguments: &[String]) -> Run {
        folder.run(&format!(
            "decode {} {} --json",
            self.file,
            arguments.join(" ")
        ))
    }

    fn is_all_of(&self, run: &Run) -> bool {
        assert!(
            run.frames()
                .is_sorted_by_key(|frame| frame["sample"].as_u64())
        );
        let (mut found, mut sent) = (run.payloads(), self.payloads.clone());
        found.sort();
        sent.sort();
        found == sent
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: the folder with other people's recordings"]
fn every_recording_in_the_manifest_decodes_exactly() {
    let (captures, folder) = manifest("captures");
    for capture in captures {
        let run = capture.decode(&folder, &capture.args);
        assert!(capture.is_all_of(&run), "{}: {}", capture.file, run.stderr);
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: the folder with other people's recordings"]
fn a_scan_finds_all_but_what_has_its_own_access_address() {
    let (captures, folder) = manifest("captures");
    for capture in captures {
        let options = capture.args.chunks(2).filter(|option| option[0] != "--phy");
        let run = capture.decode(&folder, &options.collect::<Vec<_>>().concat());
        let right = match capture.args.concat().contains("access-address") {
            true => run.frames().is_empty(),
            false => capture.is_all_of(&run),
        };
        assert!(right, "{}: {}", capture.file, run.stderr);
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: the folder with other people's recordings"]
fn every_reported_case_decodes_at_once_or_as_advised() {
    let (cases, folder) = manifest("cases");
    for mut case in cases {
        let mut run = case.decode(&folder, &case.args);
        if run.stderr.contains("try --swap-iq") {
            case.args.push("--swap-iq".into());
            run = case.decode(&folder, &case.args);
        }
        assert!(case.is_all_of(&run), "{}: {}", case.file, run.stderr);
    }
}
