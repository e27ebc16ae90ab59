//! SUN FSK against the standard's examples, recordings and simulated air.

use std::f32::consts::PI;

use crate::common::{
    Trial, capture, good_payloads, random_payloads, receive, receive_tuned, shared,
};
use serde_json::Value;
use tiot_blocks::air::{Noise, noise_power};
use tiot_blocks::sun_fsk::{BitOrder, Config, Fec};
use tiot_blocks::{Complex32, Fcs, Frame, Modem, PayloadError, Rejection, Tuning};

const RATE: f64 = 400e3;
const ACK: [u8; 3] = [0x02, 0x00, 0x6a];

fn coded(code: Fec) -> Config {
    Config {
        fec: Some(code),
        ..Config::default()
    }
}

fn detail(frame: &Frame, key: &str) -> Option<i64> {
    frame
        .details
        .iter()
        .find(|detail| detail.0 == key)
        .map(|detail| detail.1)
}

/// Unfiltered FSK with index 1, made without the transmitter.
fn plain_fsk(bits: &[bool]) -> Vec<Complex32> {
    let mut eighths = 0;
    let sample = |bit| {
        eighths += if bit { 1 } else { -1 };
        Complex32::cis(PI / 8.0 * eighths as f32)
    };
    bits.iter().flat_map(|&bit| [bit; 8]).map(sample).collect()
}

/// Annex O.2 and O.3 of 802.15.4g-2012, and the same frame with FCS-16.
#[test]
fn the_transmitter_matches_the_uncoded_examples() {
    for (fcs, whitening, expected) in [
        (Fcs::Bits32, false, "55555555904e00074000565d29fa28"),
        (Fcs::Bits32, true, "55555555904e08074f70e5326a6260"),
        (Fcs::Bits16, false, "55555555904e1005400056279e"),
    ] {
        let bits = Config {
            fcs,
            whitening,
            ..Config::default()
        }
        .air_bits(&ACK)
        .unwrap();
        let octet = |bits: &[bool]| {
            bits.iter()
                .fold(0, |octet, &bit| octet << 1 | u8::from(bit))
        };
        assert_eq!(
            hex::encode(bits.chunks(8).map(octet).collect::<Vec<_>>()),
            expected
        );
    }
}

/// Each vector's name, settings, payload and bits.
fn vectors(file: &str) -> Vec<(String, Config, Vec<u8>, Vec<bool>)> {
    let text = std::fs::read(shared("vectors").join(file)).unwrap();
    let vector = |vector: &Value| {
        let text = |key: &str| vector[key].as_str().unwrap();
        let config = Config {
            fcs: if vector["fcs_octets"] == 2 {
                Fcs::Bits16
            } else {
                Fcs::Bits32
            },
            whitening: vector["whitened"] == true,
            fec: vector["fec"]
                .as_str()
                .map(|code| if code == "rsc" { Fec::Rsc } else { Fec::Nrnsc }),
            sfd_set: text("sfd_bits").ends_with("101101").into(),
            preamble: 2,
            ..Config::default()
        };
        let mut payload = hex::decode(text("psdu_hex")).unwrap();
        payload.truncate(payload.len() - config.fcs.octets());
        let bits = text("air_bits").chars().map(|bit| bit == '1').collect();
        (text("name").to_owned(), config, payload, bits)
    };
    serde_json::from_slice::<Vec<Value>>(&text)
        .unwrap()
        .iter()
        .map(vector)
        .collect()
}

