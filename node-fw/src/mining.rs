//! The node as a miner: it follows its chains' lines, proposes blocks and votes on them.

use heapless::Vec;
use tiot_protocol::puzzle::{self, Puzzle, Solution};
use tiot_protocol::{
    Assignment, BallotDigest, ChainId, DeviceId, Event, Head, Height, Instant, Link, MAX_EVENTS,
    MAX_SEATS, Objection, Place, Proposal, Seat, SeatNumber, Up, UplinkWriter, VectorClock,
};

use crate::PartialLedger;
use crate::inbox::{Inbox, Stamped};

/// Replies name blocks by the low octet of their height, so they reach this far back.
const REACH: u32 = 255;

/// What the gateway's last packet asked of a miner.
#[derive(Clone, Copy, Debug)]
enum Reply {
    Propose,
    Vote(BallotDigest),
    Against(Objection),
    Behind(Height),
    Fetch(Height),
}

/// The block that was last proposed or balloted, kept until a head announces its commit.
#[derive(Clone, Debug, Default)]
struct Candidate {
    link: Link,
    senders: Vec<DeviceId, MAX_EVENTS>,
    /// How many of its causes have been found. A small cut cannot hold them all at once.
    found: u8,
    /// The next cause, if it has to be fetched.
    wanted: Option<Place>,
    /// The fetched block does not hold that cause.
    refuted: bool,
}

#[derive(Clone, Debug)]
struct Miner {
    seat: Seat,
    /// What has been delivered since the head.
    clock: VectorClock,
    candidate: Candidate,
    reply: Option<Reply>,
    /// The gateway named another block at the height of our head, or an earlier parent.
    astray: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Mining {
    pub ledger: PartialLedger,
    miners: Vec<Miner, MAX_SEATS>,
    inbox: Inbox,
    cut: u8,
}

impl Mining {
    pub fn clear(&mut self) {
        self.ledger.clear();
        self.miners.clear();
        self.inbox = Inbox::default();
    }

    /// Takes up the assigned seats. What is known of a chain that it still mines stays.
    pub fn assign(&mut self, assignment: &Assignment) {
        self.cut = assignment.cut;
        self.ledger.restrict(&assignment.seats);
        self.miners.retain(|miner| {
            assignment
                .seats
                .iter()
                .any(|seat| seat.chain == miner.seat.chain)
        });
        for &seat in &assignment.seats {
            match self.miner(seat.chain) {
                Some(miner) => miner.seat = seat,
                None => self.miners.extend([Miner {
                    seat,
                    clock: VectorClock::default(),
                    candidate: Candidate::default(),
                    reply: None,
                    astray: false,
                }]),
            }
        }
    }

    /// What the node knows of a chain: its head's height, and what came after.
    pub fn knowledge(&self, chain: ChainId) -> Option<(Height, &VectorClock)> {
        let miner = self.miners.iter().find(|miner| miner.seat.chain == chain)?;
        Some((self.ledger.head(chain).height, &miner.clock))
    }

    /// Replies are for the slot that the same packet grants.
    pub fn forget_replies(&mut self) {
        self.miners.iter_mut().for_each(|miner| miner.reply = None);
    }

    /// The gateway names a committed block.
    pub fn announce(&mut self, head: &Head, now: Instant) {
        let ours = self.ledger.head(head.chain);
        let Some(miner) = self
            .miners
            .iter_mut()
            .find(|miner| miner.seat.chain == head.chain)
        else {
            return;
        };
        if head.height == ours.height {
            miner.astray = *head != ours;
        } else if head.height == ours.height.next() && head.link == miner.candidate.link {
            let block = self.inbox.block(head.chain, &miner.candidate.senders);
            let Some(events) =
                block.filter(|events| ours.extended(events.iter().copied()) == *head)
            else {
                return;
            };
            for (position, event) in (0..).zip(events) {
                self.ledger.keep(head, position, event, self.cut, now);
            }
            self.advance(*head);
        }
    }

