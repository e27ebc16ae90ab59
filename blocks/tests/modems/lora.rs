//! LoRa's modes, reports and stream handling.

use crate::common::*;
use crate::lora_setup::*;
use tiot_blocks::air::Burst;
use tiot_blocks::lora::Config;
use tiot_blocks::{Complex32, Crc, Frame, Modem, PayloadError, Receiver, Rejection, Tuning};

fn detail(frame: &Frame, name: &str) -> i64 {
    frame.details.iter().find(|d| d.0 == name).unwrap().1
}

#[test]
fn every_mode_is_received_without_knowing_its_rate_or_ldro() {
    for sf in 7..=12 {
        for mode in 0..8 {
            let sender = Config {
                coding_rate: 5 + mode % 4,
                ldro: Some(mode >= 4),
                crc: (mode + sf) % 3 > 0,
                ..config(sf)
            };
            let payloads = random_payloads(mode.into(), 1, 9 + usize::from(mode));
            let es_n0 = [14.0, 30.0][usize::from(mode + sf) % 2];
            let samples = trial(sf, es_n0).samples(&sender, &payloads);
            let frames = receive(&config(sf), RATE, &samples);
            assert_eq!(good_payloads(&frames), payloads, "{sender:?}");
            assert_eq!(frames[0].crc, [Crc::None, Crc::Ok][usize::from(sender.crc)]);
            assert_eq!(detail(&frames[0], "cr"), i64::from(sender.coding_rate));
            assert_eq!(detail(&frames[0], "ldro"), i64::from(mode >= 4));
        }
    }
}

#[test]
fn every_length_is_received_with_and_without_a_header() {
    for length in (1..=20).chain([254, 255]) {
        for implicit in [None, Some(length)] {
            let config = Config {
                implicit,
                coding_rate: 5 + length % 4,
                crc: length % 3 > 0,
                ..config(7 + length % 3)
            };
            let payloads = random_payloads(1, 1, length.into());
            let trial = trial(config.sf.unwrap(), 20.0);
            assert_eq!(trial.received(&config, &payloads), 1, "{config:?}");
        }
    }
}

/// Octets that cancel the whitening make every symbol the same, and like a reduced one.
#[test]
fn a_payload_of_identical_symbols_is_one_frame() {
    let step = |state: &u8| Some(state << 1 | (state & 0xb8).count_ones() as u8 & 1);
    let payload = Vec::from_iter(std::iter::successors(Some(0xff), step).take(60));
    let symbols = config(8).symbols(&payload).unwrap();
    assert!(symbols[8..68].iter().all(|&shift| shift == 1));
    for es_n0 in [14.0, 40.0] {
        let samples = trial(8, es_n0).samples(&config(8), std::slice::from_ref(&payload));
        let frames = receive(&config(8), RATE, &samples);
        assert_eq!(
            Vec::from_iter(frames.iter().map(|f| &f.payload)),
            [&payload]
        );
    }
}

#[test]
fn any_sync_word_and_preamble_is_received_and_located() {
    let words = [0x00, 0x01, 0x10, 0x12, 0x34, 0xff];
    for (sync_word, preamble) in words.into_iter().flat_map(|w| [(w, 4), (w, 8), (w, 70)]) {
        let sender = Config {
            sync_word: Some(sync_word),
            preamble,
            ..config(7)
        };
        let blind = Config {
            sync_word: None,
            ..config(7)
        };
        let payloads = random_payloads(2, 4, 6);
        for (receiver, es_n0) in [(&sender, 15.0), (&sender, 30.0), (&blind, 30.0)] {
            let trial = trial(7, es_n0);
            let bursts = trial.bursts(&sender, &payloads);
            let frames = receive(receiver, RATE, &trial.render(&bursts));
            assert_eq!(good_payloads(&frames), payloads, "{sender:?} {es_n0}");
            for (frame, burst) in frames.iter().zip(&bursts) {
                assert_eq!(detail(frame, "sync"), i64::from(sync_word));
                let error = frame.sample as f64 - burst.start * RATE;
                assert!(error.abs() < 2.0, "{error} with {sender:?} {es_n0}");
            }
        }
    }
}

