//! Opening, sharing, damaging and moving a data folder.

use std::fs;
use std::path::Path;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::history::{Archive, Batch, Body, EntryIndex, Journal, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{self, Author, Error, Export, Lookup, Reader, Remedies, Store, Trust};
use tiot_gateway::provenance;

use crate::{Fixture, SMOKE, files, keys, large_site, restore, version_1};

fn refusal(folder: &Path) -> String {
    Store::open(folder, &keys())
        .err()
        .expect("the store should not open")
        .to_string()
}

fn verify(folder: &Path) -> Result<u64, Error> {
    Ok(Reader::open(folder)?
        .view()?
        .verify(&Trust::default())?
        .events)
}

#[test]
fn a_restart_finds_the_state_and_the_journal() {
    let mut fixture = Fixture::new(Author::new(&large_site()));
    // Enough for a segment and a tail, which ends with a command still open.
    for _ in 0..8 {
        fixture.author.change_site(&large_site());
        fixture.play(&[SMOKE, "door:unlock"]);
    }
    fixture.author.fire(SMOKE);
    fixture.view();
    for changes in [
        [("a", Some("1")), ("b", Some(""))],
        [("a", None), ("c", Some("3"))],
    ] {
        let journal = changes
            .into_iter()
            .map(|(key, value)| (key.into(), value.map(Vec::from)))
            .collect();
        fixture
            .store
            .commit(&Batch {
                journal,
                ..Batch::default()
            })
            .unwrap();
    }
    let state = postcard::to_stdvec(fixture.author.state()).unwrap();
    let folder = fixture.close();

    let view = Reader::open(folder.path()).unwrap().view().unwrap();
    let proof = view
        .inclusion_proof(&Lookup::new(&view).named(SMOKE).unwrap())
        .unwrap();
    assert_eq!(
        ledger::verify_proof(&proof, &Trust::default())
            .unwrap()
            .event
            .unwrap()
            .0,
        "smoke-detector:smoke:9"
    );

    let store = Store::open(folder.path(), &keys()).unwrap();
    assert!(postcard::to_stdvec(store.state()).unwrap() == state);
    assert_eq!(
        store.journal().unwrap(),
        Journal::from([("b".into(), "".into()), ("c".into(), "3".into())])
    );
    assert_eq!(
        store
            .reader()
            .entry(store.state().last().unwrap().index)
            .unwrap()
            .hash(),
        store.state().last().unwrap().hash
    );
    assert!(store.reader().entry(store.state().next_entry()).is_none());
}

#[test]
fn an_invalid_batch_leaves_no_trace() {
    for spoil in [false, true] {
        let mut fixture = Fixture::after(&[SMOKE]);
        fixture.author.fire(SMOKE);
        fixture.author.settle();
        let mut batch = fixture.author.take();
        let mut last = fixture.author.state().entry(
            UnixTime(0),
            Body::Recovery("x".repeat(if spoil { 1 } else { 70_000 })),
        );
        last.previous[0] ^= u8::from(spoil);
        batch.entries.push(last);
        assert!(matches!(
            fixture.store.commit(&batch),
            Err(Error::Invalid(EntryIndex(7), _))
        ));
        assert!(matches!(
            fixture.store.commit(&Batch::default()),
            Err(Error::Stopped)
        ));
        let folder = fixture.close();
        assert_eq!(
            Store::open(folder.path(), &keys())
                .unwrap()
                .state()
                .next_entry(),
            EntryIndex(4)
        );
    }
}

#[test]
fn a_second_writer_another_key_and_a_newer_format_are_refused() {
    let fixture = Fixture::after(&[SMOKE]);
    assert!(refusal(fixture.folder.path()).ends_with("is in use by another tiot process"));
    let folder = fixture.close();
    let before = files(folder.path());
    assert!(matches!(
        Store::open(folder.path(), &Keys::new([8; 32])),
        Err(Error::WrongKey(_))
    ));
    fs::write(folder.path().join("format"), "tiot ledger 3\n").unwrap();
    assert!(
        refusal(folder.path())
            .contains("has format version 3, and this program reads up to version 2")
    );
    assert!(matches!(verify(folder.path()), Err(Error::Newer(_, 3))));
    fs::write(folder.path().join("format"), "tiot ledger 2\n").unwrap();
    assert_eq!(verify(folder.path()).unwrap(), 5);
    assert!(files(folder.path()) == before);
    assert!(matches!(
        verify(&folder.path().join("typo")),
        Err(Error::Absent(..))
    ));
    assert!(!folder.path().join("typo").exists());
}

#[test]
fn a_reader_follows_a_folder_as_gateways_come_and_go() {
    let scratch = tempfile::tempdir().unwrap();
    // Too long for a socket's address.
    let path = scratch
        .path()
        .join("x".repeat(if cfg!(target_os = "linux") { 120 } else { 1 }));
    drop(Store::open(&path, &keys()).unwrap());
    let (reader, mut author) = (Reader::open(&path).unwrap(), Author::example());
    let events = || {
        reader
            .view()
            .unwrap()
            .verify(&Trust::default())
            .unwrap()
            .events
    };
    assert_eq!(events(), 0);
    for run in 0..2 {
        let mut store = Store::open(&path, &keys()).unwrap();
        for commit in 1..=2 {
            author.fire(SMOKE);
            author.settle();
            store.commit(&author.take()).unwrap();
            assert_eq!(events(), 10 * run + 5 * commit);
        }
    }
    assert_eq!(events(), 20);
}

#[test]
fn a_damaged_store_of_version_1_stays_as_it_is_until_it_is_repaired() {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), ChaCha8Rng::seed_from_u64(1));
    let (data, log) = (folder.path(), folder.path().join("ledger/db"));
    let export = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ledger/version-1/export");
    let (export, mut refused) = (Export::open(&export).unwrap(), 0);
    for round in 0..20 {
        let mut bad = version_1(data);
        let octets = bad.get_mut(&log).unwrap();
        let at = random.random_range(0..octets.iter().rposition(|&octet| octet != 0).unwrap());
        octets[at] ^= 0x40;
        restore(data, &bad);
        if let Err(error) = Store::open(data, &keys()) {
            assert!(files(data) == bad, "round {round}: {error}");
            let mut remedies = Remedies::default();
            remedies.source = Some(&export);
            let kept = ledger::repair(data, remedies).unwrap().kept.unwrap();
            assert!(fs::read(kept.join("ledger/db")).unwrap() == bad[&log]);
            refused += 1;
        }
        assert_eq!(
            Store::open(data, &keys()).unwrap().state().next_event().0,
            12
        );
        assert_eq!(verify(data).unwrap(), 12);
    }
    assert!(refused > 10, "{refused}");
}

