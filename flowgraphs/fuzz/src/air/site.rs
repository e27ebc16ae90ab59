//! The real gateway and three real nodes, with an enemy who holds every key.
//!
//! The input is a script. Whatever the enemy says, nobody may panic or spin, the nodes' packets
//! must be well formed, and the gateway must write only valid entries.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use tiot_gateway::engine::{Gateway, Setup};
use tiot_gateway::history::{Journal, MemoryArchive, State, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::site::{Handler, RadioId, Site};
use tiot_node::{Config, Memory, Node, PartialLedger};
use tiot_protocol::{
    BallotDigest, ChainId, Claim, CommandNumber, Counter, DeviceId, Down, Downlink, DownlinkWriter,
    HandlerId, Instant, Key, Kind, MAX_PACKET, Nonce, Span, Up, Uplink, UplinkWriter,
};

use crate::Bench;
use crate::input::{Input, chunk, decoded, encoded};

static SITE: LazyLock<Site> = LazyLock::new(|| Site::parse(crate::specs::FULL_SITE).unwrap());
const RADIO: RadioId = RadioId(0);
const MAX_STEPS: usize = 32;
/// Far more than can happen in the longest wait.
const MAX_TURNS: usize = 20_000;

// The steps of a script, and what follows each.
/// In units of 4 ms.
const WAIT: u8 = 0;
/// A node and its handler.
const FIRE: u8 = 1;
/// A node and its handler, which a user commands.
const INVOKE: u8 = 2;
/// A node, and messages in its name.
const SAY_UP: u8 = 3;
/// Messages in the gateway's name.
const SAY_DOWN: u8 = 4;
/// How many packets to let pass, then a place and an octet to put there. The tags are mended.
const ALTER: u8 = 5;
/// How many packets to let pass, and how many to lose after those.
const LOSE: u8 = 6;
/// A frame for everyone, as it is.
const SAY_RAW: u8 = 7;
/// A node, or else the gateway.
const RESTART: u8 = 8;

#[derive(Clone)]
pub enum Traffic {
    Up(usize, Vec<u8>),
    Down(Vec<u8>),
}

struct Member {
    id: DeviceId,
    config: Config,
    node: Node,
    saved: (Memory, PartialLedger),
    /// The counters of the last packet in its name, and of its last hello.
    packet: u32,
    hello: u32,
}

struct World {
    now: Instant,
    keys: Keys,
    gateway: Gateway,
    nonce: Nonce,
    /// What the gateway has written.
    disk: (State, Journal, MemoryArchive),
    members: Vec<Member>,
    /// The packets on the air, by their end.
    air: Vec<(Instant, Traffic)>,
    passed: Vec<Traffic>,
    /// By the number of the packet.
    alterations: BTreeMap<usize, [u8; 2]>,
    losses: std::ops::Range<usize>,
    ballots: BTreeMap<ChainId, BallotDigest>,
}

/// Accepted if an event was registered.
pub fn run(_: &Bench, script: &[u8]) -> bool {
    play(script).disk.0.next_event().0 > 0
}

/// An honest script, and that with each of its own packets said again.
pub fn seeds(_: &Bench) -> Vec<Vec<u8>> {
    let replay = |traffic| match traffic {
        Traffic::Up(from, packet) => [vec![SAY_UP, from as u8], chunk(&messages(&packet))].concat(),
        Traffic::Down(packet) => [vec![SAY_DOWN], chunk(body(&packet))].concat(),
    };
    let others = [
        vec![ALTER, 2, 3, 1],
        vec![LOSE, 1, 3],
        vec![RESTART, 1],
        vec![RESTART, 3],
    ];
    let steps = traffic().into_iter().step_by(2).map(replay).chain(others);
    let script = |step: Vec<u8>| [&HONEST[..], &[FIRE, 0, 0], &step, &[WAIT, 250]].concat();
    steps.map(script).collect()
}

const HONEST: [u8; 15] = [
    WAIT, 250, FIRE, 0, 0, WAIT, 100, INVOKE, 1, 0, FIRE, 2, 0, WAIT, 100,
];

/// The packets of an honest script.
pub fn traffic() -> Vec<Traffic> {
    play(&HONEST).passed
}

/// The messages of one of the gateway's packets.
pub fn body(packet: &[u8]) -> &[u8] {
    let tag = usize::from(Kind::of(packet) == Ok(Kind::Broadcast)) * 4;
    &packet[1..packet.len() - tag]
}

fn messages(packet: &[u8]) -> Vec<u8> {
    let messages = Uplink::parse(packet).unwrap().messages();
    messages.flat_map(|message| encoded(&message)).collect()
}

fn play(script: &[u8]) -> World {
    let (mut world, mut input) = (World::new(), Input(script));
    for _ in 0..MAX_STEPS {
        if input.0.is_empty() {
            break;
        }
        world.step(&mut input);
        world.wait(Span::ZERO);
    }
    world
}

fn start_gateway(keys: &Keys, disk: &(State, Journal, MemoryArchive), now: Instant) -> Gateway {
    let setup = Setup {
        site: SITE.clone(),
        keys: keys.clone(),
        state: disk.0.clone(),
        journal: disk.1.clone(),
        archive: Box::new(disk.2.clone()),
        epoch: UnixTime(0),
        latency: Span::ZERO,
    };
    Gateway::new(setup, now)
}

impl World {
    fn new() -> Self {
        let (keys, now, disk) = (Keys::new([3; 32]), Instant(0), Default::default());
        let member = |(id, device, _): (DeviceId, _, _)| {
            let config = Config {
                key: keys.device(device),
                group: keys.group(),
                radio: SITE.radios[RADIO.0].link,
                seed: id.0.into(),
            };
            Member {
                id,
                node: Node::new(config.clone(), Default::default(), Default::default(), now),
                config,
                saved: Default::default(),
                packet: 0,
                hello: 0,
            }
        };
        let members = SITE.live_devices().filter(|it| it.2 == RADIO).map(member);
        Self {
            now,
            members: members.collect(),
            gateway: start_gateway(&keys, &disk, now),
            nonce: keys.nonce(now.0),
            keys,
            disk,
            air: Vec::new(),
            passed: Vec::new(),
            alterations: BTreeMap::new(),
            losses: 0..0,
            ballots: BTreeMap::new(),
        }
    }

    fn step(&mut self, input: &mut Input<'_>) {
        let (now, count) = (self.now, self.members.len());
        match input.octet() % (RESTART + 1) {
            WAIT => self.wait(Span::millis(4) * input.octet().into()),
            FIRE => {
                let node = &mut self.members[input.below(count)].node;
                let _ = node.fire(now, HandlerId(input.octet()));
            }
            INVOKE => {
                let device = self.members[input.below(count)].id;
                let id = HandlerId(input.octet());
                let _ = self.gateway.invoke(now, "ana", Handler { device, id });
            }
            SAY_UP => {
                let from = input.below(count);
                self.members[from].packet += 1;
                self.forge_up(from, input.chunk());
            }
            SAY_DOWN => self.forge_down(input.chunk()),
            ALTER => {
                let number = self.passed.len() + input.below(32);
                self.alterations.insert(number, input.array());
            }
            LOSE => {
                let first = self.passed.len() + input.below(32);
                self.losses = first..first + input.below(32);
            }
            SAY_RAW => {
                let frame = input.chunk();
                self.gateway.handle_frame(now, RADIO, frame);
                self.broadcast(frame);
            }
            _ => match self.members.get_mut(input.below(count + 1)) {
                Some(member) => {
                    let (memory, ledger) = member.saved.clone();
                    member.node = Node::new(member.config.clone(), memory, ledger, now);
                }
                None => {
                    self.gateway = start_gateway(&self.keys, &self.disk, now);
                    self.nonce = self.keys.nonce(now.0);
                }
            },
        }
    }

    fn wait(&mut self, span: Span) {
        let end = self.now + span;
        for _ in 0..MAX_TURNS {
            self.poll();
            let nodes = self.members.iter().map(|it| it.node.poll_timeout());
            let timeouts = nodes.chain([self.gateway.poll_timeout()]).flatten();
            let next = timeouts.chain(self.air.iter().map(|it| it.0)).min();
            let Some(next) = next.filter(|&next| next <= end) else {
                return self.now = end;
            };
            self.now = self.now.max(next);
            if let Some(place) = self.air.iter().position(|it| it.0 <= self.now) {
                let traffic = self.air.remove(place).1;
                self.deliver(traffic);
            }
        }
        panic!("the site does not come to rest");
    }

    fn poll(&mut self) {
        let (now, phy) = (self.now, SITE.radios[RADIO.0].link.phy);
        let (state, journal, archive) = &mut self.disk;
        while let Some(batch) = self.gateway.poll_write(now).expect("a valid entry") {
            for entry in batch.entries {
                state.apply(&entry, entry.hash()).expect("a valid entry");
                archive.push(Arc::new(entry));
            }
            for (key, value) in batch.journal {
                match value {
                    Some(value) => journal.insert(key, value),
                    None => journal.remove(&key),
                };
            }
            self.gateway.handle_durable(now);
        }
        if let Some(sent) = self.gateway.poll_transmit(now) {
            for (at, frame) in sent.frames.iter().filter(|_| sent.radio == RADIO) {
                let end = *at + phy.airtime(frame.len());
                self.air.push((end, Traffic::Down(frame.to_vec())));
            }
        }
        for (index, Member { node, saved, .. }) in self.members.iter_mut().enumerate() {
            loop {
                if let Some(unsaved) = node.unsaved() {
                    saved.0.clone_from(unsaved.memory);
                    saved.1.clone_from(node.ledger());
                    node.mark_saved();
                } else if let Some(action) = node.poll_action() {
                    node.done(now, action);
                } else {
                    break;
                }
            }
            if let Some(sent) = node.poll_transmit(now, || true) {
                let end = sent.at + phy.airtime(sent.packet.len());
                self.air
                    .push((end, Traffic::Up(index, sent.packet.to_vec())));
            }
        }
    }

    fn deliver(&mut self, traffic: Traffic) {
        let number = self.passed.len();
        self.passed.push(traffic.clone());
        let alteration = self.alterations.remove(&number);
        let altered = |mut body: Vec<u8>| {
            let [place, octet] = alteration?;
            let place = usize::from(place).checked_rem(body.len())?;
            body[place] = octet;
            Some(body)
        };
        match traffic {
            Traffic::Up(from, packet) => {
                let uplink = Uplink::parse(&packet).expect("a well-formed packet");
                let member = &mut self.members[from];
                let counter = uplink.counter(member.packet);
                member.packet = member.packet.max(counter);
                if matches!(uplink.messages().next(), Some(Up::Hello(_))) {
                    member.hello = counter;
                }
                match altered(messages(&packet)) {
                    _ if self.losses.contains(&number) => {}
                    Some(body) => self.forge_up(from, &body),
                    None => self.gateway.handle_frame(self.now, RADIO, &packet),
                }
            }
            Traffic::Down(packet) => {
                self.overhear(&packet);
                match altered(body(&packet).to_vec()) {
                    _ if self.losses.contains(&number) => {}
                    Some(body) => self.forge_down(&body),
                    None => self.broadcast(&packet),
                }
            }
        }
    }

    fn broadcast(&mut self, frame: &[u8]) {
        for member in &mut self.members {
            member.node.handle_frame(self.now, frame);
        }
    }

    /// Notes the ballots, which the tag of a vote covers.
    fn overhear(&mut self, packet: &[u8]) {
        let (mut cursor, mut batch) = (None, Vec::new());
        let downlink = Downlink::parse(packet, &self.keys.group()).expect("a well-formed packet");
        for message in downlink.messages() {
            match (message, cursor) {
                (Down::Head(head), _) => cursor = Some(head.chain),
                (Down::Tip(chain, _), _) => cursor = Some(chain),
                (Down::Solved(event, solution), _) => batch.push((event, solution)),
                (Down::Ballot(seat), Some(chain)) => {
                    let head = self.disk.0.line(chain).head;
                    let (events, solutions): (Vec<_>, Vec<_>) = (batch.drain(..))
                        .map(|(event, solution)| (event.unpack(&head), solution))
                        .unzip();
                    let ballot = BallotDigest::new(head.extended(&events).link, seat, solutions);
                    self.ballots.insert(chain, ballot);
                }
                _ => {}
            }
        }
    }

    fn forge_up(&mut self, from: usize, body: &[u8]) {
        let member = &self.members[from];
        let mut writer = UplinkWriter::new(member.id, member.packet, MAX_PACKET);
        for message in decoded::<Up>(body) {
            match message {
                Up::Vote(chain, _) if self.ballots.contains_key(&chain) => {
                    writer.vote(chain, self.ballots[&chain])
                }
                _ => writer.push(&message),
            };
        }
        let packet = writer.finish(&member.config.key);
        self.gateway.handle_frame(self.now, RADIO, &packet);
    }

    /// Numbers that the air carries in part are taken to be below 256.
    fn forge_down(&mut self, body: &[u8]) {
        let (mut writer, mut cursor, mut seal) = (DownlinkWriter::default(), None, None);
        let secrets = |device: DeviceId| -> Option<(&Key, _)> {
            let member = self.members.iter().find(|member| member.id == device)?;
            Some((&member.config.key, member.node.assignment()?.era))
        };
        for mut message in decoded::<Down>(body) {
            match &mut message {
                Down::Head(head) => cursor = Some(*head),
                Down::Seal(anchor) => seal = Some((self.nonce, *anchor)),
                Down::Command(command) | Down::Prompt(command, _) => {
                    if let Some((key, era)) = secrets(command.device) {
                        command.tag = key.tag(&Claim::Command {
                            era,
                            number: CommandNumber(command.number.into()),
                            handler: command.handler,
                            chain: command.chain,
                            heard: Counter(command.heard.into()),
                        });
                    }
                }
                Down::Receipt(device, heard, tag) => {
                    if let Some((key, era)) = secrets(*device) {
                        let heard = Counter((*heard).into());
                        *tag = key.tag(&Claim::Receipt { era, heard, seal });
                    }
                }
                Down::Adopt(device, tag) => {
                    if let Some(((key, _), head)) = secrets(*device).zip(cursor) {
                        *tag = key.tag(&Claim::Adopt(self.nonce, head));
                    }
                }
                Down::Welcome(id, welcome, tag) => {
                    if let Some(to) = self.members.iter().find(|it| it.config.key.id() == *id) {
                        *tag = to.config.key.tag(&Claim::Welcome(to.hello, welcome));
                    }
                }
                _ => {}
            }
            writer.push(&message);
        }
        self.broadcast(&writer.finish(&self.keys.group()));
    }
}
