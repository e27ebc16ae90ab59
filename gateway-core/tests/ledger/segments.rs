//! Ledgers of many segments.

use std::collections::BTreeMap;
use std::fs;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use tiot_gateway::history::{Batch, Body, EntryIndex};
use tiot_gateway::ledger::{self, Lookup, Reader, Trust, View};
use tiot_gateway::provenance;

use crate::{Fixture, SMOKE, files};

/// Compares what the indexes find with what a reading of every block does.
fn assert_indexes_hold(view: &View) {
    let (site, mut lookup) = (view.site().unwrap(), Lookup::new(view));
    let (mut ids, mut effects, mut latest) =
        (Vec::new(), Vec::<Vec<usize>>::new(), BTreeMap::new());
    for block in 0..view.blocks() {
        let entry = view.entry(EntryIndex(block)).unwrap();
        for (index, _, record) in entry.block().iter().flat_map(|block| block.events()) {
            let id = record.id(site);
            assert_eq!(lookup.named(&id).unwrap().index, index);
            latest.insert(id.rsplit_once(':').unwrap().0.to_owned(), index);
            record
                .causes
                .iter()
                .for_each(|cause| effects[cause.0 as usize].push(ids.len()));
            ids.push(id);
            effects.push(Vec::new());
        }
    }
    assert_eq!(ids.len() as u64, view.events());
    for (name, index) in latest {
        assert_eq!(lookup.named(&name).unwrap().index, index);
        assert!(lookup.named(&format!("{name}:99999")).is_err());
    }
    for (id, effects) in ids.iter().zip(effects) {
        let graph = provenance::effects(view, &[id]).unwrap();
        let direct = graph
            .events
            .iter()
            .filter(|event| event.causes.contains(id));
        assert!(
            direct
                .map(|event| &event.id)
                .eq(effects.iter().map(|&effect| &ids[effect])),
            "{id}"
        );
    }
    view.verify(&Trust::default()).unwrap();
}

#[test]
fn events_are_found_across_segments_in_views_old_and_new() {
    let (mut fixture, mut random) = (Fixture::after(&[]), ChaCha8Rng::seed_from_u64(1));
    let site = crate::large_site();
    let mut views = Vec::new();
    for round in 0..300 {
        match random.random_range(0..5) {
            0 => fixture
                .author
                .invoke(["ann", "bo"][round % 2], "door:unlock"),
            pick => fixture.author.fire(
                [
                    SMOKE,
                    "door:unlock",
                    "thermometer:cold",
                    "motion-sensor:motion",
                ][pick - 1],
            ),
        };
        fixture.author.finish_block();
        if round % 8 == 0 {
            // Its parts stand between causes and their effects, and segments end among them.
            fixture.author.change_site(&site);
        }
        fixture.author.settle();
        views.push(fixture.view());
    }
    let newest = Reader::open(fixture.folder.path()).unwrap().view().unwrap();
    for view in [&views[70], &views[200], &newest] {
        assert_indexes_hold(view);
    }
    for view in views.iter().step_by(7) {
        let trust = Trust {
            key: Some(view.key().clone()),
            since: Some(view.checkpoint().clone()),
        };
        ledger::verify_proof(&newest.consistency_proof(view.blocks()).unwrap(), &trust).unwrap();
    }
    let folder = fixture.close();
    assert!(files(&folder.path().join("sealed")).len() > 4);
    assert!(!folder.path().join("live").exists());
    // A checkpoint that ends within a segment.
    fs::write(
        folder.path().join("checkpoint"),
        views[70].checkpoint().to_string(),
    )
    .unwrap();
    assert_indexes_hold(&Reader::open(folder.path()).unwrap().view().unwrap());
}

#[test]
fn proofs_hold_across_three_levels_of_tiles() {
    let mut fixture = Fixture::after(&[SMOKE]);
    let first = fixture.view();
    (0..66_000).for_each(|_| fixture.author.append(Body::Recovery(String::new())));
    fixture.play(&[SMOKE]);
    let folder = fixture.close();
    let view = Reader::open(folder.path()).unwrap().view().unwrap();
    let trust = Trust {
        key: Some(first.key().clone()),
        since: Some(first.checkpoint().clone()),
    };
    view.verify(&trust).unwrap();
    ledger::verify_proof(&view.consistency_proof(first.blocks()).unwrap(), &trust).unwrap();
    let proof = view.inclusion_proof(&Lookup::new(&view).named(SMOKE).unwrap());
    ledger::verify_proof(&proof.unwrap(), &Trust::default()).unwrap();
}

#[test]
fn sled_stays_small_under_a_busy_journal() {
    let mut fixture = Fixture::after(&[SMOKE]);
    for round in 0..400_u32 {
        let key = |round: u32| round.to_be_bytes().to_vec();
        let journal = [(key(round + 9), Some(vec![1; 40_000])), (key(round), None)].into();
        fixture
            .store
            .commit(&Batch {
                journal,
                ..Batch::default()
            })
            .unwrap();
        let live = fs::read_dir(fixture.folder.path().join("live")).unwrap();
        let size = |database: std::io::Result<fs::DirEntry>| {
            database
                .unwrap()
                .path()
                .join("db")
                .metadata()
                .unwrap()
                .len()
        };
        assert!(live.map(size).sum::<u64>() < 6 << 20);
    }
    assert_eq!(fixture.store.journal().unwrap().len(), 9);
}
