//! Packets as they stand on the air.

use proptest::prelude::*;
use tiot_protocol::puzzle::Challenge;
use tiot_protocol::*;

fn own_key() -> Key {
    Key::new([1; 32])
}

fn group_key() -> Key {
    Key::new([2; 32])
}

fn broadcast(messages: &[Down]) -> Packet {
    let mut writer = DownlinkWriter::default();
    assert!(messages.iter().all(|message| writer.push(message)));
    writer.finish(&group_key())
}

#[test]
fn a_vote_takes_15_octets_and_counts_for_one_ballot() {
    let ballot = BallotDigest([9; 16]);
    let mut writer = UplinkWriter::new(DeviceId(5), 0x1_0203, 15);
    assert!(writer.vote(ChainId(7), ballot));
    assert!(!writer.push(&Up::More), "the slot is full");
    let packet = writer.finish(&own_key());
    assert_eq!(packet[..7], [0x44, 5, 3, 2, 6, 7, 9]);
    assert_eq!(packet.len(), 15);

    let uplink = Uplink::parse(&packet).unwrap();
    assert_eq!(uplink.counter(0xfff0), 0x1_0203);
    assert!(uplink.is_authentic(&own_key(), 0x1_0203, &[ballot]));
    let mut other = ballot;
    other.0[15] ^= 1;
    assert!(!uplink.is_authentic(&own_key(), 0x1_0203, &[other]));
    assert!(!uplink.is_authentic(&own_key(), 0x2_0203, &[ballot]));
    assert!(!uplink.is_authentic(&group_key(), 0x1_0203, &[ballot]));
}

#[test]
fn in_the_smallest_slot_a_vote_is_bare() {
    let (device, ballot) = (DeviceId(5), BallotDigest([9; 16]));
    let mut writer = UplinkWriter::new(device, 0x0203, UplinkWriter::bare_vote(device));
    assert!(!writer.fits() && !writer.push(&Up::More));
    assert!(writer.vote(ChainId(7), ballot) && writer.fits());
    assert!(!writer.vote(ChainId(8), ballot));
    let packet = writer.finish(&own_key());
    assert_eq!((&packet[..3], packet.len()), (&[0x6c, 5, 3][..], 11));
    let uplink = Uplink::parse(&packet).unwrap();
    assert!(
        uplink.is_bare_vote() && uplink.is_authentic(&own_key(), uplink.counter(0x01f0), &[ballot])
    );
}

#[test]
fn any_changed_bit_spoils_a_packet() {
    let mut writer = UplinkWriter::new(DeviceId(300), 1, MAX_PACKET);
    writer.push(&Up::Accepted(4));
    let up = writer.finish(&own_key());
    for bit in 0..8 * up.len() {
        let mut spoilt = up.clone();
        spoilt[bit / 8] ^= 1 << (bit % 8);
        assert!(!Uplink::parse(&spoilt).is_ok_and(|up| up.is_authentic(
            &own_key(),
            up.counter(0),
            &[]
        )));
    }
    let down = broadcast(&[Down::Head(Head::genesis(ChainId(1))), Down::Commit]);
    for bit in 0..8 * down.len() {
        let mut spoilt = down.clone();
        spoilt[bit / 8] ^= 1 << (bit % 8);
        let messages =
            Downlink::parse(&spoilt, &group_key()).map_or(0, |down| down.messages().count());
        assert_eq!(messages, 0);
    }
}

#[test]
fn other_protocols_versions_and_directions_are_told_apart() {
    assert_eq!(
        Uplink::parse(&[0x41, 0x88]).unwrap_err(),
        ParseError::Foreign
    );
    assert_eq!(
        Uplink::parse(&[0x84; 20]).unwrap_err(),
        ParseError::Version(2)
    );
    assert_eq!(
        Uplink::parse(&broadcast(&[Down::Commit])).unwrap_err(),
        ParseError::Direction
    );
    assert_eq!(
        Uplink::parse(&[0x44; 9]).unwrap_err(),
        ParseError::Malformed
    );
}

