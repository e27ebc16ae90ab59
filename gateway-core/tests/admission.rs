//! The gateway drops bad frames, and counts each under its reason.

use tiot_gateway::engine::{DropReason, Gateway, Setup};
use tiot_gateway::history::{MemoryArchive, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::site::{RadioId, Site};
use tiot_protocol::puzzle::{self, Solution};
use tiot_protocol::*;

const SITE: &str = r#"
    name = "shed"
    radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }]
    device = [
        { name = "door", radio = "fsk", handlers = ["open"] },
        { name = "lamp", radio = "fsk", handlers = ["on"] },
        { name = "bell", radio = "fsk", handlers = ["ring"] },
    ]
    chain = [{ name = "light", rule = [{ when = "door:open", then = ["lamp:on", "bell:ring"] }] }]"#;
const DOOR: DeviceId = DeviceId(3);
const LAMP: DeviceId = DeviceId(4);
const BELL: DeviceId = DeviceId(5);
const CHAIN: ChainId = ChainId(0);

struct Bench {
    gateway: Gateway,
    keys: Keys,
    counter: u32,
}

impl Bench {
    fn new() -> Self {
        let keys = Keys::new([3; 32]);
        let setup = Setup {
            site: Site::parse(SITE).unwrap(),
            keys: keys.clone(),
            state: Default::default(),
            journal: Default::default(),
            archive: Box::new(MemoryArchive::default()),
            epoch: UnixTime(0),
            latency: Span::ZERO,
        };
        let mut bench = Self {
            gateway: Gateway::new(setup, Instant(0)),
            keys,
            counter: 0,
        };
        bench.sync();
        bench
    }

    fn sync(&mut self) {
        while self.gateway.poll_write(Instant(0)).unwrap().is_some() {
            self.gateway.handle_durable(Instant(0));
        }
    }

    fn packet(&mut self, from: DeviceId, message: Up) -> Packet {
        self.counter += 1;
        let mut writer = UplinkWriter::new(from, self.counter, MAX_PACKET);
        assert!(writer.push(&message));
        writer.finish(&self.keys.device(self.gateway.site().device(from).unwrap()))
    }

    /// Why the frame was dropped, if it was.
    fn deliver(&mut self, frame: &[u8]) -> Option<DropReason> {
        let dropped = |gateway: &Gateway| gateway.radio_counts().next().unwrap().dropped.clone();
        let before = dropped(&self.gateway);
        self.gateway.handle_frame(Instant(0), RadioId(0), frame);
        dropped(&self.gateway)
            .into_iter()
            .find(|(reason, count)| before.get(reason) != Some(count))
            .map(|new| new.0)
    }

    fn say(&mut self, from: DeviceId, message: Up) -> Option<DropReason> {
        let packet = self.packet(from, message);
        self.deliver(&packet)
    }

    fn join(&mut self, devices: &[DeviceId]) {
        for &device in devices {
            assert_eq!(self.say(device, hello(0)), None);
        }
        self.sync();
        assert!(
            self.gateway.poll_transmit(Instant(0)).is_some(),
            "the welcomes"
        );
    }

    /// The room in the next slot that the device is called to.
    fn next_room(&mut self, device: DeviceId) -> usize {
        for _ in 0..100 {
            let now = self.gateway.poll_timeout().unwrap();
            let sent = self.gateway.poll_transmit(now).into_iter();
            for (_, frame) in sent.flat_map(|transmit| transmit.frames) {
                let packet = Downlink::parse(&frame, &self.keys.group()).unwrap();
                let room = packet.messages().find_map(|message| match message {
                    Down::Call(called, room) if called == device => Some(room),
                    _ => None,
                });
                if let Some(room) = room {
                    return usize::from(room) - UplinkWriter::overhead(device);
                }
            }
        }
        panic!("the device is not called");
    }

