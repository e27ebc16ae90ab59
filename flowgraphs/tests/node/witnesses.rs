//! Nodes catch a stored ledger that is valid in itself, but is not the one they saw.

use std::time::Duration;
use std::{fs, thread};

use tiot_gateway::history::{Batch, Body, EntryIndex};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Reader, Store};

use crate::support::{Home, Process};

/// Twice the time after a commit at which the gateway seals the nodes' anchors.
const SEALING: Duration = Duration::from_secs(4);

/// Nodes that have seen three rings, the stopped gateway's ledger, and a backup after the first.
fn lived_in() -> (Home, [Process; 2]) {
    let home = Home::bell("");
    let mut gateway = home.gateway();
    let (bell, mut button) = (home.node("bell"), home.node("button"));
    for run in 1..=3 {
        button.types("press");
        home.registers(&format!("bell:ring:{run} <- [button:press:{run}]"));
        match run {
            1 => drop(home.tiot("export backup --data data", 0)),
            2 => thread::sleep(SEALING),
            _ => {}
        }
    }
    gateway.terminate();
    gateway.ends(0);
    fs::rename(home.path("data"), home.path("true")).unwrap();
    (home, [bell, button])
}

#[test]
fn a_restored_backup_raises_the_alarm_until_a_recovery_is_recorded() {
    let (home, [bell, mut button]) = lived_in();
    home.tiot("import backup --data data", 0);
    let mut gateway = home.gateway();
    button.types("press");
    gateway.logs("is missing, as after restoring a backup");
    gateway.terminate();
    gateway.ends(0);
    assert_eq!(home.events().len(), 2);

    home.tiot("recover site.toml --data data --reason restored", 0);
    let _gateway = home.gateway();
    home.registers("bell:ring:4 <- [button:press:4]");
    bell.prints(&"ring\n".repeat(4));
    let (report, log) = home.tiot("verify --data data", 0);
    assert!(
        format!("{report}{log}").contains("restored"),
        "{report}{log}"
    );
}

#[test]
fn history_that_is_signed_again_with_the_real_key_raises_the_alarm() {
    let (home, [bell, mut button]) = lived_in();
    let keys = Keys::load(&home.path("site.key")).unwrap();
    let truth = Reader::open(&home.path("true")).unwrap().view().unwrap();
    let mut store = Store::open(&home.path("data"), &keys).unwrap();
    // The rewrite keeps every event, and leaves out the log.
    for index in (0..truth.blocks()).map(EntryIndex) {
        let old = truth.entry(index).unwrap();
        if old.block().is_some_and(|block| block.sections.is_empty()) {
            continue;
        }
        let mut entry = store.state().entry(old.time, old.body);
        if let Body::Block(block) = &mut entry.body {
            for section in &mut block.sections {
                section.parent = store.state().line(section.head.chain).entry;
            }
        }
        let batch = Batch {
            entries: vec![entry],
            ..Batch::default()
        };
        store.commit(&batch).unwrap();
    }
    drop(store);
    home.tiot("verify --data data", 0);
    home.tiot("verify --data data --since true/checkpoint", 1);

    let mut gateway = home.gateway();
    button.types("press");
    gateway.logs("or one before it has been changed");
    assert_eq!(home.events().len(), 6);
    bell.prints(&"ring\n".repeat(3));
}
