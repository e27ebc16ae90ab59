//! What every O-QPSK receiver must stand: the 2450 MHz one, and SUN's at each chip rate.

use std::f64::consts::TAU;
use std::sync::Arc;

use crate::common::{Trial, good_payloads, random_payloads, receive_tuned};
use tiot_blocks::air::{Burst, Noise, noise_power};
use tiot_blocks::{
    Complex32, Crc, Fcs, Frame, Modem, Receiver, Rejection, Tuning, Waveform, oqpsk, sun_oqpsk,
};

struct Radio {
    tuning: Tuning,
    /// The demodulator's own sample rate.
    rate: f64,
    chip_rate: f64,
    bit_rate: f64,
    carrier: f64,
    /// To the next channel, in hertz.
    spacing: f64,
    /// The chips in a preamble symbol.
    period: usize,
    /// The symbols before the payload.
    head: usize,
}

fn radios() -> [Radio; 4] {
    let sun = |chip_rate, bit_rate, carrier, spacing, period, head| {
        // FCS-16 is the harder case: it holds for a frame of zeros.
        let config = sun_oqpsk::Config {
            chip_rate,
            mode: 0,
            fcs: Fcs::Bits16,
        };
        let rate = config.channel(chip_rate).rate;
        Radio {
            tuning: Tuning::new(config, 0.0),
            rate,
            chip_rate,
            bit_rate,
            carrier,
            spacing,
            period,
            head,
        }
    };
    [
        Radio {
            tuning: Tuning::new(oqpsk::Config, 0.0),
            bit_rate: 250e3,
            ..sun(2e6, 31_250.0, 2480e6, 5e6, 32, 12)
        },
        sun(100e3, 6250.0, 868.3e6, 200e3, 32, 63),
        sun(1e6, 31_250.0, 926e6, 2e6, 64, 87),
        sun(2e6, 31_250.0, 2480e6, 5e6, 128, 87),
    ]
}

impl Radio {
    fn modem(&self) -> &dyn Modem {
        &*self.tuning.modem
    }

    /// In seconds.
    fn symbol(&self) -> f64 {
        self.period as f64 / self.chip_rate
    }

    /// The samples in `symbols` preamble symbols.
    fn samples(&self, symbols: usize) -> usize {
        (symbols as f64 * self.symbol() * self.rate).round() as usize
    }

    /// Frames at an Eb/N0 of `db`, with 20 ppm of carrier and clock error.
    fn trial(&self, db: f64) -> Trial {
        Trial {
            cfo_hz: 20e-6 * self.carrier,
            clock_ppm: 20.0,
            gap: 10.0 * self.symbol(),
            ..Trial::new(self.rate, db, self.bit_rate)
        }
    }

    fn clean(&self, payload: &[u8]) -> Vec<Complex32> {
        self.modem().waveform(payload).unwrap().sampled(self.rate)
    }

    fn frames(&self, rate: f64, samples: &[Complex32]) -> Vec<Frame> {
        receive_tuned(&self.tuning, rate, samples, 1 << 14).0
    }

    #[track_caller]
    fn assert_receives(&self, rate: f64, samples: &[Complex32], payloads: &[Vec<u8>]) {
        let got = good_payloads(&self.frames(rate, samples));
        assert!(
            got == payloads,
            "{:?} at {rate}: {} of {}",
            self.modem(),
            got.len(),
            payloads.len()
        );
    }

    /// Checks that eight frames at `db` survive `impair`.
    #[track_caller]
    fn assert_survives(&self, db: f64, impair: impl Fn(&mut [Complex32])) {
        let payloads = random_payloads(1, 8, 12);
        let mut samples = self.trial(f64::INFINITY).samples(self.modem(), &payloads);
        impair(&mut samples);
        Noise::new(2, noise_power(db, self.bit_rate, self.rate)).add_to(&mut samples);
        self.assert_receives(self.rate, &samples, &payloads);
    }
}

#[test]
fn carrier_and_clock_errors_of_80_ppm_each_way() {
    for radio in radios() {
        let trial = Trial {
            cfo_hz: 80e-6 * radio.carrier,
            clock_ppm: 80.0,
            ..radio.trial(7.5)
        };
        let payloads = random_payloads(3, 4, 125);
        radio.assert_receives(
            radio.rate,
            &trial.samples(radio.modem(), &payloads),
            &payloads,
        );
    }
}

