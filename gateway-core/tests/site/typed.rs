//! Site files as people type and save them: the clean result, or the line and the cause.

use std::fs;

use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::VerifierKey;
use tiot_gateway::site::mqtt::{self, FeedSettings, MirrorSettings};
use tiot_gateway::site::{Site, SiteError, SiteFile, http, links, nodes, sdr};
use tiot_protocol::Span;

const FULL: &str = include_str!("full.toml");

fn saved(octets: impl AsRef<[u8]>) -> Result<SiteFile, SiteError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, octets).unwrap();
    SiteFile::read(file.path())
}

/// The site, and all its settings in words.
pub fn read(file: &SiteFile) -> Result<(Site, String), SiteError> {
    let site = file.site(None)?;
    let settings = (
        (sdr::permission(file)?, sdr::sdrs(file, &site)?),
        (links::read(file, &site)?, nodes::read(file, &site)?),
        http::Settings::read(file)?,
        (
            mqtt::Settings::read(file, &site)?,
            FeedSettings::read(file)?,
        ),
    );
    Ok((site, format!("{settings:?}")))
}

fn load(octets: impl AsRef<[u8]>) -> Result<(Site, String), SiteError> {
    read(&saved(octets)?)
}

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

fn decomposed(text: &str) -> String {
    text.replace('ü', "u\u{308}").replace('ö', "o\u{308}")
}

/// The text in each encoding, with each kind of line end.
fn encodings(text: &str) -> Vec<Vec<u8>> {
    let mut all = Vec::new();
    for (mark, end) in [("", "\n"), ("\u{feff}", "\r\n"), ("", "\r\n"), ("", "\r")] {
        let text = format!("{mark}{}", text.replace('\n', end));
        all.extend([u16::to_le_bytes, u16::to_be_bytes].map(|unit| utf16(&text, unit)));
        all.push(text.into());
    }
    all
}

fn line_of(text: &str) -> Option<usize> {
    Some(FULL[..FULL.find(text).unwrap()].split('\n').count())
}

#[test]
fn the_clean_file_means_what_it_says() {
    let file = saved(FULL).unwrap();
    let site = file.site(None).unwrap();
    let frequencies: Vec<_> = site.radios.iter().map(|radio| radio.frequency).collect();
    assert_eq!(frequencies, [869_525_000, 868_300_000]);
    assert_eq!(site.radios[1].link.wake_interval, Some(Span::millis(250)));
    assert_eq!(site.schedules[0].offset, Span::secs(5 * 3600 + 1800));
    assert_eq!(site.chains[0].rules[1].within, Some(Span::secs(600)));
    assert_eq!(sdr::sdrs(&file, &site).unwrap()[0].rx.gain, Some(20.5));
    let settings = mqtt::Settings::read(&file, &site).unwrap().unwrap();
    assert_eq!(settings.topic, "tiot/müller%27s%20home");
}

#[test]
fn every_encoding_and_line_end_gives_the_same_site_and_the_same_lines() {
    let clean = load(FULL).unwrap();
    for octets in encodings(FULL)
        .into_iter()
        .chain(encodings(&decomposed(FULL)))
    {
        assert_eq!(load(octets).as_ref(), Ok(&clean));
    }
    for octets in encodings(&FULL.replace("ppm =", "pmm =")) {
        assert_eq!(load(octets).unwrap_err().line, line_of("ppm ="));
    }
}

#[test]
fn an_edited_file_keeps_its_encoding() {
    let edited = FULL.replace("cut = 12", "cut = 13");
    for (before, after) in encodings(FULL).iter().zip(encodings(&edited)).take(9) {
        let file = saved(before).unwrap();
        let text = file.text().replace("cut = 12", "cut = 13");
        assert_eq!(file.with_text(text).to_octets(), after);
    }
}

