//! What miners are told: the blocks that they lack, pending events, and ballots.

use std::iter;

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    ChainId, Claim, DeviceId, Down, Event, Head, Height, Instant, Link, PackedEvent, Proposal,
    Span, Up, VectorClock, encoded_len,
};

use super::Gateway;
use super::channel::Chore;
use super::draft::Draft;
use super::miner::{Miner, Turn};
use super::peer::Standing;
use super::queue::Offered;
use super::round::{Phase, Round};
use crate::history::{EntryIndex, Line, Order, Section};
use crate::site::RadioId;

/// Miners that were not called hear of a chain's work when it has been quiet for this long.
const QUIET: Span = Span::millis(600);
/// Or when they are this many blocks behind.
const MAX_BATCH: u32 = 24;
/// Beyond this, blocks are not sent to miners that nobody has called.
const MAX_SYNC: u32 = 64;
/// A chore stops adding blocks at this size, so that it does not keep a command waiting.
const CHORE_OCTETS: usize = 80;
/// With less room than this left, a chain is better off with a packet of its own.
const CROWDED: usize = 80;

/// A committed block of one chain: the head before it, and its events.
type Past = (Head, Vec<Event>);

impl Gateway {
    /// One chain's part of a durable block.
    pub(super) fn section(&self, index: EntryIndex, chain: ChainId) -> Option<Section> {
        let entry = self.archive.entry(index)?;
        entry
            .block()?
            .sections
            .iter()
            .find(|section| section.head.chain == chain)
            .cloned()
    }

