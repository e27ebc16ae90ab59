//! Bands, duty cycles, and the warnings of `tiot check`.

use std::cell::RefCell;
use std::rc::Rc;

use rand::{Rng, SeedableRng};
use tiot::io::sdr::rules::{Band, Budget, Regulator, airtime_of_firing};
use tiot_gateway::site::sdr::{Permission, Region};
use tiot_gateway::site::{RadioId, Site, SiteRadio};
use tiot_protocol::{Instant, Phy, Radio, Span};
use tiot_testbed::{Faults, PaperScenario, TraceLine, World};

use crate::check;

const FSK: Phy = Phy::SunFsk { rate: 50_000 };
const LORA: Phy = Phy::Lora {
    sf: 9,
    bandwidth: 500_000,
    coding_rate: 5,
};
const EU: Permission = Permission {
    region: Some(Region::Eu868),
    transmit: true,
};

fn radio(phy: Phy, kilohertz: u64) -> SiteRadio {
    let wake_interval = None;
    SiteRadio {
        name: "radio".into(),
        frequency: kilohertz * 1000,
        link: Radio { phy, wake_interval },
    }
}

#[test]
fn a_signal_must_lie_wholly_in_one_band() {
    let millis = |region, phy, kilohertz| {
        let band = Band::of(region, &radio(phy, kilohertz)).ok()?;
        Some(band.allowance().map(|span| span.0 / 1000))
    };
    for (phy, kilohertz, allowance) in [
        (FSK, 863_125, Some(Some(3_600))),
        (FSK, 866_000, Some(Some(36_000))),
        (LORA, 868_300, Some(Some(36_000))),
        (FSK, 868_950, Some(Some(3_600))),
        (Phy::SunOqpsk, 869_525, Some(Some(360_000))),
        (FSK, 869_850, Some(Some(36_000))),
        (Phy::Ble, 2_480_000, Some(None)),
        (LORA, 868_100, None),
        (LORA, 869_525, None),
        (FSK, 868_650, None),
        (FSK, 869_300, None),
        (FSK, 915_000, None),
    ] {
        assert_eq!(
            millis(Region::Eu868, phy, kilohertz),
            allowance,
            "{kilohertz}"
        );
    }
    assert_eq!(millis(Region::Us915, LORA, 902_300), Some(None));
    assert_eq!(millis(Region::Us915, LORA, 902_200), None);
    assert_eq!(millis(Region::Us915, FSK, 868_300), None);
    assert_eq!(millis(Region::Unrestricted, FSK, 433_920), Some(None));
}

#[test]
fn no_hour_exceeds_the_budget_and_little_of_it_is_wasted() {
    let (allowed, hour) = (Span::secs(36), Span::secs(3600));
    let (mut budget, mut now, mut sent) = (Budget::new(allowed), Instant(0), Vec::new());
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    while now < Instant(0) + hour * 4 {
        let airtime = Span::millis(rng.random_range(5..900));
        if budget.take(now, airtime) {
            sent.push(now..now + airtime);
        }
        now += airtime + Span::millis(rng.random_range(0..4000));
    }
    let within = |from: Instant, to: Instant| -> u64 {
        (sent
            .iter()
            .map(|it| (it.end.min(to) - it.start.max(from)).0))
        .sum()
    };
    assert!((sent.iter()).all(|it| within(it.start, it.start + hour) <= allowed.0));
    assert!(within(Instant(0), now) > allowed.0 * 4 * 95 / 100);
}

#[test]
fn radios_of_a_band_share_a_budget_that_outlasts_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("airtime");
    let regulator = Regulator::stored(EU, &path).unwrap();
    let [one, other, apart] =
        [868_100, 868_500, 867_000].map(|it| regulator.permit(&radio(FSK, it)).unwrap());
    assert!(one.take(Span::secs(30)) && !other.take(Span::secs(7)) && apart.take(Span::secs(7)));
    drop(regulator);

    let used = || {
        let permit = Regulator::stored(EU, &path)
            .unwrap()
            .permit(&radio(LORA, 868_300));
        permit.unwrap().duty().unwrap().used
    };
    assert_eq!(used(), Span::secs(30));
    // Old bookings lapse, those from the future count, and damage spoils only its own line.
    let text = format!(
        "868000 1000000 5000000\n\u{0}x\n868000 {} 2000000\n",
        u64::MAX
    );
    std::fs::write(&path, text).unwrap();
    assert_eq!(used(), Span::secs(2));
}