#[test]
fn position_frequency_and_level_are_reported() {
    for radio in radios() {
        for db in [8.0, 20.0] {
            let trial = radio.trial(db);
            let bursts = trial.bursts(radio.modem(), &random_payloads(4, 4, 30));
            let frames = radio.frames(radio.rate, &trial.render(&bursts));
            assert_eq!(frames.len(), bursts.len());
            let snr = db - 10.0 * (radio.chip_rate / radio.bit_rate).log10();
            for (frame, burst) in frames.iter().zip(&bursts) {
                let turns = (f64::from(frame.cfo_hz) - burst.carrier) * radio.symbol();
                assert!(
                    (frame.sample as f64 - burst.start * radio.rate).abs() < 1.5,
                    "{frame:?}"
                );
                assert!(
                    (frame.end as f64 - burst.end() * radio.rate).abs() < 1.5,
                    "{frame:?}"
                );
                assert!((f64::from(frame.snr_db) - snr).abs() < 0.8, "{frame:?}");
                assert!(turns.abs() < 0.002, "{frame:?}");
            }
        }
    }
}

#[test]
fn chunks_do_not_matter() {
    for radio in radios() {
        // Weak enough for some frames to fail, and be read twice.
        let samples = radio
            .trial(2.5)
            .samples(radio.modem(), &random_payloads(5, 8, 10));
        let cut = |chunk| receive_tuned(&radio.tuning, radio.rate, &samples, chunk);
        let whole = cut(samples.len());
        assert!(!whole.0.is_empty());
        for chunk in [1, 13, 4099] {
            assert_eq!(cut(chunk), whole, "in chunks of {chunk}");
        }
    }
}

#[test]
fn a_bare_frame_at_any_rate_and_scale() {
    for radio in radios() {
        // Zeros look like more preamble, and the second payload holds a whole 2450 MHz frame.
        let nested = hex::decode("00000000a70502006ae479").unwrap();
        for payload in [vec![0; 9], nested, vec![0xFF]] {
            for (per_chip, scale) in [(1.0, 1.0), (2.0, 1e-9), (2.4, 1.0), (4.0, 1e9), (10.0, 1.0)]
            {
                let rate = per_chip * radio.chip_rate;
                let mut samples = radio.modem().waveform(&payload).unwrap().sampled(rate);
                samples.iter_mut().for_each(|sample| *sample *= scale);
                radio.assert_receives(rate, &samples, std::slice::from_ref(&payload));
            }
        }
    }
}

#[test]
fn one_sample_a_chip_at_any_timing() {
    for radio in radios() {
        let trial = Trial {
            rate: radio.chip_rate,
            ..radio.trial(11.0)
        };
        let payloads = random_payloads(6, 12, 20);
        radio.assert_receives(
            trial.rate,
            &trial.samples(radio.modem(), &payloads),
            &payloads,
        );
    }
}

#[test]
fn a_stream_that_starts_inside_the_preamble() {
    for (radio, preamble) in radios().iter().zip([8, 32, 56, 56]) {
        let payloads = random_payloads(7, 1, 8);
        for eighths in 1..=5 {
            let samples = &radio.clean(&payloads[0])[radio.samples(preamble * eighths / 8) + 5..];
            radio.assert_receives(radio.rate, samples, &payloads);
            assert_eq!(radio.frames(radio.rate, samples)[0].sample, 0);
        }
    }
}

#[test]
fn a_stream_that_ends_inside_a_frame() {
    for radio in radios() {
        for length in [2, 60] {
            let samples = &radio.clean(&vec![0x5A; length])[..radio.samples(radio.head + 1)];
            let (frames, rejections) = receive_tuned(&radio.tuning, radio.rate, samples, 999);
            assert_eq!(frames, []);
            assert_eq!(
                Vec::from_iter(rejections.iter()),
                [(Rejection::Truncated, 1)]
            );
        }
    }
}

