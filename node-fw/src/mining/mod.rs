//! The node as a miner: it follows its chains' lines, proposes blocks and votes on them.

mod cut;
mod inbox;

use heapless::Vec;
use tiot_protocol::puzzle::{Puzzle, Solution};
use tiot_protocol::{
    Assignment, BallotDigest, ChainId, DeviceId, Event, Head, Height, Instant, Link, MAX_EVENTS,
    MAX_SEATS, Objection, Proposal, Seat, SeatNumber, Up, UplinkWriter, VectorClock,
};

use crate::list;
pub use cut::{Kept, PartialLedger};
pub(crate) use inbox::UNSOLVED;
use inbox::{Held, Inbox};

/// Replies name blocks by the low octet of their height, so they reach this far back.
const MAX_LOOKBACK: u32 = 255;

/// What the gateway's last packet asked of a miner.
#[derive(Clone, Copy, Debug)]
enum Reply {
    /// The candidate, with these solutions.
    Propose([Solution; MAX_EVENTS]),
    Vote(BallotDigest),
    Against(Objection),
    /// With the low octet of the height of our head.
    Behind(u8),
    /// With the low octet of the height of the wanted block.
    Fetch(u8),
}

/// The block that was last proposed or balloted, kept until a head announces its commit.
#[derive(Clone, Debug, Default)]
struct Candidate {
    link: Link,
    senders: Vec<DeviceId, MAX_EVENTS, u8>,
    /// How many of its causes have been found. A small cut cannot hold them all at once.
    found: u8,
    /// The next cause, if it has to be fetched: its height's low octet, and its position.
    wanted: Option<(u8, u8)>,
    /// The fetched block does not hold that cause.
    refuted: bool,
}

#[derive(Clone, Debug)]
struct Miner {
    seat: Seat,
    candidate: Candidate,
    /// The last reply. A vote stays, so that a node which was too slow for its slot need not
    /// check the puzzles again when the ballot is repeated.
    reply: Option<Reply>,
    asked: bool,
    /// The gateway named another block at the height of our head, or an earlier parent.
    diverged: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Mining {
    pub ledger: PartialLedger,
    miners: Vec<Miner, MAX_SEATS>,
    pub inbox: Inbox,
    cut: u8,
}

impl Mining {
    pub fn clear(&mut self) {
        self.ledger.clear();
        self.miners.clear();
        self.inbox.clear_all();
    }

    /// Takes up the assigned seats. What is known of a chain that it still mines stays.
    #[inline(never)]
    pub fn assign(&mut self, assignment: &Assignment) {
        self.cut = assignment.cut;
        self.ledger.restrict(&assignment.seats);
        let seats = &assignment.seats;
        let lost = |miner: &Miner| seats.iter().all(|seat| seat.chain != miner.seat.chain);
        while let Some(miner) = self.miners.iter().position(lost) {
            self.miners
                .get(miner)
                .inspect(|miner| self.inbox.clear(miner.seat.chain));
            list::remove(&mut self.miners, miner);
        }
        for &seat in seats {
            match self.miner(seat.chain) {
                Some(miner) => (miner.seat, miner.reply) = (seat, None),
                // There is a place for each seat.
                None => _ = self.miners.push(Miner::new(seat)),
            }
        }
    }

    pub fn mines(&mut self, chain: ChainId) -> bool {
        self.miner(chain).is_some()
    }

    /// What the node knows of a chain: its head's height, and what came after.
    pub fn knowledge(&self, chain: ChainId) -> (Height, VectorClock) {
        (
            self.ledger.head(chain).height,
            self.inbox.deliverable(chain).1,
        )
    }

    /// Replies are for the slot that the same packet grants.
    pub fn forget_replies(&mut self) {
        self.miners.iter_mut().for_each(|miner| miner.asked = false);
    }

    /// The gateway names a committed block.
    pub fn announce(&mut self, head: &Head, now: Instant) {
        let ours = self.ledger.head(head.chain);
        let Some(miner) = find(&mut self.miners, head.chain) else {
            return;
        };
        if head.height == ours.height {
            miner.diverged = *head != ours;
        } else if head.height == ours.height.next() && head.link == miner.candidate.link {
            let block = self.inbox.block(head.chain, &miner.candidate.senders);
            let Some(events) = block
                .as_ref()
                .filter(|events| extend(&ours, events) == *head)
            else {
                return;
            };
            self.ledger.keep_block(head, events, self.cut, now);
            drop(block);
            self.advance(*head);
        }
    }

    /// The gateway names a committed block by its tip. Gives the block, if the node has it.
    pub fn resolve(&mut self, chain: ChainId, tip: u8, now: Instant) -> Option<Head> {
        let ours = self.ledger.head(chain);
        let Candidate {
            link, ref senders, ..
        } = self.miner(chain)?.candidate;
        // One octet can match both our head and our candidate. The candidate is right more often,
        // and after a wrong guess the gateway repairs us as if a ballot had been lost.
        if link.tip() == tip && !senders.is_empty() {
            self.announce(
                &Head {
                    height: ours.height.next(),
                    link,
                    chain,
                },
                now,
            );
        }
        Some(self.ledger.head(chain)).filter(|head| head.tip() == tip)
    }

