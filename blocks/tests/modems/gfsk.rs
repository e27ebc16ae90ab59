//! The receiver that BLE and SUN FSK share, on difficult streams. Times are in symbols.

use std::f32::consts::TAU;

use crate::common::*;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use tiot_blocks::air::Burst;
use tiot_blocks::{Complex32, Crc, Modem, Rejection, Tuning, ble, sun_fsk};

/// A PHY under test.
struct Phy<M> {
    modem: M,
    baud: f64,
    /// Samples a second.
    rate: f64,
}

impl<M: Modem + Clone + 'static> Phy<M> {
    fn samples(&self, symbols: f64) -> f64 {
        symbols * self.rate / self.baud
    }

    fn trial(&self, snr_db: f64) -> Trial {
        Trial {
            cfo_hz: 0.1 * self.baud,
            clock_ppm: 40.0,
            gap: 100.0 / self.baud,
            ..Trial::new(self.rate, snr_db, self.baud)
        }
    }

    fn good(&self, samples: &[Complex32]) -> Vec<Vec<u8>> {
        good_payloads(&receive(&self.modem, self.rate, samples))
    }

    /// Changes the samples of each burst, given their time in symbols from its start.
    fn distort(
        &self,
        trial: &Trial,
        sent: &[Vec<u8>],
        mut change: impl FnMut(f32, &mut Complex32),
    ) -> Vec<Complex32> {
        let bursts = trial.bursts(&self.modem, sent);
        let mut samples = trial.render(&bursts);
        for burst in bursts {
            let span = (burst.start * self.rate) as usize..(burst.end() * self.rate) as usize;
            for (i, sample) in samples[span].iter_mut().enumerate() {
                change((i as f64 / self.samples(1.0)) as f32, sample);
            }
        }
        samples
    }
}

/// Runs a check on BLE and on SUN FSK, uncoded and coded.
macro_rules! for_each_phy {
    ($phy:ident => $check:block) => {{
        let $phy = Phy { modem: ble::Config::default(), baud: 1e6, rate: 4e6 };
        $check
        for fec in [None, Some(sun_fsk::Fec::Nrnsc)] {
            let modem = sun_fsk::Config { fec, ..Default::default() };
            let $phy = Phy { modem, baud: 50e3, rate: 400e3 };
            $check
        }
    }};
}

/// Payloads that both PHYs can send.
fn payloads(count: usize, length: u8) -> Vec<Vec<u8>> {
    let random = random_payloads(length.into(), count, length.into()).into_iter();
    random
        .map(|data| [vec![2, length], data].concat())
        .collect()
}

#[test]
fn chunks_do_not_matter() {
    for_each_phy!(phy => {
        // Weak enough for failures and repairs, and strong enough for the slicer.
        let streams = [4.0, 6.0, 16.0, 30.0].map(|snr_db| phy.trial(snr_db).samples(&phy.modem, &payloads(8, 20)));
        assert_chunks_do_not_matter(&phy.modem, phy.rate, &streams.concat());
    });
}

#[test]
fn a_frame_may_be_the_whole_stream_at_any_scale() {
    for_each_phy!(phy => {
        for rate in [2.0, 2.4, 4.0, 8.0, 20.0].map(|times| times * phy.baud) {
            assert_bare_frame_at_any_scale(&phy.modem, rate, &payloads(1, 20)[0]);
        }
    });
}

#[test]
fn a_stream_may_begin_in_the_preamble_and_end_on_the_last_bit() {
    for_each_phy!(phy => {
        for sent in payloads(8, 9) {
            let samples = phy.modem.waveform(&sent).unwrap().sampled(phy.rate);
            let symbol = phy.samples(1.0) as usize;
            let frames = receive(&phy.modem, phy.rate, &samples[7 * symbol..samples.len() - symbol]);
            assert_eq!(good_payloads(&frames), [sent]);
            assert!(frames[0].sample <= symbol as u64 + 1, "{frames:?}");
        }
    });
}