#[test]
#[ignore = "needs TIOT_SHARED: other people's vectors"]
fn the_transmitter_matches_annex_o() {
    let all = [
        vectors("sun-fsk-annex-o.json"),
        vectors("sun-fsk-fcs16.json"),
    ]
    .concat();
    assert_eq!(all.len(), 5);
    for (name, config, payload, bits) in all {
        let preamble = if config.fcs == Fcs::Bits16 { 2 } else { 4 };
        assert_eq!(
            Config { preamble, ..config }.air_bits(&payload).unwrap(),
            bits,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: other people's vectors"]
fn the_receiver_reads_every_vector() {
    let all = [
        "sun-fsk-annex-o.json",
        "sun-fsk-fcs16.json",
        "sun-fsk-efr32-bits.json",
    ]
    .map(vectors)
    .concat();
    assert_eq!(all.len(), 12);
    for (name, _, payload, bits) in all {
        let frames = receive(&Config::default(), RATE, &plain_fsk(&bits));
        assert_eq!(good_payloads(&frames), [payload], "{name}");
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: other people's recordings"]
fn the_recordings_decode() {
    for (file, rate, index) in [
        ("sun-efr32_fsk_mode1b_50k_8msps.cf32", 50e3, 1.0),
        ("sun-efr32_fsk_mode2a_100k_8msps.cf32", 100e3, 0.5),
    ] {
        let (samples, payloads) = capture(file);
        let config = Config {
            rate,
            index,
            ..Config::default()
        };
        assert_eq!(
            good_payloads(&receive(&config, 8e6, &samples)),
            payloads,
            "{file}"
        );
    }
}

#[test]
fn one_receiver_recognises_every_kind_of_frame() {
    for kind in 0..48_u8 {
        let bit = |n: u8| kind >> n & 1;
        let sender = Config {
            fcs: [Fcs::Bits32, Fcs::Bits16][usize::from(bit(0))],
            whitening: bit(1) == 1,
            sfd_set: bit(2),
            interleave: bit(3) == 1,
            fec: [None, Some(Fec::Rsc), Some(Fec::Nrnsc)][usize::from(kind / 16)],
            ..Config::default()
        };
        let sent = [1, 2, 41].map(|length| random_payloads(kind.into(), 1, length).remove(0));
        for snr_db in [14.0, 30.0] {
            let samples = Trial::new(RATE, snr_db, 50e3).samples(&sender, &sent);
            let frames = receive(&Config::default(), RATE, &samples);
            assert_eq!(good_payloads(&frames), sent, "{sender:?}");
            let told =
                ["fcs", "whitened", "sfd", "rsc", "interleaved"].map(|key| detail(&frames[2], key));
            let expected = [
                Some(32 >> bit(0)),
                Some(bit(1).into()),
                Some(bit(2).into()),
                sender.fec.map(|code| (code == Fec::Rsc).into()),
                sender.fec.map(|_| bit(3).into()),
            ];
            assert_eq!(told, expected, "{sender:?}");
        }
    }
}

#[test]
fn the_other_bit_order_mirrors_each_octet() {
    let msb = Config {
        bit_order: BitOrder::Msb,
        ..Config::default()
    };
    let mirrored = [0x40, 0x00, 0x56];
    assert_eq!(msb.air_bits(&mirrored), Config::default().air_bits(&ACK));
    let samples = Config::default().waveform(&ACK).unwrap().sampled(RATE);
    assert_eq!(good_payloads(&receive(&msb, RATE, &samples)), [mirrored]);
}

#[test]
fn every_rate_bears_60_khz_of_carrier_error() {
    let sent = random_payloads(1, 20, 30);
    for (rate, index) in [
        (50e3, 1.0),
        (50e3, 0.5),
        (100e3, 0.5),
        (100e3, 1.0),
        (150e3, 0.5),
        (200e3, 0.5),
        (200e3, 1.0),
    ] {
        let config = Config {
            rate,
            index,
            ..Config::default()
        };
        for (cfo_hz, snr_db) in [(60e3, 12.0), (50e3, 12.0), (25e3, 12.0), (60e3, 30.0)] {
            let trial = Trial {
                cfo_hz,
                ..Trial::new(8.0 * rate, snr_db, rate)
            };
            assert_eq!(
                trial.received(&config, &sent),
                20,
                "{rate}, {index}: {trial:?}"
            );
        }
    }
}

#[test]
fn the_longest_frames_bear_300_ppm_of_clock_error() {
    let sent = random_payloads(2, 4, 2043);
    for (config, snr_db) in [
        (Config::default(), 13.0),
        (Config::default(), 30.0),
        (coded(Fec::Nrnsc), 9.0),
    ] {
        let trial = Trial {
            cfo_hz: 60e3,
            clock_ppm: 300.0,
            ..Trial::new(RATE, snr_db, 50e3)
        };
        assert_eq!(
            trial.received(&config, &sent),
            4,
            "{:?} at {snr_db} dB",
            config.fec
        );
    }
}

#[test]
fn nine_frames_in_ten_arrive_at_the_sensitivity_limit() {
    let short_fcs = Config {
        fcs: Fcs::Bits16,
        ..Config::default()
    };
    for (config, snr_db) in [
        (Config::default(), 8.0),
        (short_fcs, 11.0),
        (coded(Fec::Rsc), 5.5),
        (coded(Fec::Nrnsc), 5.5),
    ] {
        let trial = Trial {
            cfo_hz: 17e3,
            clock_ppm: 20.0,
            ..Trial::new(RATE, snr_db, 50e3)
        };
        let received = trial.received(&config, &random_payloads(3, 200, 30));
        assert!(received >= 180, "{received} for {config:?}");
    }
}

#[test]
fn a_frame_starts_where_its_preamble_does() {
    for preamble in [2, 3, 4, 5, 8, 24, 64] {
        let config = Config {
            preamble,
            ..Config::default()
        };
        let trial = Trial::new(RATE, 14.0, 50e3);
        let bursts = trial.bursts(&config, &[ACK.to_vec()]);
        let frames = receive(&config, RATE, &trial.render(&bursts));
        assert_eq!(frames.len(), 1, "{preamble} octets");
        assert!(
            (frames[0].sample as f64 - bursts[0].start * RATE).abs() < 2.0,
            "{preamble} octets"
        );
    }
}

#[test]
fn unfiltered_fsk_is_received_and_its_level_measured() {
    let config = Config::default();
    let sent = random_payloads(4, 40, 30);
    let burst = |payload: &Vec<u8>| {
        [
            plain_fsk(&config.air_bits(payload).unwrap()),
            vec![Complex32::ZERO; 803],
        ]
        .concat()
    };
    for snr_db in [11.0, 25.0] {
        let mut samples: Vec<_> = sent.iter().flat_map(burst).collect();
        Noise::new(1, noise_power(snr_db, 50e3, RATE)).add_to(&mut samples);
        let frames = receive(&config, RATE, &samples);
        assert_eq!(good_payloads(&frames), sent);
        let mean = frames
            .iter()
            .map(|frame| f64::from(frame.snr_db))
            .sum::<f64>()
            / 40.0;
        assert!((mean - snr_db).abs() < 1.5, "{mean} for {snr_db} dB");
    }
}

#[test]
fn headers_that_lead_nowhere_are_counted() {
    let tuning = Tuning::new(Config::default(), 0.0);
    // The header follows 48 bits. Its last three say 7 octets, and its first is the mode switch.
    for (flip, reason) in [
        (48, Rejection::UnsupportedMode("mode switch")),
        (61, Rejection::BadHeader),
    ] {
        let mut bits = Config::default().air_bits(&ACK).unwrap();
        bits[flip] ^= true;
        let (frames, rejections) = receive_tuned(&tuning, RATE, &plain_fsk(&bits), 1000);
        assert_eq!(
            (frames, rejections.iter().collect()),
            (vec![], vec![(reason, 1)])
        );
    }
}

#[test]
fn bad_settings_and_payloads_are_refused() {
    let default = Config::default;
    for (config, key) in [
        (
            Config {
                rate: 0.0,
                ..default()
            },
            "rate",
        ),
        (
            Config {
                index: f64::NAN,
                ..default()
            },
            "index",
        ),
        (
            Config {
                sfd_set: 2,
                ..default()
            },
            "sfd",
        ),
        (
            Config {
                preamble: 1001,
                ..default()
            },
            "preamble",
        ),
    ] {
        assert_eq!(config.demodulator(RATE).err().unwrap().key, key);
        assert!(matches!(
            config.waveform(&ACK),
            Err(PayloadError::Config(_))
        ));
    }
    for length in [0, 2044] {
        let expected = PayloadError::Length {
            length,
            min: 1,
            max: 2043,
        };
        assert_eq!(default().air_bits(&vec![0; length]), Err(expected));
    }
}
