//! Schedules and users, driven through the gateway.

use super::*;
use crate::history::{JournalChanges, MemoryArchive};

const MINUTE: i64 = 60;
const DAY: i64 = 86_400;
const SITE: &str = r#"
    name = "shed"
    radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }]
    device = [{ name = "lamp", radio = "fsk", handlers = ["on"] }]
    schedule = [{ name = "dusk", at = "18:00Z" }]
    chain = [{ name = "light", rule = [{ when = "schedule:dusk", then = "lamp:on" }] }]"#;

fn at(seconds: i64) -> Instant {
    Instant(seconds as u64 * 1_000_000)
}

/// The epoch of a clock that is so many seconds ahead of the first, which starts at 17:50.
fn epoch(ahead: i64) -> UnixTime {
    UnixTime(at(20_000 * DAY + 1070 * MINUTE + ahead).0)
}

fn sync(gateway: &mut Gateway, now: Instant) {
    while gateway.poll_write(now).unwrap().is_some() {
        gateway.handle_durable(now);
    }
}

fn setup(state: State, epoch: UnixTime) -> Setup {
    Setup {
        site: Site::parse(SITE).unwrap(),
        keys: Keys::new([3; 32]),
        state,
        journal: Journal::new(),
        archive: Box::new(MemoryArchive::default()),
        epoch,
        latency: Span::ZERO,
    }
}

fn start(state: State, journal: Journal, epoch: UnixTime) -> Gateway {
    let setup = Setup {
        journal,
        ..setup(state, epoch)
    };
    let mut gateway = Gateway::new(setup, at(0));
    sync(&mut gateway, at(0));
    gateway
}

fn gateway() -> Gateway {
    start(State::default(), Journal::new(), epoch(0))
}

/// The seconds at which the schedule fires in a day and a half, if the clock is set at `when`.
fn firings(mut gateway: Gateway, when: i64, ahead: i64) -> Vec<i64> {
    let mut firings = Vec::new();
    for second in (0..DAY * 3 / 2).step_by(10) {
        if second == when {
            gateway.set_epoch(at(second), epoch(ahead));
        }
        sync(&mut gateway, at(second));
        if gateway.pending().count() > 0 {
            firings.push(second);
            gateway.chains = Chains::default();
            gateway.chains.reopen(
                &gateway.recorded,
                &gateway.keys,
                &gateway.downlink,
                at(second),
            );
        }
    }
    firings
}

#[test]
fn a_schedule_follows_the_clock_and_takes_no_turn_twice() {
    for (when, ahead, expected) in [
        (100, 0, &[600, DAY + 600][..]),
        (100, 9 * DAY + 200, &[400, DAY + 400]),
        (100, -9 * DAY - 200, &[800, DAY + 800]),
        // Back over the turn that has just been taken, or is due at that moment.
        (660, -300, &[600, DAY + 900]),
        (600, -10, &[600, DAY + 610]),
        // Forward over a turn: by a little, and by much.
        (590, 30, &[590, DAY + 570]),
        (590, 3600, &[DAY - 3000]),
    ] {
        assert_eq!(
            firings(gateway(), when, ahead),
            expected,
            "{ahead} s at {when}"
        );
    }
}

#[test]
fn a_restart_with_the_clock_set_back_repeats_no_turn_and_loses_none() {
    let mut first = gateway();
    let written = first.poll_write(at(600)).unwrap().unwrap().journal;
    // Its event has been registered since, and has left the journal.
    let kept = written.into_iter().filter(|(key, _)| key[0] != b'e');
    let journal: Journal = kept.map(|(key, value)| (key, value.unwrap())).collect();
    for (at_start, at_100, expected) in [
        // It starts at 17:55, and then at 17:55 of the day before.
        (300, 300, &[DAY + 300][..]),
        (300 - DAY, 300 - DAY, &[DAY + 300]),
        // A stale clock is put right: to just after the turn, and to just before the next.
        (300, 530, &[DAY + 70]),
        (300, DAY, &[600, DAY + 600]),
        // A right clock loses no turn, and repeats none if it is then set back.
        (DAY + 590, DAY + 590, &[10, DAY + 10]),
        (700, 0, &[DAY + 600]),
    ] {
        let second = start(
            first.recorded.state.clone(),
            journal.clone(),
            epoch(at_start),
        );
        assert_eq!(
            firings(second, 100, at_100),
            expected,
            "{at_start}, {at_100}"
        );
    }
}

