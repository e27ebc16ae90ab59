//! What real front ends do to a signal, tried on every PHY.

use crate::common::{Trial, good_payloads, random_payloads, receive_tuned};
use tiot_blocks::air::Burst;
use tiot_blocks::{
    Complex32, Frame, Receiver, Sorter, Tuning, TuningError, ble, lora, oqpsk, sun_fsk, sun_oqpsk,
};

struct Case {
    tuning: Tuning,
    /// A few decibels above the PHY's limit, with 20 ppm of error.
    trial: Trial,
    /// The distance to the next channel.
    spacing: f64,
    /// The rate of one sample a symbol or chip.
    symbol_rate: f64,
}

fn cases() -> [Case; 5] {
    let case =
        |tuning, [rate, snr_db, noise_bandwidth, cfo_hz]: [f64; 4], spacing, symbol_rate| Case {
            tuning,
            trial: Trial {
                cfo_hz,
                clock_ppm: 20.0,
                ..Trial::new(rate, snr_db, noise_bandwidth)
            },
            spacing,
            symbol_rate,
        };
    let lora = lora::Config {
        sf: Some(7),
        bandwidth: 125e3,
        ..lora::Config::default()
    };
    [
        case(
            Tuning::new(lora, 0.0),
            [1e6, -4.0, 125e3, 17e3],
            200e3,
            125e3,
        ),
        case(
            Tuning::new(ble::Config::default(), 0.0),
            [8e6, 16.0, 1e6, 48e3],
            2e6,
            1e6,
        ),
        case(
            Tuning::new(oqpsk::Config, 0.0),
            [16e6, 12.0, 250e3, 48e3],
            5e6,
            2e6,
        ),
        case(
            Tuning::new(sun_oqpsk::Config::default(), 0.0),
            [800e3, 14.0, 6250.0, 17e3],
            200e3,
            100e3,
        ),
        case(
            Tuning::new(sun_fsk::Config::default(), 0.0),
            [800e3, 18.0, 50e3, 17e3],
            200e3,
            50e3,
        ),
    ]
}

/// Payloads that are also BLE packets.
fn payloads(seed: u64, count: usize) -> Vec<Vec<u8>> {
    let bodies = random_payloads(seed, count, 12).into_iter();
    bodies.map(|body| [vec![0x42, 12], body].concat()).collect()
}

impl Case {
    fn bursts(&self) -> Vec<Burst> {
        let mut bursts = self.trial.bursts(&*self.tuning.modem, &payloads(1, 8));
        for burst in &mut bursts {
            burst.carrier += self.tuning.offset;
        }
        bursts
    }

    fn samples(&self) -> Vec<Complex32> {
        self.trial.render(&self.bursts())
    }

    fn receive(&self, samples: &[Complex32]) -> Vec<Frame> {
        receive_tuned(&self.tuning, self.trial.rate, samples, 10_000).0
    }
}

/// Checks that every frame arrives in the stream that `impaired` makes of each case.
fn assert_all_arrive(impaired: impl Fn(&mut Case) -> Vec<Complex32>) {
    let losses = cases().into_iter().filter_map(|mut case| {
        let samples = impaired(&mut case);
        let got = good_payloads(&case.receive(&samples));
        (got != payloads(1, 8)).then(|| format!("{}: {} of 8", case.tuning.modem.name(), got.len()))
    });
    assert_eq!(losses.collect::<Vec<_>>(), [""; 0]);
}

#[test]
fn neighbours_20_db_stronger_on_both_sides() {
    assert_all_arrive(|case| {
        let mut bursts = case.bursts();
        for (seed, side) in [(2, -1.0), (3, 1.0)] {
            let busy = Trial {
                seed,
                gap: case.trial.gap / 3.0,
                ..case.trial.clone()
            };
            let neighbours = busy.bursts(&*case.tuning.modem, &payloads(seed, 10));
            bursts.extend(neighbours.into_iter().map(|burst| Burst {
                amplitude: 10.0,
                carrier: burst.carrier + side * case.spacing,
                ..burst
            }));
        }
        case.trial.render(&bursts)
    });
}

#[test]
fn a_dc_offset_of_any_size() {
    for size in [0.2, 1.0, 30.0] {
        let offset = Complex32::from_polar(size, 2.0);
        assert_all_arrive(|case| case.samples().iter().map(|x| x + offset).collect());
    }
}

#[test]
fn a_dc_offset_under_frames_that_fill_the_stream() {
    assert_all_arrive(|case| {
        (case.trial.gap, case.trial.cfo_hz, case.trial.snr_db) = (0.0, 0.0, 35.0);
        case.samples().iter().map(|x| x + 2.0).collect()
    });
}

#[test]
fn clipping_at_a_fifth_of_the_amplitude() {
    assert_all_arrive(|case| {
        case.trial.snr_db += 15.0;
        let clip = |x: &Complex32| Complex32::new(x.re.clamp(-0.2, 0.2), x.im.clamp(-0.2, 0.2));
        case.samples().iter().map(clip).collect()
    });
}

#[test]
fn values_that_are_not_numbers() {
    assert_all_arrive(|case| {
        let mut samples = case.samples();
        samples[..300].fill(Complex32::new(f32::NAN, f32::NAN));
        let junk = [f32::NAN, f32::INFINITY, f32::MIN].into_iter().cycle();
        for (sample, junk) in samples.iter_mut().step_by(499).zip(junk) {
            *sample = Complex32::new(junk, -junk);
        }
        samples
    });
}

