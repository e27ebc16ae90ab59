//! The path of a received frame: reassemble, parse, authenticate, then hand on each message.

use tiot_protocol::{BallotDigest, ChainId, DeviceId, Instant, Sender, Up, Uplink};

use super::channel::Task;
use super::orders::OwnBlock;
use super::peer::Peer;
use super::round::Round;
use super::{DropReason, Gateway, Strength};
use crate::history::Vote;
use crate::site::RadioId;

/// An uplink whose tag and counter hold.
struct Authentic {
    /// Its sender, counter and tag, as the ledger records them for a vote.
    proof: Vote,
    /// What each of its votes is for.
    ballots: Vec<Ballot>,
}

type Ballot = (ChainId, BallotDigest);

impl Gateway {
    /// Takes a frame that passed its checksum.
    pub fn handle_frame(&mut self, now: Instant, radio: RadioId, frame: &[u8]) {
        self.handle_measured_frame(now, radio, frame, Strength::default());
    }

    /// Takes a frame that passed its checksum, from a receiver that says how strong it was.
    pub fn handle_measured_frame(
        &mut self,
        now: Instant,
        radio: RadioId,
        frame: &[u8],
        strength: Strength,
    ) {
        let Some(channel) = self.channels.get_mut(radio.0) else {
            return;
        };
        channel.counts.received += 1;
        let outcome = match channel.reassembler.push(channel.radio.phy, frame) {
            Ok(Some(packet)) => self.handle_packet(now, radio, &packet, strength),
            Ok(None) => Ok(()),
            Err(error) => Err(error.into()),
        };
        self.count(radio, outcome);
        self.run_timers(now);
    }

    /// Counts a frame whose checksum failed.
    pub fn handle_corrupt_frame(&mut self, radio: RadioId) {
        if let Some(channel) = self.channels.get_mut(radio.0) {
            channel.counts.received += 1;
            self.count(radio, Err(DropReason::Corrupt));
        }
    }

    fn count(&mut self, radio: RadioId, outcome: Result<(), DropReason>) {
        if let Err(reason) = outcome {
            *self.channels[radio.0]
                .counts
                .dropped
                .entry(reason)
                .or_default() += 1;
        }
    }

    fn handle_packet(
        &mut self,
        now: Instant,
        radio: RadioId,
        packet: &[u8],
        strength: Strength,
    ) -> Result<(), DropReason> {
        let uplink = Uplink::parse(packet)?;
        let Authentic { proof, ballots } = self.authenticate(&uplink, radio)?;
        self.peers
            .entry(proof.device)
            .and_modify(|peer| peer.contact.heard(now, strength));
        let mut messages: Vec<_> = uplink.messages().collect();
        if let (true, &[(chain, ballot)]) = (uplink.is_bare_vote(), &ballots[..]) {
            messages.push(Up::Vote(chain, ballot.hint()));
        } else if messages.is_empty() {
            // It was called, and has nothing to say.
            self.channels[radio.0]
                .urgent
                .cancel(Task::Call(proof.device));
        }
        let mut ballots = ballots.into_iter().map(|(_, ballot)| ballot);
        // A request must not overtake one that was refused.
        let mut refused = false;
        for message in messages {
            let ballot = matches!(message, Up::Vote(..) | Up::Mined { .. })
                .then(|| ballots.next())
                .flatten();
            let is_request = matches!(message, Up::Request(_));
            if is_request && refused {
                continue;
            }
            let outcome = self.handle_message(now, proof, message, ballot);
            refused |= is_request && outcome.is_err_and(|reason| reason != DropReason::Duplicate);
            self.count(radio, outcome);
        }
        Ok(())
    }

