use tiot_blocks::air::Noise;
use tiot_blocks::{Crc, Receiver, ble, lora, sun_fsk};

use super::*;

const RATE: f64 = 4e6;
const PACE: Pace = Pace {
    padding: 200e-6,
    stretch: 1e-3,
    ahead: 4e-3,
};

/// What a punctual host made of some packets.
#[derive(Default)]
struct Outcome {
    /// The start and end of each burst.
    bursts: Vec<[f64; 2]>,
    /// The channel, start and first payload octet of each frame that a receiver finds.
    frames: Vec<(usize, f64, u8)>,
    dropped: u64,
}

fn packet(channel: usize, patience: f64, frames: &[(f64, &[u8])]) -> Packet {
    let frames = frames.iter().map(|&(at, it)| (at, it.try_into().unwrap()));
    Packet {
        channel,
        frames: frames.collect(),
        patience,
    }
}

/// Hands each packet over at its time.
fn compose(tunings: &[Tuning], packets: Vec<(f64, Packet)>) -> Outcome {
    let mut composer = Composer::new(RATE, tunings.to_vec(), PACE);
    let (mut packets, mut outcome) = (VecDeque::from(packets), Outcome::default());
    let (mut now, mut air, mut start) = (0.0, Vec::new(), None);
    let mut out = vec![Complex32::ZERO; 1 << 15];
    loop {
        while let Some((_, packet)) = packets.pop_front_if(|(time, _)| *time <= now) {
            composer.queue(packet);
        }
        let next = packets.front().map_or(f64::MAX, |(time, _)| *time);
        match composer.poll(now, &mut out) {
            Due::Idle if packets.is_empty() => break,
            Due::Idle => now = next,
            Due::Wait(time) => now = time.min(next),
            Due::Send {
                count,
                release,
                end_of_burst,
            } => {
                now = release.max(now);
                air.resize(
                    air.len().max((now * RATE).round() as usize),
                    Complex32::ZERO,
                );
                let first = *start.get_or_insert(air.len() as f64 / RATE);
                air.extend(&out[..count]);
                if start.take_if(|_| end_of_burst).is_some() {
                    outcome.bursts.push([first, air.len() as f64 / RATE]);
                }
            }
        }
    }
    assert!(start.is_none() && air.iter().all(|sample| sample.norm() < 0.71));
    Noise::new(1, 1e-3).add_to(&mut air);
    let (mut receiver, mut found) = (Receiver::new(RATE, tunings).unwrap(), Vec::new());
    receiver.push(&air, &mut found);
    receiver.finish(&mut found);
    found.retain(|it| it.frame.crc == Crc::Ok);
    found.sort_by_key(|it| it.frame.sample);
    outcome.frames = (found.iter())
        .map(|it| {
            (
                it.tuning,
                it.frame.sample as f64 / RATE,
                it.frame.payload[0],
            )
        })
        .collect();
    outcome.dropped = composer.take_dropped().map(|(_, count)| count).sum();
    outcome
}

#[track_caller]
fn assert_frames(outcome: &Outcome, expected: &[(usize, f64, u8)]) {
    let same = |(a, b): (&(usize, f64, u8), &(usize, f64, u8))| {
        (a.0, a.2) == (b.0, b.2) && (a.1 - b.1).abs() < 30e-6
    };
    let frames = &outcome.frames;
    assert!(
        frames.len() == expected.len() && frames.iter().zip(expected).all(same),
        "{frames:?}"
    );
}

#[test]
fn a_short_frame_joins_a_long_one_of_another_channel_on_time() {
    let tunings = [
        Tuning::new(lora::Config::default(), -700e3),
        Tuning::new(sun_fsk::Config::default(), 400e3),
    ];
    let packets = vec![
        (0.0, packet(0, 0.0, &[(0.010, &[1; 120])])),
        (0.044, packet(1, 0.0, &[(0.050, &[2; 20])])),
        (0.190, packet(1, 0.0, &[(0.200, &[3])])),
    ];
    let outcome = compose(&tunings, packets);
    assert_frames(&outcome, &[(0, 0.010, 1), (1, 0.050, 2), (1, 0.200, 3)]);
    let [[start, end], _] = outcome.bursts[..] else {
        panic!("{:?}", outcome.bursts)
    };
    let length = tunings[0].modem.waveform(&[1; 120]).unwrap().duration();
    assert!((start - 0.0098).abs() < 1e-6 && (end - 0.0102 - length).abs() < 1e-6);
}

#[test]
fn a_late_packet_keeps_its_spacing_unless_it_is_too_late() {
    let tunings = [Tuning::new(ble::Config::default(), 800e3)];
    let [one, two, three] = [1, 2, 3].map(|first| [first, 2, 0, 0]);
    let packets = vec![
        (0.012, packet(0, 0.005, &[(0.010, &one), (0.0103, &two)])),
        (
            0.030,
            packet(0, 0.005, &[(0.020, &three), (0.0203, &three)]),
        ),
    ];
    let outcome = compose(&tunings, packets);
    assert_frames(&outcome, &[(0, 0.0122, 1), (0, 0.0125, 2)]);
    assert_eq!((outcome.bursts.len(), outcome.dropped), (1, 2));
}

#[test]
fn packets_of_one_channel_never_overlap() {
    let tunings = [Tuning::new(sun_fsk::Config::default(), 200e3)];
    let packets = [1, 2].map(|octet| (0.0, packet(0, 1.0, &[(0.005, &[octet; 20])])));
    let length = tunings[0].modem.waveform(&[1; 20]).unwrap().duration();
    let second = 0.005 + length + Phy::GUARD.seconds();
    assert_frames(
        &compose(&tunings, packets.into()),
        &[(0, 0.005, 1), (0, second, 2)],
    );
}
