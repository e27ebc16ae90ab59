//! Takes the miners' replies, and keeps each chain's round moving.

use std::cmp::Reverse;

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    BallotDigest, ChainId, DeviceId, Event, Head, Height, Instant, Objection, Proposal, SeatNumber,
    Span,
};

use super::Chains;
use super::miner::Call;
use super::round::{Phase, Round};
use crate::engine::devices::Ballot;
use crate::engine::downlink::{Downlink, Task};
use crate::engine::notice::{DropReason, Stall};
use crate::history::{OpenCommand, UnixTime, Vote};
use crate::keys::Keys;
use crate::site::Site;

/// A miner that has been called this often in vain is summoned, and again at each doubling.
const SUMMON_AFTER: u32 = 16;
/// The user hears of a stall when an event has waited this long in spite of repeated calls.
const STALL: Span = Span::secs(5);

/// What a miner says about one chain.
pub(in crate::engine) enum Reply {
    Proposal(Proposal),
    Vote(BallotDigest),
    Against(Objection),
    /// It has the chain only up to this height.
    Behind(Height),
    /// It needs this block to check a cause.
    Fetch(Height),
}

/// A block with nothing but a commanded event, as its device proposes it in answer to a prompt.
pub(in crate::engine) struct OwnBlock {
    pub parent: Head,
    pub proposal: Proposal,
    pub ballot: Ballot,
}

impl Chains {
    /// Takes a miner's reply. `vote` is the packet that brought it.
    pub fn reply(
        &mut self,
        (chain, reply): (ChainId, Reply),
        vote: Vote,
        has_joined: bool,
        now: Instant,
    ) -> Result<(), DropReason> {
        let round = self.rounds.get_mut(&chain).ok_or(DropReason::NotAMiner)?;
        let seat = round.seat(vote.device).ok_or(DropReason::NotAMiner)?;
        self.timers.set_by(chain, now);
        let miner = &mut round.miners[seat];
        let was_called = matches!(miner.call, Call::Awaited(_));
        match reply {
            // Else a rewritten ledger could grow, and command devices, before the alarm.
            Reply::Proposal(_) | Reply::Vote(_) if !has_joined => {
                return Err(DropReason::Unchecked);
            }
            Reply::Proposal(proposal) => return round.propose(seat, &proposal, vote),
            Reply::Vote(ballot) => return round.vote(seat, ballot, vote),
            Reply::Against(objection) => miner.objected(objection),
            Reply::Behind(height) => miner.fell_behind(height),
            Reply::Fetch(height) => miner.fetches(height),
        }
        // Asking for repair for ever is no better than silence.
        if was_called && (matches!(reply, Reply::Against(_)) || miner.is_written_off(now)) {
            round.failed(now);
        }
        Ok(())
    }

    /// The ballots of a chain that a vote could be for, likeliest first.
    pub fn ballots(&self, chain: ChainId) -> impl Iterator<Item = Ballot> {
        let ballots = self.rounds.get(&chain).into_iter().flat_map(Round::ballots);
        ballots.map(move |ballot| (chain, ballot))
    }

    /// The block that has a command's action straight after the block with its cause.
    pub fn own_block(
        &self,
        (event, command): (Event, &OpenCommand),
        solution: Solution,
    ) -> Option<OwnBlock> {
        let chain = command.chain;
        let seat = SeatNumber(self.rounds.get(&chain)?.seat(event.device)? as u8);
        let cause = command.causes.last().filter(|it| it.place.chain == chain)?;
        let parent = self.recent.get(&chain)?.at(cause.place.height)?.head;
        let link = parent.extended([&event]).link;
        let events = [(event.device, solution)].into_iter().collect();
        Some(OwnBlock {
            parent,
            proposal: Proposal {
                chain,
                link,
                events,
            },
            ballot: (chain, BallotDigest::new(link, seat, [solution])),
        })
    }

    /// Whether a chain is still at `head`, with one event pending.
    pub fn has_one_after(&self, head: &Head) -> bool {
        let round = self.rounds.get(&head.chain);
        round.is_some_and(|round| round.line.head == *head && round.queue.len() == 1)
    }

    /// A device has said hello, and may be just what its chains are waiting for. Its first hello
    /// is also its answer, if it was called.
    pub fn welcome_back(&mut self, device: DeviceId, is_first: bool, now: Instant) {
        for &chain in self.mined_by.get(&device).into_iter().flatten() {
            if let Some(round) = self.rounds.get_mut(&chain)
                && let Some(seat) = round.seat(device)
            {
                round.miners[seat].forgive();
                if is_first {
                    round.miners[seat].call = Call::None;
                }
                round.resume();
                self.timers.set_by(chain, now);
            }
        }
    }

    /// When [`Self::plan`] has something to do.
    pub fn next_due(&self) -> Option<Instant> {
        self.timers.first_due()
    }

    /// Brings the next round that is due up to date: closes the calls that are overdue, puts the
    /// best proposal on the ballot, and asks for the miners that are still needed. Gives the
    /// chain's stall, if that has just begun.
    pub fn plan(
        &mut self,
        (site, keys): (&Site, &Keys),
        downlink: &mut Downlink,
        (now, time): (Instant, UnixTime),
    ) -> Option<Stall> {
        let chain = self.timers.pop_due(now)?;
        let round = self.rounds.get_mut(&chain)?;
        if matches!(round.phase, Phase::Decided(_)) {
            self.next_write.decided.insert(chain);
            return None;
        }
        for seat in round.seats(|miner| miner.deadline().is_some_and(|it| it <= now)) {
            let miner = &mut round.miners[seat];
            miner.missed(&round.line.head);
            if miner.calls >= SUMMON_AFTER && miner.calls.is_power_of_two() {
                downlink[miner.radio].summon(miner.device, now);
            }
            round.failed(now);
        }
        // Nothing goes on the air before it is in the journal, or a restart could forget an
        // event that other devices' timestamps name.
        let on_disk = |sequence| sequence <= self.durable_sequence;
        let oldest = round
            .queue
            .iter()
            .next()
            .filter(|it| on_disk(it.sequence))?;
        let age = oldest.age(time);
        if round.phase == Phase::Proposing && !round.candidates.is_empty() {
            // Other invited miners still have their slots, and may propose more.
            if let Some(deadline) = round.miners.iter().filter_map(|it| it.deadline()).min() {
                self.timers.set_by(chain, deadline);
                return None;
            }
            let candidates = round.candidates.iter().enumerate();
            let (best, candidate) = candidates
                .min_by_key(|(_, it)| (Reverse(it.events.len()), keys.lot(&it.digest)))?;
            if !candidate.events.iter().all(|event| on_disk(event.0)) {
                return None;
            }
            round.enter(Phase::Voting(best));
        }

        if now < round.paused_until {
            self.timers.set_by(chain, round.paused_until);
        } else {
            round.recruit(now);
        }
        for miner in &round.miners {
            match miner.call {
                Call::Wanted => downlink[miner.radio].request(Task::Round(chain), now),
                Call::Awaited(deadline) => self.timers.set_by(chain, deadline),
                Call::None => {}
            }
        }
        let calls: u64 = round.miners.iter().map(|it| u64::from(it.calls)).sum();
        let has_stalled = !round.stalled && calls > round.patience().into() && age > STALL;
        round.stalled |= has_stalled;
        has_stalled.then(|| round.stall(site))
    }
}
