//! A transmitter that has recorded the air and holds the group key of a captured node.

use std::collections::VecDeque;

use rand::Rng as _;
use rand::seq::IndexedRandom;
use tiot_gateway::site::RadioId;
use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    Anchor, Causes, ChainId, Command, Counter, DeviceId, Down, DownlinkWriter, Event, HandlerId,
    Head, Height, Key, Link, Origin, PackedEvent, Packet, Request, SeatNumber, Tag, Up,
    UplinkWriter, VectorClock,
};

use crate::random::Rng;

const MEMORY: usize = 300;

#[derive(Debug, Default)]
pub(crate) struct Attacker {
    /// Packets of both directions, each with the head that it named.
    recorded: VecDeque<(RadioId, Packet, Option<Head>)>,
}

impl Attacker {
    pub fn record(&mut self, radio: RadioId, packet: Packet, head: Option<Head>) {
        if self.recorded.len() == MEMORY {
            self.recorded.pop_front();
        }
        self.recorded.push_back((radio, packet, head));
    }

    /// Something to send, aimed at one of `victims`.
    pub fn attack(
        &mut self,
        victims: &[(DeviceId, RadioId)],
        group: &Key,
        rng: &mut Rng,
    ) -> Option<(RadioId, Packet)> {
        let &(victim, home) = victims.choose(rng)?;
        let (radio, old, _) = self.recorded.make_contiguous().choose(rng)?.clone();
        let newest = self
            .recorded
            .iter()
            .rev()
            .find_map(|entry| entry.2.filter(|_| entry.0 == home));
        Some(match rng.random_range(0..5) {
            0 => (radio, old),
            1 => {
                let (mut spoilt, bit) = (old.clone(), rng.random_range(0..8 * old.len()));
                spoilt[bit / 8] ^= 1 << (bit % 8);
                (radio, spoilt)
            }
            2 => (
                home,
                request_as(
                    victim,
                    Counter(rng.random_range(1..50)),
                    rng.random_range(1..30_000),
                    group,
                ),
            ),
            _ => (
                home,
                broadcast(
                    newest.unwrap_or(Head::genesis(ChainId(0))),
                    victim,
                    group,
                    rng,
                ),
            ),
        })
    }
}

/// A request in a device's name, tagged with `key`.
pub(crate) fn request_as(device: DeviceId, counter: Counter, packet: u32, key: &Key) -> Packet {
    let mut writer = UplinkWriter::new(device, packet, usize::MAX);
    writer.push(&Up::Request(Request {
        handler: HandlerId(0),
        counter,
        origin: Origin::Spontaneous,
        seen: Height(0),
        clock: VectorClock::default(),
    }));
    writer.finish(key)
}

/// A well-tagged broadcast of invented messages, built on a true head.
fn broadcast(head: Head, victim: DeviceId, group: &Key, rng: &mut Rng) -> Packet {
    let mut writer = DownlinkWriter::default();
    writer.push(&Down::Head(head));
    for _ in 0..rng.random_range(1..5) {
        let event = Event {
            device: DeviceId(rng.random_range(0..12)),
            handler: HandlerId(0),
            counter: Counter(rng.random_range(1..20)),
            causes: Causes::from_iter(
                rng.random::<bool>()
                    .then(|| head.place(rng.random_range(0..3))),
            ),
        };
        let (event, tag) = (PackedEvent::pack(&event, &head), Tag(rng.random()));
        let (number, heard) = (rng.random_range(0..20), rng.random_range(0..20));
        let elsewhere = Head {
            height: Height(rng.random()),
            link: Link(rng.random()),
            ..head
        };
        let command = Command {
            device: victim,
            number,
            handler: HandlerId(0),
            chain: head.chain,
            heard,
            room: 20,
            tag,
        };
        let messages = match rng.random_range(0..8) {
            0 | 1 => [Down::Event(event), Down::Commit],
            2 => [Down::Event(event), Down::Relay(rng.random_range(0..3))],
            3 => [
                Down::Solved(event, Solution(rng.random())),
                Down::Ballot(SeatNumber(rng.random())),
            ],
            4 => [Down::Head(elsewhere), Down::Adopt(victim, tag)],
            5 => [
                Down::Seal(Anchor {
                    index: u64::MAX,
                    hash: [0; 8],
                }),
                Down::Receipt(victim, heard, tag),
            ],
            6 => [Down::Prompt(command, rng.random()), Down::Hold],
            _ => [Down::Invite(victim), Down::Call(victim, rng.random())],
        };
        for message in messages {
            writer.push(&message);
        }
    }
    writer.finish(group)
}
