//! Exports: their notes, tiles and entries, and the queries that are asked of a ledger.

use std::fmt::Display;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::str::FromStr;

use tiot_gateway::history::{Body, Entry, EventIndex, Leaf, MAX_LEAF, SitePart};
use tiot_gateway::http::{Api, Options, Server};
use tiot_gateway::ledger::{self, Checkpoint, Lookup, Reader, Tile, VerifierKey, View, WitnessKey};
use tiot_gateway::provenance::{self, Format};

use super::{Ledgers, forge};
use crate::input::{Input, lines, texts};
use crate::{Bench, Parser};

pub const PARSERS: &[Parser] = &[
    Parser::new("note", note, note_seeds),
    Parser::new("file", file, file_seeds),
    Parser::new("entry", entry, entry_seeds),
    Parser::new("import", import, import_seeds),
    Parser::new("query", query, query_seeds),
];

/// Each of these has one spelling, and no checkpoint holds that the key did not sign.
fn note(bench: &Bench, input: &[u8]) -> bool {
    fn read<T: FromStr + Display>(text: &str) -> Option<T> {
        let value = text.parse::<T>().ok()?;
        assert_eq!(value.to_string(), text);
        Some(value)
    }
    let (ledgers, text) = (bench.ledgers(), String::from_utf8_lossy(input));
    let checkpoint = read::<Checkpoint>(&text).filter(|it| it.check(&ledgers.key).is_ok());
    let tile = read::<Tile>(&text).map(|tile| tile.contents(ledgers.view()).unwrap());
    checkpoint.map(|it| ledgers.signed(&it)).is_some()
        || tile.is_some()
        || read::<VerifierKey>(&text).is_some()
        || read::<WitnessKey>(&text).is_some()
}

fn note_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let ledgers = bench.ledgers();
    texts(&[
        &ledgers.view().checkpoint().to_string(),
        &ledgers.key.to_string(),
        &super::proofs::witness().key().to_string(),
        "tile/0/000.p/3",
        "tile/entries/x001/x234/067",
    ])
}

fn genuine(ledgers: &Ledgers) -> Vec<Vec<u8>> {
    ledgers.history.iter().map(|it| it.1.encode()).collect()
}

/// One of an export's files, and its contents. Only others' signatures may be added unnoticed.
fn file(bench: &Bench, input: &[u8]) -> bool {
    let (ledgers, mut input) = (bench.ledgers(), Input(input));
    let mut export = ledgers.export_of(&genuine(ledgers));
    let (name, contents) = export.0.iter_mut().nth(input.below(4)).unwrap();
    let may_pass = name == "checkpoint" || contents == input.0;
    *contents = input.0.to_vec();
    let since = ledgers.views[0][1].checkpoint();
    ledger::verify(&export, &ledgers.trust(Some(since))).is_ok_and(|report| {
        assert!(may_pass && report.events == ledgers.view().events());
        ledgers.agree(&report.checkpoint, ledgers.view().checkpoint())
    })
}

fn file_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let files = bench.ledgers().export_of(&genuine(bench.ledgers())).0;
    let seed = |(pick, contents)| [vec![pick], contents].concat();
    (0..).zip(files.into_values()).map(seed).collect()
}

/// What the octets of [`rewrite`]'s input are.
const LEAF: u8 = 0;
const MENDED_LEAF: u8 = 1;
const SITE: u8 = 2;

/// The input is a position, a kind and what to put there. The later entries are mended to follow
/// it, up to the first that is invalid. Gives the leaves, and how many are valid.
fn rewrite(ledgers: &Ledgers, input: &[u8]) -> (Vec<Vec<u8>>, usize) {
    let mut input = Input(input);
    let at = input.below(ledgers.history.len());
    let (kind, octets) = (input.octet() % 3, input.take(MAX_LEAF - 64));
    let (mut state, old) = ledgers.history[at].clone();
    let mut leaves = genuine(ledgers)[..at].to_vec();
    let entry = match (kind, Entry::decode(octets)) {
        (SITE, _) => {
            let (octets, last) = (octets.to_vec(), true);
            state.entry(old.time, Body::Site(SitePart { octets, last }))
        }
        (_, Err(_)) => return ([leaves, vec![octets.to_vec()]].concat(), at),
        (MENDED_LEAF, Ok(entry)) => forge::mend(&state, entry),
        (_, Ok(entry)) => {
            assert_eq!(Leaf::decode(octets).unwrap().encode(), octets);
            entry
        }
    };
    let (mut next, mut later) = (Some(entry), ledgers.history[at + 1..].iter());
    while let Some(entry) = next {
        leaves.push(entry.encode());
        if state.apply(&entry, entry.hash()).is_err() {
            let valid = leaves.len() - 1;
            return (leaves, valid);
        }
        next = later.next().map(|it| forge::mend(&state, it.1.clone()));
    }
    (leaves, ledgers.history.len())
}

