//! Whoever gets at the stored ledger cannot fool the nodes.

use std::sync::Arc;

use tiot_gateway::engine::Alarm;
use tiot_gateway::history::{Batch, Body, Entry, EntryIndex, State, UnixTime};
use tiot_protocol::{Counter, SeatNumber, Span, puzzle};
use tiot_testbed::{Disk, Happening};

use crate::{House, MINUTE};

/// A house in which the fan was switched off so often, long enough ago for the nodes' anchors.
fn lived_in(house: &mut House, times: u64) {
    (0..times).for_each(|run| house.fire(run * 1000, "fan:off"));
    house.settle();
    house.wait(MINUTE);
}

fn stop(house: &mut House) {
    house.now(Happening::CrashGateway(Span::secs(1)));
    house.wait(Span::millis(1));
}

/// Edits entries, and mends every later hash, link and puzzle so that the ledger is valid again.
fn rewrite(house: &mut House, edit: impl Fn(EntryIndex, &mut Entry)) {
    stop(house);
    let (mut state, mut entries) = (State::default(), Vec::new());
    for old in house.disk.entries() {
        let mut entry = state.entry(old.time, old.body.clone());
        edit(state.next_entry(), &mut entry);
        if let Body::Block(block) = &mut entry.body {
            for section in &mut block.sections {
                let line = state.line(section.head.chain);
                let events: Vec<_> = section
                    .events
                    .iter()
                    .map(|record| record.event.clone())
                    .collect();
                (section.parent, section.head) = (line.entry, line.head.extended(&events));
                let chain = state.site().unwrap().chain(line.head.chain).unwrap();
                let seat: SeatNumber = chain.seat(section.votes[0].device).unwrap();
                let solutions =
                    puzzle::solutions(section.challenge, seat, section.head.link, &events);
                section
                    .events
                    .iter_mut()
                    .zip(solutions)
                    .for_each(|(record, m)| record.solution = m);
            }
        }
        state.apply(&entry, entry.hash()).unwrap();
        entries.push(Arc::new(entry));
    }
    house.disk.replace(entries, house.disk.journal());
}

/// The alarm, once it is clear that the smoke chain commits no more.
fn alarm(house: &mut House) -> Alarm {
    let before = house.events().len();
    // At once, since nothing may be committed before the nodes have been heard either.
    house.fire(0, "detector:smoke");
    house.wait(MINUTE);
    assert_eq!(house.events().len(), before);
    assert!(house.world.node("fan").unwrap().disputes_ledger());
    assert!(
        house
            .notices()
            .iter()
            .any(|notice| notice.contains("fan disputes the ledger"))
    );
    house.world.gateway().unwrap().alarm().unwrap().clone()
}

#[test]
fn a_rewritten_event_is_named_by_its_block() {
    let mut house = House::new();
    lived_in(&mut house, 6);
    let window = house.world.site().find_device("window").unwrap();
    rewrite(&mut house, |index, entry| {
        if let (EntryIndex(3), Body::Block(block)) = (index, &mut entry.body) {
            let event = &mut block.sections[0].events[0].event;
            (event.device, event.counter) = (window, Counter(1));
        }
    });
    let alarm = alarm(&mut house);
    assert_eq!((alarm.block, alarm.missing), (EntryIndex(3), false));
    assert_eq!(
        Vec::from_iter(alarm.witnesses),
        ["alarm", "detector", "fan", "sprinkler", "window"]
    );
}

#[test]
fn even_a_changed_time_is_noticed() {
    let mut house = House::new();
    lived_in(&mut house, 6);
    rewrite(&mut house, |index, entry| {
        entry.time.0 += u64::from(index.0 == 2)
    });
    let alarm = alarm(&mut house);
    assert!((2..=6).contains(&alarm.block.0), "{alarm}");
    assert!(
        alarm
            .to_string()
            .contains("or one before it has been changed")
    );
}

#[test]
fn a_restored_backup_raises_the_alarm_until_a_recovery_is_recorded() {
    let mut house = House::new();
    lived_in(&mut house, 2);
    let backup = house.disk.entries();
    house.fire(0, "detector:smoke");
    lived_in(&mut house, 3);
    stop(&mut house);
    house.disk.replace(backup, Default::default());
    let alarm = alarm(&mut house);
    assert_eq!((alarm.block, alarm.missing), (EntryIndex(3), true));

    stop(&mut house);
    let entry = house
        .disk
        .open()
        .unwrap()
        .state
        .entry(UnixTime(1 << 50), Body::Recovery("disk failed".into()));
    house
        .disk
        .write(&Batch {
            entries: vec![entry],
            ..Batch::default()
        })
        .unwrap();
    house.wait(MINUTE);
    assert_eq!(house.world.gateway().unwrap().alarm(), None);
    assert_eq!(house.causes("alarm:on:2"), ["detector:smoke:2"]);
    assert_eq!(house.causes("fan:off:7"), ["alarm:on:2"]);
}

#[test]
fn an_honest_restart_raises_no_alarm() {
    let mut house = House::new();
    lived_in(&mut house, 3);
    rewrite(&mut house, |_, _| {});
    house.fire(10_000, "detector:smoke");
    house.settle();
    assert_eq!(house.notices(), [""; 0]);
}
