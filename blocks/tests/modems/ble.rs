//! BLE against the specification's sample data, recordings and simulated air.

use crate::common::{Trial, capture, good_payloads, random_payloads, receive};
use tiot_blocks::air::Burst;
use tiot_blocks::ble::Config;
use tiot_blocks::{Complex32, Modem, PayloadError, Waveform};

const RATE: f64 = 4e6;

fn pdus(count: usize, length: u8) -> Vec<Vec<u8>> {
    let payloads = random_payloads(length.into(), count, length.into()).into_iter();
    payloads
        .map(|payload| [vec![0x42, length], payload].concat())
        .collect()
}

fn air_octets(config: &Config, pdu: &str) -> String {
    let bits = config.air_bits(&hex::decode(pdu).unwrap()).unwrap();
    let octet = |bits: &[bool]| {
        bits.iter()
            .rfold(0, |octet, &bit| octet << 1 | u8::from(bit))
    };
    hex::encode(bits.chunks(8).map(octet).collect::<Vec<_>>())
}

fn on_channel(channel: u8) -> Config {
    Config {
        channel,
        ..Config::default()
    }
}

/// Core specification, volume 6, part C, 4.2.1 and 4.3.1.
#[test]
fn the_transmitter_matches_the_sample_data() {
    assert_eq!(
        air_octets(&on_channel(38), "4209a6a5a4a3a2c1010203"),
        "aad6be898e94cce285fd7d434e1aa7acefcfa5"
    );
    let data = Config {
        channel: 16,
        access_address: 0xaa08_192b,
        crc_init: 0xc4_c181,
    };
    assert_eq!(
        air_octets(&data, "16050102030405"),
        "552b1908aac69b5231dbbe9d4df419"
    );
}

#[test]
fn the_checksum_is_reported_in_air_order() {
    let config = on_channel(38);
    let pdu = hex::decode("4209a6a5a4a3a2c1010203").unwrap();
    let frames = receive(&config, RATE, &config.waveform(&pdu).unwrap().sampled(RATE));
    assert_eq!(frames[0].checksum, [0xad, 0xb4, 0xeb]);
}

#[test]
fn the_deviation_is_as_specified() {
    let config = Config::default();
    let (rate, pdu) = (64e6, &pdus(1, 30)[0]);
    let (bits, samples) = (
        config.air_bits(pdu).unwrap(),
        config.waveform(pdu).unwrap().sampled(rate),
    );
    for (k, three) in bits.windows(3).enumerate() {
        let middle = 64 * (k + 1) + 32;
        let turn = (samples[middle + 1] * samples[middle - 1].conj()).arg();
        let khz = f64::from(turn) / std::f64::consts::TAU * rate / 2e3;
        // At BT = 0.5, each neighbour that differs takes 5.9% from the 250 kHz.
        let differing = three.iter().filter(|&&bit| bit != three[1]).count();
        let expected = (250.0 - 14.8 * differing as f64) * if three[1] { 1.0 } else { -1.0 };
        assert!((khz - expected).abs() < 0.5, "symbol {k}: {khz} kHz");
    }
}

#[test]
fn bad_settings_and_payloads_are_refused() {
    let refused = |config: Config| config.demodulator(RATE).err().unwrap().key;
    assert_eq!(refused(on_channel(40)), "channel");
    assert_eq!(
        refused(Config {
            crc_init: 1 << 24,
            ..Config::default()
        }),
        "crc-init"
    );
    let error = |pdu: &[u8]| Config::default().waveform(pdu).err().unwrap();
    assert!(matches!(
        error(&[0x42]),
        PayloadError::Length { length: 1, .. }
    ));
    assert!(matches!(
        error(&[0; 258]),
        PayloadError::Length { max: 257, .. }
    ));
    assert!(error(&[0x42, 3, 0]).to_string().contains("should be 0x01"));
}

#[test]
fn every_channel_and_any_address_is_received() {
    for (channel, random) in (0..40).zip(random_payloads(9, 40, 8)) {
        let number = |at: usize| u32::from_le_bytes(random[at..at + 4].try_into().unwrap());
        let config = Config {
            channel,
            access_address: number(0),
            crc_init: number(4) >> 8,
        };
        for snr_db in [11.0, 30.0] {
            let trial = Trial {
                cfo_hz: 150e3,
                ..Trial::new(RATE, snr_db, 1e6)
            };
            assert_eq!(
                trial.received(&config, &pdus(2, channel + 1)),
                2,
                "{config:x?}"
            );
        }
    }
}

#[test]
fn an_address_that_differs_in_one_or_two_bits_is_not_received() {
    let ours = Config::default();
    for flips in (0..31).flat_map(|bit| [1 << bit, 3 << bit]) {
        let theirs = Config {
            access_address: ours.access_address ^ flips,
            ..Config::default()
        };
        let samples = Trial::new(RATE, 25.0, 1e6).samples(&theirs, &pdus(1, 10));
        assert_eq!(receive(&ours, RATE, &samples), [], "{flips:#x}");
    }
}

#[test]
fn the_shortest_and_longest_packets_are_received() {
    for snr_db in [10.0, 30.0] {
        let trial = Trial {
            cfo_hz: 150e3,
            clock_ppm: 100.0,
            ..Trial::new(RATE, snr_db, 1e6)
        };
        assert_eq!(trial.received(&Config::default(), &pdus(1, 0)), 1);
        assert_eq!(trial.received(&Config::default(), &pdus(8, 255)), 8);
    }
}