    fn authenticate(
        &mut self,
        uplink: &Uplink<'_>,
        radio: RadioId,
    ) -> Result<Authentic, DropReason> {
        let device = match uplink.sender {
            Sender::Address(device) => device,
            Sender::Key(key) => *self.addresses.get(&key).ok_or(DropReason::UnknownDevice)?,
        };
        let peer = self.peers.get(&device).filter(|peer| peer.radio == radio);
        let peer = peer.ok_or(DropReason::UnknownDevice)?;
        let counter = uplink.counter(peer.record.packet);
        let is_fresh = counter > peer.record.packet;

        let choices = self.ballot_choices(uplink, device, peer);
        let attempt = |n: usize| {
            choices
                .iter()
                .map(|choice| choice.get(n).or(choice.last()).copied())
                .collect()
        };
        let holds = |ballots: &Vec<Ballot>| {
            let digests: Vec<_> = ballots.iter().map(|ballot| ballot.1).collect();
            uplink.is_authentic(&peer.key, counter, &digests)
        };
        let attempts = choices.iter().map(Vec::len).max().unwrap_or(1);
        let ballots = match (0..attempts).filter_map(attempt).find(holds) {
            Some(ballots) if is_fresh => ballots,
            None if choices.is_empty() => return Err(DropReason::Forged),
            // The tag of a vote can only be checked while its ballot is remembered.
            _ if !is_fresh => return Err(DropReason::Replayed),
            _ if choices.iter().any(Vec::is_empty) => return Err(DropReason::Stale),
            _ => return Err(DropReason::Forged),
        };
        self.peers
            .entry(device)
            .and_modify(|peer| peer.record.packet = counter);
        self.writer.changed_peers.insert(device);
        let proof = Vote {
            device,
            counter,
            tag: uplink.tag,
        };
        Ok(Authentic { proof, ballots })
    }

    /// For each vote in a packet, the ballots that it could be for.
    fn ballot_choices(
        &self,
        uplink: &Uplink<'_>,
        device: DeviceId,
        peer: &Peer,
    ) -> Vec<Vec<Ballot>> {
        let of = |chain| {
            let ballots = self.rounds.get(&chain).into_iter().flat_map(Round::ballots);
            ballots.map(move |ballot| (chain, ballot))
        };
        if uplink.is_bare_vote() {
            return vec![peer.chains.iter().copied().flat_map(of).collect()];
        }
        let choice = |message| match message {
            Up::Vote(chain, hint) => {
                Some(of(chain).filter(|ballot| ballot.1.hint() == hint).collect())
            }
            Up::Mined {
                counter,
                command,
                solution,
            } => {
                let ballot = |own: OwnBlock| (own.parent.chain, own.digest(solution));
                Some(
                    self.own_block(device, [counter, command])
                        .map(ballot)
                        .into_iter()
                        .collect(),
                )
            }
            _ => None,
        };
        uplink.messages().filter_map(choice).collect()
    }

    fn handle_message(
        &mut self,
        now: Instant,
        proof: Vote,
        message: Up,
        ballot: Option<BallotDigest>,
    ) -> Result<(), DropReason> {
        let device = proof.device;
        match message {
            Up::Hello(hello) => self.hello(device, proof.counter, &hello, now),
            Up::Testimony(head) => self.testimony(device, &head),
            _ if !self.is_in_era(device) => return Err(DropReason::OldEra),
            Up::Request(request) => return self.request(device, &request, now),
            Up::Acted {
                counter,
                command,
                seen,
            } => {
                return self.acted(device, [counter, command], u16::from_le_bytes(seen), now);
            }
            Up::Mined {
                counter,
                command,
                solution,
            } => {
                let own = self
                    .own_block(device, [counter, command])
                    .ok_or(DropReason::Stale)?;
                self.acted(device, [counter, command], own.parent.height.0 as u16, now)?;
                let proposal = Up::Proposal(own.proposal(device, solution));
                // It could not know what else the chain has admitted or committed meanwhile.
                let alone = |round: &Round| round.line.head == own.parent && round.queue.len() == 1;
                let alone = self.rounds.get(&own.parent.chain).is_some_and(alone);
                let outcome = self.mining_reply(own.parent.chain, (&proposal, None), proof, now);
                return outcome.map_err(|reason| if alone { reason } else { DropReason::Stale });
            }
            Up::Accepted(command) => self.accepted_short(device, command, now),
            Up::More => self.call(device, now),
            Up::Proposal(ref proposal) => {
                return self.mining_reply(proposal.chain, (&message, None), proof, now);
            }
            Up::Vote(chain, _)
            | Up::Against(chain, _)
            | Up::Behind(chain, _)
            | Up::Fetch(chain, _) => {
                return self.mining_reply(chain, (&message, ballot), proof, now);
            }
        }
        Ok(())
    }

    pub(super) fn is_in_era(&self, device: DeviceId) -> bool {
        self.peers
            .get(&device)
            .is_some_and(|peer| peer.record.era == self.state.era())
    }
}
