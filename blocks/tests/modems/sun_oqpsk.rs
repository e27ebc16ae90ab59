//! The SUN O-QPSK modem.

use std::f32::consts::PI;

use crate::common::{Trial, good_payloads, random_payloads, receive, receive_tuned, shared};
use tiot_blocks::sun_oqpsk::Config;
use tiot_blocks::{Complex32, Fcs, Modem, PayloadError, Rejection, Tuning};

/// The payload of the standard's example. Its FCS is `BA 94 5F 14`.
const ACK: [u8; 3] = [0x02, 0x00, 0x6A];
/// At 100 kchip/s.
const SHR_CHIPS: usize = 1536;
const PHR_CHIPS: usize = 480;

/// Each usable chip rate and rate mode, with its bit rate.
const MODES: [(f64, u8, f64); 6] = [
    (100e3, 0, 6250.0),
    (1e6, 0, 31_250.0),
    (1e6, 1, 125e3),
    (2e6, 0, 31_250.0),
    (2e6, 1, 125e3),
    (2e6, 2, 250e3),
];

fn config(chip_rate: f64, mode: u8) -> Config {
    Config {
        chip_rate,
        mode,
        ..Config::default()
    }
}

/// `chips` at four samples each, with a `pulse` that reaches two chips to each side.
fn shaped(chips: &[f32], pulse: impl Fn(f32) -> f32) -> Vec<Complex32> {
    let mut samples = vec![Complex32::ZERO; 4 * chips.len() + 400];
    for (n, chip) in chips.iter().enumerate() {
        for (step, sample) in samples[4 * n..][..16].iter_mut().enumerate() {
            *sample +=
                [Complex32::ONE, Complex32::I][n % 2] * chip * pulse(step as f32 / 4.0 - 1.9);
        }
    }
    samples
}

/// Not the pulse that 100 kchip/s calls for, which the receiver must not mind.
fn half_sine(chips: &[f32]) -> Vec<Complex32> {
    shaped(chips, |t| (PI / 2.0 * t.clamp(-1.0, 1.0)).cos())
}

fn raised_cosine(t: f32) -> f32 {
    (PI * t).sin() / (PI * t) * (0.8 * PI * t).cos() / (1.0 - (1.6 * t).powi(2))
}

#[test]
#[ignore = "needs TIOT_SHARED: the example in Annex N of 802.15.4g"]
fn annex_n_is_sent_and_received() {
    let vectors = std::fs::read(shared("vectors/sun-oqpsk-annex-n.json")).unwrap();
    let example = &serde_json::from_slice::<serde_json::Value>(&vectors).unwrap()[0];
    let level = |digit| if digit == '1' { 1.0 } else { -1.0 };
    let chips: Vec<f32> = example["air_chips"]
        .as_str()
        .unwrap()
        .chars()
        .map(level)
        .collect();
    assert_eq!(Config::default().chips(&ACK).unwrap(), chips);

    let frames = receive(&Config::default(), 400e3, &half_sine(&chips));
    assert_eq!(good_payloads(&frames), [ACK]);
    assert_eq!(
        hex::encode([&frames[0].payload[..], &frames[0].checksum].concat()),
        example["psdu_hex"]
    );
}

#[test]
fn even_chips_go_on_i_and_odd_chips_on_q_at_unit_power() {
    for (chip_rate, first_peak) in [(100e3, 3), (1e6, 1), (2e6, 1)] {
        let config = config(chip_rate, 0);
        let samples = config.waveform(&ACK).unwrap().sampled(4.0 * chip_rate);
        let peak = samples[4 * first_peak].re.abs();
        for (n, chip) in config.chips(&ACK).unwrap().into_iter().enumerate() {
            let expected = [Complex32::ONE, Complex32::I][n % 2] * chip * peak;
            assert!((samples[4 * (first_peak + n)] - expected).norm() < 1e-3);
        }
        let power = samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32;
        assert!((power - 1.0).abs() < 0.02, "{power}");
    }
}

