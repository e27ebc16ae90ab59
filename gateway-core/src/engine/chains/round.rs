//! One chain's work on its next block: proposals, votes, and whom to call for them.

use tiot_protocol::puzzle::{self, Challenge, Solution};
use tiot_protocol::{
    BallotDigest, DeviceId, Head, Instant, Proposal, SeatNumber, Span, VectorClock, quorum,
};

use super::miner::{Call, Miner};
use super::queue::{Pending, Queue};
use crate::engine::notice::{DropReason, Stall};
use crate::history::{Line, Record, Section, Vote};
use crate::site::Site;

/// The longest pause between calls to a chain's miners while they give no quorum.
const LONGEST_PAUSE: Span = Span::secs(8);
/// The most miners that are called beyond those needed.
const SPARES: usize = 2;

/// A valid proposal, and the votes for it.
#[derive(Clone, Debug)]
pub(super) struct Candidate {
    pub head: Head,
    pub proposer: SeatNumber,
    /// Each event's FIFO number and solution, in the block's order.
    pub events: Vec<(u64, Solution)>,
    pub digest: BallotDigest,
    /// The first is the proposal.
    pub votes: Vec<Vote>,
}

impl Candidate {
    fn has_vote(&self, device: DeviceId) -> bool {
        self.votes.iter().any(|vote| vote.device == device)
    }

