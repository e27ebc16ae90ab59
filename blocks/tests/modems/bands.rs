//! Many channels of one stream: each frame arrives once, on its own channel.

use crate::common::{Trial, good_payloads, random_payloads, receive_tuned};
use tiot_blocks::air::Burst;
use tiot_blocks::{Complex32, Crc, Receiver, Rejection, Sorter, Tuning, ble, lora, oqpsk, sun_fsk};

/// The tuning and payload of each good frame, in order of time.
fn heard(rate: f64, tunings: &[Tuning], samples: &[Complex32]) -> Vec<(usize, Vec<u8>)> {
    let [whole, cut] = [samples.len(), 1009].map(|chunk| {
        let (mut receiver, mut frames) = (Receiver::new(rate, tunings).unwrap(), Vec::new());
        samples
            .chunks(chunk)
            .for_each(|part| receiver.push(part, &mut frames));
        receiver.finish(&mut frames);
        Sorter::default().sort(frames, u64::MAX)
    });
    assert_eq!(whole, cut);
    let good = whole.into_iter().filter(|it| it.frame.crc != Crc::Failed);
    good.map(|it| (it.tuning, it.frame.payload)).collect()
}

/// A payload that is also a BLE packet.
fn payload(seed: usize) -> Vec<u8> {
    [vec![0x42, 8], random_payloads(seed as u64, 1, 8).remove(0)].concat()
}

fn burst(tuning: &Tuning, payload: &[u8], start: f64) -> Burst {
    Burst {
        carrier: tuning.offset,
        ..Burst::new(tuning.modem.waveform(payload).unwrap(), start)
    }
}

fn zigbee_channels() -> Vec<Tuning> {
    Vec::from_iter((0..4).map(|k| Tuning::new(oqpsk::Config, 5e6 * f64::from(k) - 7.5e6)))
}

#[test]
fn all_ble_channels_are_received_at_once_at_any_rate() {
    let tunings = Vec::from_iter((0..40).map(|channel| {
        let config = ble::Config {
            channel,
            ..Default::default()
        };
        Tuning::new(config, 2e6 * f64::from(channel) - 39e6)
    }));
    let sent = Vec::from_iter((0..40).map(|k| (k, payload(k))));
    let start = |k: usize| 1e-4 + 5e-6 * k as f64;
    let bursts = Vec::from_iter(
        sent.iter()
            .map(|(k, data)| burst(&tunings[*k], data, start(*k))),
    );
    for rate in [80e6, 100e6, 122.88e6] {
        let samples = Trial::new(rate, 12.0, 1e6).render(&bursts);
        assert_eq!(heard(rate, &tunings, &samples), sent, "{rate}");
    }
}

#[test]
fn a_frame_shows_on_no_second_channel_however_strong() {
    let lora = lora::Config {
        sf: Some(7),
        bandwidth: 125e3,
        ..Default::default()
    };
    let lora = |k: i32| Tuning::new(lora.clone(), 125e3 * f64::from(k));
    let fsk = |k: i32| Tuning::new(sun_fsk::Config::default(), 200e3 * f64::from(k));
    for (rate, width, tunings) in [
        (20e6, 2e6, zigbee_channels()),
        (1e6, 125e3, Vec::from_iter((-3..=3).map(lora))),
        (1e6, 50e3, Vec::from_iter((-2..=2).map(fsk))),
    ] {
        for snr_db in [30.0, 50.0, 70.0, f64::INFINITY] {
            let trial = Trial::new(rate, snr_db, width);
            let start = 500.0 / width;
            let samples = trial.render(&[burst(&tunings[1], &payload(1), start)]);
            let wanted = [(1, payload(1))];
            assert_eq!(heard(rate, &tunings, &samples), wanted, "{width} {snr_db}");
        }
    }
}

#[test]
fn a_ghost_is_known_without_listening_to_its_source() {
    let (tunings, trial) = (zigbee_channels(), Trial::new(20e6, 70.0, 2e6));
    let samples = trial.render(&[burst(&tunings[1], &payload(1), 3e-4)]);
    let (frames, rejections) = receive_tuned(&tunings[3], trial.rate, &samples, 1000);
    assert_eq!((frames.len(), rejections.get(Rejection::Ghost)), (0, 1));
}

#[test]
fn a_weak_frame_beside_a_strong_one_is_no_ghost() {
    let (tunings, trial) = (zigbee_channels(), Trial::new(20e6, 60.0, 2e6));
    for (delay, listeners) in [(0.0, &tunings[..3]), (-2e-4, &tunings[2..3])] {
        let weak = Burst {
            amplitude: 0.007,
            ..burst(&tunings[2], &payload(2), 3e-4 + delay)
        };
        let samples = trial.render(&[burst(&tunings[0], &payload(1), 3e-4), weak]);
        let wanted = (listeners.len() - 1, payload(2));
        assert!(
            heard(trial.rate, listeners, &samples).contains(&wanted),
            "{delay}"
        );
    }
}

#[test]
fn sun_fsk_is_received_beside_a_neighbour_70_db_stronger() {
    let tuning = Tuning::new(sun_fsk::Config::default(), 0.0);
    let (trial, payloads) = (Trial::new(2e6, 22.0, 50e3), random_payloads(1, 10, 20));
    let mut samples = trial.samples(&*tuning.modem, &payloads);
    for (index, sample) in samples.iter_mut().enumerate() {
        *sample += Complex32::from_polar(3162.0, std::f32::consts::TAU * (index % 5) as f32 / 5.0);
    }
    let frames = receive_tuned(&tuning, trial.rate, &samples, 4096).0;
    assert_eq!(good_payloads(&frames), payloads);
}