    /// A proposal of each sender's first event, in this order.
    fn proposal(&self, seat: u8, senders: &[DeviceId]) -> Proposal {
        let event = |&device| Event {
            device,
            handler: HandlerId(0),
            counter: Counter(1),
            causes: Causes::new(),
        };
        let events: Vec<_> = senders.iter().map(event).collect();
        let link = Head::genesis(CHAIN).extended(&events).link;
        let solutions = puzzle::solutions(
            self.keys.challenge(CHAIN, &[DOOR, LAMP, BELL]),
            SeatNumber(seat),
            link,
            &events,
        );
        Proposal {
            chain: CHAIN,
            link,
            events: senders.iter().copied().zip(solutions).collect(),
        }
    }
}

fn hello(heard: u32) -> Up {
    Up::Hello(Hello {
        era: None,
        anchor: None,
        heard: Counter(heard),
        command: CommandNumber(0),
    })
}

fn request(counter: u32) -> Request {
    Request {
        handler: HandlerId(0),
        counter: Counter(counter),
        origin: Origin::Spontaneous,
        seen: Height(0),
        clock: VectorClock::default(),
    }
}

#[test]
fn frames_that_are_not_authentic_and_fresh() {
    let mut bench = Bench::new();
    let good = bench.packet(DOOR, Up::Request(request(1)));
    let with = |index: usize, octet: u8| [&good[..index], &[octet], &good[index + 1..]].concat();
    for (frame, reason) in [
        (vec![], DropReason::Foreign),
        (with(0, 0x41), DropReason::Foreign),
        (with(0, 0x84), DropReason::Version),
        (with(0, 0x54), DropReason::Echo),
        (good[..10].to_vec(), DropReason::Malformed),
        (with(4, 99), DropReason::Malformed),
        (vec![0x44; 200], DropReason::Malformed),
        (with(1, 9), DropReason::UnknownDevice),
        (with(1, LAMP.0 as u8), DropReason::Forged),
        (with(6, 2), DropReason::Forged),
    ] {
        assert_eq!(bench.deliver(&frame), Some(reason), "{frame:02x?}");
    }
    assert_eq!(bench.gateway.pending().count(), 0);
    assert_eq!(bench.deliver(&good), None);
    assert_eq!(bench.deliver(&good), Some(DropReason::Replayed));
    assert_eq!(bench.gateway.pending().count(), 1);

    bench.gateway.handle_corrupt_frame(RadioId(0));
    let counts = bench.gateway.radio_counts().next().unwrap();
    assert_eq!(
        (counts.received, counts.dropped[&DropReason::Corrupt]),
        (13, 1)
    );
}

#[test]
fn requests_that_the_rules_do_not_allow() {
    let mut bench = Bench::new();
    assert_eq!(bench.say(DOOR, Up::Request(request(1))), None);
    for (from, request, reason) in [
        (DOOR, request(1), DropReason::Duplicate),
        (DOOR, request(2), DropReason::NoCoin),
        (LAMP, request(u32::MAX), DropReason::Malformed),
        (
            LAMP,
            Request {
                handler: HandlerId(1),
                ..request(1)
            },
            DropReason::UnknownHandler,
        ),
        // Its trigger is admitted, but not registered.
        (
            LAMP,
            Request {
                origin: Origin::Command(CommandNumber(1)),
                ..request(1)
            },
            DropReason::UnknownCause,
        ),
    ] {
        assert_eq!(bench.say(from, Up::Request(request)), Some(reason));
    }
    assert_eq!(bench.gateway.pending().count(), 1);
}

#[test]
fn a_vote_counts_only_once_its_device_has_checked_in() {
    let mut bench = Bench::new();
    bench.say(DOOR, Up::Request(request(1)));
    let proposal = Up::Proposal(bench.proposal(0, &[DOOR]));
    assert_eq!(
        bench.say(DOOR, proposal.clone()),
        Some(DropReason::Unchecked)
    );
    bench.join(&[DOOR]);
    assert_eq!(bench.say(DOOR, proposal), None);
}