#[test]
fn the_pulse_at_100_kchips_is_a_raised_cosine() {
    let expected = shaped(&Config::default().chips(&ACK).unwrap(), raised_cosine);
    let mut sent = vec![Complex32::ZERO; expected.len()];
    // Our first pulse peaks three chips in, and the expected one 1.9.
    Config::default()
        .waveform(&ACK)
        .unwrap()
        .fill(11e-6, 2.5e-6, &mut sent);
    let errors = sent
        .iter()
        .zip(expected)
        .map(|(sent, expected)| (sent * 0.8f32.sqrt() - expected).norm());
    assert!(errors.fold(0.0, f32::max) < 0.02);
}

#[test]
fn a_raised_cosine_is_received_at_1000_kchips() {
    for mode in [0, 1] {
        let config = config(1e6, mode);
        let samples = shaped(&config.chips(&ACK).unwrap(), raised_cosine);
        assert_eq!(good_payloads(&receive(&config, 4e6, &samples)), [ACK]);
    }
}

#[test]
fn frames_last_as_long_as_their_rate_says() {
    // 504 octets more are 64 interleaver blocks more, and a pilot adds a sixteenth.
    for (chip_rate, mode, bit_rate) in MODES {
        let seconds = |length| {
            config(chip_rate, mode)
                .waveform(&vec![1; length])
                .unwrap()
                .duration()
        };
        let expected = 64.0 * 63.0 / bit_rate * 17.0 / 16.0;
        let found = seconds(31 + 504) - seconds(31);
        assert!(
            (found / expected - 1.0).abs() < 0.005,
            "{found} s at {bit_rate} b/s"
        );
    }
    let milliseconds = 1e3 * Config::default().waveform(&[0; 16]).unwrap().duration();
    assert!((milliseconds - 52.3).abs() < 0.1, "{milliseconds}");
}

#[test]
fn every_mode_is_read_from_the_header() {
    for (chip_rate, mode, bit_rate) in MODES {
        for fcs in [Fcs::Bits16, Fcs::Bits32] {
            let sender = Config {
                chip_rate,
                mode,
                fcs,
            };
            let payloads: Vec<_> = [1, 3, 4, 11, 12, 27, 59]
                .into_iter()
                .flat_map(|length| random_payloads(1, 1, length))
                .collect();
            let trial = Trial {
                cfo_hz: 17e3,
                clock_ppm: 20.0,
                ..Trial::new(4.0 * chip_rate, 7.0, bit_rate)
            };
            let listener = Config { mode: 0, ..sender };
            let frames = receive(&listener, trial.rate, &trial.samples(&sender, &payloads));
            assert_eq!(good_payloads(&frames), payloads, "{sender:?}");
            assert!(
                frames
                    .iter()
                    .all(|frame| frame.details == [("mode", mode.into())])
            );
        }
    }
}

#[test]
fn the_longest_frame_survives_80_ppm() {
    let trial = Trial {
        cfo_hz: 69e3,
        clock_ppm: -80.0,
        ..Trial::new(400e3, 6.5, 6250.0)
    };
    assert_eq!(
        trial.received(&Config::default(), &random_payloads(2, 1, 2043)),
        1
    );
    let error = Config::default().waveform(&[0; 2044]).err();
    assert_eq!(
        error,
        Some(PayloadError::Length {
            length: 2044,
            min: 1,
            max: 2043
        })
    );
}

#[test]
fn nine_frames_in_ten_arrive_at_3_5_db() {
    let trial = Trial {
        cfo_hz: 17.4e3,
        clock_ppm: 20.0,
        ..Trial::new(400e3, 3.5, 6250.0)
    };
    let received = trial.received(&Config::default(), &random_payloads(3, 150, 30));
    assert!(received >= 135, "{received} of 150");
}

