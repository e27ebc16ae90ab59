//! LoRa in noise, from unsteady transmitters and over bad channels.

use std::f64::consts::TAU;

use crate::common::*;
use crate::lora_setup::*;
use tiot_blocks::air::{Burst, Noise, noise_power};
use tiot_blocks::lora::Config;
use tiot_blocks::{Complex32, Crc, Modem};

/// How many of 20 frames arrive when `impair` has changed them before the noise is added.
fn survivors(sf: u8, es_n0: f64, impair: impl Fn(&mut [Complex32], &[Burst])) -> usize {
    let payloads = random_payloads(1, 20, 24);
    let clean = trial(sf, f64::INFINITY);
    let bursts = clean.bursts(&config(sf), &payloads);
    let mut samples = clean.render(&bursts);
    impair(&mut samples, &bursts);
    Noise::new(2, noise_power(es_n0, baud(sf), RATE)).add_to(&mut samples);
    let got = good_payloads(&receive(&config(sf), RATE, &samples));
    assert!(got.iter().all(|payload| payloads.contains(payload)));
    got.len()
}

/// Multiplies each burst by a function of the time in symbols from its start.
fn modulate(sf: u8, gain: impl Fn(f64) -> Complex32) -> impl Fn(&mut [Complex32], &[Burst]) {
    move |samples, bursts| {
        for burst in bursts {
            let span = &mut samples[(burst.start * RATE) as usize..(burst.end() * RATE) as usize];
            for (index, sample) in span.iter_mut().enumerate() {
                *sample *= gain(index as f64 / RATE * baud(sf));
            }
        }
    }
}

fn turn(cycles: f64) -> Complex32 {
    Complex32::cis((TAU * cycles.fract()) as f32)
}

#[test]
fn nine_in_ten_frames_arrive_at_minus_17_db() {
    let trial = Trial {
        cfo_hz: 15e3,
        clock_ppm: 18.0,
        ..Trial::new(1e6, -17.0, 500e3)
    };
    let received = trial.received(&Config::default(), &random_payloads(1, 100, 30));
    assert!(received >= 90, "{received}");
}

#[test]
fn the_longest_frames_survive_40_ppm_with_any_carrier_error() {
    for (sf, ldro, cfo, es_n0) in [(12, true, 0.25, 14.0), (12, false, -0.02, 50.0)] {
        let config = Config {
            coding_rate: 8,
            ldro: Some(ldro),
            ..config(sf)
        };
        let payloads = random_payloads(2, 1, 255);
        for clock_ppm in [40.0, -40.0] {
            let trial = Trial {
                cfo_hz: cfo * BANDWIDTH,
                clock_ppm,
                ..trial(sf, es_n0)
            };
            assert_eq!(trial.received(&config, &payloads), 1, "{trial:?}");
        }
    }
}

#[test]
fn carrier_error_up_to_a_quarter_of_the_bandwidth_is_found() {
    let payloads = random_payloads(3, 8, 6);
    for (step, es_n0) in (0..=10).flat_map(|step| [15.0, 21.0, 50.0].map(|level| (step, level))) {
        for (sf, oversampling) in [(7, 1.0), (7, 4.0), (9, 2.0)] {
            let trial = Trial {
                rate: oversampling * BANDWIDTH,
                cfo_hz: 0.025 * f64::from(step) * BANDWIDTH,
                clock_ppm: 40.0,
                seed: step as u64,
                ..trial(sf, es_n0)
            };
            assert_eq!(trial.received(&config(sf), &payloads), 8, "{trial:?}");
        }
    }
}

#[test]
fn a_drifting_carrier_is_followed() {
    // In bins a symbol. At SF12 and 125 kHz, 0.1 is 93 Hz a second.
    for (drift, es_n0) in [(0.005, 12.5), (0.03, 14.0), (0.1, 25.0)] {
        let received = survivors(8, es_n0, modulate(8, |t| turn(drift * t * t / 2.0)));
        assert!(received >= 19, "{received} at {drift}");
    }
}

#[test]
fn phase_noise_is_survived() {
    // The phase's random walk in radians a symbol.
    for (walk, es_n0) in [(0.15, 12.0), (0.4, 14.0), (0.8, 20.0)] {
        let received = survivors(8, es_n0, |samples, _| {
            let mut steps = vec![Complex32::ZERO; samples.len()];
            Noise::new(3, 2.0 * walk * walk * baud(8) / RATE).add_to(&mut steps);
            let mut phase = 0.0;
            for (sample, step) in samples.iter_mut().zip(steps) {
                phase += step.re;
                *sample *= Complex32::cis(phase);
            }
        });
        assert!(received >= 19, "{received} at {walk}");
    }
}

