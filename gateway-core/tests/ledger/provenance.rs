//! Causes, effects and order.

use std::collections::BTreeSet;

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};
use tiot_gateway::history::{EventIndex, Record};
use tiot_gateway::ledger::{Author, Error, Reader, Trust, View};
use tiot_gateway::provenance::{self, Filter, Format, Relation};
use tiot_gateway::site::is_agent;
use tiot_protocol::Height;

use crate::{Fixture, SMOKE};

fn roots(view: &View, ids: &[&str]) -> Vec<String> {
    provenance::why(view, ids).unwrap().roots
}

#[test]
fn three_symptoms_have_one_root() {
    let mut fixture = Fixture::after(&[SMOKE, "motion-sensor:motion", SMOKE]);
    let graph = provenance::why(
        &fixture.view(),
        &["window:open", "Alarm:On", "sprinkler:on:2"],
    )
    .unwrap();
    let json: Value = serde_json::from_str(&graph.render(Format::Json)).unwrap();
    assert_eq!(json["roots"], json!(["smoke-detector:smoke:2"]));
    assert_eq!(
        json["events"][4],
        json!({
            "id": "sprinkler:on:2", "index": 11, "device": "sprinkler", "handler": "on", "chain": "smoke",
            "causes": ["smoke-monitor:alert:2"], "block": 8, "time": "2026-01-01T00:00:00.600000Z",
        })
    );
    assert_eq!(
        graph.render(Format::Text),
        "\
window:open:2, alarm:on:2 and sprinkler:on:2 happened because of smoke-detector:smoke:2.

smoke-detector:smoke:2 happened at 2026-01-01T00:00:00.400000Z  (chain smoke, block 6)
└─ caused smoke-monitor:alert:2 50 ms later  (chain smoke, block 7)
   ├─ caused window:open:2 50 ms later  (chain smoke, block 8)
   ├─ caused alarm:on:2 100 ms later  (chain smoke, block 8)
   └─ caused sprinkler:on:2 150 ms later  (chain smoke, block 8)
"
    );
}

#[test]
fn the_cause_is_the_trigger_that_fired_and_not_the_nearest() {
    let mut fixture = Fixture::after(&[]);
    fixture.author.fire("motion-sensor:motion");
    fixture.author.finish_block();
    let view = fixture.play(&["door:unlock"]);
    assert_eq!(
        roots(&view, &["porch-light:on:1"]),
        ["motion-sensor:motion:1"]
    );
    assert_eq!(roots(&view, &["porch-light:on:2"]), ["door:unlock:1"]);
}

#[test]
fn joint_causes_users_schedules_and_isolated_events_are_explained() {
    let mut fixture = Fixture::after(&[
        "door:unlock",
        "thermometer:cold",
        "thermometer:battery-low",
        "schedule:dusk",
    ]);
    fixture.author.invoke("Ana", "alarm:on");
    fixture.author.settle();
    let view = fixture.view();
    let graph = provenance::why(
        &view,
        &[
            "heater:on",
            "alarm:on",
            "porch-light:on",
            "thermometer:battery-low",
        ],
    )
    .unwrap();
    assert_eq!(
        graph.render(Format::Text),
        "\
heater:on:1 happened because of door:unlock:1 and thermometer:cold:1.
alarm:on:1 happened because of user:Ana:1.
porch-light:on:2 happened because of schedule:dusk:1.
No other event caused thermometer:battery-low:2.

door:unlock:1 happened at 2026-01-01T00:00:00.050000Z  (chain porch, block 1)
└─ helped to cause heater:on:1, which also needed thermometer:cold:1

thermometer:cold:1 happened at 2026-01-01T00:00:00.150000Z  (chain heating, block 3)
└─ together with door:unlock:1, caused heater:on:1 50 ms later  (chain heating, block 4)

thermometer:battery-low:2 happened at 2026-01-01T00:00:00.250000Z  (no chain, block 5)

schedule:dusk:1 fell due at 2026-01-01T00:00:00.300000Z  (chain porch, block 6)
└─ caused porch-light:on:2 50 ms later  (chain porch, block 7)

user:Ana:1: Ana asked for alarm:on at 2026-01-01T00:00:00.400000Z  (chain smoke, block 8)
└─ caused alarm:on:1 50 ms later  (chain smoke, block 9)
"
    );
    assert_eq!(graph.events[3].chain, None);
    let effects = provenance::effects(&view, &["user:ana", "door:unlock"]).unwrap();
    let ids: Vec<_> = effects
        .events
        .iter()
        .map(|event| event.id.as_str())
        .collect();
    assert_eq!(
        ids,
        [
            "door:unlock:1",
            "porch-light:on:1",
            "heater:on:1",
            "user:Ana:1",
            "alarm:on:1"
        ]
    );
}

