//! What people type: PHY specs, quantities and site files. And the gateway's small text files.

use tiot::io::iq::Datatype;
use tiot::io::sdr::rules::Regulator;
use tiot::io::spec::Spec;
use tiot_blocks::{Complex32, Receiver};
use tiot_gateway::history::{Leaf, State, UnixTime};
use tiot_gateway::http::{Access, HostName, Tokens};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Author, VerifierKey};
use tiot_gateway::quantity::{duration, hertz};
use tiot_gateway::site::mqtt::MirrorSettings;
use tiot_gateway::site::sdr::{DeviceArgs, Permission, Region};
use tiot_gateway::site::{Definition, SiteFile, SiteRadio, Value, http};
use tiot_protocol::{Phy, Radio, Span};

use crate::input::{lines, texts};
use crate::{Bench, Parser};

pub const PARSERS: &[Parser] = &[
    Parser::new("spec", spec, spec_seeds),
    Parser::new("word", word, word_seeds),
    Parser::new("site", site, site_seeds),
    Parser::new("mirror", mirror, mirror_seeds),
    Parser::new("token", token, token_seeds),
    Parser::new("airtime", airtime, airtime_seeds),
    Parser::new("terms", terms, terms_seeds),
];

/// A site with every table.
pub const FULL_SITE: &str = include_str!("site.toml");

const CARE_HOME: &str = include_str!("care-home.toml");

/// A spec, and on the next line a sample rate. What is accepted must make a working modem.
fn spec(_: &Bench, input: &[u8]) -> bool {
    let [text, rate] = lines(input);
    let Ok(spec) = text.parse::<Spec>().map_err(|error| error.to_string()) else {
        return false;
    };
    assert_eq!(spec.as_str().parse().as_ref(), Ok(&spec));
    if let Ok(waveform) = spec.modem().waveform(b"\x42\x02hi") {
        let mut samples = [Complex32::ZERO; 8];
        waveform.fill(0.0, waveform.duration() / 8.0, &mut samples);
        assert!(waveform.duration() > 0.0 && samples.iter().all(|it| it.is_finite()));
    }
    let Ok(rate) = hertz(&rate) else {
        return false;
    };
    let center = spec.frequency().unwrap_or(2402e6);
    let Ok(channels) = Spec::each_channel_within(&[spec], rate, &[center]) else {
        return false;
    };
    let tunings = Vec::from_iter(channels.iter().flat_map(|it| it.tuning(Some(center))));
    let Ok(mut receiver) = Receiver::new(rate, &tunings) else {
        return false;
    };
    let mut frames = Vec::new();
    receiver.push(&[Complex32::ONE; 64], &mut frames);
    receiver.finish(&mut frames);
    true
}

fn spec_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&[
        "lora:sf=7,bw=125k,sync=any,preamble=12,ldro=on,invert=off,cr=4/6,crc=no,implicit=4\n1M",
        "LoRa: sf=8, freq=2402.1 MHz\n2.4e6",
        "ble:channel=37,access-address=0x8e89bed6,crc_init=0x555555\n2Msps",
        "oqpsk:channel=11\n10M",
        "ble:channel=all,rate=2M\n20M",
        "lora:plan=eu868,sf=5,sync=0x3444\n2M",
        "sun-oqpsk:chiprate=1000k,mode=1,fcs=16,offset=-250k\n3M",
        "sun-fsk:rate=50k,index=0.5,bit-order=msb,fec=rsc,interleave=on,sfd=1,whitening=0\n250k",
    ])
}

/// The input as each kind of value that stands alone. What is printed must read back the same.
fn word(_: &Bench, input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let accepted = [
        hertz(&text).is_ok_and(|value| {
            assert_eq!(hertz(&value.to_string()), Ok(value));
            true
        }),
        duration(&text).is_ok(),
        text.parse::<HostName>().is_ok(),
        reads_back::<Datatype>(&text),
        reads_back::<DeviceArgs>(&text),
        reads_back::<UnixTime>(&text),
        text.parse::<Value>().is_ok_and(|value| {
            let read = if value.is_text() {
                Value::text
            } else {
                Value::from_json
            };
            assert_eq!(read(&value.to_string()), Ok(value));
            true
        }),
    ];
    accepted.contains(&true)
}

fn reads_back<T: std::str::FromStr + ToString + PartialEq>(text: &str) -> bool {
    text.parse::<T>().is_ok_and(|value| {
        let printed = value.to_string();
        assert!(printed.parse().ok() == Some(value), "{printed:?}");
        true
    })
}

fn word_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&[
        "−868.3 MHz",
        "2_000e3 s/s",
        "1.5 µs",
        "[::1]",
        "ci16_be",
        "driver=uhd, type=b200",
        "2026-03-01T18:30:00.5Z",
    ])
}