#[test]
fn a_transmitter_may_give_each_data_symbol_any_phase() {
    for es_n0 in [14.0, 17.0, 40.0] {
        let scrambled = |t: f64| turn((t - 11.25).max(0.0).floor().powi(2) * 0.381_966);
        let received = survivors(8, es_n0, modulate(8, scrambled));
        assert!(received >= 19, "{received} at {es_n0}");
    }
}

#[test]
fn fading_is_survived() {
    let level = |db: f64| Complex32::from(10f32.powf(db as f32 / 20.0));
    let fades: [&dyn Fn(f64) -> Complex32; 4] = [
        &|t| level(if t > 25.0 { -20.0 } else { 0.0 }),
        &|t| level(if t > 25.0 { 0.0 } else { -20.0 }),
        &|t| level((t * 10.0 - 20.0).min(0.0)),
        &|t| 0.55 + 0.45 * turn(t / 23.0),
    ];
    for (index, fade) in fades.into_iter().enumerate() {
        assert_eq!(survivors(8, 37.0, modulate(8, fade)), 20, "fade {index}");
    }
}

#[test]
fn an_echo_4_db_down_is_survived() {
    for (es_n0, least) in [(17.0, 285), (40.0, 300)] {
        let mut received = 0;
        for delay in [1, 2, 3, 7, 20] {
            for gain in [0.0, 0.25, 0.5].map(|cycles| 0.6 * turn(cycles)) {
                received += survivors(7, es_n0, |samples, _| {
                    for index in (delay..samples.len()).rev() {
                        samples[index] += gain * samples[index - delay];
                    }
                });
            }
        }
        assert!(received >= least, "{received} of 300 at {es_n0}");
    }
}

#[test]
fn a_blanked_or_jammed_symbol_is_mended_at_rate_4_5() {
    for gain in [0.0, 30.0] {
        let received = survivors(8, 25.0, |samples, bursts| {
            for burst in bursts {
                let start = ((burst.start + 27.25 / baud(8)) * RATE) as usize;
                let symbol = &mut samples[start..start + 512];
                symbol.fill(Complex32::ZERO);
                Noise::new(4, gain * gain).add_to(symbol);
            }
        });
        assert_eq!(received, 20, "at {gain}");
    }
}

#[test]
fn strong_and_weak_frames_follow_each_other_without_a_gap() {
    let payloads = random_payloads(5, 24, 7);
    let trial = Trial {
        gap: 0.0,
        ..trial(8, 15.0)
    };
    let mut bursts = trial.bursts(&config(8), &payloads);
    for (burst, amplitude) in bursts
        .iter_mut()
        .zip([1.0, 100.0, 100.0, 5.0, 1.0].iter().cycle())
    {
        burst.amplitude = *amplitude;
    }
    let frames = receive(&config(8), RATE, &trial.render(&bursts));
    assert_eq!(good_payloads(&frames), payloads);
    assert_eq!(frames.len(), payloads.len());
}

/// The header promises 255 octets, but the next frames follow at once.
#[test]
fn a_frame_that_breaks_off_does_not_hide_the_next() {
    let long = config(7).waveform(&[1; 255]).unwrap().sampled(RATE);
    let payloads = random_payloads(6, 3, 10);
    let waveforms = payloads.iter().map(|p| config(7).waveform(p).unwrap());
    let good = Vec::from_iter(waveforms.flat_map(|waveform| waveform.sampled(RATE)));
    for (cut, es_n0) in (1000..9000)
        .step_by(331)
        .flat_map(|c| [(c, 16.0), (c, 40.0)])
    {
        let mut samples = [&long[..cut], &good].concat();
        Noise::new(5, noise_power(es_n0, baud(7), RATE)).add_to(&mut samples);
        let frames = receive(&config(7), RATE, &samples);
        assert_eq!(good_payloads(&frames), payloads, "cut at {cut}, {es_n0}");
    }
}

#[test]
fn lost_samples_cost_at_most_their_frame() {
    let payloads = random_payloads(7, 3, 30);
    let trial = trial(8, 25.0);
    let bursts = trial.bursts(&config(8), &payloads);
    let middle = ((bursts[1].start + bursts[1].end()) / 2.0 * RATE) as usize;
    for lost in [1, 2, 5, 40, 200, 512, 3000, 12_000] {
        let mut samples = trial.render(&bursts);
        samples.drain(middle..middle + lost);
        let frames = receive(&config(8), RATE, &samples);
        assert_eq!(frames.len(), 3, "{lost}");
        for (index, (frame, payload)) in frames.iter().zip(&payloads).enumerate() {
            assert_eq!(frame.crc == Crc::Ok, frame.payload == *payload);
            assert!(frame.crc == Crc::Ok || index == 1, "{lost}");
        }
    }
}