    /// A chain's blocks from its head backwards, as far as they can be read.
    pub(super) fn blocks_back(
        &self,
        line: &Line,
    ) -> impl Iterator<Item = (EntryIndex, Section)> + use<'_> {
        let chain = line.head.chain;
        let read = move |index| Some((index, self.section(index, chain)?));
        iter::successors(read(line.entry.index), move |(_, section)| {
            read(section.parent.index)
        })
    }

    /// The blocks after height `from`, oldest first, or `None` if some cannot be read.
    fn blocks_after(&self, line: &Line, from: Height) -> Option<Vec<Past>> {
        let count = line.head.height.0.saturating_sub(from.0) as usize;
        if count == 0 {
            return Some(Vec::new());
        }
        let mut sections: Vec<_> = self
            .blocks_back(line)
            .take(count + 1)
            .map(|block| block.1)
            .collect();
        let mut parent = match sections.len() > count {
            true => sections.pop()?.head,
            false => Head::genesis(line.head.chain),
        };
        let past = |section: Section| {
            let events = section
                .events
                .into_iter()
                .map(|record| record.event)
                .collect();
            (std::mem::replace(&mut parent, section.head), events)
        };
        let blocks: Vec<Past> = sections.into_iter().rev().map(past).collect();
        (blocks.first()?.0.height == from).then_some(blocks)
    }

    /// Adds what the miners in `seats` need to reach the chain's head, as far as `limit` octets
    /// allow. Only miners that will be called are given tips or made to adopt. Says whether
    /// the packet's cursor now stands on the head.
    fn catch_up(
        &mut self,
        chain: ChainId,
        seats: &[usize],
        for_call: bool,
        draft: &mut Draft,
        limit: usize,
    ) -> Option<bool> {
        let round = self.rounds.get(&chain)?;
        let (line, radio) = (round.line, round.miners[*seats.first()?].radio);
        let (adopting, following): (Vec<usize>, Vec<usize>) = seats
            .iter()
            .partition(|&&seat| for_call && round.miners[seat].must_adopt(&line.head));
        // Those that adopt do so one block early, since that block is the likeliest cause.
        let early = (!adopting.is_empty()).then(|| line.head.height.previous());
        let from = following
            .iter()
            .map(|&seat| round.miners[seat].height)
            .chain(early)
            .min()?;
        let blocks = self.blocks_after(&line, from).unwrap_or_default();
        let adopt_at = blocks.last().map_or(line.head, |block| block.0);

        let start = blocks.first().map_or(line.head, |block| block.0);
        let sure = |&seat: &usize| {
            !round.miners[seat].is_doubtful() && !round.miners[seat].must_adopt(&line.head)
        };
        let short = for_call && blocks.is_empty() && seats.iter().all(sure);
        let mut opening = vec![if short {
            Down::Tip(chain, start.tip())
        } else {
            Down::Head(start)
        }];
        let steps = blocks
            .iter()
            .map(|(parent, events)| (*parent, Some(events)));
        let round = self.rounds.get_mut(&chain)?;
        let mut first = None;
        for (cursor, events) in steps.chain([(line.head, None)]) {
            if !draft.add(std::mem::take(&mut opening), 0) {
                return Some(false);
            }
            let first = *first.get_or_insert(cursor.height);
            for miner in round
                .miners
                .iter_mut()
                .filter(|miner| miner.radio == radio && !miner.astray)
            {
                if (first..=cursor.height).contains(&miner.height) {
                    (miner.height, miner.announced) = (cursor.height, true);
                }
            }
            for &seat in adopting.iter().filter(|_| cursor == adopt_at) {
                let miner = &mut round.miners[seat];
                // A device that has not checked in must keep what it remembers.
                if let Some(peer) = self
                    .peers
                    .get(&miner.device)
                    .filter(|peer| peer.is_trusted())
                {
                    let tag = peer.key.tag(&Claim::Adopt(self.nonce, cursor));
                    if !draft.add(vec![Down::Adopt(miner.device, tag)], 0) {
                        return Some(false);
                    }
                }
                (miner.height, miner.astray) = (cursor.height, false);
            }
            match events {
                Some(_) if cursor.height > first && draft.octets() > limit => return Some(false),
                Some(events) => opening = Down::block(&cursor, events).collect(),
                None => {}
            }
        }
        Some(true)
    }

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
        let seats = seats(round, |miner| {
            miner.radio == radio && miner.turn == Turn::Wanted
        });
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

    fn answer_fetches(
        &mut self,
        chain: ChainId,
        seats: &[usize],
        draft: &mut Draft,
    ) -> Option<bool> {
        for &seat in seats {
            let round = self.rounds.get(&chain)?;
            let Some(height) = round.miners[seat].fetch else {
                continue;
            };
            let blocks = self
                .blocks_after(&round.line, height.previous())
                .unwrap_or_default();
            if let Some((parent, events)) = blocks.first()
                && !draft.add(
                    iter::once(Down::Head(*parent))
                        .chain(Down::block(parent, events))
                        .collect(),
                    0,
                )
            {
                return Some(false);
            }
            let radio = round.miners[seat].radio;
            for miner in self
                .rounds
                .get_mut(&chain)?
                .miners
                .iter_mut()
                .filter(|miner| miner.radio == radio)
            {
                miner.fetch.take_if(|wanted| *wanted == height);
            }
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

    /// Sees to it that every radio with a miner of the chain hears of its events in due course.
    pub(super) fn schedule_sync(&mut self, chain: ChainId, now: Instant) {
        let Some(round) = self.rounds.get(&chain) else {
            return;
        };
        let lag = |miner: &Miner| round.line.head.height.0.saturating_sub(miner.height.0);
        for miner in &round.miners {
            let pressing = |other: &Miner| {
                other.radio == miner.radio && (MAX_BATCH..MAX_SYNC).contains(&lag(other))
            };
            let channel = &mut self.channels[miner.radio.0];
            if round.miners.iter().any(pressing) {
                channel.idle.set_by(Chore::Sync(chain), now);
            } else {
                channel
                    .idle
                    .set(Chore::Sync(chain), channel.chore_time(now, QUIET));
            }
        }
    }

    /// Adds the blocks and pending events that the chain's miners on this radio have not heard.
    pub(super) fn sync(&mut self, chain: ChainId, radio: RadioId, draft: &mut Draft, now: Instant) {
        let Some(round) = self.rounds.get(&chain) else {
            return;
        };
        let (head, durable) = (round.line.head, self.writer.durable_sequence);
        let offered = round
            .queue
            .window(&head)
            .iter()
            .filter(|offer| offer.pending.sequence <= durable)
            .count();
        let behind = seats(round, |miner| {
            let near = head.height.0.saturating_sub(miner.height.0) <= MAX_SYNC && !miner.astray;
            let has_news =
                miner.height < head.height || !miner.announced || miner.relayed < offered;
            miner.radio == radio && near && has_news
        });
        let from = behind
            .iter()
            .map(|&seat| round.miners[seat].relayed)
            .min()
            .unwrap_or(0);
        let Some(caught_up) = self.catch_up(chain, &behind, false, draft, CHORE_OCTETS) else {
            return;
        };
        let Some(round) = self.rounds.get_mut(&chain) else {
            return;
        };
        if !caught_up || add_relay(round, (radio, from), durable, draft, 0).is_none() {
            self.channels[radio.0].idle.set_by(Chore::Sync(chain), now);
        }
    }
}

fn seats(round: &Round, wanted: impl Fn(&Miner) -> bool) -> Vec<usize> {
    (0..round.miners.len())
        .filter(|&seat| wanted(&round.miners[seat]))
        .collect()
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
fn add_relay(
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
