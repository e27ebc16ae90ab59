//! The frame-level simulator against the real modems.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::SystemTime;

use tiot::graphs::radios::SimulatedAir;
use tiot::io::spec::modem;
use tiot_gateway::site::{Site, SiteRadio};
use tiot_protocol::{KeyId, MAX_PACKET, Phy, Radio, Span};
use tiot_testbed::{Builder, Faults, PaperScenario, TraceLine, World};

#[test]
fn every_frame_lasts_as_long_as_the_simulator_charges() {
    let lora = |sf, bandwidth, coding_rate| Phy::Lora {
        sf,
        bandwidth,
        coding_rate,
    };
    let others = [
        Phy::Ble,
        Phy::Oqpsk,
        Phy::SunOqpsk,
        Phy::SunFsk { rate: 50_000 },
        Phy::SunFsk { rate: 150_000 },
    ];
    for phy in [
        lora(9, 500_000, 5),
        lora(7, 250_000, 8),
        lora(12, 125_000, 6),
    ]
    .into_iter()
    .chain(others)
    {
        let link = Radio {
            phy,
            wake_interval: None,
        };
        let modem = modem(&SiteRadio {
            name: String::new(),
            frequency: 2_402_000_000,
            link,
        });
        // The pulse filters' tails, which carry no symbol of their own.
        let tails = match phy {
            Phy::Lora { .. } => 0.0,
            Phy::Ble | Phy::Oqpsk => 4e-6,
            Phy::SunOqpsk | Phy::SunFsk { .. } => 130e-6,
        };
        for length in 1..=MAX_PACKET {
            for (_, frame) in phy.frames(&vec![0x5c; length], KeyId([0; 4])) {
                let excess =
                    modem.waveform(&frame).unwrap().duration() - phy.airtime(frame.len()).seconds();
                assert!(
                    (-1e-6..tails + 1e-6).contains(&excess),
                    "{phy:?}, {length} octets: {excess}"
                );
            }
        }
    }
}

/// Each event's chain and handler with those of its causes, and each channel's airtime.
fn first_seconds(builder: Builder) -> (Vec<String>, BTreeMap<String, f64>) {
    let (mut world, lines) = (builder.build().unwrap(), Rc::new(RefCell::new(Vec::new())));
    world.join().unwrap();
    let sink = lines.clone();
    world.trace(move |line| sink.borrow_mut().push(line));
    let report = world.simulate(Span::secs(8), &Faults::default()).unwrap();
    assert_eq!(report.violations, []);

    // Which of two chains reaches a device first is a matter of microseconds, so counters differ.
    let handler = |id: &String| id.rsplit_once(':').unwrap().0.to_owned();
    let (mut events, mut airtimes) = (Vec::new(), BTreeMap::new());
    for line in lines.take() {
        match line {
            TraceLine::Fired {
                id, chain, causes, ..
            } => {
                events.push(format!(
                    "{chain:?} {} {:?}",
                    handler(&id),
                    causes.iter().map(handler).collect::<Vec<_>>()
                ));
            }
            TraceLine::Frame { radio, airtime, .. } => {
                *airtimes.entry(radio).or_default() += airtime
            }
            TraceLine::Committed { .. } => {}
        }
    }
    events.sort();
    (events, airtimes)
}

#[test]
fn the_paper_scenario_runs_the_same_through_the_modems() {
    let site = PaperScenario::default().site(4);
    let air = SimulatedAir::new(&Site::parse(&site).unwrap(), 4, SystemTime::UNIX_EPOCH).unwrap();
    let (events, airtimes) = first_seconds(World::builder(&site, 4));
    let (iq_events, iq_airtimes) =
        first_seconds(World::builder(&site, 4).medium(air, Span::millis(2)));
    assert!(events.len() > 100);
    assert_eq!(iq_events, events);
    for (radio, airtime) in airtimes {
        assert!(
            (iq_airtimes[&radio] / airtime - 1.0).abs() < 0.15,
            "{radio}: {iq_airtimes:?}, {airtime}"
        );
    }
}