#[test]
fn a_high_sync_nibble_is_sent_as_a_negative_shift_and_received_either_way() {
    let meshtastic = Config {
        sync_word: Some(0x2b),
        ..config(9)
    };
    let chirp = |shift: i32| {
        Vec::from_iter((0..512).map(|chip| {
            let cycles = f64::from(chip * (chip + 2 * shift - 512)) / 1024.0;
            Complex32::cis((std::f64::consts::TAU * cycles.fract()) as f32)
        }))
    };
    let mut samples = meshtastic.waveform(b"mesh").unwrap().sampled(BANDWIDTH);
    let sync = &samples[8 * 512..10 * 512];
    let wanted = [chirp(16), chirp(-40)].concat();
    assert!(sync.iter().zip(wanted).all(|(a, b)| (a - b).norm() < 1e-3));
    for shift in [-40, 88] {
        samples[9 * 512..10 * 512].copy_from_slice(&chirp(shift));
        let frames = receive(&meshtastic, BANDWIDTH, &samples);
        assert_eq!(good_payloads(&frames), [b"mesh"], "{shift}");
    }
}

#[test]
fn sf5_and_sf6_are_received_with_and_without_a_header() {
    for (sf, implicit, symbols) in [
        (5, None, 55),
        (5, Some(20), 50),
        (6, None, 50),
        (6, Some(20), 43),
    ] {
        let config = Config {
            implicit,
            ..config(sf)
        };
        // The symbols after the downchirps, by the formulas of the SX126x and SX127x data sheets.
        assert_eq!(
            config.symbols(&[0; 20]).unwrap().len(),
            symbols,
            "{config:?}"
        );
        for es_n0 in [15.0, 40.0] {
            let received = trial(sf, es_n0).received(&config, &random_payloads(1, 20, 20));
            assert_eq!(received, 20, "{config:?} at {es_n0}");
        }
    }
}

#[test]
fn another_sync_word_is_counted_and_not_received() {
    let sender = Config {
        sync_word: Some(0x34),
        ..config(8)
    };
    for es_n0 in [15.0, 40.0] {
        let samples = trial(8, es_n0).samples(&sender, &random_payloads(3, 10, 12));
        let (frames, rejections) = receive_tuned(&Tuning::new(config(8), 0.0), RATE, &samples, 999);
        assert_eq!(frames, []);
        let counts = Vec::from_iter(rejections.iter());
        assert_eq!(counts, [(Rejection::OtherSyncWord(0x34), 10)]);
    }
}

#[test]
fn inverted_frames_reach_only_an_inverted_receiver() {
    let inverted = Config {
        invert: true,
        ..config(7)
    };
    let payloads = random_payloads(4, 4, 10);
    let samples = trial(7, 25.0).samples(&inverted, &payloads);
    let frames = receive(&inverted, RATE, &samples);
    assert_eq!(good_payloads(&frames), payloads);
    assert!((frames[0].cfo_hz - 3e3).abs() < 30.0);
    assert_eq!(receive(&config(7), RATE, &samples), []);
    let swapped = Vec::from_iter(samples.iter().map(|x| Complex32::new(x.im, x.re)));
    let frames = receive(&config(7), RATE, &swapped);
    assert_eq!(good_payloads(&frames), payloads);
}

#[test]
fn all_spreading_factors_are_received_at_once() {
    let payloads = random_payloads(5, 6, 8);
    let bursts = Vec::from_iter((7..=12).zip(&payloads).map(|(sf, payload)| Burst {
        carrier: 900.0 * f64::from(sf),
        amplitude: 0.8f64.powi(sf.into()) * 5.0,
        ..Burst::new(
            config(sf).waveform(payload).unwrap(),
            0.3 - 0.02 * f64::from(sf),
        )
    }));
    let samples = Trial::new(RATE, 10.0, BANDWIDTH).render(&bursts);
    let any = Config {
        sf: None,
        ..config(7)
    };
    let mut frames = receive(&any, RATE, &samples);
    frames.reverse();
    assert_eq!(good_payloads(&frames), payloads);
    assert!(frames.iter().map(|frame| detail(frame, "sf")).eq(7..=12));
}

