//! Air format 1, octet for octet. Release 0.1.0 wrote `format_1.txt`, and flashed nodes depend on
//! every line of it, so it never changes.

use tiot_protocol::puzzle::{Challenge, Puzzle, Solution};
use tiot_protocol::*;

const DEVICE: DeviceId = DeviceId(300);
const CHAIN: ChainId = ChainId(200);
const HANDLER: HandlerId = HandlerId(3);
const COUNTER: Counter = Counter(70_000);
const COMMAND: CommandNumber = CommandNumber(400);
const PACKET: u32 = 0x0102_0304;
const TAG: Tag = Tag(*b"8 octets");
const CHALLENGE: Challenge = Challenge([1, 2, 3]);
const ANCHOR: Anchor = Anchor {
    index: 1 << 40,
    hash: *b"the hash",
};
const HEAD: Head = Head {
    chain: CHAIN,
    height: Height(1000),
    link: Link(*b"the link"),
};

fn own_key() -> Key {
    Key::new([1; 32])
}

fn group_key() -> Key {
    Key::new([2; 32])
}

fn released(name: &str) -> Vec<u8> {
    let mut lines = include_str!("format_1.txt").lines();
    let octets = lines.find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    hex::decode(octets.expect(name)).unwrap()
}

#[track_caller]
fn assert_released(name: &str, octets: &[u8]) {
    assert_eq!(hex::encode(octets), hex::encode(released(name)), "{name}");
}

fn event(causes: &[Place]) -> Event {
    Event {
        device: DEVICE,
        handler: HANDLER,
        counter: COUNTER,
        causes: causes.iter().copied().collect(),
    }
}

fn request(origin: Origin) -> Up {
    Up::Request(Request {
        handler: HANDLER,
        counter: COUNTER,
        origin,
        seen: HEAD.height,
        clock: VectorClock::first(DEVICE),
    })
}

fn welcome() -> Welcome {
    let seat = Seat {
        chain: CHAIN,
        number: SeatNumber(4),
        challenge: CHALLENGE,
    };
    Welcome {
        assignment: Assignment {
            device: DEVICE,
            era: Era(130),
            cut: 20,
            seats: [seat].into(),
            homes: [0, 9].into(),
        },
        heard: COUNTER,
        command: COMMAND,
        nonce: Nonce(77),
        disputed: true,
    }
}

#[test]
fn every_message_of_a_node() {
    let acted = Up::Acted {
        counter: 200,
        command: 201,
        seen: [202, 203],
    };
    let mined = Up::Mined {
        counter: 200,
        command: 201,
        solution: [202, 203],
    };
    let proposal = Up::Proposal(Proposal {
        chain: CHAIN,
        link: HEAD.link,
        events: [(DEVICE, Solution(500)), (DeviceId(1), Solution(2))].into(),
    });
    let against = |objection| Up::Against(CHAIN, objection);
    for (name, message) in [
        ("request", request(Origin::Spontaneous)),
        ("request-in-chain", request(Origin::InChain(CHAIN))),
        ("request-commanded", request(Origin::Command(COMMAND))),
        ("acted", acted),
        ("mined", mined),
        ("accepted", Up::Accepted(200)),
        ("more", Up::More),
        ("proposal", proposal),
        ("vote", Up::Vote(CHAIN, 201)),
        ("against-parent", against(Objection::Parent)),
        ("against-order", against(Objection::Order)),
        ("against-puzzle", against(Objection::Puzzle)),
        ("against-cause", against(Objection::Cause)),
        ("against-history", against(Objection::History)),
        ("behind", Up::Behind(CHAIN, 201)),
        ("fetch", Up::Fetch(CHAIN, 201)),
        ("testimony", Up::Testimony(HEAD)),
    ] {
        let mut writer = UplinkWriter::new(DEVICE, PACKET, MAX_PACKET);
        assert!(writer.push(&message));
        let packet = writer.finish(&own_key());
        assert_released(name, &packet);
        let uplink = Uplink::parse(&packet).unwrap();
        assert_eq!(uplink.sender, Sender::Address(DEVICE));
        assert!(uplink.is_authentic(&own_key(), uplink.counter(PACKET - 1), &[]));
        assert_eq!(Vec::from_iter(uplink.messages()), [message]);
    }
}

