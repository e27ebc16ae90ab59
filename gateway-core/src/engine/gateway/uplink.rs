//! The way of a received frame: reassemble, parse, authenticate, then hand on each message.

use std::mem::take;

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{ChainId, DeviceId, Height, Hello, Instant, Request, Up, Uplink};

use super::Gateway;
use crate::engine::chains::{OwnBlock, Reply};
use crate::engine::devices::{Ballot, CheckIn, Devices, Dispute, Extensions};
use crate::engine::downlink::Task;
use crate::engine::lookup::{Answer, Authentic, Found, Lookup, Question};
use crate::engine::notice::{DropReason, Notice};
use crate::engine::vitals::Strength;
use crate::history::{EntryRef, LogKind};
use crate::site::RadioId;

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
        let Some(channel) = self.downlink.get_mut(radio) else {
            return;
        };
        let packet = channel.reassemble(frame).transpose();
        match packet.map(|packet| self.authenticate(now, radio, &packet?, strength)) {
            Some(Ok(packet)) => self.dispatch(now, packet),
            Some(Err(reason)) => self.downlink[radio].count_drop(reason),
            None => {}
        }
        self.run_timers(now);
    }

    /// Counts a frame whose checksum failed.
    pub fn handle_corrupt_frame(&mut self, radio: RadioId) {
        if let Some(channel) = self.downlink.get_mut(radio) {
            channel.count_corrupt();
        }
    }

    /// The next read of the stored ledger. There is no other until [`Self::handle_found`].
    pub fn poll_lookup(&mut self) -> Option<Lookup> {
        if self.lookups.is_under_way {
            return None;
        }
        let waiting = self.lookups.waiting.front();
        let question = waiting.map(|(question, _)| *question);
        let question = self.chains.lacks().or(question)?;
        self.lookups.is_under_way = true;
        Some(Lookup(question))
    }

    /// Takes the answer to the last lookup, and goes on with the packets that waited for it.
    pub fn handle_found(&mut self, now: Instant, found: Found) {
        self.lookups.is_under_way = false;
        let mut waiting = take(&mut self.lookups.waiting);
        match found.0 {
            Answer::Blocks(chain, from, blocks) => self.chains.extend(chain, from, blocks),
            Answer::LeafHash(index, hash) => {
                let asked = waiting
                    .iter_mut()
                    .filter(|it| it.0 == Question::LeafHash(index));
                asked.for_each(|(_, packet)| packet.leaf = Some((index, hash)));
            }
        }
        for (_, packet) in waiting {
            self.dispatch(now, packet);
        }
    }

    pub(super) fn read_archive(&mut self, now: Instant) {
        if let Some(archive) = self.lookups.archive.take() {
            while let Some(lookup) = self.poll_lookup() {
                self.handle_found(now, lookup.run(&*archive));
            }
            self.lookups.archive = Some(archive);
        }
    }

    fn authenticate(
        &mut self,
        now: Instant,
        radio: RadioId,
        packet: &[u8],
        strength: Strength,
    ) -> Result<Authentic, DropReason> {
        let uplink = Uplink::parse_with(packet, self.devices.offered())?;
        let device = self.devices.sender(&uplink, radio)?;
        let choices = self.ballot_choices(&uplink, device);
        let (proof, ballots) =
            self.devices
                .authenticate((device, &uplink), &choices, strength, now)?;
        let mut messages: Vec<_> = uplink.messages().collect();
        let extensions = Extensions::read(&uplink)?;
        let asks_for_extensions = matches!(messages[..], [Up::Hello(_), Up::More]);
        messages.pop_if(|_| asks_for_extensions);
        if let (true, &[(chain, ballot)]) = (uplink.is_bare_vote(), &ballots[..]) {
            messages.push(Up::Vote(chain, ballot.hint()));
        } else if messages.is_empty() && extensions.endings.is_empty() {
            // It was called, and has nothing to say.
            self.downlink[radio].cancel(Task::Call(device));
        }
        Ok(Authentic {
            radio,
            proof,
            messages: messages.into(),
            extensions,
            asks_for_extensions,
            ballots: ballots.into_iter().map(|(_, digest)| digest).collect(),
            was_refused: false,
            leaf: None,
        })
    }

    /// For each vote in a packet, the ballots that it could be for.
    fn ballot_choices(&self, uplink: &Uplink<'_>, device: DeviceId) -> Vec<Vec<Ballot>> {
        if uplink.is_bare_vote() {
            let chains = self.chains.mined_by(device).iter();
            return vec![chains.flat_map(|&it| self.chains.ballots(it)).collect()];
        }
        let choice = |message| match message {
            Up::Vote(chain, hint) => Some(
                self.chains
                    .ballots(chain)
                    .filter(|it| it.1.hint() == hint)
                    .collect(),
            ),
            Up::Mined {
                counter,
                command,
                solution,
            } => {
                let own = self.own_block(device, [counter, command], solution);
                Some(Vec::from_iter(own.map(|own| own.ballot)))
            }
            _ => None,
        };
        uplink.messages().filter_map(choice).collect()
    }

    /// Handles a packet's messages in order, until one needs something from the stored ledger.
    fn dispatch(&mut self, now: Instant, mut packet: Authentic) {
        while let Some(message) = packet.messages.pop_front() {
            if let Some(question) = self.question(&packet, &message) {
                packet.messages.push_front(message);
                if let Some(older) = self.lookups.wait(question, packet) {
                    self.downlink[older.radio].count_drop(DropReason::Stale);
                }
                return;
            }
            // A request must not overtake one that was refused.
            let is_request = matches!(message, Up::Request(_));
            if !(is_request && packet.was_refused)
                && let Err(reason) = self.handle_message(now, &mut packet, message)
            {
                packet.was_refused |= is_request && reason != DropReason::Duplicate;
                self.downlink[packet.radio].count_drop(reason);
            }
        }
        let (device, channel) = (packet.proof.device, &mut self.downlink[packet.radio]);
        // A device waits for each ending's receipt before it sends the next.
        match packet.extensions.endings.first() {
            Some(_) if !self.devices.is_in_era(device, self.recorded.state.era()) => {
                channel.count_drop(DropReason::OldEra);
            }
            Some(&ending) => self
                .devices
                .end((device, ending), &self.recorded, channel, now),
            None => {}
        }
    }

    /// What has to be read before a message can be handled.
    fn question(&self, packet: &Authentic, message: &Up) -> Option<Question> {
        match *message {
            Up::Hello(ref hello) => Devices::entry_to_compare(hello, &self.recorded)
                .filter(|&index| packet.leaf.is_none_or(|(read, _)| read != index))
                .map(Question::LeafHash),
            Up::Testimony(head) if self.devices.disputes(packet.proof.device) => {
                self.chains.lacks_before(head.chain, head.height)
            }
            Up::Behind(chain, low) | Up::Fetch(chain, low) => self
                .chains
                .lacks_before(chain, self.height(chain, low.into(), 8)),
            _ => None,
        }
    }

    fn handle_message(
        &mut self,
        now: Instant,
        packet: &mut Authentic,
        message: Up,
    ) -> Result<(), DropReason> {
        let (radio, device, proof) = (packet.radio, packet.proof.device, packet.proof);
        let has_ballot = matches!(message, Up::Vote(..) | Up::Mined { .. });
        let ballot = has_ballot.then(|| packet.ballots.pop_front()).flatten();
        let has_joined = self.devices.has_joined(device);
        let reply = |gateway: &mut Self, chain, reply| {
            gateway.chains.reply((chain, reply), proof, has_joined, now)
        };
        match message {
            Up::Hello(hello) => self.hello(now, packet, &hello)?,
            Up::Testimony(head) => {
                let block = self.chains.contradiction(&head);
                if let Some(block) = block.filter(|_| self.devices.disputes(device)) {
                    self.raise_alarm(device, Dispute::Changed(block));
                }
            }
            _ if !self.devices.is_in_era(device, self.recorded.state.era()) => {
                return Err(DropReason::OldEra);
            }
            Up::Request(request) => {
                self.devices.note_details(device, &packet.extensions);
                self.request(now, packet, &request)?;
            }
            Up::More => self
                .devices
                .offer_slot(device, &mut self.downlink[radio], now),
            Up::Accepted(low) => {
                let channel = &mut self.downlink[radio];
                self.devices
                    .accepted((device, low), &self.recorded, channel, now);
            }
            Up::Acted {
                counter,
                command,
                seen,
            } => self.acted(now, packet, [counter, command], u16::from_le_bytes(seen))?,
            Up::Mined {
                counter,
                command,
                solution,
            } => {
                let own = self.own_block(device, [counter, command], solution);
                let OwnBlock {
                    parent, proposal, ..
                } = own.ok_or(DropReason::Stale)?;
                self.acted(now, packet, [counter, command], parent.height.0 as u16)?;
                // It could not know what else the chain has admitted or committed meanwhile.
                let could_know = self.chains.has_one_after(&parent);
                reply(self, parent.chain, Reply::Proposal(proposal)).map_err(|reason| {
                    if could_know {
                        reason
                    } else {
                        DropReason::Stale
                    }
                })?;
            }
            Up::Proposal(proposal) => reply(self, proposal.chain, Reply::Proposal(proposal))?,
            Up::Vote(chain, _) => {
                reply(self, chain, Reply::Vote(ballot.ok_or(DropReason::Stale)?))?
            }
            Up::Against(chain, objection) => {
                reply(self, chain, Reply::Against(objection))?;
                self.devices.note_objection(device, objection);
            }
            Up::Behind(chain, low) => {
                let height = self.height(chain, low.into(), 8);
                reply(self, chain, Reply::Behind(height))?;
            }
            Up::Fetch(chain, low) => {
                let height = self.height(chain, low.into(), 8);
                reply(self, chain, Reply::Fetch(height))?;
            }
        }
        Ok(())
    }

    fn request(
        &mut self,
        now: Instant,
        from: &Authentic,
        request: &Request,
    ) -> Result<(), DropReason> {
        let (channel, time) = (&mut self.downlink[from.radio], self.epoch.at(now));
        let mut event = self.devices.admit(
            (from.proof.device, request),
            &self.recorded,
            channel,
            (now, time),
        )?;
        event.detail.happened = from.extensions.happened(request.counter, time);
        match from.extensions.value(request.counter) {
            // An action has its command's value.
            _ if event.record.command.is_some() => {}
            Ok(value) => event.detail.value = value,
            // To refuse the event would hold up all of the device's later ones.
            Err(why) => {
                let name = self.site().device_name(from.proof.device).to_owned();
                let id = event.record.id(self.site());
                self.log(
                    now,
                    LogKind::Refused,
                    &name,
                    format_args!("{id} has lost its value: {why}"),
                );
            }
        }
        self.chains.admit(
            event,
            &request.clock,
            &self.recorded,
            &mut self.downlink,
            now,
        );
        Ok(())
    }

    /// Takes the short request that answers a command.
    fn acted(
        &mut self,
        now: Instant,
        from: &Authentic,
        numbers: [u8; 2],
        seen: u16,
    ) -> Result<(), DropReason> {
        let (device, channel) = (from.proof.device, &mut self.downlink[from.radio]);
        let (chain, mut request) =
            self.devices
                .acted((device, numbers), &self.recorded, channel, now)?;
        if seen != 0 {
            request.seen = self.height(chain, seen.into(), 16);
        }
        self.request(now, from, &request)
    }

    fn hello(&mut self, now: Instant, from: &Authentic, hello: &Hello) -> Result<(), DropReason> {
        let ours = match (Devices::entry_to_compare(hello, &self.recorded), from.leaf) {
            (None, _) => None,
            (Some(index), Some((_, Some(hash)))) => Some(EntryRef { index, hash }),
            // A leaf that cannot be read proves nothing, and the device will say hello again.
            _ => return Err(DropReason::Unchecked),
        };
        let (device, channel) = (from.proof.device, &mut self.downlink[from.radio]);
        let ours = (self.chains.assignment(device, &self.recorded), ours);
        let hello = (from.proof.counter, hello);
        self.devices
            .agree_on_format(device, from.asks_for_extensions);
        let name = self.recorded.site.device_name(device).to_owned();
        match self
            .devices
            .hello(hello, ours, &self.recorded, channel, now)?
        {
            CheckIn::Disputes(dispute) => self.raise_alarm(device, dispute),
            CheckIn::Again => self.chains.welcome_back(device, false, now),
            CheckIn::Reconciled => {
                self.chains.welcome_back(device, false, now);
                self.notify(Notice::Joined(name));
            }
            CheckIn::First { lost } => {
                self.chains.welcome_back(device, true, now);
                if lost > 0 {
                    self.notify(Notice::Lost(name.clone(), lost));
                }
                self.notify(Notice::Joined(name));
            }
        }
        Ok(())
    }

    fn raise_alarm(&mut self, witness: DeviceId, dispute: Dispute) {
        let witness = self.recorded.site.device_name(witness);
        if let Some(alarm) = self.devices.raise_alarm(witness, dispute) {
            self.notify(Notice::Alarm(alarm));
        }
    }

    fn own_block(&self, device: DeviceId, numbers: [u8; 2], solution: [u8; 2]) -> Option<OwnBlock> {
        let action = self.devices.action(device, numbers, &self.recorded)?;
        self.chains
            .own_block(action, Solution(u16::from_le_bytes(solution)))
    }

    /// The newest height of a chain that ends in these bits.
    fn height(&self, chain: ChainId, low: u32, bits: u32) -> Height {
        self.chains
            .height(chain)
            .latest(low, bits)
            .unwrap_or_default()
    }
}
