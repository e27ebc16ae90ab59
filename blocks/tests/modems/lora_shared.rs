//! LoRa against other people's transmitters and recordings.

use crate::common::{capture, good_payloads, receive, shared};
use serde_json::Value;
use tiot_blocks::air::{Noise, noise_power};
use tiot_blocks::lora::Config;

fn vectors(file: &str) -> Vec<Value> {
    serde_json::from_slice(&std::fs::read(shared(file)).unwrap()).unwrap()
}

fn assert_symbols(config: &Config, case: &Value) {
    let payload = hex::decode(case["payload"].as_str().unwrap()).unwrap();
    let expected: Vec<u16> = serde_json::from_value(case["symbols"].clone()).unwrap();
    assert_eq!(config.symbols(&payload).unwrap(), expected, "{config:?}");
}

#[test]
#[ignore = "needs TIOT_SHARED: gr-lora_sdr's symbols"]
fn symbols_match_gr_lora_sdr() {
    let cases = vectors("vectors/lora-symbols.json");
    assert!(cases.len() >= 28);
    for case in &cases {
        let length = case["payload"].as_str().unwrap().len() / 2;
        let config = Config {
            sf: case["sf"].as_u64().map(|sf| sf as u8),
            bandwidth: case["bw"].as_f64().unwrap(),
            coding_rate: case["cr"].as_str().unwrap()[2..].parse().unwrap(),
            crc: case["crc"] == true,
            implicit: (case["implicit_header"] == true).then_some(length as u8),
            ..Config::default()
        };
        let sf = config.sf.unwrap();
        assert_eq!(
            case["low_data_rate"],
            f64::from(1 << sf) / config.bandwidth > 16e-3
        );
        assert_symbols(&config, case);
    }
    for case in &vectors("vectors/lora-trial-symbols.json") {
        assert_symbols(&Config::default(), case);
    }
}

/// File, sample rate, spreading factor, bandwidth, sync word and preamble.
#[rustfmt::skip]
const CAPTURES: [(&str, f64, u8, f64, u8, u16); 6] = [
    ("lora-unicorn_sf11_bw125_hh_crc_2msps.cs8", 2e6, 11, 125e3, 0x12, 6),
    ("lora-oat4cat_sf11_bw500_ldro_2400ksps.cu8", 2.4e6, 11, 500e3, 0x13, 20),
    ("lora-mlora_sf7_bw125_0dbm_1msps.cf32", 1e6, 7, 125e3, 0x00, 8),
    ("lora-synthetic_grlorasdr_sf7_cr46_500ksps.cf32", 500e3, 7, 125e3, 0x12, 8),
    ("lora-synthetic_grlorasdr_sf9_cr48_500ksps.cf32", 500e3, 9, 125e3, 0x12, 8),
    ("lora-synthetic_yakir_sf7_cr45_8frames_125ksps.cf32", 125e3, 7, 125e3, 0x12, 8),
];

/// Two of them have the unusual low-data-rate setting, which must be found by trying.
#[test]
#[ignore = "needs TIOT_SHARED: recordings"]
fn recordings_decode_with_their_settings_and_with_only_the_bandwidth() {
    for (file, rate, sf, bandwidth, sync_word, preamble) in CAPTURES {
        let (samples, payloads) = capture(file);
        let blind = Config {
            sf: None,
            sync_word: None,
            bandwidth,
            ..Config::default()
        };
        let informed = Config {
            sf: Some(sf),
            sync_word: Some(sync_word),
            preamble,
            ..blind
        };
        for config in [informed, blind] {
            let frames = receive(&config, rate, &samples);
            assert_eq!(good_payloads(&frames), payloads, "{file} with {config:?}");
            for frame in frames {
                assert!(frame.details.contains(&("sync", sync_word.into())));
            }
        }
    }
}

/// Semtech's chips give their symbols other phases than software transmitters do. A receiver
/// that does not expect them loses over a decibel, and a third of these frames.
#[test]
#[ignore = "needs TIOT_SHARED: recordings"]
fn a_real_transmitter_is_heard_coherently_in_added_noise() {
    let (file, rate, sf, bandwidth, sync_word, _) = CAPTURES[1];
    let config = Config {
        sf: Some(sf),
        sync_word: Some(sync_word),
        bandwidth,
        ..Config::default()
    };
    let (clean, payloads) = capture(file);
    let power = clean.iter().map(|x| f64::from(x.norm_sqr())).sum::<f64>() / clean.len() as f64;
    for seed in 0..3 {
        let mut samples = clean.clone();
        Noise::new(seed, power * noise_power(-22.0, bandwidth, rate)).add_to(&mut samples);
        assert_eq!(good_payloads(&receive(&config, rate, &samples)), payloads);
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: the cases"]
fn frames_made_after_public_bug_reports_decode() {
    let with = |sf, bandwidth, sync_word, implicit| Config {
        sf: Some(sf),
        bandwidth: tiot_blocks::lora::exact_bandwidth(bandwidth),
        sync_word: Some(sync_word),
        implicit,
        ..Config::default()
    };
    let json = |name: &str| -> Value {
        serde_json::from_slice(&std::fs::read(shared("cases").join(name)).unwrap()).unwrap()
    };
    for (name, config) in [
        ("signed-sync-sf9-0x2b", with(9, 250e3, 0x2b, None)),
        ("nominal-bw-41.7k", with(10, 41.7e3, 0x12, None)),
        ("sf6-implicit", with(6, 125e3, 0x12, Some(30))),
    ] {
        let file = format!("{name}.sigmf-meta");
        let rate = json(&file)["global"]["core:sample_rate"].as_f64().unwrap();
        let bytes = std::fs::read(shared(&format!("cases/{name}.sigmf-data"))).unwrap();
        let value = |&octets: &[u8; 2]| f32::from(i16::from_le_bytes(octets));
        let values = Vec::from_iter(bytes.as_chunks().0.iter().map(value));
        let frames = receive(&config, rate, bytemuck::cast_slice(&values));
        let got = Value::from_iter(good_payloads(&frames).iter().map(hex::encode));
        let manifest = json("manifest.json");
        let case = manifest
            .as_array()
            .unwrap()
            .iter()
            .find(|it| it["file"] == file);
        assert_eq!(got, case.unwrap()["payloads"], "{name}");
    }
}
