//! Proofs. However one is altered, it must never establish what is not so.

use base64::prelude::{BASE64_STANDARD as BASE64, Engine};
use tiot_gateway::history::{Entry, EventIndex, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Checkpoint, Fork, Lookup, Update, Witness, verify_proof};

use crate::input::{Input, encoded};
use crate::{Bench, Parser};

pub const PARSERS: &[Parser] = &[
    Parser::new("inclusion", inclusion, inclusion_seeds),
    Parser::new("extra", extra, extra_seeds),
    Parser::new("leaves", leaves, leaves_seeds),
    Parser::new("consistency", consistency, consistency_seeds),
    Parser::new("cosignature", cosignature, cosignature_seeds),
    Parser::new("fork", fork, fork_seeds),
    Parser::new("update", update, update_seeds),
    Parser::new("signed", signed, signed_seeds),
];

const COSIGNED_AT: UnixTime = UnixTime(1_767_225_600_000_000);

pub fn witness() -> Witness {
    Witness::new("mirror.example.org", Keys::new([8; 32]).signing()).unwrap()
}

fn inclusion(bench: &Bench, input: &[u8]) -> bool {
    let ledgers = bench.ledgers();
    let Ok(proven) = verify_proof(&String::from_utf8_lossy(input), &ledgers.trust(None)) else {
        return false;
    };
    let view = ledgers.signed(&proven.checkpoint)[0].1;
    let (id, time, block) = proven.event.unwrap();
    let found = Lookup::new(view).named(&id).unwrap();
    assert_eq!((found.record().time, found.block), (time, block));
    true
}

fn inclusion_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let view = bench.ledgers().view();
    let proof = |index| {
        let found = Lookup::new(view).at(EventIndex(index)).unwrap();
        view.inclusion_proof(&found).unwrap().into_bytes()
    };
    [3, 5, view.events() - 1].map(proof).into()
}

/// The first of those proofs: up to its `extra` line's base64, that, and the rest.
fn first_proof(bench: &Bench) -> [String; 3] {
    let text = String::from_utf8(inclusion_seeds(bench).remove(0)).unwrap();
    let (before, rest) = text.split_at(text.find(' ').unwrap() + 1);
    let (extra, after) = rest.split_at(rest.find('\n').unwrap());
    [before, extra, after].map(str::to_owned)
}

/// The octets of that `extra` line.
fn extra(bench: &Bench, input: &[u8]) -> bool {
    static AROUND: std::sync::OnceLock<[String; 3]> = std::sync::OnceLock::new();
    let [before, _, after] = AROUND.get_or_init(|| first_proof(bench));
    let text = format!("{before}{}{after}", BASE64.encode(input));
    inclusion(bench, text.as_bytes())
}

fn extra_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    vec![BASE64.decode(&first_proof(bench)[1]).unwrap()]
}

/// An event's index and any two leaves, as a site and a block under a valid signature.
fn leaves(bench: &Bench, input: &[u8]) -> bool {
    let (ledgers, mut input) = (bench.ledgers(), Input(input));
    let event = u64::from_le_bytes(input.array());
    let length = u16::from_le_bytes(input.array());
    let leaves = [input.take(length.into()), input.0].map(<[u8]>::to_vec);
    let [site, block] = [0, 1].map(|n| Entry::leaf_hash(&leaves[n]));
    let parts = vec![(&leaves[0], vec![block])];
    let extra = encoded(&(&leaves[1], event, parts, ledgers.key.to_string()));
    let text = format!(
        "c2sp.org/tlog-proof@v1\nextra {}\nindex 1\n{}\n\n{}",
        BASE64.encode(extra),
        BASE64.encode(site),
        ledgers.checkpoint_of(&leaves)
    );
    verify_proof(&text, &ledgers.trust(None)).is_ok()
}

fn leaves_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let [site, block] = [0, 1].map(|n| bench.ledgers().history[n].1.encode());
    vec![
        [
            &[0; 8][..],
            &(site.len() as u16).to_le_bytes(),
            &site,
            &block,
        ]
        .concat(),
    ]
}

/// The earlier checkpoint, of either ledger, and the proof.
fn consistency(bench: &Bench, input: &[u8]) -> bool {
    let (ledgers, mut input) = (bench.ledgers(), Input(input));
    let views = &ledgers.views[input.below(2)];
    let since = views[input.below(views.len())].checkpoint();
    let text = String::from_utf8_lossy(input.0);
    verify_proof(&text, &ledgers.trust(Some(since))).is_ok_and(|proven| {
        assert!(since.size() <= proven.checkpoint.size());
        assert!(ledgers.agree(since, &proven.checkpoint));
        true
    })
}

