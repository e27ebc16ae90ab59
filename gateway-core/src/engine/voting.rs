//! Takes the miners' replies, and keeps each chain's round moving.

use std::cmp::Reverse;

use tiot_protocol::{BallotDigest, ChainId, Height, Instant, Span, Up};

use super::channel::Task;
use super::miner::Turn;
use super::round::{Phase, Round};
use super::{DropReason, Gateway, Notice, Timer};
use crate::history::Vote;

/// A miner that has been called this often in vain is summoned, and again at each doubling.
const SUMMON_AFTER: u32 = 16;
/// The user hears of a stall when an event has waited this long in spite of repeated calls.
const STALL: Span = Span::secs(5);

impl Gateway {
    /// Takes a miner's message about `chain`. A vote comes with the ballot that its tag covers.
    pub(super) fn mining_reply(
        &mut self,
        chain: ChainId,
        (message, ballot): (&Up, Option<BallotDigest>),
        vote: Vote,
        now: Instant,
    ) -> Result<(), DropReason> {
        let vouches = self.has_joined(vote.device);
        let round = self.rounds.get_mut(&chain).ok_or(DropReason::NotAMiner)?;
        let seat = round.seat(vote.device).ok_or(DropReason::NotAMiner)?;
        let head = round.line.head;
        let height = |low: u8| head.height.latest(low.into(), 8);
        let miner = &mut round.miners[seat];
        let was_called = matches!(miner.turn, Turn::Called(_));
        let mut outcome = Ok(());
        match (message, ballot) {
            // Else a rewritten ledger could grow, and command devices, before the alarm.
            (Up::Proposal(_) | Up::Vote(..), _) if !vouches => outcome = Err(DropReason::Unchecked),
            (Up::Proposal(proposal), _) => outcome = round.propose(seat, proposal, vote),
            (Up::Vote(..), Some(ballot)) => outcome = round.vote(seat, ballot, vote),
            (&Up::Against(_, objection), _) => {
                miner.objected(objection);
                self.peers
                    .entry(vote.device)
                    .and_modify(|peer| peer.contact.objected(objection));
                if was_called {
                    round.failed(now);
                }
            }
            (&Up::Behind(_, low) | &Up::Fetch(_, low), _) => {
                if let Up::Fetch(..) = message {
                    miner.has_fetched = true;
                    miner.fetch = height(low).filter(|&height| height > Height(0));
                } else {
                    miner.height = height(low).unwrap_or_default();
                    miner.candidate = None;
                    miner.relayed = 0;
                }
                miner.needs_repair();
                // Asking for repair for ever is no better than silence.
                if was_called && miner.is_hopeless(now) {
                    round.failed(now);
                }
            }
            _ => {}
        }
        self.timers.set_by(Timer::Round(chain), now);
        outcome
    }

    /// Brings a chain's round up to date: closes the calls that are overdue, puts the best
    /// proposal on the ballot, and asks for the miners that are still needed.
    pub(super) fn plan(&mut self, chain: ChainId, now: Instant) {
        let Some(round) = self.rounds.get_mut(&chain) else {
            return;
        };
        if matches!(round.phase, Phase::Decided(_)) {
            self.writer.decided.insert(chain);
            return;
        }
        for seat in 0..round.miners.len() {
            if matches!(round.miners[seat].turn, Turn::Called(deadline) if deadline <= now) {
                let miner = &mut round.miners[seat];
                miner.missed(&round.line.head);
                if miner.calls >= SUMMON_AFTER && miner.calls.is_power_of_two() {
                    self.channels[miner.radio.0].summon(miner.device, now);
                }
                round.failed(now);
            }
        }
        // Nothing goes on the air before it is in the journal, or a restart could forget an
        // event that other devices' timestamps name.
        let on_disk = |sequence| sequence <= self.writer.durable_sequence;
        if !round
            .queue
            .iter()
            .next()
            .is_some_and(|first| on_disk(first.sequence))
        {
            return;
        }
        if round.phase == Phase::Proposing && !round.candidates.is_empty() {
            // Other invited miners still have their slots, and may propose more.
            let deadlines = round.miners.iter().filter_map(|miner| match miner.turn {
                Turn::Called(deadline) => Some(deadline),
                _ => None,
            });
            if let Some(deadline) = deadlines.min() {
                return self.timers.set_by(Timer::Round(chain), deadline);
            }
            let rank = |&position: &usize| {
                let candidate = &round.candidates[position];
                (
                    Reverse(candidate.events.len()),
                    self.keys.lot(&candidate.digest),
                )
            };
            let best = (0..round.candidates.len()).min_by_key(rank).unwrap_or(0);
            if !round.candidates[best]
                .events
                .iter()
                .all(|event| on_disk(event.0))
            {
                return;
            }
            round.phase = Phase::Voting(best);
            round
                .miners
                .iter_mut()
                .for_each(|miner| miner.turn = Turn::Idle);
        }

        if now < round.paused_until {
            self.timers.set_by(Timer::Round(chain), round.paused_until);
        } else {
            round.recruit(now);
        }
        for miner in &round.miners {
            match miner.turn {
                Turn::Wanted => self.channels[miner.radio.0]
                    .urgent
                    .set_by(Task::Round(chain), now),
                Turn::Called(deadline) => self.timers.set_by(Timer::Round(chain), deadline),
                Turn::Idle => {}
            }
        }
        self.report_stall(chain, now);
    }

    fn report_stall(&mut self, chain: ChainId, now: Instant) {
        let time = self.time_of_day(now);
        let overdue = |round: &&mut Round| {
            let oldest = round.queue.iter().next();
            !round.stalled
                && round
                    .miners
                    .iter()
                    .map(|miner| u64::from(miner.calls))
                    .sum::<u64>()
                    > round.patience().into()
                && oldest.is_some_and(|oldest| oldest.age(time) > STALL)
        };
        let Some(round) = self.rounds.get_mut(&chain).filter(overdue) else {
            return;
        };
        round.stalled = true;
        let stall = round.stall(chain, &self.site);
        self.notify(Notice::Stalled(stall));
    }
}
