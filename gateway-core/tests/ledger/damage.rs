//! Damage anywhere in a data folder, and its repair.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::history::{Batch, Journal};
use tiot_gateway::ledger::{
    self, Error, Export, Files, Reader, Remedies, Repair, Replica, Store, Trust, View,
};
use tiot_gateway::provenance::{self, Format};

use crate::{Fixture, SMOKE, files, keys, restore};

/// Two segments, a tail, and blocks and a journal that only sled has.
struct Sample {
    /// Its files as a kill leaves them, and as a clean stop does.
    killed: BTreeMap<PathBuf, Vec<u8>>,
    stopped: BTreeMap<PathBuf, Vec<u8>>,
    journal: Journal,
    answers: String,
    export: tempfile::TempDir,
    folder: tempfile::TempDir,
}

fn answers(view: &View) -> Result<String, Error> {
    let ids = ["alarm:on:1", "alarm:on:20", "alarm:on"];
    Ok(provenance::why(view, &ids)?.render(Format::Json) + &view.consistency_proof(3)?)
}

fn answers_in(folder: &Path) -> Result<String, Error> {
    answers(&*Reader::open(folder)?.view()?)
}

fn verify(folder: &Path) -> Result<u64, Error> {
    Ok(Reader::open(folder)?
        .view()?
        .verify(&Trust::default())?
        .events)
}

fn repair(folder: &Path, source: Option<&dyn Files>, accept_loss: bool) -> Repair {
    let mut remedies = Remedies::default();
    (remedies.source, remedies.accept_loss) = (source, accept_loss);
    ledger::repair(folder, remedies).unwrap()
}

impl Sample {
    const EVENTS: u64 = 200;

    fn new() -> Self {
        let mut fixture = Fixture::after(&[]);
        for round in 0..40 {
            if round < 36 {
                fixture.pad();
            }
            fixture.play(&[SMOKE]);
            let journal = [(vec![round % 3], Some(vec![round; 40]))].into();
            fixture
                .store
                .commit(&Batch {
                    journal,
                    ..Batch::default()
                })
                .unwrap();
        }
        let (view, export) = (fixture.view(), tempfile::tempdir().unwrap());
        ledger::export(&*view, &Trust::default(), export.path()).unwrap();
        let (killed, journal) = (
            files(fixture.folder.path()),
            fixture.store.journal().unwrap(),
        );
        let folder = fixture.close();
        assert_eq!(files(&folder.path().join("sealed")).len(), 3);
        Self {
            killed,
            stopped: files(folder.path()),
            journal,
            answers: answers(&view).unwrap(),
            export,
            folder,
        }
    }

    fn path(&self) -> &Path {
        self.folder.path()
    }

    fn source(&self) -> Export {
        Export::open(self.export.path()).unwrap()
    }

    fn assert_whole(&self) {
        assert_eq!(verify(self.path()).unwrap(), Self::EVENTS);
        assert_eq!(answers_in(self.path()).unwrap(), self.answers);
    }

    fn journal(&self) -> Result<Journal, Error> {
        Store::open(self.path(), &keys())?.journal()
    }
}

/// Flips a bit, overwrites 4 KiB at any offset, or cuts up to 4 KiB off the end.
fn spoil(files: &mut BTreeMap<PathBuf, Vec<u8>>, round: usize, random: &mut ChaCha8Rng) -> PathBuf {
    let used = |octets: &[u8]| octets.iter().rposition(|&octet| octet != 0);
    let mut all: Vec<_> = files
        .iter_mut()
        .filter(|file| used(file.1).is_some())
        .collect();
    let count = all.len();
    let (path, octets) = all.swap_remove(round % count);
    let at = random.random_range(0..=used(octets).unwrap());
    match round / count % 4 {
        0 | 1 => octets[at] ^= 1 << random.random_range(0..8),
        2 => octets[at..]
            .iter_mut()
            .take(4096)
            .for_each(|octet| *octet = !*octet),
        _ => octets.truncate(at.max(octets.len().saturating_sub(4096))),
    }
    path.clone()
}