fn consistency_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let ledgers = bench.ledgers();
    let seed = |(old, view): (u8, &std::sync::Arc<tiot_gateway::ledger::View>)| {
        let proof = ledgers.view().consistency_proof(view.blocks()).unwrap();
        [&[0, old], proof.as_bytes()].concat()
    };
    (0..).zip(&ledgers.views[0]).map(seed).collect()
}

fn cosignature(bench: &Bench, input: &[u8]) -> bool {
    static WITNESS: std::sync::LazyLock<Witness> = std::sync::LazyLock::new(witness);
    let Ok(checkpoint) = String::from_utf8_lossy(input).parse::<Checkpoint>() else {
        return false;
    };
    let Ok(Some(time)) = WITNESS.key().cosigned(&checkpoint) else {
        return false;
    };
    let (ledger, view) = bench.ledgers().signed(&checkpoint)[0];
    let expected = (0, bench.ledgers().view().blocks(), COSIGNED_AT);
    assert_eq!((ledger, view.blocks(), time), expected);
    true
}

fn cosignature_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let ledgers = bench.ledgers();
    let cosigned = witness().cosign(ledgers.view().checkpoint(), &ledgers.key, COSIGNED_AT);
    vec![cosigned.to_string().into()]
}

/// Two checkpoints of one ledger must never make a fork.
fn fork(bench: &Bench, input: &[u8]) -> bool {
    let ledgers = bench.ledgers();
    let Ok(fork) = Fork::check(&String::from_utf8_lossy(input), &ledgers.key) else {
        return false;
    };
    let text = fork.to_string();
    assert_eq!(Fork::check(&text, &ledgers.key).unwrap(), fork);
    let lines: Vec<_> = text.split_inclusive('\n').rev().collect();
    let [shorter, longer] = [0, 6].map(|at| {
        let note: String = lines[at..at + 5].iter().rev().copied().collect();
        note.parse::<Checkpoint>().unwrap()
    });
    assert!(!ledgers.agree(&shorter, &longer));
    true
}

fn fork_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let ledgers = bench.ledgers();
    let fork = |n: usize| ledgers.view().fork_with(ledgers.views[1][n].checkpoint());
    [2, 3, 4]
        .map(|n| fork(n).unwrap().unwrap().to_string().into())
        .into()
}

/// A message of the mirror's feed.
fn update(bench: &Bench, input: &[u8]) -> bool {
    let ledgers = bench.ledgers();
    let Ok(update) = Update::check(input, &ledgers.key) else {
        return false;
    };
    let view = ledgers.signed(update.checkpoint())[0].1;
    let genuine = (update.start()..view.blocks())
        .map(|index| view.leaf(tiot_gateway::history::EntryIndex(index)).unwrap());
    assert_eq!(update.leaves_from(0), genuine.collect::<Vec<_>>());
    for other in ledgers.views.iter().flatten().map(|view| view.checkpoint()) {
        if (update.start()..=view.blocks()).contains(&other.size()) {
            let agrees = ledgers.agree(other, update.checkpoint());
            assert_eq!(update.fork_with(other).unwrap().is_none(), agrees);
        }
    }
    true
}

fn update_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let (view, signer) = (bench.ledgers().view(), bench.ledgers().keys.signing());
    let update = |start| view.update(start, &signer).unwrap().encode();
    [0, 7, view.blocks() - 1].map(update).into()
}

/// Any proof, whose checkpoints the key has signed whatever their size and root.
fn signed(bench: &Bench, input: &[u8]) -> bool {
    let ledgers = bench.ledgers();
    let text = ledgers.sign_again(&String::from_utf8_lossy(input));
    // An earlier checkpoint may come first.
    let (since, text) = text.split_once("\0\n").unwrap_or(("", &text));
    let since = since.parse::<Checkpoint>().ok();
    if let Some(since) = &since {
        let _ = ledgers.view().fork_with(since);
        // An update with one leaf, and an edge of the length that its size calls for.
        let start = since.size().saturating_sub(1);
        let edge = vec![[0u8; 32]; start.count_ones() as usize];
        let wire = (1u8, since.to_string(), start, edge, vec![text.as_bytes()]);
        let _ = Update::check(&encoded(&wire), &ledgers.key);
    }
    Fork::check(text, &ledgers.key).is_ok()
        || verify_proof(text, &ledgers.trust(since.as_ref())).is_ok()
}

fn signed_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let (ledgers, earlier) = (bench.ledgers(), &bench.ledgers().views[0][2]);
    let proof = ledgers.view().consistency_proof(earlier.blocks()).unwrap();
    vec![
        format!("{}\0\n{proof}", earlier.checkpoint()).into(),
        fork_seeds(bench).remove(0),
        inclusion_seeds(bench).remove(0),
    ]
}