#[test]
fn a_frame_that_is_cut_off_is_counted() {
    for_each_phy!(phy => {
        let samples = phy.modem.waveform(&payloads(1, 50)[0]).unwrap().sampled(phy.rate);
        let tuning = Tuning::new(phy.modem.clone(), 0.0);
        for missing in [100.0, 250.0] {
            let kept = &samples[..samples.len() - phy.samples(missing) as usize];
            let (frames, rejections) = receive_tuned(&tuning, phy.rate, kept, 1000);
            assert_eq!(frames, []);
            assert_eq!(rejections.iter().collect::<Vec<_>>(), [(Rejection::Truncated, 1)]);
        }
    });
}

#[test]
fn strong_and_weak_frames_arrive_back_to_back() {
    for_each_phy!(phy => {
        let trial = Trial { gap: 0.0, ..phy.trial(14.0) };
        let sent = payloads(60, 5);
        let mut bursts = trial.bursts(&phy.modem, &sent);
        for (burst, amplitude) in bursts.iter_mut().zip([1.0, 100.0, 1.0, 1.0, 10.0].iter().cycle()) {
            burst.amplitude = *amplitude;
        }
        let frames = receive(&phy.modem, phy.rate, &trial.render(&bursts));
        assert_eq!(good_payloads(&frames), sent);
        for (frame, burst) in frames.iter().zip(bursts) {
            assert!((frame.sample as f64 - burst.start * phy.rate).abs() < phy.samples(0.5), "{frame:?}");
        }
    });
}

#[test]
fn a_stronger_frame_is_taken_from_the_middle_of_a_weaker_one() {
    for_each_phy!(phy => {
        let sent = [payloads(1, 255), payloads(1, 10)].concat();
        let burst = |n: usize, start: f64| Burst::new(phy.modem.waveform(&sent[n]).unwrap(), start / phy.baud);
        let bursts = [burst(0, 10.0), Burst { amplitude: 5.0, ..burst(1, 500.3) }];
        assert_eq!(phy.good(&phy.trial(20.0).render(&bursts)), sent[1..]);
    });
}

#[test]
fn lost_samples_cost_only_their_frame() {
    for_each_phy!(phy => {
        let sent = [payloads(1, 255), payloads(3, 10)].concat();
        for (snr_db, lost) in [(12.0, 77.3), (30.0, 77.3), (12.0, 1500.0), (30.0, 1500.0)] {
            let mut samples = phy.trial(snr_db).samples(&phy.modem, &sent);
            samples.drain(phy.samples(400.0) as usize..phy.samples(400.0 + lost) as usize);
            let frames = receive(&phy.modem, phy.rate, &samples);
            assert_eq!(good_payloads(&frames), sent[1..]);
            assert_eq!(frames[0].crc, Crc::Failed);
        }
    });
}

#[test]
fn frames_are_reported_within_three_symbols_even_after_a_broken_one() {
    for_each_phy!(phy => {
        let rate = phy.modem.channel(phy.rate).rate;
        let sent = [payloads(1, 255), payloads(6, 3)].concat();
        for snr_db in [12.0, 30.0] {
            let trial = Trial { rate, ..phy.trial(snr_db) };
            let bursts = trial.bursts(&phy.modem, &sent);
            let mut samples = trial.render(&bursts);
            // The first frame's header promises far more than comes.
            let symbol = rate / phy.baud;
            samples.drain((400.0 * symbol) as usize..(bursts[0].end() * rate) as usize);
            let mut demodulator = phy.modem.demodulator(rate).unwrap();
            let (mut frames, mut good) = (Vec::new(), 0);
            for (position, sample) in samples.into_iter().enumerate() {
                demodulator.push(&[sample], &mut frames);
                for frame in frames.drain(..).filter(|frame| frame.crc == Crc::Ok) {
                    assert!(position as f64 <= frame.end as f64 + 3.0 * symbol, "{frame:?} at {position}");
                    good += 1;
                }
            }
            assert_eq!(good, 6);
        }
    });
}