    /// The gateway names a committed block by its tip. Gives the block, if the node has it.
    pub fn resolve(&mut self, chain: ChainId, tip: u8, now: Instant) -> Option<Head> {
        let ours = self.ledger.head(chain);
        let Candidate {
            link, ref senders, ..
        } = self.miner(chain)?.candidate;
        // If both fit, the later is right more often. A wrong guess is mended like a lost ballot.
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

    /// The gateway gives the committed block that leads from `parent` to `head`.
    pub fn commit(&mut self, parent: &Head, head: &Head, block: &[Stamped], now: Instant) {
        let (ours, cut) = (self.ledger.head(head.chain), self.cut);
        let Some(miner) = self.miner(head.chain) else {
            return;
        };
        if *parent == ours {
            for (position, item) in (0..).zip(block) {
                self.ledger.keep(head, position, &item.event, cut, now);
            }
            self.advance(*head);
        } else if (head.height < ours.height || *head == ours)
            && let Some(wanted) = miner
                .candidate
                .wanted
                .take_if(|place| place.height == head.height)
        {
            let item = block.get(usize::from(wanted.position));
            miner.candidate.refuted = item.is_none();
            if let Some(item) = item {
                miner.candidate.found += 1;
                self.ledger
                    .keep(head, wanted.position, &item.event, cut, now);
            }
        }
    }

    /// The gateway vouches, under this node's own key, for a head that the node cannot reach.
    pub fn adopt(&mut self, head: &Head) {
        let ours = self.ledger.head(head.chain);
        let Some(miner) = self.miner(head.chain) else {
            return;
        };
        if miner.astray {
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
            miner.clock = VectorClock::default();
            miner.candidate = Candidate::default();
            miner.astray = false;
        }
    }

    /// The gateway relays pending events, numbered from `first`.
    pub fn relay(&mut self, parent: &Head, first: u8, events: &[Stamped]) {
        if self.miner(parent.chain).is_none() || self.ledger.head(parent.chain) != *parent {
            return;
        }
        if first == 0 {
            self.inbox.clear(parent.chain);
        }
        for (number, item) in (first..=u8::MAX).zip(events) {
            self.inbox.insert(parent.chain, number, item.clone());
        }
        self.deliver(parent.chain);
    }

    /// Proposes a block of just the node's own event, which it is about to send.
    pub fn propose_own(&mut self, parent: &Head, event: Event) -> Option<(Solution, BallotDigest)> {
        let miner = self.miner(parent.chain)?;
        let Proposal { link, events, .. } = miner.propose(parent, &[&event]);
        let (solution, seat) = (events.first()?.1, miner.seat.number);
        let stamp = VectorClock::first(event.device);
        self.inbox
            .insert(parent.chain, u8::MAX, Stamped { event, stamp });
        Some((solution, BallotDigest::new(link, seat, [solution])))
    }

    fn deliver(&mut self, chain: ChainId) {
        let (_, delivered) = self.inbox.deliverable(chain);
        if let Some(miner) = self.miner(chain) {
            miner.clock.merge(&delivered);
        }
    }

    /// The gateway asks for a proposal.
    pub fn invite(&mut self, parent: &Head) {
        let reply = self.obstacle(parent).unwrap_or(Reply::Propose);
        if let Some(miner) = self.miner(parent.chain) {
            miner.reply = Some(reply);
        }
    }

    /// The gateway puts a block to the vote.
    pub fn ballot(
        &mut self,
        parent: &Head,
        proposer: SeatNumber,
        (block, solutions): (&[Stamped], &[Solution]),
        now: Instant,
    ) {
        let Some(seat) = self.miner(parent.chain).map(|miner| miner.seat) else {
            return;
        };
        let head = parent.extended(block.iter().map(|item| &item.event));
        let reply = self
            .obstacle(parent)
            .or_else(|| check_order(block))
            .or_else(|| check_puzzles(seat, proposer, head.link, block, solutions))
            .or_else(|| {
                self.hold(&head, block);
                self.check_causes(parent, block, now)
            })
            .unwrap_or_else(|| {
                Reply::Vote(BallotDigest::new(
                    head.link,
                    proposer,
                    solutions.iter().copied(),
                ))
            });
        if let Some(miner) = self.miner(parent.chain) {
            miner.reply = Some(reply);
        }
    }

    /// Why the node cannot build on `parent`.
    fn obstacle(&mut self, parent: &Head) -> Option<Reply> {
        let ours = self.ledger.head(parent.chain);
        let miner = self.miner(parent.chain).filter(|_| ours != *parent)?;
        miner.astray |= parent.height <= ours.height;
        Some(if miner.astray || parent.height.0 - ours.height.0 > REACH {
            Reply::Against(Objection::Parent)
        } else {
            Reply::Behind(ours.height)
        })
    }

    /// Makes a balloted block the candidate. A ballot is also a relay of its events.
    fn hold(&mut self, head: &Head, block: &[Stamped]) {
        for (number, item) in (0..).zip(block) {
            self.inbox.insert(head.chain, number, item.clone());
        }
        self.deliver(head.chain);
        if let Some(miner) = self.miner(head.chain) {
            miner.nominate(head.link, block.iter().map(|item| &item.event));
        }
    }

    /// Looks up each cause that lies in this chain. The gateway vouches for the others.
    fn check_causes(&mut self, parent: &Head, block: &[Stamped], now: Instant) -> Option<Reply> {
        let miner = self
            .miners
            .iter_mut()
            .find(|miner| miner.seat.chain == parent.chain)?;
        let candidate = &mut miner.candidate;
        let causes = block.iter().flat_map(|item| &item.event.causes);
        for cause in causes
            .filter(|cause| cause.chain == parent.chain)
            .skip(candidate.found.into())
        {
            if cause.height > parent.height || core::mem::take(&mut candidate.refuted) {
                return Some(Reply::Against(Objection::Cause));
            } else if parent.height.0 - cause.height.0 <= REACH && !self.ledger.touch(*cause, now) {
                candidate.wanted = Some(*cause);
                return Some(Reply::Fetch(cause.height));
            }
            candidate.found += 1;
            candidate.wanted = None;
        }
        None
    }

    /// Writes the replies that fit. A node that disputes the ledger refuses everything.
    pub fn reply(&mut self, writer: &mut UplinkWriter, disputed: bool) {
        for miner in &mut self.miners {
            let chain = miner.seat.chain;
            let message = match miner.reply.take() {
                None => continue,
                Some(_) if disputed => Up::Against(chain, Objection::History),
                Some(Reply::Vote(ballot)) => {
                    writer.vote(chain, ballot);
                    continue;
                }
                Some(Reply::Against(objection)) => Up::Against(chain, objection),
                Some(Reply::Behind(height)) => Up::Behind(chain, height.low()),
                Some(Reply::Fetch(height)) => Up::Fetch(chain, height.low()),
                Some(Reply::Propose) => match self.inbox.deliverable(chain).0 {
                    events if events.is_empty() => continue,
                    events => Up::Proposal(miner.propose(&self.ledger.head(chain), &events)),
                },
            };
            writer.push(&message);
        }
    }

    fn miner(&mut self, chain: ChainId) -> Option<&mut Miner> {
        self.miners
            .iter_mut()
            .find(|miner| miner.seat.chain == chain)
    }
}

impl Miner {
    fn propose(&mut self, parent: &Head, events: &[&Event]) -> Proposal {
        let events = || events.iter().copied();
        let Head { chain, link, .. } = parent.extended(events());
        self.nominate(link, events());
        let solutions = puzzle::solutions(self.seat.challenge, self.seat.number, link, events());
        Proposal {
            chain,
            link,
            events: events().map(|event| event.device).zip(solutions).collect(),
        }
    }