/// The release could be killed between removing its database and putting the spare copy back.
#[test]
fn a_spare_copy_of_version_1_stands_in_for_a_lost_database() {
    let folder = tempfile::tempdir().unwrap();
    restore(folder.path(), &version_1(folder.path()));
    fs::rename(
        folder.path().join("ledger"),
        folder.path().join("ledger.spare"),
    )
    .unwrap();
    let store = Store::open(folder.path(), &keys()).unwrap();
    assert_eq!(
        (store.state().next_event().0, store.journal().unwrap().len()),
        (12, 1)
    );
}

#[test]
fn a_failed_export_leaves_no_folder() {
    let (mut fixture, scratch) = (Fixture::after(&[SMOKE; 100]), tempfile::tempdir().unwrap());
    let since = Some(Fixture::after(&["door:unlock"]).view().checkpoint().clone());
    let out = scratch.path().join("backups/today");
    assert!(ledger::export(&*fixture.view(), &Trust { key: None, since }, &out).is_err());
    assert_eq!(fs::read_dir(scratch.path()).unwrap().count(), 0);
}

#[test]
fn an_import_is_the_same_ledger_and_goes_on() {
    let mut fixture = Fixture::after(&[SMOKE; 100]);
    let (scratch, trust) = (tempfile::tempdir().unwrap(), Trust::default());
    let [first, second, data] = ["first", "second", "data"].map(|name| scratch.path().join(name));
    let report = ledger::export(&*fixture.view(), &trust, &first).unwrap();
    assert!(matches!(
        ledger::export(&*fixture.view(), &trust, &first),
        Err(Error::Occupied(..))
    ));
    assert!(matches!(
        Store::open(&first, &keys()),
        Err(Error::Occupied(..))
    ));
    fs::remove_file(first.join("lock")).unwrap();

    let import = || ledger::import(&Export::open(&first).unwrap(), &trust, &data);
    let bundle = first.join("tile/entries/001.p/45");
    let good = fs::read(&bundle).unwrap();
    fs::write(&bundle, &good[1..]).unwrap();
    assert!(import().is_err());
    assert!(matches!(verify(&data), Err(Error::Absent(..))));
    fs::write(&bundle, good).unwrap();
    import().unwrap();
    assert!(matches!(import(), Err(Error::Occupied(..))));

    ledger::export(
        &*Reader::open(&data).unwrap().view().unwrap(),
        &trust,
        &second,
    )
    .unwrap();
    assert!(files(&first).values().eq(files(&second).values()));
    let mut store = Store::open(&data, &keys()).unwrap();
    fixture.author.fire(SMOKE);
    fixture.author.settle();
    store.commit(&fixture.author.take()).unwrap();
    let trust = Trust {
        key: Some(report.key),
        since: Some(report.checkpoint),
    };
    assert_eq!(
        store
            .reader()
            .view()
            .unwrap()
            .verify(&trust)
            .unwrap()
            .events,
        505
    );
}

/// The release wrote tests/ledger/version-1, and every later version must open it.
#[test]
fn a_store_and_an_export_of_version_1_are_read() {
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ledger/version-1");
    let scratch = tempfile::tempdir().unwrap();
    restore(scratch.path(), &version_1(scratch.path()));
    let report = ledger::verify(
        &Export::open(&kept.join("export")).unwrap(),
        &Trust::default(),
    )
    .unwrap();
    assert_eq!(
        (
            report.events,
            report.recoveries.len(),
            verify(scratch.path()).unwrap()
        ),
        (12, 1, 12)
    );

    let mut store = Store::open(scratch.path(), &keys()).unwrap();
    assert_eq!(
        store.journal().unwrap(),
        Journal::from([("note".into(), "kept".into())])
    );
    assert!(!scratch.path().join("ledger").exists());
    let mut author = Author::resume(store.state().clone());
    author.settle();
    store.commit(&author.take()).unwrap();
    let view = store.reader().view().unwrap();
    view.verify(&Trust {
        key: Some(report.key),
        since: Some(report.checkpoint),
    })
    .unwrap();
    let graph = provenance::why(&view, &["sprinkler:on", "heater:on", "porch-light:on"]).unwrap();
    assert_eq!(
        graph.roots,
        [
            "door:unlock:1",
            "thermometer:cold:1",
            "smoke-detector:smoke:2",
            "user:ana:1"
        ]
    );
}