#[test]
fn of_two_colliding_frames_the_stronger_arrives_and_mostly_the_weaker() {
    let payloads = random_payloads(8, 2, 20);
    let mut weaker = 0;
    for (step, amplitude) in (1..=20).flat_map(|step| [(step, 0.5), (step, 2.0)]) {
        let waveform = |index: usize| config(9).waveform(&payloads[index]).unwrap();
        let second = Burst {
            amplitude,
            carrier: -2345.0,
            ..Burst::new(waveform(1), f64::from(step) * 2.137 / baud(9))
        };
        let samples = trial(9, 35.0).render(&[Burst::new(waveform(0), 0.0), second]);
        let got = good_payloads(&receive(&config(9), RATE, &samples));
        let stronger = &payloads[usize::from(amplitude > 1.0)];
        assert!(got.contains(stronger), "{step} {amplitude}");
        weaker += usize::from(got == payloads);
    }
    assert!(weaker >= 30, "{weaker} of 40");
}

#[test]
fn absurd_levels_in_a_frame_leave_the_next_ones_unharmed() {
    let payloads = random_payloads(9, 3, 10);
    let trial = Trial {
        gap: 0.02,
        ..trial(7, 20.0)
    };
    let bursts = trial.bursts(&config(7), &payloads);
    let clean = trial.render(&bursts);
    let (start, end) = (
        (bursts[0].start * RATE) as usize,
        (bursts[0].end() * RATE) as usize,
    );
    for from in (start..end).step_by(700) {
        for scale in [0.0, 1e-30, 1e-19, 1e9, 1e17, 1e30] {
            let mut samples = clean.clone();
            samples[from..end].iter_mut().for_each(|x| *x *= scale);
            let mut demodulator = config(7).demodulator(RATE).unwrap();
            let mut frames = Vec::new();
            demodulator.push(&samples, &mut frames);
            assert!(
                good_payloads(&frames).ends_with(&payloads[1..]),
                "{from} {scale}"
            );
            assert!(frames.iter().all(|f| (f.snr_db + f.cfo_hz).is_finite()));
            assert!(demodulator.horizon() > end as u64);
        }
    }
}

#[test]
fn a_frame_without_its_last_two_symbols_is_never_guessed() {
    // Sixteen payloads fit what is left of each of these frames, and pass the CRC.
    let clean = trial(9, f64::INFINITY);
    let bursts = clean.bursts(&config(9), &random_payloads(1, 300, 3));
    let mut samples = clean.render(&bursts);
    for burst in &bursts {
        let end = (burst.end() * RATE) as usize;
        samples[end - 2048..=end].fill(Complex32::ZERO);
    }
    Noise::new(2, noise_power(22.0, baud(9), RATE)).add_to(&mut samples);
    let frames = receive(&config(9), RATE, &samples);
    assert!(frames.len() >= bursts.len());
    assert_eq!(good_payloads(&frames).len(), 0);
}

#[test]
fn a_mended_frame_is_marked() {
    let mut samples = config(8).waveform(&[7; 24]).unwrap().sampled(RATE);
    let mut verdict = |blank: std::ops::Range<usize>| {
        samples[blank].fill(Complex32::ZERO);
        Noise::new(1, 0.5).add_to(&mut samples);
        let frames = receive(&config(8), RATE, &samples);
        (frames[0].crc, frames[0].mended)
    };
    assert_eq!(verdict(0..0), (Crc::Ok, false));
    assert_eq!(verdict(27 * 512 + 128..28 * 512 + 128), (Crc::Ok, true));
}

#[test]
fn sf12_survives_a_crystal_that_warms_up_by_five_bins() {
    // 150 Hz that fade away in 0.3 s.
    let warming = |time: f64| turn(45.0 * (-time / 9.2).exp());
    let received = survivors(12, 26.0, modulate(12, warming));
    assert!(received >= 18, "{received}");
}

#[test]
fn sf12_survives_fading_within_its_symbols_at_any_level() {
    // Paths with Doppler shifts of up to half a bin, as at 5 m/s.
    let path = |time: f64, n: f64| turn(0.47 * (0.9 * n).cos() * time + 0.37 * n * n);
    let fading = |time: f64| (1..=4).map(|n| path(time, n.into())).sum::<Complex32>() / 2.0;
    for es_n0 in [26.0, 45.0] {
        let received = survivors(12, es_n0, modulate(12, fading));
        assert!(received >= 18, "{received} at {es_n0}");
    }
}

#[test]
fn a_tone_25_db_above_the_frames_is_cut_out() {
    let received = survivors(8, 20.0, |samples, _| {
        for (index, sample) in samples.iter_mut().enumerate() {
            *sample += 18.0 * turn(0.0853 * index as f64);
        }
    });
    assert!(received >= 19, "{received}");
}