#[test]
fn after_a_clean_stop_any_damaged_block_is_found_and_mended() {
    let (sample, mut random) = (Sample::new(), ChaCha8Rng::seed_from_u64(1));
    for round in 0..72 {
        let mut bad = sample.stopped.clone();
        let path = spoil(&mut bad, round, &mut random);
        restore(sample.path(), &bad);
        let context = format!("round {round}: {}", path.display());
        assert!(verify(sample.path()).is_err(), "{context}");
        if path.parent().unwrap().ends_with("sealed") {
            assert_eq!(
                answers_in(sample.path()).unwrap(),
                sample.answers,
                "{context}"
            );
        }
        assert!(files(sample.path()) == bad, "{context}");

        let repair = repair(sample.path(), None, false);
        assert_eq!(
            (&repair.mended, &repair.lost),
            (&vec![path.clone()], &vec![]),
            "{context}"
        );
        let kept = repair.kept.unwrap();
        assert!(files(&kept).values().eq([&bad[&path]]), "{context}");
        fs::remove_dir_all(kept).unwrap();
        assert!(files(sample.path()) == sample.stopped, "{context}");
    }
}

#[test]
fn after_a_kill_no_damage_gives_a_wrong_answer_or_a_silent_loss() {
    let (sample, mut random, mut refused) = (Sample::new(), ChaCha8Rng::seed_from_u64(2), 0);
    for round in 0..108 {
        let mut bad = sample.killed.clone();
        let path = spoil(&mut bad, round, &mut random);
        restore(sample.path(), &bad);
        let context = format!("round {round}: {}", path.display());
        assert!(
            answers_in(sample.path())
                .ok()
                .is_none_or(|answers| answers == sample.answers),
            "{context}"
        );
        let verdict = verify(sample.path());
        match sample.journal() {
            Ok(journal) => assert_eq!(journal, sample.journal, "{context}"),
            Err(error) => {
                assert!(
                    verdict.is_err() && files(sample.path()) == bad,
                    "{context}: {error}"
                );
                refused += usize::from(path.ends_with("db"));
            }
        }
        let repair = repair(sample.path(), Some(&sample.source()), false);
        sample.assert_whole();
        assert!(
            !repair.lost.is_empty() || sample.journal().unwrap() == sample.journal,
            "{context}"
        );
        assert!(repair.lost.is_empty() || path.ends_with("db"), "{context}");
    }
    assert!(refused >= 3, "{refused}");
}

#[test]
fn a_lost_change_to_the_journal_alone_is_noticed() {
    let mut fixture = Fixture::after(&[SMOKE]);
    let before = files(fixture.folder.path());
    let journal = [("event".into(), Some("pending".into()))].into();
    fixture
        .store
        .commit(&Batch {
            journal,
            ..Batch::default()
        })
        .unwrap();
    let mut after = files(fixture.folder.path());
    after.extend(before.into_iter().filter(|(path, _)| path.ends_with("db")));
    let folder = fixture.close();
    restore(folder.path(), &after);
    let refusal = Store::open(folder.path(), &keys())
        .err()
        .unwrap()
        .to_string();
    assert!(refusal.contains("the last 1 of its commits"), "{refusal}");
    assert!(repair(folder.path(), None, false).lost[0].contains("last changes may be lost"));
    assert_eq!(
        Store::open(folder.path(), &keys())
            .unwrap()
            .state()
            .next_event()
            .0,
        5
    );
}

#[test]
fn what_parity_does_not_cover_is_named_and_then_taken_from_another_copy() {
    let sample = Sample::new();
    let [first, second, manifest] =
        ["00000000", "00000001", "manifest"].map(|name| sample.path().join("sealed").join(name));
    let mut bad = sample.stopped.clone();
    bad.get_mut(&first).unwrap()[9] ^= 1;
    bad.get_mut(&second).unwrap()[..100_000].fill(0);
    restore(sample.path(), &bad);
    // The gateway still runs, and accepting a loss never gives up what is sealed.
    assert_eq!(sample.journal().unwrap(), sample.journal);
    let partial = repair(sample.path(), None, true);
    assert_eq!(partial.lost, ["no copy of blocks 70 to 141 can be read"]);
    assert!(partial.report.is_none() && partial.mended == [first.clone()]);
    assert!(
        fs::read(&first).unwrap() == sample.stopped[&first]
            && fs::read(&second).unwrap() == bad[&second]
    );

    let mut other = Fixture::after(&[SMOKE; 60]);
    let forked = repair(sample.path(), Some(&*other.view()), false);
    assert!(forked.mended.is_empty() && forked.lost[0].contains("do not give the root"));

    let whole = repair(sample.path(), Some(&sample.source()), false);
    assert_eq!((whole.fetched, whole.lost.len()), (72, 0));
    sample.assert_whole();
    assert_eq!(sample.journal().unwrap(), sample.journal);

    fs::remove_file(manifest).unwrap();
    assert!(
        repair(sample.path(), Some(&sample.source()), false).lost[0]
            .contains("the journal is lost")
    );
    sample.assert_whole();
    assert_eq!(sample.journal().unwrap(), Journal::new());
}