#[test]
fn nine_packets_in_ten_arrive_at_6_5_db() {
    let trial = Trial {
        cfo_hz: 48e3,
        clock_ppm: 20.0,
        ..Trial::new(RATE, 6.5, 1e6)
    };
    let received = trial.received(&Config::default(), &pdus(200, 30));
    assert!(received >= 180, "{received}");
}

/// A burst whose phase is multiplied by `factor`, as another modulation index does.
struct Reindexed {
    burst: Box<dyn Waveform>,
    factor: f32,
}

impl Waveform for Reindexed {
    fn duration(&self) -> f64 {
        self.burst.duration()
    }

    fn fill(&self, start: f64, step: f64, out: &mut [Complex32]) {
        let before = (start / step) as usize;
        let mut all = vec![Complex32::ZERO; before + out.len()];
        self.burst
            .fill(start - before as f64 * step, step, &mut all);
        let (mut phase, mut last) = (0.0, Complex32::ONE);
        for sample in all.iter_mut().filter(|sample| sample.norm() > 0.0) {
            phase += (*sample * last.conj()).arg();
            last = *sample;
            *sample = Complex32::from_polar(last.norm(), phase * self.factor);
        }
        out.copy_from_slice(&all[before..]);
    }
}

#[test]
fn any_allowed_index_and_carrier_error_is_received_at_8_db() {
    let (config, sent) = (Config::default(), pdus(100, 30));
    let trial = Trial {
        cfo_hz: 150e3,
        clock_ppm: 50.0,
        ..Trial::new(RATE, 8.0, 1e6)
    };
    for index in [0.45, 0.55] {
        let reindex = |(burst, pdu): (Burst, &Vec<u8>)| Burst {
            waveform: std::sync::Arc::new(Reindexed {
                burst: config.waveform(pdu).unwrap(),
                factor: index / 0.5,
            }),
            ..burst
        };
        let bursts: Vec<_> = trial
            .bursts(&config, &sent)
            .into_iter()
            .zip(&sent)
            .map(reindex)
            .collect();
        let got = good_payloads(&receive(&config, RATE, &trial.render(&bursts)));
        assert!(got.iter().all(|pdu| sent.contains(pdu)));
        assert!(got.len() >= 90, "{} at index {index}", got.len());
    }
}

#[test]
#[ignore = "needs TIOT_SHARED: other people's recordings"]
fn the_recordings_decode() {
    let nrf = Config {
        channel: 0,
        access_address: 0x0012_3456,
        crc_init: 0x00_ffff,
    };
    for (file, rate, config) in [
        ("ble-onebitbt_argon_ch37_8msps.cf32", 8e6, Config::default()),
        ("ble-synthetic_btle_ch37_4msps.cf32", 4e6, Config::default()),
        ("ble-sdmote_nrf_clean_10msps.cf32", 10e6, nrf),
    ] {
        let (samples, payloads) = capture(file);
        assert_eq!(
            good_payloads(&receive(&config, rate, &samples)),
            payloads,
            "{file}"
        );
    }
}

#[test]
fn le_2m_takes_half_the_time_and_has_the_same_threshold() {
    let fast = on_channel(9).at_2m();
    // Two octets of preamble, and a symbol's ramp at each end.
    let duration = fast.waveform(&pdus(1, 30)[0]).unwrap().duration();
    assert!((duration - 8.0 * 41.0 / 2e6).abs() < 1.5e-6, "{duration}");
    for (rate, snr_db, least) in [(8e6, 6.5, 90), (4e6, 30.0, 100), (10e6, 12.0, 100)] {
        let trial = Trial {
            cfo_hz: 100e3,
            clock_ppm: 40.0,
            ..Trial::new(rate, snr_db, 2e6)
        };
        let received = trial.received(&fast, &pdus(100, 30));
        assert!(received >= least, "{received} at {snr_db} dB");
    }
}

#[test]
fn the_cp_bit_of_a_data_packet_may_announce_a_third_header_octet() {
    let data = Config {
        access_address: 0x5065_4a93,
        ..on_channel(5)
    };
    // Of so many, a few pass the CRC with the other length of header too.
    for extra in [0, 1] {
        let bodies = random_payloads(1, 1000, 4 + extra).into_iter();
        let packets = Vec::from_iter(bodies.map(|body| [vec![0x22, 4], body].concat()));
        for snr_db in [13.0, 30.0] {
            assert_eq!(
                Trial::new(RATE, snr_db, 1e6).received(&data, &packets),
                1000
            );
        }
    }
    // In an advertisement the same bit is ChSel.
    assert!(Config::default().waveform(&[0x20, 1, 0, 0]).is_err());
}

#[test]
fn a_gain_step_in_the_access_address_is_undone() {
    let (config, trial) = (Config::default(), Trial::new(RATE, 20.0, 1e6));
    let bursts = trial.bursts(&config, &pdus(64, 20));
    let mut samples = trial.render(&bursts);
    for (index, burst) in bursts.iter().enumerate() {
        let step = (burst.start * RATE) as usize + 36 + 2 * index;
        let after = &mut samples[step..(burst.end() * RATE) as usize + 20];
        after
            .iter_mut()
            .for_each(|x| *x *= Complex32::from_polar(0.1, 0.5));
    }
    let received = good_payloads(&receive(&config, RATE, &samples)).len();
    assert!(received >= 62, "{received}");
}