#[test]
fn check_warns_of_chains_that_cannot_fit_and_of_the_us_rules() {
    let site = r#"
        name = "shed"
        region = "EU868"
        radio = [{ name = "lora", phy = "lora", frequency = "868.3MHz" }]
        device = [{ name = "pump", radio = "lora", handlers = ["on", "dry"] }]
        schedule = [{ name = "tick", every = "10min" }]
        chain = [{ name = "water", rule = [{ when = ["schedule:tick"], then = "pump:on" }] }]
    "#;
    assert_eq!(check(site, 0), "");
    let slow = "\"868.3MHz\", sf = 12, bandwidth = \"125k\"";
    let us = site.replace("EU868", "US915").replace("868.3", "903");
    assert_eq!(check(&us, 0), "");
    for (site, message) in [
        (
            site.replace("10min", "10s"),
            "36 s an hour, and the schedules alone need",
        ),
        (
            site.replace("tick\"]", "tick\", \"pump:dry\"]")
                .replace("10min", "1d")
                .replace("\"868.3MHz\"", slow),
            "fire only about",
        ),
        (
            site.replace("868.3", "869.525"),
            "radio lora will not transmit",
        ),
        (
            us.replace("\"903MHz\"", "\"903MHz\", bandwidth = \"125k\""),
            "15.247",
        ),
    ] {
        let log = check(&site, 0);
        assert!(log.contains(message), "{message}: {log}");
    }
}

#[test]
fn check_warns_of_a_usrp_that_uhd_would_seek_on_the_network() {
    for (keys, warned) in [
        ("serial=31B9237", true),
        ("type=usrp2", true),
        ("type=b200", false),
        ("addr=192.168.10.2", false),
    ] {
        let site = format!(
            r#"
            name = "shed"
            radio = [{{ name = "lora", phy = "lora", frequency = "868.3MHz" }}]
            device = [{{ name = "pump", radio = "lora", handlers = ["on", "dry"] }}]
            chain = [{{ name = "water", rule = [{{ when = "pump:dry", then = "pump:on" }}] }}]
            sdr = [{{ device = "driver=uhd,{keys}", radios = "lora" }}]
            "#
        );
        let log = check(&site, 0);
        assert_eq!(log.contains("search the network"), warned, "{keys}: {log}");
    }
}

#[test]
fn the_forecast_of_airtime_is_near_the_simulators() {
    let paper = PaperScenario {
        chains: 1,
        ..PaperScenario::default()
    };
    let demo = include_str!("../../src/cli/site/demo.toml");
    for text in [
        &paper.site(1),
        demo,
        include_str!("../../../hw/sites/eu868.toml"),
    ] {
        let (site, sent) = (
            Site::parse(text).unwrap(),
            Rc::new(RefCell::new(Vec::new())),
        );
        let mut world = World::builder(text, 1).build().unwrap();
        world.join().unwrap();
        let log = sent.clone();
        world.trace(move |line| log.borrow_mut().push(line));
        world.simulate(Span::secs(120), &Faults::default()).unwrap();
        let (mut forecast, mut real) = (vec![0.0; site.radios.len()], vec![0.0; site.radios.len()]);
        for line in sent.borrow().iter() {
            match line {
                TraceLine::Frame {
                    radio,
                    from,
                    airtime,
                    ..
                } if from == "gateway" => {
                    real[site.find_radio(radio).unwrap().0] += airtime;
                }
                TraceLine::Fired {
                    chain: Some(chain),
                    causes,
                    ..
                } if causes.is_empty() => {
                    let chain = site.chain(site.find_chain(chain).unwrap()).unwrap();
                    for (radio, sum) in forecast.iter_mut().enumerate() {
                        *sum += airtime_of_firing(&site, chain, RadioId(radio)).seconds();
                    }
                }
                _ => {}
            }
        }
        let ratios: Vec<_> = forecast.iter().zip(&real).map(|(a, b)| a / b).collect();
        println!("{}: {ratios:.2?}", site.name);
        assert!(
            ratios.iter().all(|it| (0.7..1.3).contains(it)),
            "{}: {ratios:?}",
            site.name
        );
    }
}
