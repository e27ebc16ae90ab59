//! Edits by someone who has the files, or even the key.

use std::fs;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use ed25519_dalek::Signer;
use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use sha2::{Digest, Sha256};
use tiot_gateway::history::{Batch, Body, Entry, Hash};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{
    self, Author, Error, Export, Lookup, Reader, Store, Trust, VerifierKey, View,
};

use crate::{Fixture, SMOKE, files, keys, restore};

fn trust(since: Option<&View>) -> Trust {
    Trust {
        key: Some(VerifierKey::of(&keys().signing())),
        since: since.map(|view| view.checkpoint().clone()),
    }
}

pub fn leaves(view: &View) -> Vec<Vec<u8>> {
    (0..view.blocks())
        .map(|index| view.leaf(tiot_gateway::history::EntryIndex(index)).unwrap())
        .collect()
}

/// RFC 6962, section 2.1, to the letter.
fn root(hashes: &[Hash]) -> Hash {
    if let [only] = hashes {
        return *only;
    }
    let (left, right) = hashes.split_at(hashes.len().next_power_of_two() / 2);
    Sha256::new()
        .chain_update([1])
        .chain_update(root(left))
        .chain_update(root(right))
        .finalize()
        .into()
}

fn resign(leaves: &[Vec<u8>], keys: &Keys, trust: &Trust) -> Result<ledger::Report, Error> {
    ledger::verify(&Export::open(export(leaves, keys).path()).unwrap(), trust)
}

/// Writes under 256 leaves as an export with fitting tiles, and signs it with `keys`.
pub fn export(leaves: &[Vec<u8>], keys: &Keys) -> tempfile::TempDir {
    let (folder, size) = (tempfile::tempdir().unwrap(), leaves.len());
    let write = |name: &str, octets: &[u8]| {
        fs::create_dir_all(folder.path().join(name).parent().unwrap()).unwrap();
        fs::write(folder.path().join(name), octets).unwrap();
    };
    let hashes: Vec<_> = leaves.iter().map(|leaf| Entry::leaf_hash(leaf)).collect();
    let bundle = leaves
        .iter()
        .map(|leaf| [&(leaf.len() as u16).to_be_bytes(), &leaf[..]].concat());
    write(&format!("tile/0/000.p/{size}"), hashes.as_flattened());
    write(
        &format!("tile/entries/000.p/{size}"),
        &bundle.collect::<Vec<_>>().concat(),
    );
    let key = VerifierKey::of(&keys.signing());
    let body = format!("{}\n{size}\n{}\n", key.name(), BASE64.encode(root(&hashes)));
    let id = hex::decode(key.to_string().split('+').nth(1).unwrap()).unwrap();
    let signature =
        BASE64.encode([&id[..], &keys.signing().sign(body.as_bytes()).to_bytes()].concat());
    write(
        "checkpoint",
        format!("{body}\n\u{2014} {} {signature}\n", key.name()).as_bytes(),
    );
    write("vkey", format!("{key}\n").as_bytes());
    folder
}

/// Edits, removes, inserts, swaps or truncates. Returns the first position that differs.
fn mutate<T: Clone + PartialEq>(
    items: &mut Vec<T>,
    random: &mut ChaCha8Rng,
    edit: impl Fn(&mut T, &mut ChaCha8Rng),
) -> usize {
    let before = items.clone();
    while *items == before {
        let (at, other) = (
            random.random_range(1..items.len()),
            random.random_range(0..items.len()),
        );
        match random.random_range(0..5) {
            0 => edit(&mut items[other], random),
            1 => _ = items.remove(at),
            2 => items.insert(at + 1, items[other].clone()),
            3 => items.swap(at, other),
            _ => items.truncate(at),
        }
    }
    before
        .iter()
        .zip(&*items)
        .take_while(|(a, b)| a == b)
        .count()
}

fn flip(octet: &mut u8, random: &mut ChaCha8Rng) {
    *octet ^= 1 << random.random_range(0..8);
}

fn named_block(error: &Error) -> Option<usize> {
    match error {
        Error::Invalid(block, _) | Error::Altered(block, _) => Some(block.0 as usize),
        _ => None,
    }
}