    fn add_vote(&mut self, vote: Vote) {
        if !self.has_vote(vote.device) {
            self.votes.push(vote);
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    /// No ballot has gone out.
    Proposing,
    /// The candidate at this position is on the ballot.
    Voting(usize),
    /// It has its quorum, and waits for the disk.
    Decided(usize),
}

#[derive(Debug)]
pub(super) struct Round {
    /// The chain's last durable block.
    pub line: Line,
    pub challenge: Challenge,
    /// By seat.
    pub miners: Vec<Miner>,
    pub queue: Queue,
    pub candidates: Vec<Candidate>,
    pub phase: Phase,
    /// The ballot of the last block, by which late votes are recognised.
    pub last_ballot: Option<BallotDigest>,
    /// Calls that failed since the last vote or proposal.
    pub failures: u32,
    /// Nobody is called before then.
    pub paused_until: Instant,
    /// Whether the user has been told that it is stalled.
    pub stalled: bool,
}

impl Round {
    pub fn new(line: Line, challenge: Challenge, miners: Vec<Miner>) -> Self {
        Self {
            line,
            challenge,
            miners,
            queue: Queue::default(),
            candidates: Vec::new(),
            phase: Phase::Proposing,
            last_ballot: None,
            failures: 0,
            paused_until: Instant(0),
            stalled: false,
        }
    }

    pub fn quorum(&self) -> usize {
        quorum(self.miners.len())
    }

    pub fn seat(&self, device: DeviceId) -> Option<usize> {
        self.miners.iter().position(|miner| miner.device == device)
    }

    pub fn seats(&self, wanted: impl Fn(&Miner) -> bool) -> Vec<usize> {
        (0..self.miners.len())
            .filter(|&seat| wanted(&self.miners[seat]))
            .collect()
    }

    /// The candidate on the ballot.
    pub fn chosen(&self) -> Option<&Candidate> {
        match self.phase {
            Phase::Proposing => None,
            Phase::Voting(position) | Phase::Decided(position) => self.candidates.get(position),
        }
    }

    /// Whether a miner has voted for the candidate on the ballot.
    pub fn has_voted(&self, device: DeviceId) -> bool {
        self.chosen()
            .is_some_and(|candidate| candidate.has_vote(device))
    }

    /// The ballots that a vote could be for, likeliest first.
    pub fn ballots(&self) -> impl Iterator<Item = BallotDigest> {
        let open = self
            .chosen()
            .into_iter()
            .chain(&self.candidates)
            .map(|candidate| candidate.digest);
        open.chain(self.last_ballot)
    }

    /// Takes a proposal, which is also a vote for every candidate with the same events.
    pub fn propose(
        &mut self,
        seat: usize,
        proposal: &Proposal,
        vote: Vote,
    ) -> Result<(), DropReason> {
        if matches!(self.phase, Phase::Decided(_)) || proposal.link == self.line.head.link {
            return Err(DropReason::Stale);
        }
        let mut candidate = self
            .check(SeatNumber(seat as u8), proposal)
            .ok_or(DropReason::BadProposal)?;
        candidate.votes.push(vote);
        for other in self
            .candidates
            .iter_mut()
            .filter(|other| other.head == candidate.head)
        {
            other.add_vote(vote);
        }
        let miner = &mut self.miners[seat];
        (miner.height, miner.announced) = (self.line.head.height, true);
        miner.candidate = Some(proposal.link);
        let is_new = self
            .candidates
            .iter()
            .all(|other| other.digest != candidate.digest);
        if is_new && self.candidates.len() < 2 * self.miners.len() {
            self.candidates.push(candidate);
        }
        self.progress(seat);
        Ok(())
    }

    /// The same checks as a voter's: known events, causal order, parent and puzzles.
    fn check(&self, proposer: SeatNumber, proposal: &Proposal) -> Option<Candidate> {
        let window = self.queue.window(&self.line.head);
        let (mut clock, mut block) = (VectorClock::default(), Vec::new());
        for &(device, _) in &proposal.events {
            let mut of_device = window
                .iter()
                .filter(|offer| offer.pending.record.event.device == device);
            let offer = of_device.nth(clock.get(device).into())?;
            clock.deliver(device, &offer.stamp).then_some(())?;
            block.push(offer.pending);
        }
        let events = || block.iter().map(|pending| &pending.record.event);
        let solutions = || proposal.events.iter().map(|&(_, solution)| solution);
        let head = self.line.head.extended(events());
        let valid = !block.is_empty()
            && head.link == proposal.link
            && puzzle::solutions(self.challenge, proposer, head.link, events()).eq(solutions());
        valid.then(|| Candidate {
            head,
            proposer,
            events: block
                .iter()
                .map(|pending| pending.sequence)
                .zip(solutions())
                .collect(),
            digest: BallotDigest::new(head.link, proposer, solutions()),
            votes: Vec::new(),
        })
    }

    /// Takes a vote. It counts whether or not the miner was called.
    pub fn vote(
        &mut self,
        seat: usize,
        ballot: BallotDigest,
        vote: Vote,
    ) -> Result<(), DropReason> {
        let open = !matches!(self.phase, Phase::Decided(_));
        let candidate = self
            .candidates
            .iter_mut()
            .find(|candidate| open && candidate.digest == ballot);
        let Some(candidate) = candidate else {
            self.miners[seat].forgive();
            return Err(DropReason::Stale);
        };
        candidate.add_vote(vote);
        self.progress(seat);
        Ok(())
    }

    fn progress(&mut self, seat: usize) {
        self.miners[seat].forgive();
        self.miners[seat].call = Call::None;
        self.resume();
        let quorum = self.quorum();
        if let Some(position) = self.candidates.iter().position(|c| c.votes.len() >= quorum) {
            self.enter(Phase::Decided(position));
        }
    }

    /// Moves on to a phase, for which the calls of the one before do not count.
    pub fn enter(&mut self, phase: Phase) {
        self.phase = phase;
        for miner in &mut self.miners {
            miner.call = Call::None;
        }
    }

    /// There is reason to try again at once.
    pub fn resume(&mut self) {
        self.failures = 0;
        self.paused_until = Instant(0);
    }

    /// Notes a call that brought no vote. Once every miner has had some chances, the pauses grow.
    pub fn failed(&mut self, now: Instant) {
        self.failures += 1;
        if let Some(excess) = self.failures.checked_sub(self.patience()) {
            let rounds = excess / self.quorum() as u32;
            self.paused_until = now + Span::millis(100).doubled(rounds, LONGEST_PAUSE);
        }
    }

    /// How many failed calls in a row are still no more than bad luck.
    pub fn patience(&self) -> u32 {
        6 + 2 * self.miners.len() as u32
    }

    /// Marks as wanted the cheapest miners that would complete the phase.
    pub fn recruit(&mut self, now: Instant) {
        let needed = self
            .chosen()
            .map_or(1, |chosen| self.quorum().saturating_sub(chosen.votes.len()));
        let (mut idle, busy): (Vec<_>, Vec<_>) = (0..self.miners.len())
            .filter(|&seat| !self.has_voted(self.miners[seat].device))
            .partition(|&seat| self.miners[seat].call == Call::None);
        let Some(lacking) = needed
            .checked_sub(busy.len())
            .filter(|&lacking| lacking > 0)
        else {
            return;
        };
        idle.sort_by_key(|&seat| {
            let miner = &self.miners[seat];
            // Written-off miners go by their last call alone. If lag counted too, a dead
            // miner could for ever rank before a live one that is behind.
            let lags = miner.must_adopt(&self.line.head) && !miner.is_written_off(now);
            (miner.cost(now), lags, miner.last_called)
        });
        // A quick miner's slot costs little. So spares are called after a failure, and also
        // beside a slow miner, whose vote is then often not needed.
        let (needed, others) = idle.split_at(lacking.min(idle.len()));
        let racing = needed.iter().any(|&seat| !self.miners[seat].is_quick());
        let spares = others
            .iter()
            .copied()
            .filter(|&seat| self.miners[seat].is_quick());
        let spares: Vec<_> = spares
            .take(if racing {
                SPARES
            } else {
                SPARES.min(self.failures as usize)
            })
            .collect();
        for &seat in needed.iter().chain(&spares) {
            self.miners[seat].call = Call::Wanted;
        }
    }

    /// Whether this miner is as cheap as those that a quorum needs anyway.
    pub fn is_worth_asking(&self, miner: &Miner, now: Instant) -> bool {
        let cost = miner.cost(now);
        self.miners
            .iter()
            .filter(|miner| miner.cost(now) < cost)
            .count()
            < self.quorum()
    }

    /// What its next block lacks.
    pub fn stall(&self, site: &Site) -> Stall {
        let miners = self.miners.iter();
        let missing = miners.filter(|miner| miner.calls > 0 && !self.has_voted(miner.device));
        Stall {
            chain: site.chain_name(self.line.head.chain).to_owned(),
            votes: self.chosen().map_or(0, |candidate| candidate.votes.len()),
            needed: self.quorum(),
            missing: missing
                .map(|miner| (site.device_name(miner.device).to_owned(), miner.objection))
                .collect(),
        }
    }

    /// The decided block's part for this chain.
    pub fn section(&self) -> Option<Section> {
        let candidate = self
            .chosen()
            .filter(|_| matches!(self.phase, Phase::Decided(_)))?;
        let record = |&(sequence, solution): &(u64, Solution)| {
            let pending = self
                .queue
                .iter()
                .find(|pending| pending.sequence == sequence)?;
            Some(Record {
                solution,
                ..pending.record.clone()
            })
        };
        Some(Section {
            head: candidate.head,
            parent: self.line.entry,
            challenge: self.challenge,
            votes: candidate.votes.clone(),
            events: candidate.events.iter().map(record).collect::<Option<_>>()?,
        })
    }

    /// The decided block is durable, and now ends `line`. Gives its events, in its order.
    pub fn advance(&mut self, line: Line) -> Vec<Pending> {
        let mut events = Vec::new();
        if let Some(candidate) = self.chosen().cloned() {
            events.extend(
                candidate
                    .events
                    .iter()
                    .flat_map(|it| self.queue.remove(it.0)),
            );
            self.last_ballot = Some(candidate.digest);
        }
        self.miners
            .iter_mut()
            .for_each(|miner| miner.committed(&self.line.head, &line.head));
        self.line = line;
        self.candidates.clear();
        self.phase = Phase::Proposing;
        self.resume();
        events
    }
}