/// All that `tiot check` reads. A site that passes must be one that the ledger takes.
fn site(bench: &Bench, input: &[u8]) -> bool {
    let Ok(file) = SiteFile::read(&bench.write("site.toml", input)) else {
        return false;
    };
    let Ok(site) = file.definition(None).map_err(|error| error.to_string()) else {
        return false;
    };
    assert_eq!(file.definition(Some(&site)).as_ref().ok(), Some(&site));
    record(&mut State::default(), &site);
    static BEFORE: std::sync::LazyLock<Definition> =
        std::sync::LazyLock::new(|| Definition::parse(FULL_SITE, None).unwrap());
    if let Ok(after) = file.definition(Some(&BEFORE)) {
        let mut state = State::default();
        record(&mut state, &BEFORE);
        record(&mut state, &after);
    }
    let tables = [
        tiot::graphs::radios::sdrs::warnings(&file, &site).is_ok(),
        tiot::io::links::warnings(&file, &site).is_ok(),
        tiot_gateway::mqtt::check(&file, &site).is_ok(),
        http::Settings::read(&file).is_ok(),
    ];
    !tables.contains(&false)
}

fn record(state: &mut State, site: &Definition) -> Vec<Leaf> {
    let leaves = state.record_site(site, UnixTime(0)).expect("a sound site");
    assert_eq!(state.definition().as_ref(), Some(site));
    leaves
}

/// The leaf with a site's terms, as a forged ledger has it. Events are then put through its rules.
fn terms(_: &Bench, input: &[u8]) -> bool {
    static SITE: std::sync::LazyLock<Definition> =
        std::sync::LazyLock::new(|| Definition::parse(CARE_HOME, None).unwrap());
    let mut state = State::default();
    let applied = Leaf::decode(input).and_then(|leaf| state.apply_leaf(&leaf, [0; 32]));
    if applied.is_err() || state.site() != Some(SITE.site()) {
        return false;
    }
    let mut author = Author::resume(state);
    for event in [
        "corridor:motion",
        "corridor:smoke",
        "bed:call",
        "freezer:temperature",
    ] {
        author.fire(event).time.0 >>= input.len() % 64;
        author.finish_block();
    }
    true
}

fn terms_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let site = Definition::parse(CARE_HOME, None).unwrap();
    vec![record(&mut State::default(), &site)[0].encode()]
}

fn site_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let mut seeds = texts(&[FULL_SITE, Author::EXAMPLE, CARE_HOME]);
    let marked = format!("\u{feff}{}", Author::EXAMPLE.replace('\n', "\r\n"));
    seeds.push(marked.encode_utf16().flat_map(u16::to_le_bytes).collect());
    seeds
}

fn mirror(bench: &Bench, input: &[u8]) -> bool {
    let file = SiteFile::read(&bench.write("mirror.toml", input));
    file.is_ok_and(|file| MirrorSettings::read(&file).is_ok())
}

fn mirror_seeds(_: &Bench) -> Vec<Vec<u8>> {
    let key = VerifierKey::of(&Keys::new([7; 32]).signing());
    let sites = format!("site = [{{ name = \"house\", key = \"{key}\" }}]");
    texts(&[&format!(
        "name = \"m\"\nbroker = \"mqtts://localhost:1\"\n{sites}"
    )])
}

/// The file of the token `ana`. It must not pass for that of a token which `ana` does not revoke.
fn token(bench: &Bench, input: &[u8]) -> bool {
    let tokens = Tokens::new(&bench.path(""));
    std::fs::create_dir_all(bench.path("tokens")).unwrap();
    bench.write(&token_file(), input);
    let listed = tokens.list().unwrap();
    assert!(
        listed
            .iter()
            .all(|it| it.name.trim().to_lowercase() == "ana")
    );
    !listed.is_empty()
}

fn token_file() -> String {
    use sha2::Digest;
    format!("tokens/{}", hex::encode(&sha2::Sha256::digest("ana")[..8]))
}

fn token_seeds(bench: &Bench) -> Vec<Vec<u8>> {
    let tokens = Tokens::new(&bench.path("seed")).with_keys(&Keys::new([7; 32]));
    tokens.add("Ana", Access::Write).unwrap();
    let seed = std::fs::read(bench.path("seed").join(token_file())).unwrap();
    tokens.revoke("ana").unwrap();
    vec![seed]
}

/// Accepted if it books airtime. No file may raise the budget.
fn airtime(bench: &Bench, input: &[u8]) -> bool {
    let permission = Permission {
        region: Some(Region::Eu868),
        transmit: true,
    };
    let radio = SiteRadio {
        name: "fsk".into(),
        frequency: 868_950_000,
        link: Radio {
            phy: Phy::SunFsk { rate: 50_000 },
            wake_interval: None,
        },
    };
    let regulator = Regulator::stored(permission, &bench.write("airtime", input)).unwrap();
    let permit = regulator.permit(&radio).unwrap();
    let duty = permit.duty().unwrap();
    assert!(!permit.take(duty.allowed + Span(1)));
    duty.used > Span::ZERO
}

/// A time in the future counts from now.
fn airtime_seeds(_: &Bench) -> Vec<Vec<u8>> {
    texts(&["868700 1767225600000000 900\n868700 99999999999999999 250000\n"])
}