#[test]
fn strong_and_weak_frames_back_to_back() {
    for radio in radios() {
        let trial = radio.trial(9.0);
        let payloads = random_payloads(8, 12, 5);
        let mut bursts = trial.bursts(radio.modem(), &payloads);
        let mut time = 0.0;
        for (burst, amplitude) in bursts.iter_mut().zip([1.0, 300.0, 1.0].iter().cycle()) {
            (burst.start, burst.amplitude) = (time, *amplitude);
            time = burst.end();
        }
        radio.assert_receives(radio.rate, &trial.render(&bursts), &payloads);
    }
}

#[test]
fn a_header_that_claims_a_long_frame_hides_nothing() {
    for radio in radios() {
        let payloads = random_payloads(9, 3, 6);
        for gap in [0, 7, radio.samples(4), radio.samples(200)] {
            let mut samples = radio.clean(&[0x33; 125]);
            samples.truncate(radio.samples(radio.head + 2));
            samples.resize(samples.len() + gap, Complex32::ZERO);
            samples.extend(payloads.iter().flat_map(|payload| radio.clean(payload)));
            radio.assert_receives(radio.rate, &samples, &payloads);
        }
    }
}

#[test]
fn a_stronger_frame_takes_over() {
    for radio in radios() {
        let trial = radio.trial(12.0);
        let payloads = random_payloads(10, 2, 20);
        let mut bursts = trial.bursts(radio.modem(), &payloads);
        bursts[1].start = bursts[0].start + (radio.head as f64 + 5.3) * radio.symbol();
        bursts[1].amplitude = 30.0;
        radio.assert_receives(radio.rate, &trial.render(&bursts), &payloads[1..]);
    }
}

#[test]
fn lost_samples_cost_only_their_frame() {
    for radio in radios() {
        let payloads = random_payloads(11, 3, 20);
        for lost in [1, 3, 8, 50, radio.samples(9)] {
            let trial = radio.trial(20.0);
            let bursts = trial.bursts(radio.modem(), &payloads);
            let mut samples = trial.render(&bursts);
            let at = (bursts[1].start * radio.rate) as usize + radio.samples(radio.head + 10);
            samples.drain(at..at + lost);
            let mut got = good_payloads(&radio.frames(radio.rate, &samples));
            // A single sample is within reach of the timing loop.
            assert!(
                lost > 1 || got.contains(&payloads[1]),
                "{:?}",
                radio.modem()
            );
            got.retain(|payload| *payload != payloads[1]);
            assert_eq!(got, [payloads[0].clone(), payloads[2].clone()]);
        }
    }
}

#[test]
fn a_frame_is_reported_within_two_symbols_of_its_end() {
    for radio in radios() {
        let trial = radio.trial(12.0);
        let bursts = trial.bursts(radio.modem(), &random_payloads(12, 4, 5));
        let samples = trial.render(&bursts);
        let mut demodulator = radio.modem().demodulator(radio.rate).unwrap();
        let (mut frames, mut pushed) = (Vec::new(), 0);
        for (count, burst) in (1..).zip(&bursts) {
            let due = (burst.end() * radio.rate) as usize + radio.samples(2);
            demodulator.push(&samples[pushed..due], &mut frames);
            pushed = due;
            assert_eq!(good_payloads(&frames).len(), count);
        }
    }
}

#[test]
fn a_neighbour_20_db_stronger() {
    for radio in radios() {
        let trial = Trial {
            rate: 8.0 * radio.chip_rate,
            ..radio.trial(9.0)
        };
        let payloads = random_payloads(13, 4, 8);
        let mut bursts = trial.bursts(radio.modem(), &payloads);
        let (mut time, end) = (0.0, bursts[3].end());
        let other: Arc<dyn Waveform> = radio.modem().waveform(&[0x6B; 11]).unwrap().into();
        while time < end {
            bursts.push(Burst {
                amplitude: 10.0,
                carrier: radio.spacing,
                ..Burst::new(other.clone(), time)
            });
            time += other.duration();
        }
        radio.assert_receives(trial.rate, &trial.render(&bursts), &payloads);
    }
}

#[test]
fn a_tone_in_the_channel_as_strong_as_the_signal() {
    for radio in radios() {
        radio.assert_survives(14.0, |samples| {
            for (n, sample) in samples.iter_mut().enumerate() {
                *sample += Complex32::cis((0.2345 * n as f64 % TAU) as f32);
            }
        });
    }
}