#[test]
fn place_level_and_carrier_are_reported() {
    for snr_db in [-14.0, -5.0, 5.0, 15.0, 30.0, 60.0] {
        let trial = Trial {
            cfo_hz: 11_111.0,
            clock_ppm: 30.0,
            gap: 3.0 / baud(9),
            ..Trial::new(4.0 * BANDWIDTH, snr_db, BANDWIDTH)
        };
        let bursts = trial.bursts(&config(9), &random_payloads(6, 4, 20));
        let frames = receive(&config(9), trial.rate, &trial.render(&bursts));
        assert_eq!(frames.len(), bursts.len());
        for (frame, burst) in frames.iter().zip(&bursts) {
            assert!((frame.sample as f64 - burst.start * trial.rate).abs() < 4.0);
            assert!((frame.end as f64 - burst.end() * trial.rate).abs() < 7.0);
            assert!((f64::from(frame.snr_db) - snr_db).abs() < 1.0, "{frame:?}");
            assert!(frame.level_dbfs.abs() < 1.5, "{frame:?}");
            assert!(
                (f64::from(frame.cfo_hz) - burst.carrier).abs() < 15.0,
                "{frame:?}"
            );
        }
    }
}

#[test]
fn a_frame_is_reported_within_two_symbols_of_its_end() {
    let trial = Trial {
        gap: 0.02,
        ..trial(8, 20.0)
    };
    let samples = trial.samples(&config(8), &random_payloads(7, 8, 5));
    let mut receiver = Receiver::new(RATE, &[Tuning::new(config(8), 0.0)]).unwrap();
    let mut count = 0;
    for part in samples.chunks(64) {
        let mut frames = Vec::new();
        receiver.push(part, &mut frames);
        for received in frames {
            assert!(receiver.position() < received.frame.end + 2 * 512);
            count += 1;
        }
    }
    assert_eq!(count, 8);
}

#[test]
fn chunks_do_not_matter() {
    let any = Config {
        sf: None,
        ..config(7)
    };
    for es_n0 in [9.0, 30.0] {
        let samples = trial(7, es_n0).samples(&config(7), &random_payloads(8, 6, 10));
        assert_chunks_do_not_matter(&any, RATE, &samples);
    }
}

#[test]
fn a_bare_frame_is_received_at_any_scale_and_rate() {
    for (sf, rate) in [
        (7, BANDWIDTH),
        (8, 150e3),
        (9, RATE),
        (7, 1.024e6),
        (12, RATE),
    ] {
        assert_bare_frame_at_any_scale(&config(sf), rate, b"bare");
    }
}

#[test]
fn a_stream_may_begin_in_the_preamble_but_not_end_in_the_payload() {
    let samples = config(7).waveform(&[7; 20]).unwrap().sampled(RATE);
    let frames = receive(&config(7), RATE, &samples[900..]);
    assert_eq!(good_payloads(&frames), [[7; 20]]);
    assert_eq!(frames[0].sample, 0);

    let cut = &samples[..samples.len() * 3 / 4];
    let (frames, rejections) = receive_tuned(&Tuning::new(config(7), 0.0), RATE, cut, 999);
    assert_eq!(frames, []);
    assert_eq!(rejections.get(Rejection::Truncated), 1);
}

#[test]
fn noise_gives_nothing() {
    let any = Config {
        sf: None,
        ..config(7)
    };
    assert_noise_gives_nothing(&any, RATE, 30.0);
}

#[test]
fn unfit_settings_and_payloads_are_refused_by_name() {
    let with = |change: fn(&mut Config)| {
        let mut config = Config::default();
        change(&mut config);
        config
    };
    for (key, config) in [
        ("sf", with(|c| c.sf = Some(4))),
        ("sf", with(|c| c.sf = None)),
        ("sync", with(|c| c.sync_word = None)),
        ("bw", with(|c| c.bandwidth = f64::NAN)),
        ("bw", with(|c| c.bandwidth = 1e-320)),
        ("cr", with(|c| c.coding_rate = 9)),
        ("preamble", with(|c| c.preamble = 0)),
        ("implicit", with(|c| c.implicit = Some(0))),
    ] {
        let error = config.waveform(b"x").err();
        assert!(matches!(error, Some(PayloadError::Config(e)) if e.key == key));
    }
    for (config, length) in [
        (config(7), 0),
        (config(7), 256),
        (with(|c| c.implicit = Some(3)), 4),
    ] {
        let error = config.waveform(&vec![0; length]).err();
        assert!(matches!(error, Some(PayloadError::Length { .. })));
    }
}
