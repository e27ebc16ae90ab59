//! The 2450 MHz O-QPSK modem.

use crate::common::{Trial, capture, good_payloads, random_payloads, receive, receive_tuned};
use tiot_blocks::air::{Noise, noise_power};
use tiot_blocks::oqpsk::Config;
use tiot_blocks::{Complex32, Crc, Frame, Modem, PayloadError, Rejection, Tuning};

const RATE: f64 = 4e6;
const BIT_RATE: f64 = 250e3;
/// Samples in a symbol.
const SYMBOL: usize = 64;

/// The acknowledgement that 802.15.4 gives as an example of its FCS, `E4 79`.
const ACK: [u8; 3] = [0x02, 0x00, 0x6A];

/// The chips for `symbol`, by the standard's rule instead of its table.
fn word(symbol: u8) -> u32 {
    let odd_chips = if symbol < 8 { 0 } else { 0x5555_5555 };
    0xD9C3_522E_u32.rotate_right(4 * u32::from(symbol % 8)) ^ odd_chips
}

/// Half-sine O-QPSK of `octets`, which may be anything.
fn modulate(octets: &[u8]) -> Vec<Complex32> {
    let symbols = octets.iter().flat_map(|octet| [octet & 15, octet >> 4]);
    let chips = symbols.flat_map(|symbol| (0..32).rev().map(move |n| word(symbol) >> n & 1));
    let mut samples = vec![Complex32::ZERO; 2 * SYMBOL * octets.len() + 2];
    for (n, chip) in chips.enumerate() {
        let level = [Complex32::ONE, Complex32::I][n % 2] * (2.0 * chip as f32 - 1.0);
        for (sample, square) in samples[2 * n + 1..].iter_mut().zip([0.5f32, 1.0, 0.5]) {
            *sample += level * square.sqrt();
        }
    }
    samples
}

fn rejections(octets: &[u8]) -> Vec<(Rejection, u64)> {
    let mut samples = modulate(octets);
    samples.resize(samples.len() + 20 * SYMBOL, Complex32::ZERO);
    let (frames, rejections) = receive_tuned(&Tuning::new(Config, 0.0), RATE, &samples, 1000);
    assert_eq!(good_payloads(&frames).len(), 0);
    rejections.iter().collect()
}

#[test]
fn the_transmitter_sends_the_standards_waveform() {
    let cases = [
        (&ACK[..], "0502006ae479"),
        (b"123456789", "0b3132333435363738398921"),
    ];
    for (payload, octets) in cases {
        let expected = modulate(&hex::decode(format!("00000000a7{octets}")).unwrap());
        let sent = Config.waveform(payload).unwrap().sampled(RATE);
        assert!(sent.len().abs_diff(expected.len()) <= 1);
        assert!(
            sent.iter()
                .zip(expected)
                .all(|(sent, expected)| (sent - expected).norm() < 1e-4)
        );
    }
}

#[test]
fn payloads_of_1_to_125_octets_fit() {
    let payloads: Vec<_> = (1..=125)
        .flat_map(|length| random_payloads(1, 1, length))
        .collect();
    let samples = Trial::new(RATE, 12.0, BIT_RATE).samples(&Config, &payloads);
    assert_eq!(good_payloads(&receive(&Config, RATE, &samples)), payloads);
    for length in [0, 126] {
        let error = Config.waveform(&vec![0; length]).err();
        assert_eq!(
            error,
            Some(PayloadError::Length {
                length,
                min: 1,
                max: 125
            })
        );
    }
}

#[test]
fn nine_frames_in_ten_arrive_at_5_db() {
    let trial = Trial {
        cfo_hz: 49e3,
        clock_ppm: 20.0,
        ..Trial::new(RATE, 5.0, BIT_RATE)
    };
    let received = trial.received(&Config, &random_payloads(2, 300, 30));
    assert!(received >= 270, "{received} of 300");
}

#[test]
fn a_long_preamble_and_the_reserved_bit_are_accepted() {
    let octets = hex::decode("00".repeat(16) + "a78502006ae479").unwrap();
    let frames = receive(&Config, RATE, &modulate(&octets));
    assert_eq!(good_payloads(&frames), [ACK]);
    assert_eq!(frames[0].checksum, [0xE4, 0x79]);
}

