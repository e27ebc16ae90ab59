//! Writers that are killed, or run out of disk. The test's own binary plays the writer.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::history::Body;
use tiot_gateway::ledger::{self, Author, Checkpoint, Error, Reader, Store, Trust};

use crate::{SMOKE, keys, restore, version_1};

const FOLDER: &str = "TIOT_TEST_WRITER";

/// In the child process: commits, and prints each checkpoint, until a commit fails.
fn write_if_child() {
    let Ok(job) = std::env::var(FOLDER) else {
        return;
    };
    let (seed, folder) = job.split_once(' ').unwrap();
    let mut random = ChaCha8Rng::seed_from_u64(seed.parse().unwrap());
    println!("\nstarted");
    let mut write = || -> Result<(), Error> {
        let mut store = Store::open(Path::new(folder), &keys())?;
        let mut author = match store.state().site() {
            Some(_) => Author::resume(store.state().clone()),
            None => Author::example(),
        };
        loop {
            for _ in 0..random.random_range(1..5) {
                author.fire(
                    [SMOKE, "door:unlock", "thermometer:cold"]
                        .choose(&mut random)
                        .unwrap(),
                );
                author.settle();
            }
            // Enough to fill a segment every few commits, except where the disk is small.
            for _ in 0..random.random_range(0..8) * u32::from(seed != "1") {
                author.append(Body::Recovery("x".repeat(60_000)));
            }
            store.commit(&author.take())?;
            println!(
                "announced {}",
                hex::encode(store.reader().view()?.checkpoint().to_string())
            );
        }
    };
    println!("failed {}", write().unwrap_err());
    std::process::exit(0);
}

fn as_writer(command: &mut Command, seed: u64, folder: &Path) -> std::process::Child {
    let test = std::thread::current().name().unwrap().to_owned();
    command
        .args([&test, "--exact", "--nocapture"])
        .env(FOLDER, format!("{seed} {}", folder.display()));
    command.stdout(Stdio::piped()).spawn().unwrap()
}

fn announcement(line: &str) -> Option<Checkpoint> {
    String::from_utf8(hex::decode(line.strip_prefix("announced ")?).ok()?)
        .ok()?
        .parse()
        .ok()
}

fn assert_holds(folder: &Path, signed: &[Checkpoint]) {
    let view = Reader::open(folder).unwrap().view().unwrap();
    let key = Some(view.verify(&Trust::default()).unwrap().key);
    for old in signed {
        let trust = Trust {
            key: key.clone(),
            since: Some(old.clone()),
        };
        ledger::verify_proof(&view.consistency_proof(old.size()).unwrap(), &trust).unwrap();
    }
}

#[test]
fn two_hundred_kills_lose_no_commit_and_contradict_no_checkpoint() {
    write_if_child();
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for round in 0..10 {
        let (folder, mut signed) = (tempfile::tempdir().unwrap(), Vec::new());
        if round % 2 == 0 {
            restore(folder.path(), &version_1(folder.path()));
        }
        for kill in 0..20 {
            let mut command = Command::new(std::env::current_exe().unwrap());
            let mut child = as_writer(&mut command, random.random(), folder.path());
            let mut lines = BufReader::new(child.stdout.take().unwrap())
                .lines()
                .map(Result::unwrap);
            // Some die while they open or convert the store, the others while they commit or seal.
            let cue = if kill % 3 == 0 || kill < 5 {
                "started"
            } else {
                "announced"
            };
            let first = lines
                .find(|line| line.starts_with(cue) || line.starts_with("failed"))
                .unwrap();
            std::thread::sleep(Duration::from_micros(random.random_range(0..40_000)));
            child.kill().unwrap();
            child.wait().unwrap();
            for line in [first].into_iter().chain(lines) {
                assert!(!line.starts_with("failed"), "{line}");
                signed.extend(announcement(&line));
            }
            let last =
                std::fs::read_to_string(folder.path().join("checkpoint")).unwrap_or_default();
            signed.extend(last.parse());
        }
        assert_holds(folder.path(), &signed);
    }
}

/// A limit on the size of files stands in for a full disk.
#[cfg(unix)]
#[test]
fn a_full_disk_is_named_and_loses_nothing() {
    write_if_child();
    let folder = tempfile::tempdir().unwrap();
    let mut shell = Command::new("sh");
    shell
        .args(["-c", r#"trap '' XFSZ; ulimit -f 1400; exec "$0" "$@""#])
        .arg(std::env::current_exe().unwrap());
    let output = as_writer(&mut shell, 1, folder.path())
        .wait_with_output()
        .unwrap();
    let output = String::from_utf8(output.stdout).unwrap();
    assert!(
        output.lines().last().unwrap().contains("the disk is full"),
        "{output}"
    );
    let signed: Vec<_> = output.lines().filter_map(announcement).collect();
    assert!(signed.len() > 5);
    assert_holds(folder.path(), &signed);

    let mut store = Store::open(folder.path(), &keys()).unwrap();
    let mut author = Author::resume(store.state().clone());
    author.fire(SMOKE);
    author.settle();
    store.commit(&author.take()).unwrap();
    assert_holds(folder.path(), &signed);
}
