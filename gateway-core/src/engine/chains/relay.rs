//! Calls miners: relays the pending events, and invites a proposal or puts one to the vote.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    ChainId, DeviceId, Down, Head, Instant, Link, PackedEvent, Proposal, Up, VectorClock,
    encoded_len,
};

use super::Chains;
use super::catch_up::Purpose;
use super::miner::{Call, Miner};
use super::queue::Offered;
use super::recent::Recent;
use super::round::{Phase, Round};
use crate::engine::devices::Devices;
use crate::engine::downlink::{Draft, NotAdded};
use crate::history::OpenCommand;
use crate::site::RadioId;

/// In a packet that already has more octets than this, a chain does not begin.
const CROWDED: usize = 80;

impl Chains {
    /// Adds the invitation or the ballot for the chain's wanted miners on this radio.
    pub fn add_calls(
        &mut self,
        (chain, radio): (ChainId, RadioId),
        devices: &Devices,
        draft: &mut Draft,
        now: Instant,
    ) -> Result<(), NotAdded> {
        let durable = self.durable_sequence;
        let (round, recent) = self.running(chain)?;
        let is_wanted = |miner: &Miner| miner.radio == radio && miner.call == Call::Wanted;
        // A miner's vote counts only once it has checked in, so one that has not is asked to.
        for seat in round.seats(is_wanted) {
            if let Some(key) = devices.unchecked(round.miners[seat].device) {
                draft.summon(key)?;
                round.note_called(seat, draft, now);
            }
        }
        let seats = round.seats(is_wanted);
        let first = round.miners[*seats.first().ok_or(NotAdded::Obsolete)?].device;
        if draft.octets() > CROWDED {
            return Err(NotAdded::Full);
        }
        round.answer_fetches(&seats, recent, draft)?;
        round.catch_up((&seats, Purpose::Call(devices)), recent, draft, usize::MAX)?;

        draft.note_repeat(round.failures > 0);
        let spare = draft.call_octets(first) + encoded_len(&Down::Invite(first));
        let proposal = if round.phase == Phase::Proposing {
            let known = seats.iter().map(|&seat| round.miners[seat].relayed).min();
            let from = known.filter(|_| round.failures == 0).unwrap_or(0);
            let senders = round.add_relay((radio, from), durable, draft, spare)?;
            Some(proposal_octets(chain, &senders))
        } else {
            round.add_ballot(radio, draft, spare)?;
            None
        };
        for seat in seats {
            let device = round.miners[seat].device;
            let invitation = Vec::from_iter(proposal.map(|_| Down::Invite(device)));
            draft.call(invitation, device, proposal.unwrap_or(0))?;
            if round.miners[seat].is_doubtful() {
                draft.note_doubt(device);
            }
            round.note_called(seat, draft, now);
        }
        Ok(())
    }

    /// A packet that calls this miner is on its way. Gives the miner's device.
    pub fn await_reply(
        &mut self,
        (chain, seat): (ChainId, usize),
        now: Instant,
        deadline: Instant,
    ) -> Option<DeviceId> {
        let miner = &mut self.rounds.get_mut(&chain)?.miners[seat];
        miner.called(now, deadline);
        self.timers.set_by(chain, deadline);
        Some(miner.device)
    }

    /// Whether a commanded miner can propose its own event along with its request, which saves
    /// the chain a round trip. If so, gives the block to build on.
    pub fn prompt(
        &mut self,
        (device, command): (DeviceId, &OpenCommand),
        devices: &Devices,
        draft: &mut Draft,
        now: Instant,
    ) -> Option<Head> {
        let (round, recent) = self.running(command.chain).ok()?;
        let (head, seat) = (round.line.head, round.seat(device)?);
        let (miner, call) = (&round.miners[seat], Purpose::Call(devices));
        let ready = round.queue.len() == 0
            && command.causes.iter().map(|it| it.place).eq([head.place(0)])
            && (miner.is_at(&head)
                || (round.is_worth_asking(miner, now)
                    && draft.octets() <= CROWDED / 2
                    && round
                        .catch_up((&[seat], call), recent, draft, CROWDED)
                        .is_ok()));
        ready.then_some(head)
    }