    /// The batch is the committed block after `parent`. Gives the head that it makes.
    #[inline(never)] // Here and below, this keeps the stack frames apart.
    pub fn commit(&mut self, parent: &Head, now: Instant) -> Head {
        let (ours, events) = (self.ledger.head(parent.chain), self.inbox.batch_events());
        let head = extend(parent, &events);
        if *parent == ours {
            self.ledger.keep_block(&head, &events, self.cut, now);
            drop(events);
            self.advance(head);
        } else if (head.height < ours.height || head == ours)
            && ours.height.0 - head.height.0 <= MAX_LOOKBACK
            && let Some(Miner { candidate, .. }) = find(&mut self.miners, head.chain)
            && let Some((_, position)) = candidate.wanted.take_if(|it| it.0 == head.height.low())
        {
            let event = events.get(usize::from(position));
            candidate.refuted = event.is_none();
            if let Some(event) = event {
                candidate.found = candidate.found.saturating_add(1);
                self.ledger.keep(&head, position, event, self.cut, now);
            }
        }
        head
    }

    /// The gateway vouches, under this node's own key, for a head that the node cannot reach.
    pub fn adopt(&mut self, head: &Head) {
        let ours = self.ledger.head(head.chain);
        let Some(miner) = self.miner(head.chain) else {
            return;
        };
        if miner.diverged {
            self.ledger.forget(head.chain);
        } else if head.height <= ours.height {
            return;
        }
        self.advance(*head);
    }

    /// Each block resets the chain's vector clock.
    fn advance(&mut self, head: Head) {
        self.ledger.set_head(head);
        self.inbox.clear(head.chain);
        if let Some(miner) = self.miner(head.chain) {
            miner.candidate = Candidate::default();
            miner.diverged = false;
        }
    }

    /// The batch is pending, and numbered from `first`.
    pub fn relay(&mut self, parent: &Head, first: u8) {
        if self.ledger.head(parent.chain) != *parent {
            return;
        }
        if first == 0 {
            self.inbox.clear(parent.chain);
        }
        self.inbox.accept_batch(first);
    }

    /// Proposes a block of just the node's own event, which it is about to send.
    #[inline(never)]
    pub fn propose_own(
        &mut self,
        parent: &Head,
        event: &Event,
    ) -> Option<(Solution, BallotDigest)> {
        let miner = find(&mut self.miners, parent.chain)?;
        let link = extend(parent, &[event]).link;
        miner.nominate(link, &[event]);
        let (solution, seat) = (solve(miner.seat, link, 0, event), miner.seat.number);
        self.inbox.add_own(parent.chain, event);
        Some((solution, BallotDigest::new(link, seat, [solution])))
    }

    /// The gateway asks for a proposal.
    #[inline(never)]
    pub fn invite(&mut self, parent: &Head) {
        let reply = self
            .parent_mismatch(parent)
            .or_else(|| self.propose(parent));
        if let Some(miner) = self.miner(parent.chain) {
            (miner.reply, miner.asked) = (reply, true);
        }
    }

    fn propose(&mut self, parent: &Head) -> Option<Reply> {
        let miner = find(&mut self.miners, parent.chain)?;
        let (events, _) = &self.inbox.deliverable(parent.chain);
        events.first()?;
        let (link, mut solutions) = (extend(parent, events).link, [UNSOLVED; MAX_EVENTS]);
        miner.nominate(link, events);
        for (position, (solution, event)) in (0..).zip(solutions.iter_mut().zip(events)) {
            *solution = solve(miner.seat, link, position, event);
        }
        Some(Reply::Propose(solutions))
    }

    /// The batch is put to the vote. If it is sound, that also relays its events.
    #[inline(never)]
    pub fn ballot(&mut self, parent: &Head, proposer: SeatNumber, now: Instant) {
        let reply = match self.parent_mismatch(parent) {
            None => self.check_ballot(parent, proposer, now),
            parent_mismatch => parent_mismatch,
        };
        if let Some(miner) = self.miner(parent.chain) {
            (miner.reply, miner.asked) = (reply, true);
        }
    }

    fn check_ballot(&mut self, parent: &Head, proposer: SeatNumber, now: Instant) -> Option<Reply> {
        let (miner, block) = (find(&mut self.miners, parent.chain)?, self.inbox.batch());
        let events = self.inbox.batch_events();
        let link = extend(parent, &events).link;
        let ballot = BallotDigest::new(link, proposer, block.iter().map(|held| held.solution));
        let repeated = matches!(miner.reply, Some(Reply::Vote(last)) if last == ballot);
        if !is_in_order(block) {
            return Some(Reply::Against(Objection::Order));
        } else if !repeated && !is_solved(miner.seat, proposer, link, block) {
            return Some(Reply::Against(Objection::Puzzle));
        }
        miner.nominate(link, &events);
        let missing = miner
            .candidate
            .check_causes(&mut self.ledger, parent, &events, now);
        drop(events);
        self.inbox.accept_batch(0);
        missing.or(Some(Reply::Vote(ballot)))
    }

