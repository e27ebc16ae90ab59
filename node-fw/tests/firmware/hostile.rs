//! Nothing from the air may make a node panic or spin, not even from one who has both its keys.
//! Tests are built with overflow checks, which the firmware lacks.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use tiot_node::Step;
use tiot_protocol::puzzle::{self, Challenge, Solution};
use tiot_protocol::*;

use crate::rig::*;

const PHYS: [Phy; 3] = [
    Phy::Ble,
    Phy::SunFsk { rate: 50_000 },
    Phy::Lora {
        sf: 12,
        bandwidth: 125_000,
        coding_rate: 8,
    },
];

struct Enemy {
    rig: Rig,
    random: ChaCha8Rng,
}

impl Enemy {
    /// Mostly small, so that things meet, and else at the edge of some width.
    fn number(&mut self) -> u32 {
        let edges = [127, 128, 254, 255, 256, 65_535, u32::MAX - 1, u32::MAX];
        match self.random.random_range(0..10) {
            0 => *edges.choose(&mut self.random).unwrap(),
            1 => self.random.random(),
            _ => self.random.random_range(0..7),
        }
    }

    fn events(&mut self, head: &Head) -> Vec<Event> {
        let count = self.random.random_range(0..=MAX_EVENTS + 1);
        let event = |_| Event {
            device: DeviceId(self.number() as u16),
            handler: HandlerId(self.number() as u8),
            counter: Counter(self.number()),
            causes: (0..self.number().saturating_sub(4).min(4))
                .map(|_| Place {
                    height: Height(head.height.0.wrapping_sub(self.number())),
                    ..head.place(self.number() as u8)
                })
                .collect(),
        };
        (0..count).map(event).collect()
    }

    /// Messages about a chain that are sound enough to reach deep into the node.
    fn about_chain(&mut self) -> Vec<Down> {
        let chain = ChainId(self.number() as u16);
        let mut head = self.rig.device.node().ledger().head(chain);
        if self.random.random_ratio(1, 5) {
            head.height = Height(self.number());
        }
        let (events, seat) = (self.events(&head), SeatNumber(self.number() as u8));
        let next = head.extended(&events);
        let mut messages = vec![match self.random.random() {
            true => Down::Head(head),
            false => Down::Tip(chain, head.tip()),
        }];
        let mut clock = VectorClock::default();
        let solutions = puzzle::solutions(CHALLENGE, seat, next.link, &events);
        for (event, solution) in events.iter().zip(solutions) {
            clock.tick(event.device);
            if self.random.random_ratio(1, 20) {
                clock.raise(DeviceId(self.number() as u16), self.number() as u8);
            }
            if clock.get(event.device) > 1 || self.random.random_ratio(1, 5) {
                messages.push(Down::Stamp(clock.clone()));
            }
            let event = PackedEvent::pack(event, &head);
            messages.push(match self.random.random_range(0..30) {
                0 => Down::Event(event),
                1 => Down::Solved(event, Solution(self.number() as u16)),
                _ => Down::Solved(event, solution),
            });
        }
        messages.extend(match self.random.random_range(0..6) {
            0 => vec![Down::Commit],
            1 => vec![Down::Relay(self.number() as u8), Down::Invite(ME)],
            2 => vec![Down::Ballot(seat), Down::Head(next)],
            3 => vec![Down::Adopt(ME, own_key().tag(&Claim::Adopt(NONCE, head)))],
            _ => vec![Down::Ballot(seat)],
        });
        messages
    }

    fn welcome(&mut self) {
        let seat = |_| Seat {
            chain: ChainId(self.number() as u16),
            number: SeatNumber(self.number() as u8),
            challenge: *[CHALLENGE, CHALLENGE, Challenge([255; 3])]
                .choose(&mut self.random)
                .unwrap(),
        };
        let assignment = Assignment {
            seats: (0..MAX_SEATS).map(seat).collect(),
            homes: (0..self.number() % 17)
                .map(|_| self.number() as u8)
                .collect(),
            device: ME,
            era: Era(self.number() / 5),
            cut: (self.number() * u32::from(self.random.random::<bool>())) as u8 ^ 20,
        };
        let welcome = Welcome {
            assignment,
            heard: Counter(self.number()),
            command: CommandNumber(self.number()),
            nonce: NONCE,
            disputed: self.random.random_ratio(1, 8),
        };
        self.rig.hello();
        self.rig.welcome(welcome);
    }

