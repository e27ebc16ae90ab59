//! A miner that lies. It runs the real node, and rewrites that node's packets under its own key.

use std::collections::BTreeMap;

use rand::Rng as _;
use tiot_protocol::{
    BallotDigest, ChainId, DeviceId, Hello, Key, MAX_PACKET, Objection, Packet, Sender, Up, Uplink,
    UplinkWriter,
};

use crate::random::Rng;

/// How a miner misbehaves in one chain. It still reports its own events truly.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Lie {
    /// It votes against good blocks, or for one that nobody proposed.
    WrongVote,
    /// It neither proposes nor votes.
    Silent,
    /// It proposes events backwards or without the first, and objects to the order of others.
    Reorder,
    /// It says one thing and then another, and asks for repairs that it does not need.
    Equivocate,
    /// It sends an old packet in place of its answer.
    Replay,
    /// It answers in another device's name.
    Forge,
    /// It asks for repair and says hello, as if it had just restarted, whatever its slot holds.
    Evade,
}

impl Lie {
    /// Every kind that keeps to its slots. One that does not is a jammer too.
    pub const ALL: &[Self] = &[
        Self::WrongVote,
        Self::Silent,
        Self::Reorder,
        Self::Equivocate,
        Self::Replay,
        Self::Forge,
    ];
}

#[derive(Debug, Default)]
pub(crate) struct Liar {
    pub lies: BTreeMap<ChainId, Lie>,
    last_packet: Option<Packet>,
}

impl Liar {
    /// What it sends in place of `packet`, whose counter is `counter`. It has just heard
    /// `ballots`, and its last command was for the chain `acting_in`.
    pub fn rewrite(
        &mut self,
        packet: Packet,
        (key, counter): (&Key, u32),
        (ballots, acting_in): (&[(ChainId, BallotDigest)], Option<ChainId>),
        rng: &mut Rng,
    ) -> Option<Packet> {
        if self.lies.is_empty() {
            return Some(self.last_packet.insert(packet).clone());
        }
        let uplink = Uplink::parse(&packet).ok()?;
        let mut messages: Vec<_> = uplink.messages().collect();
        if uplink.is_bare_vote() {
            let meant = ballots
                .iter()
                .find(|ballot| uplink.is_authentic(key, counter, &[ballot.1]));
            messages.extend(meant.map(|(chain, ballot)| Up::Vote(*chain, ballot.hint())));
        }
        let lie_about = |message: &Up| self.lies.get(&chain_of(message)?).copied();
        let mined = messages
            .iter()
            .any(|message| matches!(message, Up::Mined { .. }));
        let own_lie = acting_in
            .filter(|_| mined)
            .and_then(|chain| self.lies.get(&chain).copied());
        let (Sender::Address(device), Some(lie)) = (
            uplink.sender,
            messages.iter().find_map(lie_about).or(own_lie),
        ) else {
            self.last_packet = Some(packet.clone());
            return Some(packet);
        };
        // The liar keeps the packet's other messages, so that its own events still arrive.
        let all_lies = messages.iter().all(|message| lie_about(message).is_some());
        let name = match lie {
            Lie::Replay if all_lies => return self.last_packet.clone(),
            Lie::Forge if all_lies => DeviceId(device.0 ^ 1),
            _ => device,
        };
        let mut writer = UplinkWriter::new(
            name,
            counter,
            if lie == Lie::Evade {
                MAX_PACKET
            } else {
                packet.len()
            },
        );
        for message in messages {
            // It takes back a proposal that came with its request.
            let message = match message {
                Up::Mined {
                    counter, command, ..
                } => Up::Acted {
                    counter,
                    command,
                    seen: [0; 2],
                },
                other => other,
            };
            let ballot = |chain| {
                ballots
                    .iter()
                    .find(|ballot| ballot.0 == chain)
                    .map(|ballot| ballot.1)
            };
            let told = match lie_about(&message) {
                None => Some(message),
                Some(Lie::Forge) if all_lies => Some(message),
                Some(Lie::WrongVote) if all_lies && rng.random() => {
                    if let Up::Vote(chain, hint) = message {
                        writer.vote(chain, BallotDigest([hint; 16]));
                    }
                    None
                }
                Some(lie) => distort(message, lie, rng),
            };
            match told {
                Some(Up::Vote(chain, _)) => writer.vote(chain, ballot(chain)?),
                Some(message) => writer.push(&message),
                None => false,
            };
        }
        if lie == Lie::Evade {
            let (heard, command) = Default::default();
            writer.push(&Up::Hello(Hello {
                era: None,
                anchor: None,
                heard,
                command,
            }));
        }
        (!writer.is_empty()).then(|| writer.finish(key))
    }
}

fn chain_of(message: &Up) -> Option<ChainId> {
    match *message {
        Up::Proposal(ref proposal) => Some(proposal.chain),
        Up::Vote(chain, _) | Up::Against(chain, _) | Up::Behind(chain, _) | Up::Fetch(chain, _) => {
            Some(chain)
        }
        _ => None,
    }
}

fn distort(message: Up, lie: Lie, rng: &mut Rng) -> Option<Up> {
    let chain = chain_of(&message)?;
    match (lie, message) {
        (Lie::Reorder, Up::Proposal(mut proposal)) => {
            if rng.random() || proposal.events.len() == 1 {
                proposal.events.remove(0);
            }
            proposal.events.reverse();
            Some(Up::Proposal(proposal))
        }
        (Lie::Reorder, _) => Some(Up::Against(chain, Objection::Order)),
        (Lie::WrongVote, Up::Proposal(mut proposal)) => {
            proposal.events.first_mut()?.1.0 ^= 1;
            Some(Up::Proposal(proposal))
        }
        (Lie::WrongVote, _) => Some(Up::Against(chain, Objection::Puzzle)),
        (Lie::Equivocate, honest) => Some(match rng.random_range(0..4) {
            0 => honest,
            1 => Up::Against(chain, Objection::Parent),
            2 => Up::Behind(chain, rng.random()),
            _ => Up::Fetch(chain, rng.random()),
        }),
        (Lie::Evade, _) => Some(Up::Behind(chain, 0)),
        (Lie::Silent | Lie::Replay | Lie::Forge, _) => None,
    }
}