#[test]
fn unsealed_blocks_are_given_up_only_on_request() {
    let sample = Sample::new();
    let mut bad = sample.killed.clone();
    bad.retain(|path, _| !path.ends_with("db"));
    restore(sample.path(), &bad);
    let refusal = repair(sample.path(), None, false);
    assert!(refusal.report.is_none() && files(sample.path()) == bad);
    let accepted = repair(sample.path(), None, true);
    assert_eq!(accepted.lost[0], "blocks 145 to 156 were given up");
    assert_eq!(
        Store::open(sample.path(), &keys())
            .unwrap()
            .state()
            .next_event()
            .0,
        180
    );
}

/// Flips a bit in a sealed file's contents, and makes its page's checksum fit.
fn edit(path: &Path, file: &mut [u8], at: usize) {
    let (number, name) = (at / 4088, path.file_name().unwrap().as_encoded_bytes());
    let page = &mut file[4096 * number..][..4096];
    page[at % 4088] ^= 1 << (at % 8);
    let crc = crc32fast::hash(&[name, &(number as u32).to_be_bytes(), &page[..4092]].concat());
    page[4092..].copy_from_slice(&crc.to_be_bytes());
}

#[test]
fn edits_under_fitting_checksums_are_found_and_undone() {
    let (sample, mut random) = (Sample::new(), ChaCha8Rng::seed_from_u64(3));
    for round in 0..60 {
        let mut bad = sample.stopped.clone();
        // The header and indexes of a segment, its leaves, and the manifest's summary.
        let (name, range) = [
            ("00000001", 0..2300),
            ("00000000", 0..1 << 20),
            ("manifest", 0..200),
        ][round % 3]
            .clone();
        let (path, at) = (
            sample.path().join("sealed").join(name),
            random.random_range(range),
        );
        edit(&path, bad.get_mut(&path).unwrap(), at);
        restore(sample.path(), &bad);
        assert!(verify(sample.path()).is_err(), "{name} at {at}");
        // Queries believe the indexes, but must not panic.
        let _ = answers_in(sample.path());
        repair(sample.path(), Some(&sample.source()), false);
        sample.assert_whole();
    }
}

#[test]
fn a_mirrors_copy_goes_on_after_a_repair() {
    let (mut fixture, folder) = (Fixture::after(&[SMOKE]), tempfile::tempdir().unwrap());
    let mut follow = |events: &[&str]| {
        let view = fixture.play(events);
        let mut replica = Replica::open(folder.path(), view.key(), &keys()).unwrap();
        let update = view.update(replica.blocks(), &keys().signing()).unwrap();
        replica
            .append(update.leaves_from(0), view.checkpoint())
            .unwrap();
        view
    };
    let view = follow(&[]);
    fs::remove_dir_all(folder.path().join("sealed")).unwrap();
    repair(folder.path(), Some(&*view), false);
    follow(&[SMOKE]);
    assert_eq!(verify(folder.path()).unwrap(), 10);
}

#[test]
fn a_running_store_finds_damage_that_nobody_reads() {
    let sample = Sample::new();
    let (mut bad, path) = (
        sample.stopped.clone(),
        sample.path().join("sealed/00000001"),
    );
    *bad.get_mut(&path).unwrap().last_mut().unwrap() ^= 1;
    restore(sample.path(), &bad);
    let (store, began) = (Store::open(sample.path(), &keys()).unwrap(), Instant::now());
    let view = store.reader().view().unwrap();
    while view.damage().is_empty() {
        assert!(began.elapsed() < Duration::from_secs(60));
        std::thread::sleep(Duration::from_millis(20));
    }
    assert_eq!(
        view.damage(),
        [format!(
            "{} has a damaged page, which its parity covers",
            path.display()
        )]
    );
}