#[test]
fn what_is_not_unicode_is_refused_with_its_line() {
    let latin1: Vec<u8> = FULL.chars().map(|c| c as u8).collect();
    let utf32: Vec<u8> = FULL
        .chars()
        .map(u32::from)
        .flat_map(u32::to_le_bytes)
        .collect();
    let mut cut = utf16("\n\nname", u16::to_le_bytes);
    cut.pop();
    for (octets, line, cause) in [
        (latin1, 2, "0xFC is not UTF-8, but perhaps from a code page"),
        (utf32, 1, "UTF-32"),
        (cut, 3, "UTF-16 text breaks off"),
        ("name = 'a'\r\0\0".into(), 2, "NUL"),
    ] {
        let error = saved(octets).unwrap_err();
        assert!(
            error.line == Some(line) && error.message.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn other_spellings_mean_the_same() {
    let clean = load(FULL).unwrap();
    for (usual, other) in [
        ("\"868.3 MHz\"", "868300000"),
        ("\"868.3 MHz\"", "868_300_000"),
        ("\"868.3 MHz\"", "868.3e6"),
        ("868.3 MHz", "868300000"),
        ("868.3 MHz", "868.300\u{a0}mhz"),
        ("868.3 MHz", " 868300\u{202f}KHZ "),
        ("\"100k\"", "\"100 kbit/s\""),
        ("\"sun-fsk\"", "\"SUN FSK\""),
        ("\"lora\"", "'LoRa '"),
        ("EU868", "eu-868"),
        ("10 min", "10 Minutes"),
        ("06:30+01:00", "5:30 UTC"),
        ("Tür 1:öffnen", "TU\u{308}R\u{a0}1 : ÖFFNEN"),
        ("name = \"Tür 1\"", "name = \" Tür\u{a0}1\""),
        ("device = \"Tür 1\"", "device = \"tu\u{308}r 1\""),
        ("handler = \"öffnen\"", "handler = \"O\u{308}ffnen\""),
        ("schedule:früh", "Schedule:FRU\u{308}H"),
        ("radio = \"fsk\"", "radio = \"FSK\""),
        ("falling", "Falling"),
        ("20.5 dB", "20.5db"),
        ("driver=none", "Driver = NONE"),
        ("127.0.0.1:847", "LocalHost:847"),
        ("home.example", " Home.Example "),
        ("mqtt://", "MQTT://"),
        ("ca.pem", "ca.pem "),
    ] {
        assert!(FULL.contains(usual), "{usual}");
        assert_eq!(
            load(FULL.replace(usual, other)).as_ref(),
            Ok(&clean),
            "{other}"
        );
    }
}

#[test]
fn a_device_has_one_key_however_its_name_is_typed() {
    let key = |text: &str| {
        let device = &Site::parse(text).unwrap().devices[3];
        Keys::new([1; 32]).device(device).id()
    };
    assert_eq!(key(FULL), key(&FULL.replace("Tür 1", "TU\u{308}R\u{a0}1")));
    assert_ne!(key(FULL), key(&FULL.replace("Tür 1", "Tur 1")));
}

#[test]
fn each_slip_is_named_with_its_line() {
    const MHZ: &str = "\"868.3 MHz\"";
    for (good, bad, cause) in [
        (MHZ, "\"868,3 MHz\"", "write decimals with a point"),
        (MHZ, "\"868 300 000\"", "nothing between thousands"),
        (MHZ, "\"868.300.000 Hz\"", "nothing between thousands"),
        (MHZ, "868,3", "write decimals with a point"),
        (MHZ, "868.3", "868.3 Hz is no radio frequency"),
        (MHZ, "868.3 MHz", "a number with its unit, go in quotes"),
        (MHZ, "868.3MHz", "a number with its unit, go in quotes"),
        (MHZ, "“868.3 MHz”", "column 13 has a curly quote"),
        (MHZ, "\"868.3 MHz”", "column 23 has a curly quote"),
        ("\"lora\"", "‘lora’", "curly quote"),
        ("sf = 7", "sf\u{a0}= 7", "column 3 has a no-break"),
        ("sf = 7", "\u{a0}\u{a0}sf = 7", "column 1 has a no-break"),
        ("sf = 7", "sf =\u{a0}7", "column 5 has a no-break"),
        (
            "sf = 7",
            "\u{feff}sf = 7",
            "an invisible character (U+FEFF)",
        ),
        ("sf = 7", "sf = \"7\"", "expected a whole number"),
        ("sf = 7", "SF = 7", "did you mean \"sf\"?"),
        ("sf = 7", "freq = 7", "did you mean \"frequency\"?"),
        ("sf = 7", "transmit = true", "above the first table"),
        ("sf = 7", "\"\\u001b[2J\" = 7", "`\\u{1b}[2J`"),
        ("\"lora\"", "\"lorawan\"", "did you mean \"lora\"?"),
        ("\"EU868\"", "\"EU863\"", "did you mean \"EU868\"?"),
        ("transmit = true", "transmit = True", "true or false"),
        ("private = true", "private = \"yes\"", "true or false"),
        (
            "name = \"lamp\"",
            "name = \"lamp\u{200b}\"",
            "lamp\\u{200b}",
        ),
        ("name = \"lamp\"", "name = \"tu\u{308}r 1\"", "named twice"),
        ("[\"on\", \"off\"]", "\"on, off\"", "each handler by itself"),
        ("\"06:30+01:00\"", "06:30:00", "with its zone"),
        ("\"10 min\"", "\"1M\"", "not a length of time"),
        ("\"20 ms\"", "20", "needs a unit: \"20ms\""),
        (
            "schedule:früh",
            "shedule:früh",
            "did you mean \"schedule\"?",
        ),
        ("schedule:früh", "schedule:fruh", "did you mean \"früh\"?"),
        ("mqtt:bell", "mqtt:bel", "did you mean \"bell\"?"),
        ("zigbee/küche", "zigbee/küche ", "ends with a space"),
        ("zigbee/küche", "tiot/müller%27s%20home/a", "could loop"),
        ("\"lamp\"]", "\"lamb\"]", "did you mean \"lamp\"?"),
        ("[[chain.rule]]", "[[rule]]", "write [[chain.rule]]"),
        ("# Every", "```toml\n#", "a fence from Markdown"),
        ("[[schedule]]", "[[shedule]]", "did you mean \"schedule\"?"),
        ("[[link]]", "[link]", "double brackets"),
        ("[http]", "[[http]]", "single brackets"),
        (
            "radio = \"fsk\"\nudp",
            "radio = \"weit-draußen\"\nudp",
            "has both",
        ),
        (
            "device = \"lamp\"",
            "device = \"lam\"",
            "did you mean \"lamp\"?",
        ),
        ("\"falling\"", "\"faling\"", "did you mean \"falling\"?"),
        ("ppm = 2", "ppm = \"2,5\"", "like 2.5"),
        ("ppm = 2", "radios = \"fsk\"", "leave `radios` out"),
        ("\"ca.pem\"", "\"C:\\Users\\ca.pem\"", "single quotes"),
        ("\"ca.pem\"", "\"C:\\tls\"", "single quotes"),
    ] {
        let error = load(FULL.replacen(good, bad, 1)).expect_err(bad);
        assert!(
            error.line == line_of(good) && error.message.contains(cause),
            "{bad}: {error}"
        );
    }
}

/// Each text with one key or table of `text` mistyped, with its line and the right word.
fn misspellings(text: &str) -> Vec<(String, usize, &str)> {
    let mut all = Vec::new();
    for (number, line) in text.lines().enumerate() {
        let key = line.split([' ', ']']).next().unwrap();
        let word = key.rsplit(['[', '.']).next().unwrap();
        if !word.is_empty() && word != "#" {
            for wrong in [word.to_uppercase(), format!("{word}x")] {
                let mut lines: Vec<_> = text.lines().map(str::to_owned).collect();
                lines[number] = line.replacen(word, &wrong, 1);
                all.push((lines.join("\n"), number + 1, word));
            }
        }
    }
    all
}

#[test]
fn no_misspelt_key_or_table_is_passed_over_even_where_it_is_not_needed() {
    let all = misspellings(FULL);
    assert!(all.len() > 120);
    for (text, line, word) in all {
        let error = Site::parse(&text).expect_err(word);
        let suggests = error.message.contains(&format!("did you mean {word:?}?"));
        assert!(error.line == Some(line) && suggests, "{word}: {error}");
    }
}

#[test]
fn a_rule_without_its_chain_is_told_so() {
    let error = Site::parse("name = 'a'\n[[chain.rule]]\nthen = 'a:b'").unwrap_err();
    assert!(
        error.line == Some(2) && error.message.contains("needs [[chain]]"),
        "{error}"
    );
}

#[test]
fn a_mirrors_file_is_read_alike() {
    let key = VerifierKey::of(&Keys::new([1; 32]).signing());
    let text = format!(
        "name = 'büro.example'\nbroker = 'mqtt://127.0.0.1'\n[[site]]\nname = 'home'\nkey = '{key}'\n"
    );
    let load = |octets: &[u8]| MirrorSettings::read(&saved(octets)?);
    for octets in encodings(&decomposed(&text).replace("'home'", "' home '")) {
        let settings = load(&octets).unwrap();
        let site = &settings.sites[0];
        assert_eq!(
            (&*settings.name, &*site.name, &site.key),
            ("büro.example", "home", &key)
        );
    }
    for (text, line, word) in misspellings(&text) {
        let error = load(text.as_bytes()).unwrap_err();
        let suggests = error.message.contains(&format!("did you mean {word:?}?"));
        assert!(error.line == Some(line) && suggests, "{word}: {error}");
    }
}

#[test]
fn only_a_change_of_meaning_asks_for_a_restart() {
    let file = saved(FULL).unwrap();
    let changes = |from, to| file.differences_in_setup(&file.with_text(FULL.replace(from, to)));
    assert_eq!(changes("cut = 12", "# shorter\ncut = 9"), [""; 0]);
    assert_eq!(changes("127.0.0.1:847", "127.0.0.1:947"), ["link", "http"]);
}

#[test]
fn a_revoked_device_takes_its_triggers_along_and_hides_no_slip() {
    let text = FULL.replace("[\"on\", \"off\"]", "[\"on\", \"off\"]\nrevoked = true");
    let (site, _) = load(&text).unwrap();
    assert_eq!((site.triggers.len(), site.schedules.len()), (0, 0));
    for (good, bad) in [("lamp:off", "lamp:of"), ("Tür 1:close", "Tor 1:close")] {
        let error = load(text.replace(good, bad)).unwrap_err();
        assert!(error.message.contains("did you mean"), "{error}");
    }
}