#[test]
fn position_level_and_carrier_are_measured() {
    for_each_phy!(phy => {
        for snr_db in [10.0, 14.0, 22.0] {
            let trial = phy.trial(snr_db);
            let bursts = trial.bursts(&phy.modem, &payloads(20, 30));
            let frames = receive(&phy.modem, phy.rate, &trial.render(&bursts));
            assert_eq!(frames.len(), 20);
            for (frame, burst) in frames.iter().zip(&bursts) {
                let last_bit = burst.end() * phy.rate - phy.samples(1.0);
                assert!((frame.sample as f64 - burst.start * phy.rate).abs() < phy.samples(0.5), "{frame:?}");
                assert!((frame.end as f64 - last_bit).abs() < phy.samples(0.5), "{frame:?}");
                assert!((f64::from(frame.cfo_hz) - burst.carrier).abs() < 2e-3 * phy.baud, "{frame:?}");
            }
            let mean = frames.iter().map(|frame| f64::from(frame.snr_db)).sum::<f64>() / 20.0;
            assert!((mean - snr_db).abs() < 0.7, "{mean} for {snr_db} dB");
        }
    });
}

/// BLE allows 50 kHz of drift in a packet, and 400 Hz a microsecond.
#[test]
fn a_drifting_carrier_is_followed() {
    for_each_phy!(phy => {
        let sent = payloads(20, 30);
        for (snr_db, symbols) in [(13.0, 125.0), (13.0, 300.0), (30.0, 125.0)] {
            let samples = phy.distort(&phy.trial(snr_db), &sent, |time, sample| {
                let drifting = time.min(symbols);
                *sample *= Complex32::cis(TAU * 0.05 / symbols * drifting * (time - drifting / 2.0));
            });
            assert_eq!(phy.good(&samples), sent, "over {symbols} symbols at {snr_db} dB");
        }
    });
}

#[test]
fn phase_noise_of_eight_degrees_a_symbol_is_borne() {
    for_each_phy!(phy => {
        let sent = payloads(20, 30);
        let (mut rng, mut phase) = (ChaCha8Rng::seed_from_u64(1), 0.0);
        let step = 8f32.to_radians() / phy.samples(1.0).sqrt() as f32;
        let samples = phy.distort(&phy.trial(15.0), &sent, |_, sample| {
            phase += step * rng.sample::<f32, _>(StandardNormal);
            *sample *= Complex32::cis(phase);
        });
        assert_eq!(phy.good(&samples), sent);
    });
}

#[test]
fn an_echo_6_db_down_is_borne() {
    for_each_phy!(phy => {
        let (trial, sent) = (phy.trial(22.0), payloads(20, 30));
        for delay in [0.25, 0.5, 1.0] {
            let mut bursts = trial.bursts(&phy.modem, &sent);
            for n in 0..sent.len() {
                let start = bursts[n].start + delay / phy.baud;
                bursts.push(Burst { start, amplitude: 0.5, phase: n as f64, ..bursts[n].clone() });
            }
            assert_eq!(phy.good(&trial.render(&bursts)), sent, "{delay} symbols late");
        }
    });
}

#[test]
fn noise_and_silence_give_nothing() {
    for_each_phy!(phy => {
        assert_noise_gives_nothing(&phy.modem, phy.rate, 5e5 / phy.baud);
        assert_eq!(receive(&phy.modem, phy.rate, &[Complex32::ZERO; 10_000]), []);
    });
}

#[test]
fn wild_samples_in_a_frame_do_not_stop_the_receiver() {
    for_each_phy!(phy => {
        let rate = phy.modem.channel(phy.rate).rate;
        let sent = payloads(2, 20);
        let trial = Trial { rate, ..phy.trial(13.0) };
        let bursts = trial.bursts(&phy.modem, &sent);
        let clean = trial.render(&bursts);
        let (start, end) = ((bursts[0].start * rate) as usize, (bursts[0].end() * rate) as usize);
        for from in (start..end).step_by(37) {
            for factor in [0.0, 1e-30, 1e-19, 1e9, 1e19, 1e37] {
                let mut samples = clean.clone();
                samples[from..end].iter_mut().for_each(|sample| *sample *= factor);
                let (mut demodulator, mut frames) = (phy.modem.demodulator(rate).unwrap(), Vec::new());
                demodulator.push(&samples, &mut frames);
                demodulator.finish(&mut frames);
                assert_eq!(good_payloads(&frames).last(), sent.last(), "{factor} from {from}");
                assert!(frames.iter().all(|frame| (frame.snr_db + frame.cfo_hz).is_finite()), "{frames:?}");
            }
        }
    });
}