#[test]
fn a_transmitter_that_does_not_restart_at_pilots_is_understood() {
    let payloads = random_payloads(4, 1, 200);
    let mut chips = Config::default().chips(&payloads[0]).unwrap();
    // Carrying the differential code across a pilot negates the group after a final 1.
    let mut carried = 1.0;
    for group in chips[SHR_CHIPS + PHR_CHIPS..].chunks_mut(32 + 512) {
        group[32..].iter_mut().for_each(|chip| *chip *= carried);
        carried = *group.last().unwrap();
    }
    assert_eq!(
        good_payloads(&receive(&Config::default(), 400e3, &half_sine(&chips))),
        payloads
    );
}

#[test]
fn a_preamble_of_56_bits_is_accepted_at_100_kchips() {
    let chips = Config::default().chips(&ACK).unwrap();
    let samples = half_sine(&[&chips[..24 * 32], &chips].concat());
    assert_eq!(
        good_payloads(&receive(&Config::default(), 400e3, &samples)),
        [ACK]
    );
}

#[test]
fn unconfirmed_modes_are_refused_by_name() {
    let cases = [
        (
            100e3,
            1,
            "mode: rate mode 1 at 100 kchip/s is not supported",
        ),
        (1e6, 2, "mode: rate mode 2 at 1000 kchip/s is not supported"),
        (2e6, 3, "mode: rate mode 3 at 2000 kchip/s is not supported"),
        (2e6, 4, "mode: rate mode 4 at 2000 kchip/s does not exist"),
        (400e3, 0, "chiprate: SUN O-QPSK has no rate of 400000 chips"),
    ];
    for (chip_rate, mode, message) in cases {
        let config = config(chip_rate, mode);
        let sending = config.waveform(&ACK).err().unwrap().to_string();
        assert!(sending.starts_with(message), "{sending}");
        assert_eq!(config.demodulator(8e6).err().unwrap().to_string(), sending);
    }
}

#[test]
fn each_failure_is_counted_once_under_its_reason() {
    let chips = Config::default().chips(&ACK).unwrap();
    // The PHR's 60 signs are the same at each chip rate, so a faster one can lend its own.
    let donor = config(2e6, 2).chips(&ACK).unwrap();
    let plain = config(2e6, 0).chips(&ACK).unwrap();
    let (mut mode_2, mut scrambled) = (chips.clone(), chips.clone());
    for (n, chip) in mode_2[SHR_CHIPS..][..PHR_CHIPS].iter_mut().enumerate() {
        let at = 72 * 128 + n / 8 * 32;
        *chip *= donor[at] * plain[at];
    }
    scrambled[SHR_CHIPS..].rotate_left(32 * 7);
    let cases = [
        (
            &mode_2,
            Fcs::Bits32,
            Rejection::UnsupportedMode("rate mode 2"),
        ),
        (&scrambled, Fcs::Bits32, Rejection::BadHeader),
        (&chips, Fcs::Bits16, Rejection::BadCrc),
    ];
    for (chips, fcs, reason) in cases {
        let tuning = Tuning::new(
            Config {
                fcs,
                ..Config::default()
            },
            0.0,
        );
        let (frames, rejections) = receive_tuned(&tuning, 400e3, &half_sine(chips), 1000);
        assert_eq!(good_payloads(&frames).len(), 0);
        assert_eq!(Vec::from_iter(rejections.iter()), [(reason, 1)]);
    }
}

#[test]
fn synchronised_chips_decode_through_erasures() {
    for (chip_rate, mode, _) in MODES {
        let config = config(chip_rate, mode);
        let mut chips = config.chips(&ACK).unwrap();
        chips.iter_mut().step_by(3).for_each(|chip| *chip = 0.0);
        assert_eq!(config.decode(&chips), Ok(Some(ACK.to_vec())));
        assert_eq!(config.decode(&chips[..chips.len() / 2]), Ok(None));
    }
}