#[test]
fn the_longest_hello_and_welcome_fit() {
    let mut writer = UplinkWriter::by_key(own_key().id(), u32::MAX);
    writer.push(&Up::Hello(Hello {
        era: Some(Era(u32::MAX)),
        anchor: Some(Anchor {
            index: 1 << 62,
            hash: [0; 8],
        }),
        heard: Counter(u32::MAX),
        command: CommandNumber(u32::MAX),
    }));
    assert_eq!(writer.finish(&own_key()).len(), usize::from(Hello::ROOM));

    let seat = Seat {
        chain: ChainId(u16::MAX),
        number: SeatNumber(31),
        challenge: Challenge([0; 3]),
    };
    let welcome = Welcome {
        assignment: Assignment {
            device: DeviceId(u16::MAX),
            era: Era(u32::MAX),
            cut: 20,
            seats: [seat; MAX_SEATS].into(),
            homes: [7; MAX_HANDLERS].into(),
        },
        heard: Counter(u32::MAX),
        command: CommandNumber(u32::MAX),
        nonce: Nonce(u32::MAX),
        disputed: true,
    };
    let claim = Claim::Welcome(u32::MAX, &welcome);
    assert!(encoded_len(&claim) <= MAX_PACKET);
    let message = Down::Welcome(own_key().id(), welcome.clone(), own_key().tag(&claim));
    let packet = broadcast(std::slice::from_ref(&message));
    assert_eq!(
        Downlink::parse(&packet, &group_key())
            .unwrap()
            .messages()
            .next(),
        Some(message)
    );
}

#[test]
fn a_gateway_takes_only_the_extensions_that_it_has_offered() {
    let extensions = [(32, &b"new"[..]), (127, b"")].map(|it| Extension::new(it.0, it.1).unwrap());
    let mut writer = UplinkWriter::new(DeviceId(5), 1, 30);
    assert!(writer.push(&Up::More));
    assert!(!writer.end_with(&[Extension::new(32, &[0; 256]).unwrap()]));
    assert!(writer.end_with(&extensions) && !writer.push(&Up::More));
    let packet = writer.finish(&own_key());
    assert_eq!(packet[4..packet.len() - 8], *b"\x04\x20\x03new\x7f\x00");

    let uplink = Uplink::parse_with(&packet, &[32, 127]).unwrap();
    assert!(uplink.is_authentic(&own_key(), 1, &[]));
    assert_eq!(Vec::from_iter(uplink.messages()), [Up::More]);
    assert_eq!(Vec::from_iter(uplink.extensions()), extensions);
    let cut_short = [&packet[..8], &[0; 8]].concat();
    for refused in [
        Uplink::parse(&packet),
        Uplink::parse_with(&packet, &[32]),
        Uplink::parse_with(&cut_short, &[32]),
    ] {
        assert_eq!(refused.unwrap_err(), ParseError::Malformed);
    }
    assert_eq!([31, 128].map(|kind| Extension::new(kind, b"")), [None; 2]);
}

#[test]
fn no_extension_of_a_broadcast_is_read_as_a_message() {
    for kind in Extension::KINDS {
        for body in [&[][..], &[19; 40]] {
            let extension = Extension::new(kind, body).unwrap();
            let mut writer = DownlinkWriter::default();
            assert!(writer.push(&Down::Hold));
            assert!(writer.end_with(&[extension]) && !writer.push(&Down::Hold));
            let packet = writer.finish(&group_key());
            let downlink = Downlink::parse(&packet, &group_key()).unwrap();
            assert_eq!(Vec::from_iter(downlink.messages()), [Down::Hold]);
            assert_eq!(Vec::from_iter(downlink.extensions()), [extension]);

            let untagged = [&[0x5c], &packet[1..packet.len() - 4]].concat();
            let downlink = Downlink::parse(&untagged, &group_key()).unwrap();
            assert_eq!(downlink.messages().count(), 1);
            assert_eq!(downlink.extensions().count(), 0);
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn noise_is_never_authentic(
        kind in 0u8..8,
        body in prop::collection::vec(prop_oneof![0u8..18, any::<u8>()], 0..140),
    ) {
        let frame = [&[0x44 | kind << 3], &body[..]].concat();
        if let Ok(up) = Uplink::parse_with(&frame, &Vec::from_iter(Extension::KINDS)) {
            prop_assert!(!up.is_authentic(&own_key(), up.counter(0), &[]));
        }
        if let Ok(down) = Downlink::parse(&frame, &group_key()) {
            prop_assert!(down.messages().all(|message| message.stands_alone()));
            prop_assert_eq!(down.extensions().count(), 0);
        }
        let packet = Reassembler::default().push(Phy::Oqpsk, &frame);
        prop_assert!(!packet.is_ok_and(|packet| packet.is_some_and(|p| p.len() > frame.len())));
    }
}
