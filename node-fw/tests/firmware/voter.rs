//! A node by itself, facing a gateway that a test plays.

use tiot_node::{Config, Node};
use tiot_protocol::puzzle::{self, Solution};
use tiot_protocol::*;

use crate::rig::{CHALLENGE, ME, NONCE, group_key, own_key};

const CHAIN: ChainId = ChainId(1);
const PROPOSER: SeatNumber = SeatNumber(0);

struct Bench {
    node: Node,
    now: Instant,
}

impl Bench {
    fn joined() -> Self {
        let radio = Radio {
            phy: Phy::Oqpsk,
            wake_interval: None,
        };
        let config = Config {
            key: own_key(),
            group: group_key(),
            radio,
            seed: 1,
        };
        let node = Node::new(config, Default::default(), Default::default(), Instant(0));
        let mut bench = Self {
            node,
            now: Instant(0),
        };
        let hello = bench.exchange(&[Down::Summon(own_key().id())]).unwrap();
        let seats = [Seat {
            chain: CHAIN,
            number: SeatNumber(3),
            challenge: CHALLENGE,
        }]
        .into_iter()
        .collect();
        let welcome = Welcome {
            assignment: Assignment {
                device: ME,
                era: Era(0),
                cut: 20,
                seats,
                homes: [0].into_iter().collect(),
            },
            heard: Counter(0),
            command: CommandNumber(0),
            nonce: NONCE,
            disputed: false,
        };
        let tag = own_key().tag(&Claim::Welcome(
            Uplink::parse(&hello).unwrap().counter(0),
            &welcome,
        ));
        bench.exchange(&[Down::Welcome(own_key().id(), welcome, tag)]);
        bench
    }

    /// Sends a packet, and gives what the node puts in its slot.
    fn exchange(&mut self, messages: &[Down]) -> Option<Packet> {
        let mut writer = DownlinkWriter::default();
        assert!(messages.iter().all(|message| writer.push(message)));
        self.now += Span::millis(10);
        self.node
            .handle_frame(self.now, &writer.finish(&group_key()));
        self.node.mark_saved();
        self.node
            .poll_transmit(self.now, || false)
            .map(|transmit| transmit.packet)
    }

    fn ask(&mut self, messages: &[Down]) -> Vec<Up> {
        let reply = self
            .exchange(&[messages, &[Down::Call(ME, 60)]].concat())
            .unwrap();
        Uplink::parse(&reply).unwrap().messages().collect()
    }
}

fn event(device: u16, causes: &[Place]) -> Event {
    Event {
        device: DeviceId(device),
        handler: HandlerId(0),
        counter: Counter(1),
        causes: causes.iter().copied().collect(),
    }
}

/// The ballot for one event, and the vote that it deserves.
fn ballot(parent: Head, event: &Event) -> (Vec<Down>, Up) {
    let link = parent.extended([event]).link;
    let solution = puzzle::solutions(CHALLENGE, PROPOSER, link, [event])
        .next()
        .unwrap();
    let messages = vec![
        Down::Head(parent),
        Down::Solved(PackedEvent::pack(event, &parent), solution),
        Down::Ballot(PROPOSER),
    ];
    (
        messages,
        Up::Vote(CHAIN, BallotDigest::new(link, PROPOSER, [solution]).hint()),
    )
}

#[test]
fn it_checks_order_puzzle_cause_and_parent() {
    let (mut bench, genesis) = (Bench::joined(), Head::genesis(CHAIN));
    let against = |objection| [Up::Against(CHAIN, objection)];
    let (good, vote) = ballot(genesis, &event(2, &[]));

    let mut early = good.clone();
    let mut stamp = VectorClock::first(DeviceId(2));
    stamp.tick(DeviceId(3));
    early.insert(1, Down::Stamp(stamp));
    assert_eq!(bench.ask(&early), against(Objection::Order));

    let mut unsolved = good.clone();
    unsolved[1] = Down::Solved(PackedEvent::pack(&event(2, &[]), &genesis), Solution(1));
    assert_eq!(bench.ask(&unsolved), against(Objection::Puzzle));

    let future = Place {
        height: Height(1),
        ..genesis.place(0)
    };
    assert_eq!(
        bench.ask(&ballot(genesis, &event(2, &[future])).0),
        against(Objection::Cause)
    );

    assert_eq!(bench.ask(&good), [vote]);
    let first = genesis.extended([&event(2, &[])]);
    let (next, vote) = ballot(first, &event(3, &[first.place(0)]));
    assert_eq!(bench.ask(&next), [vote]);
    assert_eq!(bench.node.ledger().head(CHAIN), first);

    let other = genesis.extended([&event(4, &[])]);
    assert_eq!(
        bench.ask(&ballot(other, &event(3, &[])).0),
        against(Objection::Parent)
    );
}