    /// A chain for which a task waited, unless the site has since taken it away.
    pub(super) fn running(&mut self, chain: ChainId) -> Result<(&mut Round, &Recent), NotAdded> {
        let round = self.rounds.get_mut(&chain);
        round.zip(self.recent.get(&chain)).ok_or(NotAdded::Obsolete)
    }
}

impl Round {
    /// Relays the durable pending events from position `from` on. Gives the senders of all of them.
    pub fn add_relay(
        &mut self,
        (radio, from): (RadioId, usize),
        durable: u64,
        draft: &mut Draft,
        spare: usize,
    ) -> Result<Vec<DeviceId>, NotAdded> {
        let head = self.line.head;
        let mut window = self.queue.window(&head);
        window.retain(|offer| offer.pending.sequence <= durable);
        let news = window.iter().skip(from);
        let mut messages: Vec<_> = news.flat_map(|offer| stamped(offer, &head, None)).collect();
        messages.extend((from < window.len()).then_some(Down::Relay(from as u8)));
        draft.add(messages, spare)?;
        let senders = Vec::from_iter(window.iter().map(|it| it.pending.record.event.device));
        let newest = window.last().map_or(0, |offer| offer.pending.sequence);
        self.queue.mark_relayed(newest);
        self.audience(radio)
            .for_each(|miner| miner.relayed = senders.len());
        Ok(senders)
    }

    /// Puts the chosen proposal to the vote.
    fn add_ballot(
        &mut self,
        radio: RadioId,
        draft: &mut Draft,
        spare: usize,
    ) -> Result<(), NotAdded> {
        let (head, candidate) = (self.line.head, self.chosen().ok_or(NotAdded::Obsolete)?);
        let (window, link) = (self.queue.window(&head), candidate.head.link);
        let (mut messages, mut newest) = (Vec::new(), 0);
        for &(sequence, solution) in &candidate.events {
            let offer = window.iter().find(|it| it.pending.sequence == sequence);
            messages.extend(stamped(
                offer.ok_or(NotAdded::Obsolete)?,
                &head,
                Some(solution),
            ));
            newest = newest.max(sequence);
        }
        messages.push(Down::Ballot(candidate.proposer));
        draft.add(messages, spare)?;
        draft.note_ballot(head.chain);
        self.queue.mark_relayed(newest);
        self.audience(radio)
            .for_each(|miner| miner.candidate = Some(link));
        Ok(())
    }

    fn note_called(&mut self, seat: usize, draft: &mut Draft, now: Instant) {
        // The deadline is known once the packet is whole.
        self.miners[seat].call = Call::Awaited(now);
        draft.note_miner(self.line.head.chain, seat);
        draft.note_repeat(self.failures > 0);
    }

    /// The miners on a radio that can follow a packet whose cursor is on the head.
    fn audience(&mut self, radio: RadioId) -> impl Iterator<Item = &mut Miner> {
        let (miners, height) = (self.miners.iter_mut(), self.line.head.height);
        miners.filter(move |miner| miner.radio == radio && miner.height == height)
    }
}

fn stamped(
    offer: &Offered<'_>,
    parent: &Head,
    solution: Option<Solution>,
) -> impl Iterator<Item = Down> + use<> {
    let event = &offer.pending.record.event;
    let stamp =
        (offer.stamp != VectorClock::first(event.device)).then(|| Down::Stamp(offer.stamp.clone()));
    let event = PackedEvent::pack(event, parent);
    stamp.into_iter().chain([match solution {
        Some(solution) => Down::Solved(event, solution),
        None => Down::Event(event),
    }])
}

/// The most octets that a proposal with these senders' events takes.
fn proposal_octets(chain: ChainId, senders: &[DeviceId]) -> usize {
    let events = senders.iter().map(|&device| (device, Solution(1 << 13)));
    encoded_len(&Up::Proposal(Proposal {
        chain,
        link: Link::default(),
        events: events.collect(),
    }))
}