#[test]
fn a_view_does_not_see_later_commits() {
    let mut fixture = Fixture::after(&[]);
    fixture.author.fire(SMOKE);
    let early = fixture.view();
    let late = fixture.play(&[SMOKE, SMOKE]);
    assert_eq!(roots(&early, &[SMOKE]), ["smoke-detector:smoke:1"]);
    assert_eq!(roots(&late, &[SMOKE]), ["smoke-detector:smoke:3"]);
    assert_eq!(
        provenance::effects(&early, &[SMOKE]).unwrap().events.len(),
        1
    );
    for id in ["smoke-detector:smoke:2", "alarm:on"] {
        assert!(matches!(
            provenance::why(&early, &[id]),
            Err(Error::NotFound(_))
        ));
    }
    assert_eq!(early.verify(&Trust::default()).unwrap().events, 1);
    let other = Reader::open(fixture.folder.path()).unwrap().view().unwrap();
    assert_eq!(
        provenance::why(&other, &["alarm:on"]).unwrap(),
        provenance::why(&late, &["alarm:on"]).unwrap()
    );
}

#[test]
fn a_wrong_name_gets_its_reason() {
    let view = Fixture::after(&[]).play(&["thermometer:cold"]);
    for (id, reason) in [
        (
            "sprinklr:on",
            r#"there is no device "sprinklr"; did you mean "sprinkler"?"#,
        ),
        (
            "window:opne",
            r#""window" has no handler "opne"; did you mean "open"?"#,
        ),
        ("window:open", r#"the ledger has no event "window:open""#),
        (
            "thermometer:battery-low:1",
            r#"the ledger has no event "thermometer:battery-low:1""#,
        ),
        (
            "window",
            r#""window" should read device:handler or device:handler:counter"#,
        ),
        (
            "a:b:-1",
            r#""a:b:-1" should read device:handler or device:handler:counter"#,
        ),
    ] {
        assert_eq!(
            provenance::why(&view, &[id]).unwrap_err().to_string(),
            reason
        );
    }
}

#[test]
fn pages_cover_the_matching_events_once_in_either_direction() {
    let view = Fixture::after(&[]).play(&[SMOKE, "door:unlock", SMOKE]);
    let indices = |filter: &Filter| {
        let (mut all, mut cursor) = (Vec::new(), None);
        loop {
            let page = provenance::list(&view, filter, cursor, 2).unwrap();
            all.extend(page.events.iter().map(|event| event.index.0));
            cursor = page.next;
            if cursor.is_none() {
                return all;
            }
        }
    };
    let (any, name) = (Filter::default, |text: &str| Some(text.to_owned()));
    assert_eq!(indices(&any()), Vec::from_iter(0..12));
    assert_eq!(
        indices(&Filter {
            handler: name("ON"),
            newest_first: true,
            ..any()
        }),
        [11, 10, 6, 4, 3]
    );
    assert_eq!(
        indices(&Filter {
            device: name("window"),
            ..any()
        }),
        [2, 9]
    );
    assert_eq!(
        indices(&Filter {
            chain: name("porch"),
            ..any()
        }),
        [5, 6]
    );
    let [since, until] =
        ["2026-01-01T00:00:00.1Z", "2026-01-01T00:00:00.2Z"].map(|time| time.parse().ok());
    assert_eq!(
        indices(&Filter {
            since,
            until,
            ..any()
        }),
        [1, 2]
    );
    assert_eq!(
        provenance::list(&view, &any(), Some(EventIndex(u64::MAX)), 2)
            .unwrap()
            .events,
        []
    );
}

/// A history in which devices know little of each other.
fn tangle(random: &mut ChaCha8Rng) -> Author {
    let mut author = Author::example();
    let devices: Vec<_> = author
        .state()
        .site()
        .unwrap()
        .live_devices()
        .map(|(id, ..)| id)
        .collect();
    let names = [
        SMOKE,
        "door:unlock",
        "motion-sensor:motion",
        "thermometer:cold",
        "schedule:dusk",
    ];
    let mut earlier = Vec::<Record>::new();
    while author.state().next_event().0 < 50 {
        let record = match random.random_range(0..8) {
            0 => Some(author.invoke("ana", "porch-light:on")),
            1 | 2 => Some(author.fire(names.choose(random).unwrap())),
            _ => author.obey(*devices.choose(random).unwrap()),
        };
        if let Some(record) = record {
            record.seen = Height(record.seen.0.saturating_sub(random.random_range(0..12)));
            let known = earlier
                .choose(random)
                .filter(|other| !is_agent(other.event.device) && random.random_bool(0.2));
            record
                .after
                .extend(known.map(|other| (other.event.device, other.event.counter)));
            earlier.push(record.clone());
            let device = record.event.device;
            author.finish_block();
            earlier.last_mut().unwrap().event.counter = author.state().counter(device);
        }
    }
    author
}

#[test]
fn order_agrees_with_the_closure_of_its_definition() {
    let mut met = BTreeSet::new();
    for seed in 0..3 {
        let author = tangle(&mut ChaCha8Rng::seed_from_u64(seed));
        let (site, entries) = (
            author.state().site().unwrap().clone(),
            author.clone().take().entries,
        );
        let events: Vec<_> = entries
            .iter()
            .filter_map(|entry| entry.block())
            .flat_map(|block| block.events())
            .collect();
        let view = Fixture::new(author).view();
        let (mut causes, mut past) = (Vec::<BTreeSet<usize>>::new(), Vec::<BTreeSet<usize>>::new());
        for (b, (_, section, late)) in events.iter().enumerate() {
            let (mut all_causes, mut all_past) = (BTreeSet::new(), BTreeSet::new());
            for (a, (index, other, early)) in events[..b].iter().enumerate() {
                let (device, is_cause) = (early.event.device, late.causes.contains(index));
                if is_cause {
                    all_causes.extend(causes[a].iter().chain([&a]));
                }
                if is_cause
                    || device == late.event.device && !is_agent(device)
                    || other.head.chain == section.head.chain && other.head.height <= late.seen
                    || late.after.contains(&(device, early.event.counter))
                {
                    all_past.extend(past[a].iter().chain([&a]));
                }
            }
            for (a, (.., early)) in events[..b].iter().enumerate() {
                let right = match (all_causes.contains(&a), all_past.contains(&a)) {
                    (true, _) => [Relation::Caused, Relation::CausedBy],
                    (false, true) => [Relation::Before, Relation::After],
                    (false, false) => [Relation::Concurrent; 2],
                };
                let (a, b) = (early.id(&site), late.id(&site));
                let found = [(&a, &b), (&b, &a)]
                    .map(|(a, b)| provenance::order(&view, a, b, 100).unwrap().relation);
                assert_eq!(found, right, "seed {seed}: {a} and {b}");
                met.insert(format!("{right:?}"));
            }
            causes.push(all_causes);
            past.push(all_past);
        }
    }
    assert_eq!(met.len(), 3);
}

#[test]
fn order_gives_up_at_its_limit() {
    let view = Fixture::after(&["door:unlock"]).play(&[SMOKE, SMOKE]);
    let ask = |limit| provenance::order(&view, "door:unlock", "alarm:on", limit);
    assert!(matches!(ask(5), Err(Error::TooLarge(_))));
    assert_eq!(ask(100).unwrap().relation, Relation::Concurrent);
}