#[test]
fn a_hello_and_its_advertisements() {
    let hello = Up::Hello(Hello {
        era: Some(Era(130)),
        anchor: Some(ANCHOR),
        heard: COUNTER,
        command: COMMAND,
    });
    let mut writer = UplinkWriter::by_key(own_key().id(), PACKET);
    assert!(writer.push(&hello));
    let packet = writer.finish(&own_key());
    assert_released("hello", &packet);
    let uplink = Uplink::parse(&packet).unwrap();
    assert_eq!(uplink.sender, Sender::Key(own_key().id()));
    assert_eq!(uplink.counter(0), PACKET);
    assert_eq!(Vec::from_iter(uplink.messages()), [hello]);

    for (name, packet) in [("ble-fragments", &packet[..]), ("ble-whole", &packet[..27])] {
        let frames = Phy::Ble.frames(packet, own_key().id());
        assert_released(name, &Vec::from_iter(frames.flat_map(|(_, frame)| frame)));
    }
}

#[test]
fn a_link_a_solution_a_ballot_and_its_bare_vote() {
    let event = event(&[HEAD.place(1)]);
    let link = HEAD.extended([&event]).link;
    assert_released("link", &link.0);
    let solution = Puzzle::assigned(CHALLENGE, &event, SeatNumber(4)).solve_for(CHALLENGE, link, 0);
    assert_released("solution", &solution.0.to_le_bytes());
    let ballot = BallotDigest::new(link, SeatNumber(4), [solution]);
    assert_released("ballot-digest", &ballot.0);

    let mut writer = UplinkWriter::new(DEVICE, PACKET, UplinkWriter::bare_vote(DEVICE));
    assert!(writer.vote(CHAIN, ballot));
    let packet = writer.finish(&own_key());
    assert_released("bare-vote", &packet);
    let uplink = Uplink::parse(&packet).unwrap();
    assert!(uplink.is_authentic(&own_key(), uplink.counter(PACKET - 1), &[ballot]));
}

#[test]
fn every_message_of_the_gateway() {
    let packed = |causes: &[Place]| PackedEvent::pack(&event(causes), &HEAD);
    let command = Command {
        device: DEVICE,
        number: 200,
        handler: HANDLER,
        chain: CHAIN,
        heard: 201,
        room: 202,
        tag: TAG,
    };
    let (key, causes) = (own_key().id(), [HEAD.place(0), HEAD.place(1)]);
    for (name, message) in [
        ("head", Down::Head(HEAD)),
        ("tip", Down::Tip(CHAIN, 201)),
        ("stamp", Down::Stamp(VectorClock::first(DEVICE))),
        ("event", Down::Event(packed(&[]))),
        ("event-after-previous", Down::Event(packed(&causes[..1]))),
        ("event-with-causes", Down::Event(packed(&causes))),
        ("solved", Down::Solved(packed(&[]), Solution(500))),
        ("commit", Down::Commit),
        ("step", Down::Step(DEVICE, HANDLER, COUNTER)),
        ("relay", Down::Relay(200)),
        ("ballot", Down::Ballot(SeatNumber(4))),
        ("invite", Down::Invite(DEVICE)),
        ("adopt", Down::Adopt(DEVICE, TAG)),
        ("call", Down::Call(DEVICE, 200)),
        ("call-each", Down::CallEach([DEVICE, DeviceId(1)].into(), 9)),
        ("command", Down::Command(command.clone())),
        ("prompt", Down::Prompt(command, 203)),
        ("seal", Down::Seal(ANCHOR)),
        ("receipt", Down::Receipt(DEVICE, 200, TAG)),
        ("summon", Down::Summon(key)),
        ("welcome", Down::Welcome(key, welcome(), TAG)),
        ("hold", Down::Hold),
    ] {
        let mut writer = DownlinkWriter::default();
        assert!(writer.push(&message));
        let packet = writer.finish(&group_key());
        assert_released(name, &packet);
        let expected = match message {
            Down::Step(..) => vec![Down::Event(packed(&causes[..1])), Down::Commit],
            other => vec![other],
        };
        let downlink = Downlink::parse(&packet, &group_key()).unwrap();
        assert_eq!(Vec::from_iter(downlink.messages()), expected);
    }
    assert_released("wake-up", &DownlinkWriter::default().finish(&group_key()));
}

#[test]
fn the_tag_of_every_claim() {
    let (era, heard, nonce) = (Era(130), COUNTER, Nonce(77));
    let command = Claim::Command {
        era,
        number: COMMAND,
        handler: HANDLER,
        chain: CHAIN,
        heard,
    };
    let receipt = |seal| Claim::Receipt { era, heard, seal };
    for (name, claim) in [
        ("command-tag", command),
        ("receipt-tag", receipt(None)),
        ("seal-tag", receipt(Some((nonce, ANCHOR)))),
        ("adopt-tag", Claim::Adopt(nonce, HEAD)),
        ("welcome-tag", Claim::Welcome(PACKET, &welcome())),
    ] {
        assert_released(name, &own_key().tag(&claim).0);
    }
}