#[test]
fn any_change_to_an_exports_files_is_found_at_its_block() {
    let (view, out) = (
        Fixture::after(&[]).play(&[SMOKE; 90]),
        tempfile::tempdir().unwrap(),
    );
    ledger::export(&*view, &trust(None), out.path()).unwrap();
    let (good, mut random) = (
        Vec::from_iter(files(out.path())),
        ChaCha8Rng::seed_from_u64(1),
    );
    assert_eq!(good.len(), 7);
    let verify = || ledger::verify(&Export::open(out.path()).unwrap(), &trust(None));
    let lengths: Vec<_> = leaves(&view).iter().map(|leaf| leaf.len() + 2).collect();
    for round in 0..700 {
        let (path, octets) = &good[round % good.len()];
        let mut bad = octets.clone();
        let at = mutate(&mut bad, &mut random, flip);
        fs::write(path, bad).unwrap();
        let error = verify().expect_err(&format!("round {round}: {}", path.display()));
        if path.ends_with("entries/000") {
            let block = (0..256).rfind(|&block| lengths[..block].iter().sum::<usize>() <= at);
            assert_eq!(named_block(&error), block, "round {round}: {error}");
        }
        fs::write(path, octets).unwrap();
    }
    for (path, octets) in good.iter().filter(|(path, _)| !path.ends_with("vkey")) {
        fs::remove_file(path).unwrap();
        assert!(verify().unwrap_err().to_string().contains("missing"));
        fs::write(path, octets).unwrap();
    }
    assert_eq!(verify().unwrap().events, 450);
}

#[test]
fn any_change_to_the_blocks_is_found_even_when_it_is_signed_again() {
    let view = Fixture::after(&[]).play(&[SMOKE, "door:unlock", "thermometer:cold", SMOKE]);
    let (good, mut random) = (leaves(&view), ChaCha8Rng::seed_from_u64(2));
    assert_eq!(
        resign(&good, &keys(), &trust(Some(&view)))
            .unwrap()
            .checkpoint,
        *view.checkpoint()
    );
    for round in 0..300 {
        let mut bad = good.clone();
        let at = mutate(&mut bad, &mut random, |leaf, random| {
            flip(leaf.choose_mut(random).unwrap(), random)
        });
        assert!(
            resign(&bad, &keys(), &trust(Some(&view))).is_err(),
            "round {round}"
        );
        // With no earlier checkpoint, only a change at the very end can pass.
        match resign(&bad, &keys(), &trust(None)) {
            Ok(_) => assert!(at + 1 >= bad.len(), "round {round}"),
            Err(error) => assert!(
                [Some(at), Some(at + 1)].contains(&named_block(&error)),
                "round {round}: {error}"
            ),
        }
    }
}

#[test]
fn a_rollback_a_fork_another_key_and_a_broken_rule_are_each_named() {
    let mut fixture = Fixture::after(&[]);
    let (early, late) = (fixture.play(&[SMOKE]), fixture.play(&[SMOKE]));
    let fork = Fixture::after(&[]).play(&[SMOKE, "door:unlock", SMOKE]);
    let refusal = |view: &View, since| view.verify(&trust(Some(since))).unwrap_err().to_string();
    late.verify(&trust(Some(&early))).unwrap();
    fork.verify(&trust(Some(&early))).unwrap();
    assert_eq!(
        refusal(&early, &late),
        "block 4: rollback: the ledger has 4 blocks, but the earlier checkpoint covers 7"
    );
    assert!(refusal(&fork, &late).starts_with("fork: the first 7 blocks"));
    let consistent = |view: &View| {
        ledger::verify_proof(&view.consistency_proof(7).unwrap(), &trust(Some(&late)))
    };
    assert!(consistent(&fixture.play(&[SMOKE])).is_ok() && consistent(&fork).is_err());

    let (mut leaves, thief) = (leaves(&early), Keys::new([8; 32]));
    resign(&leaves, &thief, &Trust::default()).unwrap();
    assert!(
        resign(&leaves, &thief, &trust(None))
            .unwrap_err()
            .to_string()
            .contains("but the key is for")
    );

    let mut last = Entry::decode(&leaves[3]).unwrap();
    let Body::Block(block) = &mut last.body else {
        unreachable!()
    };
    block.sections[0].votes.pop();
    leaves[3] = last.encode();
    let error = resign(&leaves, &keys(), &trust(None)).unwrap_err();
    assert_eq!(
        error.to_string(),
        "block 3: chain smoke: 2 votes, but 3 are needed"
    );
}

