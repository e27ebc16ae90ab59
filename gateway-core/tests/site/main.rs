//! Site files: what they mean, and what is said of bad ones.

mod limits;
mod typed;

use tiot_gateway::site::Site;
use tiot_protocol::Phy;

const SITE: &str = r#"name = "shed"
[[radio]]
name = "air"
phy = "LoRa"
frequency = "868.3 MHz"
[[device]]
name = "Tür"
radio = "air"
handlers = ["open", "shut"]
[[device]]
name = "lamp"
radio = "AIR"
handlers = "on"
[[chain]]
name = "light"
[[chain.rule]]
when = "tür:open"
then = ["lamp:on"]
"#;

#[test]
fn names_match_in_any_case_and_defaults_apply() {
    let site = Site::parse(SITE).unwrap();
    assert_eq!(site.radios[0].frequency, 868_300_000);
    assert_eq!(
        site.radios[0].link.phy,
        Phy::Lora {
            sf: 9,
            bandwidth: 500_000,
            coding_rate: 5
        }
    );
    let home = |handler| site.chain_name(site.home(site.find_handler(handler).unwrap()).unwrap());
    assert_eq!(
        [home("TÜR:open"), home("lamp:on"), home("Tür:shut")],
        ["light", "light", "isolated:Tür"]
    );
    assert_eq!(
        Site::parse(
            &SITE
                .replace("\"868.3 MHz\"", "868300000")
                .replace('\n', "\r\n")
        ),
        Ok(site)
    );
}

#[test]
fn each_fault_is_named_with_its_line() {
    let looping = "then = [\"lamp:on\"]\n[[chain]]\nname = 'back'\nrule = [{ when = 'lamp:on', then = 'tür:open' }]";
    for (good, bad, line, message) in [
        ("phy =", "pyh =", 4, "did you mean \"phy\"?"),
        (
            "\"LoRa\"",
            "\"lorra\"",
            4,
            "there is no PHY \"lorra\"; did you mean \"lora\"?",
        ),
        ("\"LoRa\"", "\"ble\"", 5, "BLE advertises on 2402"),
        (
            "\"LoRa\"",
            "\"lora\"\nsf = 13",
            5,
            "sf must be from 7 to 12",
        ),
        (
            "\"LoRa\"",
            "\"sun-fsk\"\nsf = 9",
            5,
            "sf is a setting of lora",
        ),
        (
            "\"868.3 MHz\"",
            "868.3",
            5,
            "868.3 Hz is no radio frequency",
        ),
        ("868.3 MHz", "868,3 MHz", 5, "is not a frequency"),
        ("\"air\"\nphy", "\"../air\"\nphy", 3, "only letters, digits"),
        (
            "\"AIR\"",
            "\"hair\"",
            12,
            "there is no radio \"hair\"; did you mean \"air\"?",
        ),
        ("\"lamp\"", "\"TÜR\"", 11, "named twice"),
        ("\"lamp\"", "\"user\"", 11, "is reserved"),
        ("\"lamp\"", "\"MQTT\"", 11, "is reserved"),
        ("\"lamp\"", "\"a:b\"", 11, "has a colon"),
        ("\"on\"", "7", 13, "a name in quotes, or a list"),
        (
            "tür:open",
            "tur:open",
            17,
            "there is no device \"tur\"; did you mean \"Tür\"?",
        ),
        ("lamp:on", "lamp:onn", 18, "did you mean \"on\"?"),
        ("lamp:on", "lamp", 18, "should read \"device:handler\""),
        ("when = \"tür:open\"", "", 18, "either `when` or `when_all`"),
        (
            "name = \"light\"",
            "name = \"light\"\nminers = []",
            15,
            "1 to 32 miners",
        ),
        ("name = \"light\"", "name = light", 15, "quoted"),
        (
            "[\"lamp:on\"]",
            "[\"tür:open\"]",
            15,
            "the rules form a loop: Tür:open -> Tür:open",
        ),
        (
            "then = [\"lamp:on\"]",
            looping,
            15,
            "loop: lamp:on -> Tür:open -> lamp:on",
        ),
    ] {
        let error = Site::parse(&SITE.replacen(good, bad, 1)).unwrap_err();
        assert!(
            error.line == Some(line) && error.message.contains(message),
            "{bad}: {error}"
        );
    }
}

#[test]
fn a_new_version_keeps_every_number() {
    let first = Site::parse(SITE).unwrap();
    let replaced = SITE.replace("Tür", "gate").replace("tür", "gate");
    let second = Site::parse_after(&replaced, Some(&first)).unwrap();
    let third = Site::parse_after(SITE, Some(&second)).unwrap();
    for site in [&second, &third] {
        assert_eq!(
            ["Tür", "lamp", "gate"].map(|name| site.find_device(name).unwrap().0),
            [3, 4, 5]
        );
        assert_eq!(site.live_devices().count(), 2);
    }
    assert_eq!(Site::parse_after(SITE, Some(&third)), Ok(third));
    let swapped = SITE.replace("\"open\", \"shut\"", "\"shut\", \"open\"");
    let error = Site::parse_after(&swapped, Some(&first)).unwrap_err();
    assert!(
        error.line == Some(9) && error.message.contains("add new ones at the end"),
        "{error}"
    );
}

#[test]
fn a_trigger_keeps_its_number_and_must_start_a_rule() {
    let with = |tables: &str, when: &str| {
        let rule = format!("[[chain.rule]]\nwhen = {when}\nthen = 'lamp:on'");
        format!("trigger = [{tables}]\n{SITE}{rule}")
    };
    let (bell, gate) = (
        "{ name = 'bell', topic = 'a/b' }",
        "{ name = 'gate', topic = 'c' }",
    );
    let first = Site::parse(&with(bell, "'MQTT:Bell'")).unwrap();
    let second = Site::parse_after(&with(gate, "'mqtt:gate'"), Some(&first)).unwrap();
    assert_eq!(second.triggers[0].handler.0, 1);
    assert_eq!(second.home(second.find_handler("mqtt:bell").unwrap()), None);
    for (tables, when, message) in [
        (gate, "'mqtt:bell'", "there is no trigger \"bell\""),
        (bell, "'tür:shut'", "no rule has \"mqtt:bell\" as a trigger"),
        (&bell.replace("a/b", "a/#"), "'mqtt:bell'", "without + or #"),
        (
            &bell.replace('}', ", equals = [1] }"),
            "'mqtt:bell'",
            "`equals` takes",
        ),
    ] {
        let error = Site::parse_after(&with(tables, when), Some(&first)).unwrap_err();
        assert!(error.message.contains(message), "{error}");
    }
    let acting = with(bell, "'mqtt:bell'").replace("then = 'lamp:on'", "then = 'mqtt:bell'");
    assert!(
        Site::parse(&acting)
            .unwrap_err()
            .message
            .contains("cannot be an action")
    );
}

#[test]
fn no_cut_or_spliced_file_panics() {
    let cuts: Vec<_> = SITE.char_indices().map(|(index, _)| index).collect();
    let mut valid = 0;
    for (position, &end) in cuts.iter().enumerate() {
        for &resume in cuts[position..].iter().step_by(7) {
            valid += usize::from(Site::parse(&[&SITE[..end], &SITE[resume..]].concat()).is_ok());
        }
    }
    assert!(valid >= cuts.len());
}
