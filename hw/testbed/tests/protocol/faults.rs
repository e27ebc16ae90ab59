//! Loss, lies, crashes and attacks.

use tiot_gateway::engine::DropReason;
use tiot_protocol::Span;
use tiot_testbed::{Faults, Happening, Lie, World};

use crate::{HOUSE, House, MINUTE};

#[test]
fn without_a_quorum_nothing_commits_until_the_miners_return() {
    let mut house = House::new();
    for miner in ["window", "alarm", "fan"] {
        house.now(Happening::Crash(miner.into(), MINUTE));
    }
    house.fire(1, "detector:smoke");
    house.fire(2, "door:unlock");
    house.wait(Span::secs(59));
    let registered: Vec<_> = house.events().into_iter().map(|event| event.0).collect();
    assert_eq!(registered, ["door:unlock:1", "light:on:1"]);
    let stall = "chain smoke is stalled with 2 of 3 votes: window is silent, alarm is silent, fan is silent";
    assert_eq!(house.notices(), [stall]);

    house.wait(Span::secs(4));
    assert_eq!(house.causes("fan:off:1"), ["alarm:on:1"]);
    assert_eq!(house.notices(), [stall, "chain smoke commits again"]);
    house.settle();
}

#[test]
fn votes_still_count_after_a_long_stall_beside_a_busy_chain() {
    let mut house = House::new();
    for miner in ["window", "alarm", "fan"] {
        house.now(Happening::Crash(miner.into(), MINUTE * 6));
    }
    house.fire(1, "detector:smoke");
    (0..20).for_each(|run| house.fire(run * 20_000, "door:unlock"));
    house.wait(MINUTE * 7);
    house.settle();
    assert_eq!(house.events().len(), 5 + 2 * 20);
}

#[test]
fn each_kind_of_lie_is_outvoted() {
    for &lie in Lie::ALL {
        let mut house = House::new();
        house.now(Happening::Corrupt("window".into(), lie));
        house.now(Happening::Corrupt("alarm".into(), lie));
        (0..5).for_each(|run| house.fire(run * 2000, "detector:smoke"));
        house.settle();
        assert_eq!(house.events().len(), 25, "{lie:?}");
        let evidence = match lie {
            Lie::WrongVote | Lie::Reorder => DropReason::BadProposal,
            Lie::Replay => DropReason::Replayed,
            Lie::Forge => DropReason::UnknownDevice,
            _ => continue,
        };
        assert!(house.dropped(evidence) > 0, "{lie:?}");
    }
}

#[test]
fn a_captured_node_only_delays() {
    let mut world = World::builder(HOUSE, 2).build().unwrap();
    let report = world
        .simulate(
            MINUTE * 3,
            &Faults {
                attacks: 1200.0,
                ..Faults::default()
            },
        )
        .unwrap();
    assert_eq!(report.violations, []);
    assert!(report.registered > 60);
    for reason in [
        DropReason::Replayed,
        DropReason::Forged,
        DropReason::Corrupt,
    ] {
        assert!(
            report
                .radios
                .values()
                .any(|radio| radio.gateway.dropped.contains_key(&reason)),
            "{reason:?}"
        );
    }
}

#[test]
fn either_end_may_lose_power_at_any_moment() {
    for millis in (0..330).step_by(3) {
        for victim in [None, Some("detector"), Some("alarm"), Some("sprinkler")] {
            let mut house = House::new();
            house.fire(0, "detector:smoke");
            let crash = match victim {
                Some(device) => Happening::Crash(device.into(), Span::millis(30)),
                None => Happening::CrashGateway(Span::millis(30)),
            };
            house.world.after(Span::millis(millis) + Span(1), crash);
            house.settle();
            assert_eq!(house.events().len(), 5, "{victim:?} at {millis} ms");
        }
    }
}

#[test]
fn a_spent_coin_holds_a_handler_back_and_returns() {
    let mut house = House::new();
    for miner in ["window", "alarm", "sprinkler"] {
        house.now(Happening::Outage(miner.into(), Span::secs(3)));
    }
    (1..=8).for_each(|millis| house.fire(millis, "fan:off"));
    house.wait(Span::secs(2));
    assert_eq!(house.world.gateway().unwrap().pending().count(), 1);
    assert_eq!(house.world.node("fan").unwrap().unacknowledged(), 7);
    house.wait(Span::secs(8));
    assert_eq!(house.events().len(), 8);
    house.settle();
}

#[test]
fn counters_and_heights_pass_256_and_65536() {
    const SITE: &str = r#"
        name = "long"
        radio = [{ name = "ble", phy = "ble", frequency = "2402M" }]
        device = [
            { name = "a", radio = "ble", handlers = ["tick"] },
            { name = "b", radio = "ble", handlers = ["tock"] },
        ]
        chain = [{ name = "clock", rule = [{ when = "a:tick", then = "b:tock" }] }]"#;
    let mut house = House::with(SITE);
    for round in 1..=66_000 {
        house.fire(0, "a:tick");
        // Each end restarts across each wrap.
        match round {
            255 | 65_535 => house
                .world
                .after(Span::millis(20), Happening::CrashGateway(Span::millis(1))),
            256 | 65_536 => house.world.after(
                Span::millis(20),
                Happening::Crash("b".into(), Span::millis(1)),
            ),
            _ => {}
        }
        house.wait(Span::millis(200));
    }
    house.settle();
    assert_eq!(house.causes("b:tock:66000"), ["a:tick:66000"]);
    assert!(house.blocks().last().unwrap().sections[0].head.height.0 > 2 * 65_536);
}

#[test]
fn low_power_listening_trades_latency_for_energy() {
    let run = |site: &str| {
        World::builder(site, 3)
            .build()
            .unwrap()
            .simulate(MINUTE * 2, &Faults::default())
            .unwrap()
    };
    let awake = run(HOUSE);
    let asleep = run(&HOUSE.replace("M\" }", "M\", wake_interval = \"500ms\" }"));
    assert_eq!(asleep.violations, []);
    assert!(asleep.chain_latency_s.mean > awake.chain_latency_s.mean + 0.3);
    assert!(
        asleep.node_power_mw < 0.4 * awake.node_power_mw,
        "{asleep}{awake}"
    );
}

#[test]
fn the_cheapest_miner_cannot_keep_the_gateway_to_itself() {
    let mut house = House::new();
    house.now(Happening::Corrupt("window".into(), Lie::Evade));
    house.fire(1, "detector:smoke");
    house.settle();
}