#[test]
fn an_echo_at_two_thirds_of_the_amplitude() {
    for radio in radios() {
        for delay in [1, 2, 5] {
            radio.assert_survives(16.0, |samples| {
                for n in (delay..samples.len()).rev() {
                    samples[n] += samples[n - delay] * Complex32::from_polar(0.67, 2.0);
                }
            });
        }
    }
}

#[test]
fn phase_noise_of_a_quarter_radian_a_symbol() {
    for radio in radios() {
        radio.assert_survives(14.0, |samples| {
            let mut steps = vec![Complex32::ZERO; samples.len()];
            Noise::new(14, 2.0 * 0.25 * 0.25 / radio.samples(1) as f64).add_to(&mut steps);
            let mut phase = 0.0;
            for (sample, step) in samples.iter_mut().zip(steps) {
                phase += step.re;
                *sample *= Complex32::cis(phase);
            }
        });
    }
}

#[test]
fn a_carrier_that_wanders_and_fades() {
    for radio in radios() {
        radio.assert_survives(16.0, |samples| {
            for (n, sample) in samples.iter_mut().enumerate() {
                // The frequency swings by a twentieth of the symbol rate, and the level by 10 dB.
                let swing = (n as f32 / radio.samples(30) as f32).sin();
                *sample *= Complex32::from_polar(1.0 + 0.52 * swing, 9.0 * swing);
            }
        });
    }
}

#[test]
fn a_carrier_that_drifts_by_the_symbol_rate() {
    for radio in radios() {
        let payloads = random_payloads(18, 1, 125);
        let mut samples = radio.trial(14.0).samples(radio.modem(), &payloads);
        let slope = TAU / (radio.samples(1) * samples.len()) as f64;
        for (n, sample) in samples.iter_mut().enumerate() {
            *sample *= Complex32::cis((0.5 * slope * (n * n) as f64 % TAU) as f32);
        }
        radio.assert_receives(radio.rate, &samples, &payloads);
    }
}

#[test]
fn clipping_to_one_bit() {
    for radio in radios() {
        let payloads = random_payloads(15, 6, 20);
        let mut samples = radio.trial(10.0).samples(radio.modem(), &payloads);
        samples
            .iter_mut()
            .for_each(|x| *x = Complex32::new(x.re.signum(), x.im.signum()));
        radio.assert_receives(radio.rate, &samples, &payloads);
    }
}

#[test]
fn extreme_values_do_no_lasting_harm() {
    for radio in radios() {
        let payloads = random_payloads(16, 1, 10);
        let frame = radio.clean(&payloads[0]);
        for value in [f32::MAX, 1e25, 1e18, 1e-42] {
            for symbol in [1, 6, radio.head - 3, radio.head + 1] {
                let mut samples = frame.repeat(2);
                samples[radio.samples(symbol)..][..radio.samples(2)]
                    .fill(Complex32::new(value, -value));
                let mut demodulator = radio.modem().demodulator(radio.rate).unwrap();
                let mut frames = Vec::new();
                demodulator.push(&samples, &mut frames);
                demodulator.finish(&mut frames);
                assert!(
                    good_payloads(&frames)
                        .iter()
                        .all(|payload| *payload == payloads[0])
                );
                let last = frames.last().unwrap();
                assert_eq!((last.crc, last.sample), (Crc::Ok, frame.len() as u64));
                assert!(
                    frames
                        .iter()
                        .all(|frame| frame.snr_db.is_finite() && frame.cfo_hz.is_finite())
                );
            }
        }
    }
}

#[test]
fn noise_and_silence_give_no_frame() {
    for radio in radios() {
        let mut receiver = Receiver::new(radio.rate, std::slice::from_ref(&radio.tuning)).unwrap();
        let (mut noise, mut frames) = (Noise::new(17, 1.0), Vec::new());
        for block in 0..100 {
            let mut samples = vec![Complex32::ZERO; 40_000];
            if block % 10 != 0 {
                noise.add_to(&mut samples);
            }
            receiver.push(&samples, &mut frames);
        }
        receiver.finish(&mut frames);
        assert_eq!(frames, []);
    }
}