#[test]
fn each_failure_is_counted_once_under_its_reason() {
    let cases = [
        ("000000005b0502006ae479", Rejection::OtherSyncWord(0x5B)),
        ("00000000a70102006ae479", Rejection::BadHeader),
        ("00000000a70502006be479", Rejection::BadCrc),
    ];
    for (octets, reason) in cases {
        assert_eq!(rejections(&hex::decode(octets).unwrap()), [(reason, 1)]);
    }
}

#[test]
fn the_fcs_settles_a_doubtful_symbol_but_not_a_sure_one() {
    let right = modulate(&hex::decode("00000000a70502006ae479").unwrap());
    let wrong = modulate(&hex::decode("00000000a70502006be479").unwrap());
    let blend = |share: f32| {
        let mixed = right
            .iter()
            .zip(&wrong)
            .map(|(right, wrong)| right + (wrong - right) * share);
        receive(&Config, RATE, &mixed.collect::<Vec<_>>()).remove(0)
    };
    let mended = blend(0.503);
    assert_eq!((mended.crc, &mended.payload[..]), (Crc::Ok, &ACK[..]));
    assert_eq!(mended.details, [("corrected", 1)]);
    assert!(mended.mended);
    let failed = blend(0.9);
    assert_eq!(
        (failed.crc, failed.payload),
        (Crc::Failed, vec![0x02, 0x00, 0x6B])
    );
}

const RECORDINGS: [(&str, f64, &[f64]); 8] = [
    ("sdmote_nrf_short_10msps", 10e6, &[0.0]),
    ("sdmote_nrf_long_10msps", 10e6, &[0.0]),
    ("sdmote_nrf_two_channels_10msps", 10e6, &[-2.5e6, 2.5e6]),
    ("sdmote_nrf_over_ble_10msps", 10e6, &[0.0]),
    ("zigbee_aeotec_20240613_1_4msps", 4e6, &[0.0]),
    ("zigbee_aeotec_20240730_26_4msps", 4e6, &[0.0]),
    ("zigbee_hue_20240512_1_4msps", 4e6, &[0.0]),
    ("zigbee_innr_20240406_1_4msps", 4e6, &[0.0]),
];

#[test]
#[ignore = "needs TIOT_SHARED: recordings of nRF and Zigbee radios"]
fn real_radios_decode_also_under_added_noise() {
    for (name, rate, offsets) in RECORDINGS {
        let (mut samples, payloads) = capture(&format!("oqpsk-{name}.cf32"));
        let decode = |samples: &[Complex32]| -> Vec<_> {
            let at = |&offset| receive_tuned(&Tuning::new(Config, offset), rate, samples, 4096).0;
            offsets.iter().flat_map(at).collect()
        };
        let frames = decode(&samples);
        assert_eq!(good_payloads(&frames), payloads, "{name}");
        assert_eq!(frames.len(), payloads.len(), "{name}");

        let power_of = |frame: &Frame| {
            let burst = &samples[frame.sample as usize..frame.end as usize];
            burst.iter().map(Complex32::norm_sqr).sum::<f32>()
                / (burst.len() * offsets.len()) as f32
        };
        let power = frames.iter().map(power_of).fold(f32::MAX, f32::min);
        Noise::new(3, f64::from(power) * noise_power(8.5, BIT_RATE, rate)).add_to(&mut samples);
        assert_eq!(
            good_payloads(&decode(&samples)),
            payloads,
            "{name} at 8.5 dB"
        );
    }
}

#[test]
fn a_synthesiser_may_start_80_khz_off_and_settle() {
    let (trial, payloads) = (Trial::new(4e6, 18.0, 250e3), random_payloads(1, 50, 20));
    let bursts = trial.bursts(&Config, &payloads);
    let mut samples = trial.render(&bursts);
    for (burst, sign) in bursts.iter().zip([1.0, -1.0].into_iter().cycle()) {
        let first = (burst.start * 4e6) as usize;
        for (index, sample) in samples[first..(burst.end() * 4e6) as usize]
            .iter_mut()
            .enumerate()
        {
            // Eight cycles in all, with a time constant of 100 µs.
            let cycles = sign * 8.0 * (index as f32 / -400.0).exp();
            *sample *= Complex32::cis(std::f32::consts::TAU * cycles);
        }
    }
    assert_eq!(good_payloads(&receive(&Config, 4e6, &samples)), payloads);
}