#[test]
fn any_scale_that_a_file_can_hold() {
    for scale in [1e-9, 2e9] {
        assert_all_arrive(|case| case.samples().iter().map(|x| x * scale).collect());
    }
}

#[test]
fn one_sample_a_symbol() {
    assert_all_arrive(|case| {
        let channel = case.tuning.modem.channel(case.symbol_rate);
        case.trial.rate = case.symbol_rate.max(channel.occupied);
        case.trial.snr_db += 12.0;
        case.trial.cfo_hz = case.trial.rate / 100.0;
        case.samples()
    });
}

#[test]
fn off_the_centre_at_an_irrational_rate() {
    for mut case in cases() {
        case.trial.rate *= std::f64::consts::FRAC_PI_3;
        case.tuning.offset = -1.234 * case.spacing;
        let frames = case.receive(&case.samples());
        assert_eq!(good_payloads(&frames), payloads(1, 8), "{:?}", case.tuning);
        for (frame, burst) in frames.iter().zip(case.bursts()) {
            let late = frame.sample as f64 / case.trial.rate - burst.start;
            assert!(
                (late * case.symbol_rate).abs() < 3.0,
                "{:?} {late}",
                case.tuning
            );
        }
    }
}

#[test]
fn a_gap_costs_only_the_frame_that_it_cuts() {
    for case in cases() {
        let (samples, bursts) = (case.samples(), case.bursts());
        let at = |time: f64| (time * case.trial.rate) as usize;
        let (from, to) = (
            at((bursts[2].start + bursts[2].end()) / 2.0),
            at(bursts[3].start) - 100,
        );
        let mut receiver =
            Receiver::new(case.trial.rate, std::slice::from_ref(&case.tuning)).unwrap();
        let mut frames = Vec::new();
        receiver.push(&samples[..from], &mut frames);
        receiver.gap((to - from) as u64, &mut frames);
        assert_eq!(receiver.horizon(), to as u64);
        receiver.push(&samples[to..], &mut frames);
        receiver.finish(&mut frames);

        let frames: Vec<_> = frames.into_iter().map(|received| received.frame).collect();
        let mut wanted = payloads(1, 8);
        wanted.remove(2);
        assert_eq!(good_payloads(&frames), wanted, "{:?}", case.tuning);
        let error = frames.last().unwrap().sample as f64 / case.trial.rate - bursts[7].start;
        assert!((error * case.symbol_rate).abs() < 3.0);
    }
}

#[test]
fn all_phys_at_once_in_order_and_alike_in_any_chunks() {
    let (mut bursts, mut tunings) = (Vec::new(), Vec::new());
    for (mut case, offset) in cases()
        .into_iter()
        .zip([3.0e6, 0.5e6, -2.5e6, 3.3e6, 3.6e6])
    {
        case.tuning.offset = offset;
        bursts.extend(case.bursts().drain(..2));
        tunings.push(case.tuning);
    }
    let samples = Trial::new(8e6, 20.0, 1e6).render(&bursts);
    let receive = |chunk: usize| {
        let mut receiver = Receiver::new(8e6, &tunings).unwrap();
        let (mut sorter, mut sorted) = (Sorter::default(), Vec::new());
        for part in samples.chunks(chunk) {
            let mut frames = Vec::new();
            receiver.push(part, &mut frames);
            sorted.extend(sorter.sort(frames, receiver.horizon()));
        }
        let mut frames = Vec::new();
        receiver.finish(&mut frames);
        [sorted, sorter.sort(frames, u64::MAX)].concat()
    };
    let whole = receive(samples.len());
    assert!(whole.is_sorted_by_key(|received| received.frame.sample));
    for (index, tuning) in tunings.iter().enumerate() {
        let own = whole.iter().filter(|received| received.tuning == index);
        let frames: Vec<_> = own.map(|received| received.frame.clone()).collect();
        assert_eq!(good_payloads(&frames), payloads(1, 2), "{tuning:?}");
    }
    assert_eq!(receive(37), whole);
}

#[test]
fn channels_that_the_stream_cannot_hold() {
    let error =
        |rate, offset| Receiver::new(rate, &[Tuning::new(lora::Config::default(), offset)]).err();
    assert_eq!(error(1e6, 250e3), None);
    assert!(matches!(
        error(1e6, -251e3),
        Some(TuningError::OutsideStream {
            needed: 1_002_000.0,
            ..
        })
    ));
    assert!(matches!(
        error(1e6, f64::NAN),
        Some(TuningError::OutsideStream { .. })
    ));
    assert!(matches!(
        error(499e3, 0.0),
        Some(TuningError::RateTooLow { needed: 500e3, .. })
    ));
    for rate in [0.0, -1e6, f64::NAN, f64::INFINITY] {
        assert!(matches!(error(rate, 0.0), Some(TuningError::BadRate(_))));
    }
}

#[test]
fn impulses_60_db_above_the_signal() {
    assert_all_arrive(|case| {
        let mut samples = case.samples();
        for sample in samples.iter_mut().skip(100).step_by(701) {
            *sample += Complex32::new(600.0, -800.0);
        }
        samples
    });
}

#[test]
fn the_level_is_that_of_the_signal_alone() {
    for case in cases() {
        let samples = Vec::from_iter(case.samples().iter().map(|x| x * 0.01));
        for frame in case.receive(&samples) {
            assert!(
                (frame.level_dbfs + 40.0).abs() < 1.5,
                "{:?}: {frame:?}",
                case.tuning
            );
        }
    }
}