    fn command(&mut self) -> Down {
        let hello = self.rig.hello();
        let (era, heard) = (hello.era.unwrap(), hello.heard.next());
        let mut command = command(era, hello.command.next(), heard);
        command.room = (self.number() as u8).wrapping_mul(9);
        match self.random.random() {
            true => Down::Command(command),
            false => Down::Prompt(
                command,
                self.rig.device.node().ledger().head(ChainId(0)).tip(),
            ),
        }
    }

    /// Gives the messages of the node's answer.
    fn attack(&mut self) -> Vec<Up> {
        let mut messages = self.about_chain();
        match self.random.random_range(0..40) {
            0 => self.welcome(),
            1..4 => messages.insert(0, self.command()),
            4 => _ = self.rig.device.report(HandlerId(0)),
            5..8 => {
                let (a, b) = (self.number() as usize, self.number() as usize);
                messages.extend(self.about_chain());
                let length = messages.len();
                messages.swap(a % length, b % length);
            }
            8 => {
                if let Some(Step::Command(action)) = self.rig.steps.pop() {
                    self.rig.device.done(action).unwrap();
                }
            }
            _ => {}
        }
        let room = [60, 60, 11, 12, self.number() as u8];
        messages.insert(0, Down::Call(ME, *room.choose(&mut self.random).unwrap()));
        let pause = Span::millis(self.random.random_range(0..2000));
        self.rig.wait(pause);
        let answer = self.rig.exchange(&messages);
        let messages = answer
            .iter()
            .flat_map(|p| Uplink::parse(p).unwrap().messages());
        messages.collect()
    }
}

#[test]
fn authentic_packets_of_any_content() {
    let mut kinds = std::collections::HashSet::new();
    for seed in 0..12 {
        let phy = PHYS[seed % PHYS.len()];
        let mut enemy = Enemy {
            rig: Rig::provisioned(&Flash::erased(3), &provision(phy)),
            random: ChaCha8Rng::seed_from_u64(seed as u64),
        };
        enemy.rig.join();
        for _ in 0..500 {
            kinds.extend(enemy.attack().iter().map(std::mem::discriminant));
        }
    }
    // Requests, acceptances, proposals, votes, objections and both kinds of fetching, at least.
    assert!(kinds.len() >= 7, "only {kinds:?} came back");
}

#[test]
fn noise_under_a_sound_header_and_group_tag() {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    for phy in PHYS {
        let mut rig: Rig = Rig::provisioned(&Flash::erased(3), &provision(phy));
        rig.join();
        for _ in 0..2000 {
            let most = *[3, 20, 255].choose(&mut random).unwrap();
            let length = random.random_range(0..300);
            let mut noise: Vec<u8> = (0..length).map(|_| random.random_range(0..=most)).collect();
            // As it is, and then as a BLE fragment.
            rig.device.radio().incoming.push_back(noise.clone());
            let head = [0x42, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff, 0xff, 0x64];
            rig.device
                .radio()
                .incoming
                .push_back([&head[..], &noise].concat());
            noise.truncate(DownlinkWriter::CAPACITY);
            rig.send(&broadcast(&noise));
        }
        rig.join();
    }
}

/// A broadcast with this body, whatever it holds.
fn broadcast(body: &[u8]) -> Vec<u8> {
    use hmac::Mac;
    let mut packet = [&[0x54], body].concat();
    let mut mac = hmac::Hmac::<sha2::Sha256>::new_from_slice(group_key().expose()).unwrap();
    mac.update(&[2]);
    mac.update(&packet);
    packet.extend(&mac.finalize().into_bytes()[..4]);
    assert!(Downlink::parse(&packet, &group_key()).is_ok());
    packet
}