/// The rules of history alone, which is quick.
fn entry(bench: &Bench, input: &[u8]) -> bool {
    let (leaves, valid) = rewrite(bench.ledgers(), input);
    valid == leaves.len()
}

fn entry_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (at, (_, entry)) in (0..).zip(&bench.ledgers().history) {
        seeds.push([vec![at, MENDED_LEAF], entry.encode()].concat());
        seeds.push(match &entry.body {
            Body::Site(part) => [&[at, SITE], &part.octets[..]].concat(),
            _ => [vec![at, LEAF], entry.encode()].concat(),
        });
    }
    seeds
}

/// A rewritten ledger under a valid signature. What verifies must import, and answer queries.
fn import(bench: &Bench, input: &[u8]) -> bool {
    let ledgers = bench.ledgers();
    let ((leaves, valid), trust) = (rewrite(ledgers, input), ledgers.trust(None));
    let export = ledgers.export_of(&leaves);
    let verified = ledger::verify(&export, &trust);
    assert_eq!(verified.is_ok(), valid == leaves.len(), "{verified:?}");
    if let Ok(report) = &verified {
        let folder = tempfile::tempdir_in(bench.path("")).unwrap();
        ledger::import(&export, &trust, folder.path()).unwrap();
        let view = Reader::open(folder.path()).unwrap().view().unwrap();
        assert_eq!(view.verify(&trust).unwrap().events, report.events);
        explain(&view, ledgers, input.len() as u64);
    }
    verified.is_ok()
}

/// Asks about one event, and proves it.
fn explain(view: &View, ledgers: &Ledgers, pick: u64) {
    let Some(index) = pick.checked_rem(view.events()) else {
        return;
    };
    let found = Lookup::new(view).at(EventIndex(index)).unwrap();
    let ids = [found.record().id(view.site().unwrap())];
    for graph in [provenance::why(view, &ids), provenance::effects(view, &ids)] {
        let graph = graph.expect("an event answers to its id");
        assert!(
            Format::ALL
                .iter()
                .all(|&it| graph.render(it).ends_with('\n'))
        );
    }
    let proof = view.inclusion_proof(&found).unwrap();
    let proven = ledger::verify_proof(&proof, &ledgers.trust(None)).unwrap();
    assert_eq!(proven.event.unwrap().0, ids[0]);
}

fn import_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    entry_seeds(bench).into_iter().step_by(5).collect()
}

/// A request's path and query, and on the next line a header, for the bench's own server.
fn query(bench: &Bench, input: &[u8]) -> bool {
    let ledgers = bench.ledgers();
    let server = ledgers.server.get_or_init(|| {
        let options = Options::new(([127, 0, 0, 1], 0).into());
        Server::start(Api::new(ledgers.reader.clone()), options).unwrap()
    });
    let [path, header] = lines(input).map(|line| line.replace(['\r', '\n'], ""));
    let request = format!("GET /{path} HTTP/1.1\r\nHost: localhost\r\nx:\r\n{header}\r\n\r\n");
    let mut stream = TcpStream::connect(server.address()).unwrap();
    let mut status = [0; 12];
    // A request that is refused may be cut off, and its answer with it.
    let answered =
        (stream.write_all(request.as_bytes())).and_then(|()| stream.read_exact(&mut status));
    assert!(!status.ends_with(b"500"));
    answered.is_ok() && status.ends_with(b"200")
}

fn query_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&[
        "api/v1/events?cursor=2&limit=3&reverse=true&device=door&handler=unlock&chain=porch",
        "api/v1/events?since=1969-03-01T19:30:00%2B01:00&until=2027-01-01",
        "api/v1/events/alarm:on:1/why\nAccept: text/*;q=0.5, image/svg+xml",
        "api/v1/events/user:ana/proof\nOrigin: http://localhost",
        "api/v1/effects?event=door:unlock&event=thermometer:cold:1&format=dot",
        "api/v1/order?a=alarm:on&b=heater:on",
        "api/v1/blocks?cursor=1&limit=2",
        "api/v1/stream\nLast-Event-ID: 2",
        "tile/entries/000.p/2",
    ])
}