#[test]
fn an_agent_that_has_used_up_its_counter_is_refused() {
    let mut first = gateway();
    let lamp = first.site().find_handler("lamp:on").unwrap();
    first.invoke(at(0), "ann", lamp).unwrap();
    let (chain, mut late) = first
        .chains
        .pending()
        .map(|(chain, it)| (chain, it.clone()))
        .next()
        .unwrap();
    late.event.counter.0 = u32::MAX - 1;
    let (mut changes, mut written) = (JournalChanges::default(), Default::default());
    changes.event(
        1,
        Some(&Admitted {
            chain,
            record: late,
            detail: Default::default(),
        }),
    );
    changes.move_to(&mut written);
    let journal = written
        .into_iter()
        .map(|(key, value)| (key, value.unwrap()));
    let mut gateway = start(first.recorded.state, journal.collect(), epoch(0));
    assert_eq!(gateway.invoke(at(0), "ann", lamp).unwrap().0, u32::MAX);
    assert_eq!(
        gateway.invoke(at(0), "ann", lamp),
        Err(InvokeError::Exhausted)
    );
}

#[test]
fn a_turn_that_comes_while_a_new_site_is_written_is_taken() {
    let mut gateway = gateway();
    let text = SITE.replace(r#"["on"]"#, r#"["on", "off"]"#);
    let changed = gateway.change_site(|old| Site::parse_after(&text, Some(old)));
    assert!(changed.unwrap() && gateway.poll_write(at(599)).unwrap().is_some());
    gateway.handle_durable(at(601));
    assert_eq!(gateway.pending().count(), 1);
}

#[test]
fn an_event_keeps_its_time_and_its_age() {
    let mut gateway = gateway();
    gateway.set_epoch(at(600), epoch(-DAY));
    assert_eq!(gateway.chains.pending().next().unwrap().1.time, epoch(600));
    // The lamp never votes, and the stall is told when the event is five seconds old.
    let stalled = (600_000..700_000)
        .map(|millis| Instant(millis * 1000))
        .find(|&now| {
            sync(&mut gateway, now);
            gateway.poll_transmit(now);
            matches!(gateway.poll_notice(), Some(Notice::Stalled(_)))
        });
    assert!((at(605)..at(615)).contains(&stalled.unwrap()));
}

#[test]
fn a_gateway_does_not_start_without_all_of_its_journal() {
    let setup = Setup {
        journal: [(b"e\0\0\0\0\0\0\0\x01".to_vec(), vec![0, 4])].into(),
        ..setup(gateway().recorded.state, epoch(0))
    };
    let mut gateway = Gateway::new(setup, at(0));
    let error = gateway.poll_write(at(0)).unwrap_err().to_string();
    assert_eq!(
        error,
        "cannot read the journal's record 650000000000000001: it is malformed"
    );
    assert!(gateway.poll_transmit(at(0)).is_none() && gateway.chains().count() == 0);
}

#[test]
fn a_weekday_schedule_keeps_local_time_across_both_changes_of_the_clocks() {
    let text = SITE.replace(r#"at = "18:00Z""#, r#"at = "06:30", days = ["mon", "fri"]"#);
    let site = Definition::parse(&format!("timezone = 'Europe/Berlin'\n{text}"), None).unwrap();
    for (start, expected) in [
        (
            "2026-03-26",
            ["2026-03-27T05:30:00Z", "2026-03-30T04:30:00Z"],
        ),
        (
            "2026-10-22",
            ["2026-10-23T04:30:00Z", "2026-10-26T05:30:00Z"],
        ),
    ] {
        let setup = setup(State::default(), start.parse().unwrap());
        let (mut gateway, _) = Gateway::without_archive(setup, Some(site.clone()), at(0)).unwrap();
        gateway.poll_commit(at(0)).unwrap();
        gateway.handle_durable(at(0));
        let turns = expected.map(|_| {
            let now = gateway.agents.next_due().unwrap();
            let present = (&gateway.recorded, &gateway.chains, gateway.epoch.at(now));
            gateway.agents.take_turn(present, now).unwrap().record.time
        });
        assert_eq!(turns, expected.map(|it| it.parse().unwrap()));
    }
}