#[test]
fn it_asks_for_the_blocks_that_it_lacks() {
    let (mut bench, genesis) = (Bench::joined(), Head::genesis(CHAIN));
    let root = [event(2, &[])];
    let first = genesis.extended(&root);
    let (next, vote) = ballot(first, &event(3, &[first.place(0)]));
    assert_eq!(bench.ask(&next), [Up::Behind(CHAIN, 0)]);

    bench.exchange(&[
        Down::Head(first),
        Down::Adopt(ME, group_key().tag(&Claim::Adopt(NONCE, first))),
    ]);
    assert_eq!(bench.node.ledger().head(CHAIN), genesis);
    bench.exchange(&[
        Down::Head(first),
        Down::Adopt(ME, own_key().tag(&Claim::Adopt(NONCE, first))),
    ]);
    assert_eq!(bench.ask(&next), [Up::Fetch(CHAIN, 1)]);

    let fetched = [Down::Head(genesis)]
        .into_iter()
        .chain(Down::block(&genesis, &root));
    assert_eq!(bench.ask(&fetched.chain(next).collect::<Vec<_>>()), [vote]);
}

#[test]
fn an_invitation_that_the_chain_has_overtaken_gets_no_proposal() {
    let (mut bench, genesis) = (Bench::joined(), Head::genesis(CHAIN));
    let only = event(2, &[]);
    let relay = Down::Event(PackedEvent::pack(&only, &genesis));
    let first = genesis.extended([&only]);
    let reply = bench.ask(&[
        Down::Head(genesis),
        relay,
        Down::Relay(0),
        Down::Invite(ME),
        Down::Head(first),
    ]);
    assert_eq!(bench.node.ledger().head(CHAIN), first);
    assert_eq!(reply, []);
}

#[test]
fn it_holds_an_event_back_until_the_one_before_is_relayed() {
    let (mut bench, genesis) = (Bench::joined(), Head::genesis(CHAIN));
    let packed = |device| Down::Event(PackedEvent::pack(&event(device, &[]), &genesis));
    let mut stamp = VectorClock::first(DeviceId(2));
    stamp.tick(DeviceId(3));
    let second = [
        Down::Head(genesis),
        Down::Stamp(stamp),
        packed(3),
        Down::Relay(1),
        Down::Invite(ME),
    ];
    assert_eq!(bench.ask(&second), []);
    bench.exchange(&[Down::Head(genesis), packed(2), Down::Relay(0)]);
    let [Up::Proposal(proposal)] = &bench.ask(&second)[..] else {
        panic!("no proposal")
    };
    assert_eq!(
        proposal.link,
        genesis.extended(&[event(2, &[]), event(3, &[])]).link
    );
}

#[test]
fn a_command_needs_its_own_key_and_is_taken_once() {
    let mut bench = Bench::joined();
    let (handler, number, heard) = (HandlerId(0), CommandNumber(1), Counter(0));
    let claim = Claim::Command {
        era: Era(0),
        number,
        handler,
        chain: CHAIN,
        heard,
    };
    let command = |key: Key| {
        let tag = key.tag(&claim);
        [Down::Command(Command {
            device: ME,
            number: 1,
            handler,
            chain: CHAIN,
            heard: 0,
            room: 30,
            tag,
        })]
    };
    assert_eq!(bench.exchange(&command(group_key())), None);
    assert_eq!(bench.node.poll_action(), None);
    bench.exchange(&command(own_key()));
    let action = bench.node.poll_action().unwrap();
    assert_eq!(bench.node.done(bench.now, action), Some(Counter(1)));
    assert_eq!(bench.node.done(bench.now, action), None);
    bench.exchange(&command(own_key()));
    assert_eq!(bench.node.poll_action(), None);
}

#[test]
fn a_seal_from_a_gateway_that_has_not_welcomed_it_only_earns_a_hello() {
    let mut bench = Bench::joined();
    for (nonce, index) in [(NONCE, 4), (Nonce(78), 9)] {
        let anchor = Anchor {
            index,
            hash: [0; 8],
        };
        let claim = Claim::Receipt {
            era: Era(0),
            heard: Counter(0),
            seal: Some((nonce, anchor)),
        };
        bench.exchange(&[
            Down::Seal(anchor),
            Down::Receipt(ME, 0, own_key().tag(&claim)),
        ]);
        assert_eq!(bench.node.poll_timeout().is_some(), nonce != NONCE);
    }
    let hello = bench.exchange(&[Down::Summon(own_key().id())]).unwrap();
    let Some(Up::Hello(hello)) = Uplink::parse(&hello).unwrap().messages().next() else {
        panic!("no hello")
    };
    assert_eq!(hello.anchor.unwrap().index, 4);
}

#[test]
fn a_slot_that_it_cannot_use_costs_no_counter() {
    let mut bench = Bench::joined();
    let counter = |bench: &mut Bench| {
        Uplink::parse(&bench.exchange(&[Down::Call(ME, 30)]).unwrap())
            .unwrap()
            .counter(0)
    };
    let before = counter(&mut bench);
    assert_eq!(bench.exchange(&[Down::Call(ME, 11)]), None);
    assert_eq!(counter(&mut bench), before + 1);
}
