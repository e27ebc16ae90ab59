//! The provisioning record and the serial line. The vectors' checksums are Python's zlib.crc32.

use std::collections::VecDeque;
use std::convert::Infallible;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_node::serial::{Decoder, LineError, Message};
use tiot_node::{Channel, Dongle, Provision, ProvisionError};
use tiot_protocol::*;

use crate::rig::{Air, provision};

const FSK: Phy = Phy::SunFsk { rate: 50_000 };

#[test]
fn the_provisioning_record_is_as_documented() {
    let record = provision(FSK).encode(&["on", "Off"]).unwrap();
    let expected = [
        "74696f7401006b0009090909",
        &"01".repeat(32),
        &"02".repeat(32),
        "e034c133000000000500000050c3000000000000",
        "026f6e034f6666",
        "eaa35c27",
    ];
    assert_eq!(hex::encode(&record), expected.concat());

    let page = [&record[..], b"\x05later settings", &[0xff; 100]].concat();
    let (read, handlers) = Provision::parse(&page).unwrap();
    assert_eq!(read.encode(&["on", "Off"]).unwrap(), record);
    assert_eq!(handlers.declare(["off", "on"]), Ok([1, 0].map(HandlerId)));
    assert_eq!(
        handlers.declare(["on", "dim"]),
        Err(ProvisionError::NotInSite("dim"))
    );
    assert_eq!(
        handlers.declare(["on"]),
        Err(ProvisionError::NotInProgram(HandlerId(1)))
    );
}

#[test]
fn a_damaged_provisioning_record_is_refused() {
    let longest = vec!["x".repeat(64); MAX_HANDLERS];
    let record = provision(FSK).encode(&longest).unwrap();
    assert_eq!(record.len(), Provision::MAX_RECORD);
    assert_eq!(Provision::parse(&record).unwrap().1.iter().count(), 16);
    for place in 0..record.len() {
        assert!(Provision::parse(&record[..place]).is_err());
        let mut changed = record.clone();
        changed[place] ^= 2;
        let expected = match place {
            0..4 => ProvisionError::Missing,
            4 => ProvisionError::Version(3),
            5 => ProvisionError::Version(513),
            _ => ProvisionError::Damaged,
        };
        assert_eq!(Provision::parse(&changed).unwrap_err(), expected);
    }
    for names in [
        vec![String::new()],
        vec!["x".repeat(65)],
        vec!["x".into(); 17],
    ] {
        assert_eq!(provision(FSK).encode(&names), Err(ProvisionError::Names));
    }
}

/// Each message or fault, as its debug text.
fn decode(line: &[u8]) -> Vec<String> {
    let mut decoder = Decoder::default();
    let mut push = |octet| decoder.push(octet).map(|got| format!("{got:?}"));
    line.iter().filter_map(|&octet| push(octet)).collect()
}

fn sound(message: Message<'_>) -> String {
    format!("{:?}", Ok::<_, LineError>(message))
}

#[test]
fn every_frame_crosses_the_line_in_standard_cobs() {
    let line = Message::Frame(&[0x44, 0, 7]).encode().unwrap();
    assert_eq!(hex::encode(line), "000301440607c6080f7000");
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for length in 0..=MAX_PACKET {
        for most in [0, 1, 255] {
            let frame: Vec<u8> = (0..length).map(|_| random.random_range(0..=most)).collect();
            let message = Message::Frame(&frame);
            // The decoder is the cobs crate's.
            assert_eq!(decode(&message.encode().unwrap()), [sound(message)]);
        }
    }
    assert_eq!(Message::Frame(&[1; MAX_PACKET + 1]).encode(), None);
}

#[test]
fn every_channel_crosses_the_line() {
    let lora = Phy::Lora {
        sf: 12,
        bandwidth: 125_000,
        coding_rate: 8,
    };
    for phy in [lora, Phy::Ble, Phy::Oqpsk, Phy::SunOqpsk, FSK] {
        let message = Message::Tune(Channel {
            frequency: 5_800_000_000,
            phy,
            wake_interval: Some(Span::secs(10)),
        });
        assert_eq!(decode(&message.encode().unwrap()), [sound(message)]);
    }
}

#[test]
fn noise_on_the_line_costs_only_the_message_that_it_hits() {
    let (hit, next) = (Message::Frame(b"first\0one"), Message::Frame(b"second"));
    let mut random = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..500 {
        let mut line = hit.encode().unwrap().to_vec();
        let place = random.random_range(2..line.len() - 1);
        match random.random_range(0..3) {
            0 => line[place] ^= random.random_range(1..=255),
            1 => line.truncate(place),
            _ => _ = line.splice(place..place, (0..400).map(|_| random.random_range(1..=255))),
        }
        line.extend(next.encode().unwrap());
        let mut got = decode(&line);
        assert_eq!(got.pop(), Some(sound(next)));
        assert!(!got.is_empty() && got.iter().all(|fault| fault == "Err(Damaged)"));
    }
}

#[derive(Default)]
struct Port {
    input: VecDeque<u8>,
    output: Vec<u8>,
}

impl embedded_io::ErrorType for Port {
    type Error = Infallible;
}

impl embedded_io::ReadReady for Port {
    fn read_ready(&mut self) -> Result<bool, Infallible> {
        Ok(!self.input.is_empty())
    }
}

impl embedded_io::Read for Port {
    fn read(&mut self, octets: &mut [u8]) -> Result<usize, Infallible> {
        octets[0] = self.input.pop_front().unwrap();
        Ok(1)
    }
}

impl embedded_io::Write for Port {
    fn write(&mut self, octets: &[u8]) -> Result<usize, Infallible> {
        self.output.push(octets[0]);
        Ok(1)
    }

    fn flush(&mut self) -> Result<(), Infallible> {
        Ok(())
    }
}

#[test]
fn a_dongle_is_mute_until_it_is_tuned_and_then_passes_frames_both_ways() {
    let (mut port, mut air) = (Port::default(), Air::default());
    let tune = Message::Tune(provision(FSK).channel);
    for message in [
        Message::Frame(b"early"),
        tune,
        Message::Frame(b"down"),
        tune,
    ] {
        port.input.extend(message.encode().unwrap());
    }
    air.incoming.push_back(b"up".to_vec());
    let mut dongle = Dongle::new(&mut port, &mut air);
    (0..5).for_each(|_| dongle.poll().unwrap());
    assert_eq!(air.sent, [(b"down".to_vec(), Instant(0), false)]);
    assert_eq!((air.tuned, air.listening), (1, true));
    assert_eq!(decode(&port.output), [sound(Message::Frame(b"up"))]);
}