#[test]
fn proposals_must_be_causal_and_solved_and_the_largest_is_balloted() {
    let mut bench = Bench::new();
    bench.join(&[DOOR, LAMP, BELL]);
    bench.say(DOOR, Up::Request(request(1)));
    bench.say(
        LAMP,
        Up::Request(Request {
            clock: VectorClock::first(DOOR),
            ..request(1)
        }),
    );
    let mut unsolved = bench.proposal(0, &[DOOR]);
    unsolved.events[0].1 = Solution(1);
    for bad in [
        bench.proposal(0, &[LAMP, DOOR]),
        bench.proposal(0, &[LAMP]),
        bench.proposal(0, &[BELL]),
        unsolved,
    ] {
        assert_eq!(
            bench.say(DOOR, Up::Proposal(bad)),
            Some(DropReason::BadProposal)
        );
    }
    assert_eq!(
        bench.say(DOOR, Up::Proposal(bench.proposal(0, &[DOOR]))),
        None
    );
    assert_eq!(
        bench.say(LAMP, Up::Proposal(bench.proposal(1, &[DOOR, LAMP]))),
        None
    );
    let welcomed = Instant(0) + Span::millis(500);
    assert!(
        bench.gateway.poll_transmit(welcomed).is_none(),
        "nothing is on disk yet"
    );

    bench.sync();
    let frames = bench.gateway.poll_transmit(welcomed).unwrap().frames;
    let messages: Vec<_> = Downlink::parse(&frames[0].1, &bench.keys.group())
        .unwrap()
        .messages()
        .collect();
    assert!(
        messages.contains(&Down::Ballot(SeatNumber(1))),
        "{messages:?}"
    );
    assert_eq!(
        messages
            .iter()
            .filter(|message| matches!(message, Down::Solved(..)))
            .count(),
        2
    );
}

#[test]
fn a_device_cannot_choose_a_line_with_fewer_miners() {
    let mut bench = Bench::new();
    bench.join(&[DOOR, LAMP, BELL]);
    let origin = Origin::InChain(bench.gateway.site().fallback);
    assert_eq!(
        bench.say(
            DOOR,
            Up::Request(Request {
                origin,
                ..request(1)
            })
        ),
        None
    );
    assert_eq!(
        bench.say(DOOR, Up::Proposal(bench.proposal(0, &[DOOR]))),
        None
    );
}

#[test]
fn a_request_may_follow_a_duplicate_but_not_a_refusal() {
    let mut bench = Bench::new();
    let mut pair = |from, first, second| {
        bench.counter += 1;
        let mut writer = UplinkWriter::new(from, bench.counter, MAX_PACKET);
        assert!(writer.push(&Up::Request(first)) && writer.push(&Up::Request(second)));
        bench.deliver(
            &writer.finish(
                &bench
                    .keys
                    .device(bench.gateway.site().device(from).unwrap()),
            ),
        );
        bench.gateway.pending().count()
    };
    assert_eq!(
        pair(
            DOOR,
            Request {
                handler: HandlerId(9),
                ..request(1)
            },
            request(2)
        ),
        0
    );
    assert_eq!(pair(DOOR, request(0), request(1)), 1);
}

#[test]
fn a_device_that_only_asks_for_more_gets_ever_more_room() {
    let mut bench = Bench::new();
    bench.join(&[DOOR]);
    let rooms = [(); 4].map(|()| {
        assert_eq!(bench.say(DOOR, Up::More), None);
        bench.next_room(DOOR)
    });
    assert_eq!(rooms, [10, 17, 17, 45]);
}

#[test]
fn the_first_call_has_room_for_a_request_as_its_counter_grows() {
    for heard in [0, 127, 16_383, 1 << 21] {
        let mut bench = Bench::new();
        assert_eq!(bench.say(DOOR, hello(heard)), None);
        bench.sync();
        assert_eq!(bench.say(DOOR, Up::More), None);
        let next = Request {
            origin: Origin::Command(CommandNumber(1)),
            clock: VectorClock::first(LAMP),
            ..request(heard + 1)
        };
        let wanted = encoded_len(&Up::Request(next)) + encoded_len(&Up::More);
        assert_eq!(bench.next_room(DOOR), wanted);
    }
}
