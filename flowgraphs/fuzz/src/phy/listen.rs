//! Spoils samples as the input says, receives them, and holds the receiver to its promises.

use std::sync::Arc;

use tiot_blocks::air::Noise;
use tiot_blocks::{Complex32, Crc, Modem, Receiver, Tuning};

use crate::input::Input;

/// Longer bursts would slow the fuzzer down more than they would teach it.
pub const MAX_SAMPLES: usize = 1 << 15;
const MAX_EDITS: usize = 8;
const SILENCE: usize = 600;

/// An edit that changes nothing of a frame.
pub const FAINT_NOISE: [u8; 5] = [0, 0, 0, 255, 20];

/// The payloads that did not fail. `edits` has five octets for each: its kind, its start in
/// 65,536ths of the stream, its length and its size.
pub fn listen(
    modem: Arc<dyn Modem>,
    rate: f64,
    burst: Vec<Complex32>,
    mut edits: Input<'_>,
) -> Vec<Vec<u8>> {
    let silence = [Complex32::ZERO; SILENCE];
    let mut samples = [&silence[..], &burst, &silence].concat();
    let piece = 1 + 97 * edits.0.len();
    for _ in 0..edits.0.len().div_ceil(5).min(MAX_EDITS) {
        edit(&mut samples, edits.array());
    }
    let tuning = Tuning { modem, offset: 0.0 };
    let receive = |piece: usize| {
        let mut receiver = Receiver::new(rate, std::slice::from_ref(&tuning)).unwrap();
        let (mut frames, mut pieces) = (Vec::new(), samples.chunks(piece));
        loop {
            let (known, horizon, next) = (frames.len(), receiver.horizon(), pieces.next());
            match next {
                Some(piece) => receiver.push(piece, &mut frames),
                None => receiver.finish(&mut frames),
            }
            for frame in frames[known..].iter().map(|it| &it.frame) {
                assert!(horizon <= frame.sample, "{horizon}: {frame:?}");
                assert!(frame.sample <= frame.end, "{frame:?}");
                assert!(
                    frame.snr_db.is_finite() && frame.cfo_hz.is_finite(),
                    "{frame:?}"
                );
            }
            if next.is_none() {
                return frames;
            }
        }
    };
    let frames = receive(usize::MAX);
    if piece > 1 {
        assert_eq!(frames, receive(piece), "in pieces of {piece}");
    }
    let good = frames.into_iter().filter(|it| it.frame.crc != Crc::Failed);
    good.map(|it| it.frame.payload).collect()
}

fn edit(samples: &mut Vec<Complex32>, [kind, high, low, length, size]: [u8; 5]) {
    let start = (samples.len() * usize::from(u16::from_be_bytes([high, low]))) >> 16;
    let length = (samples.len() * usize::from(length).pow(2)).div_ceil(255 * 255);
    let range = start..(start + length).min(samples.len());
    let (signed, has_room) = (f32::from(size.cast_signed()), samples.len() < MAX_SAMPLES);
    let part = &mut samples[range.clone()];
    let each = |part: &mut [Complex32], change: &dyn Fn(f32, Complex32) -> Complex32| {
        for (n, sample) in part.iter_mut().enumerate() {
            *sample = change(n as f32, *sample);
        }
    };
    match kind % 9 {
        0 => Noise::new(size.into(), 10f64.powf(f64::from(size) / 40.0 - 4.0)).add_to(part),
        1 => each(part, &|_, sample| sample * signed.exp2()),
        2 => each(part, &|_, sample| sample * Complex32::cis(signed / 40.0)),
        3 => each(part, &|n, sample| {
            sample * Complex32::cis(n * signed * signed.abs() / 1e4)
        }),
        4 => each(part, &|n, sample| {
            sample + Complex32::cis(n * signed / 40.0)
        }),
        5 => part.fill(Complex32::from(f32::from_bits(u32::from(size) << 23 | 1))),
        6 => drop(samples.drain(range)),
        7 if has_room => {
            let copy = part.to_vec();
            samples.splice(range.end..range.end, copy);
        }
        // An echo, or a second sender.
        _ => {
            for n in (length..samples.len()).rev() {
                let echo = samples[n - length] * signed / 64.0;
                samples[n] += echo;
            }
        }
    }
}