#[test]
fn any_change_to_a_proof_is_found() {
    let view = Fixture::after(&[]).play(&[SMOKE, SMOKE, SMOKE]);
    let good = view
        .inclusion_proof(&Lookup::new(&view).named("smoke-monitor:alert:2").unwrap())
        .unwrap();
    let proven = |text: &[u8]| ledger::verify_proof(&String::from_utf8_lossy(text), &trust(None));
    let (id, _, block) = proven(good.as_bytes()).unwrap().event.unwrap();
    assert_eq!((id.as_str(), block.0), ("smoke-monitor:alert:2", 5));
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for round in 0..1000 {
        let mut bad = good.clone().into_bytes();
        mutate(&mut bad, &mut random, flip);
        assert!(proven(&bad).is_err(), "round {round}");
    }
}

/// Changes a record of a killed store through sled itself, and makes the checksums fit.
fn edit_store(folder: &Path, key: &[u8], edit: impl FnOnce(&sled::Db) -> Vec<u8>) {
    let db = sled::Config::new()
        .path(folder.join("live/0"))
        .flush_every_ms(None)
        .open()
        .unwrap();
    let (new, tally) = (edit(&db), db.get("c").unwrap().unwrap());
    let (counts, mut sum): ([u64; 3], u32) = postcard::from_bytes(&tally).unwrap();
    let old = db.insert(key, &new[..]).unwrap();
    for value in old.as_deref().into_iter().chain([&new[..]]) {
        sum ^= crc32fast::hash(&[key, value].concat());
    }
    db.insert("c", postcard::to_stdvec(&(counts, sum)).unwrap())
        .unwrap();
    db.flush().unwrap();
}

#[test]
fn a_gateway_takes_no_block_or_journal_record_that_it_did_not_write() {
    let mut fixture = Fixture::after(&[SMOKE]);
    let checkpoint = fixture.view().checkpoint().to_string();
    fixture.play(&[SMOKE]);
    let journal = [("event".into(), Some("genuine".into()))].into();
    fixture
        .store
        .commit(&Batch {
            journal,
            ..Batch::default()
        })
        .unwrap();
    let mut killed = files(fixture.folder.path());
    let folder = fixture.close();
    let open = || Store::open(folder.path(), &keys()).map(|store| store.state().next_entry().0);

    // As after a crash between a commit's sync and its checkpoint.
    killed.insert(folder.path().join("checkpoint"), checkpoint.into());
    restore(folder.path(), &killed);
    let report = Reader::open(folder.path())
        .unwrap()
        .view()
        .unwrap()
        .verify(&trust(None))
        .unwrap();
    assert_eq!((report.events, report.unsigned, open().unwrap()), (5, 3, 7));

    restore(folder.path(), &killed);
    edit_store(folder.path(), b"jcopy", |db| {
        db.get("jevent").unwrap().unwrap().to_vec()
    });
    assert!(
        open()
            .unwrap_err()
            .to_string()
            .contains("its journal has a record that this gateway did not write")
    );

    // The same three blocks, put there by someone without the key.
    restore(folder.path(), &killed);
    edit_store(folder.path(), b"t\0\0\0\0\0\0\0\0\0\0", |_| {
        7_u64.to_be_bytes().into()
    });
    assert!(
        open()
            .unwrap_err()
            .to_string()
            .contains("not those that this gateway wrote")
    );
}

#[test]
fn no_file_holds_a_secret() {
    let (mut fixture, out) = (
        Fixture::new(Author::example()),
        tempfile::tempdir().unwrap(),
    );
    let view = fixture.play(&[SMOKE]);
    ledger::export(&*view, &trust(None), out.path()).unwrap();
    let device = keys().device(&view.site().unwrap().devices[3]);
    let secrets = [
        [7; 32],
        keys().signing().to_bytes(),
        *keys().group().expose(),
        *device.expose(),
    ];
    for (path, octets) in files(fixture.folder.path())
        .into_iter()
        .chain(files(out.path()))
    {
        assert!(
            !octets
                .windows(32)
                .any(|window| secrets.iter().any(|secret| secret == window)),
            "{path:?}"
        );
    }
}