    /// The reply to give if `parent` is not the node's head.
    fn parent_mismatch(&mut self, parent: &Head) -> Option<Reply> {
        let ours = self.ledger.head(parent.chain);
        let miner = self.miner(parent.chain).filter(|_| ours != *parent)?;
        miner.diverged |= parent.height <= ours.height;
        Some(
            if miner.diverged || parent.height.0 - ours.height.0 > MAX_LOOKBACK {
                Reply::Against(Objection::Parent)
            } else {
                Reply::Behind(ours.height.low())
            },
        )
    }

    /// Writes the replies that fit. A node that disputes the ledger refuses everything.
    #[inline(never)]
    pub fn reply(&mut self, writer: &mut UplinkWriter, disputed: bool) {
        for miner in &mut self.miners {
            let chain = miner.seat.chain;
            let message = match miner.reply.filter(|_| core::mem::take(&mut miner.asked)) {
                None => continue,
                Some(_) if disputed => Up::Against(chain, Objection::History),
                Some(Reply::Vote(ballot)) => {
                    writer.vote(chain, ballot);
                    continue;
                }
                Some(Reply::Against(objection)) => Up::Against(chain, objection),
                Some(Reply::Behind(height)) => Up::Behind(chain, height),
                Some(Reply::Fetch(height)) => Up::Fetch(chain, height),
                // The chain has moved on since the invitation.
                Some(Reply::Propose(_)) if miner.candidate.senders.is_empty() => continue,
                Some(Reply::Propose(solutions)) => {
                    let Candidate { link, senders, .. } = &miner.candidate;
                    Up::Proposal(Proposal {
                        chain,
                        link: *link,
                        events: list::gather(senders.iter().copied().zip(solutions)),
                    })
                }
            };
            writer.push(&message);
        }
    }

    fn miner(&mut self, chain: ChainId) -> Option<&mut Miner> {
        find(&mut self.miners, chain)
    }
}

impl Miner {
    fn new(seat: Seat) -> Self {
        Self {
            seat,
            candidate: Candidate::default(),
            reply: None,
            asked: false,
            diverged: false,
        }
    }

    fn nominate(&mut self, link: Link, events: &[&Event]) {
        if self.candidate.link != link {
            self.candidate = Candidate::default();
            self.candidate.link = link;
            for event in events {
                // A block has at most `MAX_EVENTS`, so this cannot fail.
                let _ = self.candidate.senders.push(event.device);
            }
        }
    }
}

impl Candidate {
    /// Looks up each cause that lies in this chain. The gateway vouches for the others.
    fn check_causes(
        &mut self,
        ledger: &mut PartialLedger,
        parent: &Head,
        events: &[&Event],
        now: Instant,
    ) -> Option<Reply> {
        let mut passed = 0;
        for event in events {
            for cause in event
                .causes
                .iter()
                .filter(|cause| cause.chain == parent.chain)
            {
                passed += 1;
                if passed <= self.found {
                    continue;
                } else if cause.height > parent.height || core::mem::take(&mut self.refuted) {
                    return Some(Reply::Against(Objection::Cause));
                } else if parent.height.0 - cause.height.0 <= MAX_LOOKBACK
                    && !ledger.touch(*cause, now)
                {
                    self.wanted = Some((cause.height.low(), cause.position));
                    return Some(Reply::Fetch(cause.height.low()));
                }
                (self.found, self.wanted) = (passed, None);
            }
        }
        None
    }
}

#[inline(never)]
fn find(miners: &mut [Miner], chain: ChainId) -> Option<&mut Miner> {
    miners.iter_mut().find(|miner| miner.seat.chain == chain)
}

#[inline(never)]
fn extend(parent: &Head, events: &[&Event]) -> Head {
    parent.extended(events.iter().copied())
}

#[inline(never)]
fn solve(seat: Seat, link: Link, position: u8, event: &Event) -> Solution {
    Puzzle::assigned(seat.challenge, event, seat.number).solve_for(seat.challenge, link, position)
}

fn is_in_order(block: &[Held]) -> bool {
    let mut clock = VectorClock::default();
    !block.is_empty()
        && block
            .iter()
            .all(|held| clock.deliver(held.event.device, &held.stamp))
}

/// Each solution must be the one for the proposer's root, and must hold for our own root too.
fn is_solved(ours: Seat, proposer: SeatNumber, link: Link, block: &[Held]) -> bool {
    let theirs = Seat {
        number: proposer,
        ..ours
    };
    (0..).zip(block).all(|(position, held)| {
        let own = Puzzle::assigned(ours.challenge, &held.event, ours.number);
        solve(theirs, link, position, &held.event) == held.solution
            && own.accepts(own.exponent(held.solution))
    })
}