    fn nominate<'a>(&mut self, link: Link, events: impl Iterator<Item = &'a Event>) {
        if self.candidate.link != link {
            let senders = events.map(|event| event.device).collect();
            self.candidate = Candidate {
                link,
                senders,
                ..Candidate::default()
            };
        }
    }
}

fn check_order(block: &[Stamped]) -> Option<Reply> {
    let mut clock = VectorClock::default();
    let causal = block
        .iter()
        .all(|item| clock.deliver(item.event.device, &item.stamp));
    (block.is_empty() || !causal).then_some(Reply::Against(Objection::Order))
}

/// Each solution must be the one for the proposer's root, and must hold for our own root too.
fn check_puzzles(
    ours: Seat,
    proposer: SeatNumber,
    link: Link,
    block: &[Stamped],
    solutions: &[Solution],
) -> Option<Reply> {
    let events = || block.iter().map(|item| &item.event);
    let solved = puzzle::solutions(ours.challenge, proposer, link, events())
        .eq(solutions.iter().copied())
        && events().zip(solutions).all(|(event, &solution)| {
            let puzzle = Puzzle::assigned(ours.challenge, event, ours.number);
            puzzle.accepts(puzzle.exponent(solution))
        });
    (!solved).then_some(Reply::Against(Objection::Puzzle))
}
