//! Calls miners: relays the pending events, and invites a proposal or puts one to the vote.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    ChainId, DeviceId, Down, Head, Instant, Link, PackedEvent, Proposal, Up, VectorClock,
    encoded_len,
};

use super::Gateway;
use super::draft::Draft;
use super::miner::{Miner, Turn};
use super::peer::Standing;
use super::queue::Offered;
use super::round::{Phase, Round};
use crate::history::Order;
use crate::site::RadioId;

/// With less room than this left, a chain is better off with a packet of its own.
const CROWDED: usize = 80;

impl Gateway {
    /// Adds the invitation or the ballot for the chain's wanted miners on this radio. Says
    /// whether all of them are called now.
    pub(super) fn call_miners(
        &mut self,
        chain: ChainId,
        radio: RadioId,
        draft: &mut Draft,
        now: Instant,
    ) -> Option<bool> {
        if !self.summon_miners(chain, radio, draft, now)? {
            return Some(false);
        }
        let round = self.rounds.get(&chain)?;
        let seats = round.seats(|miner| miner.radio == radio && miner.turn == Turn::Wanted);
        let first = round.miners[*seats.first()?].device;
        if draft.octets() > CROWDED
            || !self.answer_fetches(chain, &seats, draft)?
            || !self.catch_up(chain, &seats, true, draft, usize::MAX)?
        {
            return Some(false);
        }

        let round = self.rounds.get_mut(&chain)?;
        draft.after_failure |= round.failures > 0;
        let invite = encoded_len(&Down::Invite(first));
        let spare = draft.call_octets(first) + invite;
        let phase = round.phase;
        let proposal = match phase {
            Phase::Voting(_) if add_ballot(round, radio, draft, spare)? => None,
            Phase::Proposing => {
                let known = seats.iter().map(|&seat| round.miners[seat].relayed).min()?;
                let from = if round.failures > 0 { 0 } else { known };
                match add_relay(
                    round,
                    (radio, from),
                    self.writer.durable_sequence,
                    draft,
                    spare,
                ) {
                    Some(senders) => Some(proposal_octets(chain, &senders)),
                    None => return Some(false),
                }
            }
            _ => return Some(false),
        };
        for seat in seats {
            let device = round.miners[seat].device;
            let invitation = proposal.map(|_| Down::Invite(device)).into_iter().collect();
            if !(draft.add(invitation, draft.call_octets(device))
                && draft.call(device, proposal.unwrap_or(0)))
            {
                return Some(false);
            }
            draft
                .doubtful
                .extend(round.miners[seat].is_doubtful().then_some(device));
            // The deadline is known once the packet is whole.
            round.miners[seat].turn = Turn::Called(now);
            draft.called.push((chain, seat));
        }
        Some(true)
    }

    /// A miner's vote counts only once it has checked in, so one that has not is asked to do
    /// that. Says whether all of those fit.
    fn summon_miners(
        &mut self,
        chain: ChainId,
        radio: RadioId,
        draft: &mut Draft,
        now: Instant,
    ) -> Option<bool> {
        let round = self.rounds.get_mut(&chain)?;
        for (seat, miner) in round.miners.iter_mut().enumerate() {
            let peer = self.peers.get(&miner.device).filter(|peer| {
                (miner.radio, miner.turn, peer.standing)
                    == (radio, Turn::Wanted, Standing::Unchecked)
            });
            let Some(peer) = peer else { continue };
            if !draft.summon(peer.key_id) {
                return Some(false);
            }
            draft.after_failure |= round.failures > 0;
            miner.turn = Turn::Called(now);
            draft.called.push((chain, seat));
        }
        Some(true)
    }

    /// Whether a commanded miner can propose its own event along with its request, which saves
    /// the chain a round trip. If so, gives the block to build on.
    pub(super) fn prompt(
        &mut self,
        device: DeviceId,
        order: &Order,
        draft: &mut Draft,
        now: Instant,
    ) -> Option<Head> {
        let round = self
            .rounds
            .get(&order.chain)
            .filter(|round| round.queue.len() == 0)?;
        let (head, seat) = (round.line.head, round.seat(device)?);
        let miner = &round.miners[seat];
        let ready = order
            .causes
            .iter()
            .map(|cause| cause.place)
            .eq([head.place(0)])
            && (miner.is_at(&head)
                || (round.is_worth_asking(seat, now)
                    && draft.octets() <= CROWDED / 2
                    && self.catch_up(order.chain, &[seat], true, draft, CROWDED)?));
        ready.then_some(head)
    }
}

/// The miners on a radio that can follow a packet whose cursor is on the head.
fn audience(round: &mut Round, radio: RadioId) -> impl Iterator<Item = &mut Miner> {
    let height = round.line.head.height;
    round
        .miners
        .iter_mut()
        .filter(move |miner| miner.radio == radio && miner.height == height)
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

/// Relays the durable pending events from position `from` on. Gives the senders of all of
/// them, or `None` if they do not fit.
pub(super) fn add_relay(
    round: &mut Round,
    (radio, from): (RadioId, usize),
    durable: u64,
    draft: &mut Draft,
    spare: usize,
) -> Option<Vec<DeviceId>> {
    let head = round.line.head;
    let mut window = round.queue.window(&head);
    window.retain(|offer| offer.pending.sequence <= durable);
    let mut messages: Vec<_> = window
        .iter()
        .skip(from)
        .flat_map(|offer| stamped(offer, &head, None))
        .collect();
    messages.extend((from < window.len()).then_some(Down::Relay(from as u8)));
    draft.add(messages, spare).then_some(())?;
    let senders: Vec<_> = window
        .iter()
        .map(|offer| offer.pending.record.event.device)
        .collect();
    let newest = window.last().map_or(0, |offer| offer.pending.sequence);
    round.queue.mark_relayed(newest);
    audience(round, radio).for_each(|miner| miner.relayed = senders.len());
    Some(senders)
}

/// Puts the chosen proposal to the vote, and says whether it fitted.
fn add_ballot(round: &mut Round, radio: RadioId, draft: &mut Draft, spare: usize) -> Option<bool> {
    let (head, candidate) = (round.line.head, round.chosen()?.clone());
    let window = round.queue.window(&head);
    let mut messages = Vec::new();
    for &(sequence, solution) in &candidate.events {
        let offer = window
            .iter()
            .find(|offer| offer.pending.sequence == sequence)?;
        messages.extend(stamped(offer, &head, Some(solution)));
    }
    messages.push(Down::Ballot(candidate.proposer));
    if !draft.add(messages, spare) {
        return Some(false);
    }
    draft.ballots.push(head.chain);
    round
        .queue
        .mark_relayed(candidate.events.iter().map(|event| event.0).max()?);
    audience(round, radio).for_each(|miner| miner.candidate = Some(candidate.head.link));
    Some(true)
}

/// The most octets that a proposal with these senders' events takes.
fn proposal_octets(chain: ChainId, senders: &[DeviceId]) -> usize {
    let events = senders
        .iter()
        .map(|&device| (device, Solution(1 << 13)))
        .collect();
    encoded_len(&Up::Proposal(Proposal {
        chain,
        link: Link::default(),
        events,
    }))
}
