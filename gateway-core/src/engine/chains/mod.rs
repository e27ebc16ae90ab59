//! The chains: each one's queue of admitted events, the relay of those to its miners, and their
//! vote on its next block.
//!
//! ```text
//! admit ─ journal ─ plan ─ add_calls ─ propose ─ plan ─ add_calls ─ vote ─ start_write ─ finish_write
//! ```

mod catch_up;
mod miner;
mod queue;
mod recent;
mod relay;
mod reopen;
mod round;
mod sync;
mod voting;

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use tiot_protocol::{
    Assignment, ChainId, DeviceId, HandlerId, Head, Height, Instant, Seat, SeatNumber, VectorClock,
};

pub(super) use voting::{OwnBlock, Reply};

use super::agenda::Agenda;
use super::downlink::Downlink;
use super::lookup::{ChainBlock, Question};
use super::recorded::Recorded;
use super::vitals::{ChainVitals, Latencies};
use crate::history::{
    Admitted, Commit, Detail, EntryIndex, JournalChanges, Record, Section, UnixTime,
};
use crate::site::{Handler, Site};
use recent::Recent;
use round::Round;

/// How many of an event's coming actions are looked at.
const FORESEEN: usize = 32;

#[derive(Default)]
pub(super) struct Chains {
    rounds: BTreeMap<ChainId, Round>,
    recent: BTreeMap<ChainId, Recent>,
    /// The chains whose newest blocks may not have been read yet.
    unread: Vec<ChainId>,
    /// The chains that each device mines.
    mined_by: BTreeMap<DeviceId, Vec<ChainId>>,
    /// When each round has to be planned again.
    timers: Agenda<ChainId>,
    /// The journal's events, until the site is in force.
    saved: BTreeMap<u64, Admitted>,
    /// The FIFO number of the last admitted event.
    sequence: u64,
    /// Events up to this FIFO number are in the durable journal.
    durable_sequence: u64,
    journal: JournalChanges,
    next_write: Write,
    /// The write under way, with the last FIFO number in it.
    writing: (Write, u64),
    latencies: Latencies,
}

/// The chains that have a part in one write.
#[derive(Default)]
struct Write {
    admitted: BTreeSet<ChainId>,
    decided: BTreeSet<ChainId>,
}

/// A chain's block that has become durable.
pub(super) struct Committed {
    pub chain: ChainId,
    /// Whether it ends a stall that the user was told of.
    pub resumed: bool,
    pub events: Vec<Handler>,
}

impl Chains {
    pub fn new(saved: BTreeMap<u64, Admitted>) -> Self {
        let sequence = saved.last_key_value().map_or(0, |(&last, _)| last);
        Self {
            saved,
            sequence,
            durable_sequence: sequence,
            ..Self::default()
        }
    }

    /// Numbers an event and queues it. It is relayed once the journal has it. `clock` is its vector
    /// timestamp, relative to the block that the record has `seen`.
    pub fn admit(
        &mut self,
        mut event: Admitted,
        clock: &VectorClock,
        recorded: &Recorded,
        downlink: &mut Downlink,
        now: Instant,
    ) {
        let (chain, record) = (event.chain, &mut event.record);
        let Some(round) = self.rounds.get_mut(&chain) else {
            return;
        };
        if record.seen > round.line.head.height {
            record.seen = Height(0);
        }
        // A vector from before the last block no longer says which events it means.
        if record.seen == round.line.head.height {
            record.after = round.queue.named_by(clock);
        }
        let trigger = (chain, Handler::of(&record.event));
        self.sequence += 1;
        self.journal.event(self.sequence, Some(&event));
        self.next_write.admitted.insert(chain);
        round.queue.push(self.sequence, event);
        round.schedule_sync(downlink, now);

        // Its votes, its actions and their actions will need their channels soon.
        let effects = |trigger| recorded.rules.effects(&recorded.site, trigger);
        let actions = effects(trigger).flat_map(|next| effects(next).chain([next]));
        let radio = |(_, action): (_, Handler)| recorded.site.device(action.device)?.radio;
        let voters = round.seats(|miner| round.is_worth_asking(miner, now));
        let voters = voters.into_iter().map(|seat| round.miners[seat].radio);
        for radio in actions.take(FORESEEN).filter_map(radio).chain(voters) {
            downlink[radio].expect_work(now);
        }
    }

    pub fn needs_write(&self) -> bool {
        !self.journal.is_empty() || !self.next_write.decided.is_empty()
    }

    /// Gives the sections of the chains that have a quorum, each with its events' details, and
    /// moves those events from the journal.
    pub fn start_write(&mut self, batch: &mut Commit) -> Vec<(Section, Vec<Detail>)> {
        let (mut write, mut sections) = (take(&mut self.next_write), Vec::new());
        for round in take(&mut write.decided)
            .iter()
            .flat_map(|id| self.rounds.get(id))
        {
            if let Some((section, chosen)) = round.section().zip(round.chosen()) {
                let mut details = Vec::new();
                for &(sequence, _) in &chosen.events {
                    let pending = round.queue.iter().find(|it| it.sequence == sequence);
                    details.extend(pending.map(|it| it.detail.clone()));
                    self.journal.event(sequence, None);
                }
                write.decided.insert(section.head.chain);
                sections.push((section, details));
            }
        }
        self.journal.move_to(&mut batch.journal);
        self.writing = (write, self.sequence);
        sections
    }

    /// The write is durable. Its events may be relayed, and its blocks announced.
    pub fn finish_write(
        &mut self,
        recorded: &Recorded,
        downlink: &mut Downlink,
        (now, time): (Instant, UnixTime),
    ) -> Vec<Committed> {
        let write;
        (write, self.durable_sequence) = take(&mut self.writing);
        for &chain in write.admitted.union(&write.decided) {
            self.timers.set_by(chain, now);
        }
        let commit = |chain| {
            let (round, line) = (self.rounds.get_mut(&chain)?, recorded.state.line(chain));
            let parent = round.line.entry.index;
            let mut events = Vec::new();
            for pending in round.advance(line) {
                self.latencies.add(pending.age(time));
                events.push(pending.record.event);
            }
            for miner in &round.miners {
                downlink[miner.radio].owe_seal(miner.device, now);
            }
            round.schedule_sync(downlink, now);
            self.next_write.decided.remove(&chain);
            let committed = Committed {
                chain,
                resumed: take(&mut round.stalled),
                events: events.iter().map(Handler::of).collect(),
            };
            self.recent.get_mut(&chain)?.push(ChainBlock {
                entry: line.entry.index,
                parent,
                head: line.head,
                events,
            });
            Some(committed)
        };
        write.decided.into_iter().filter_map(commit).collect()
    }

    /// What has to be read before any miner is called, after a start.
    pub fn lacks(&mut self) -> Option<Question> {
        while let Some(&chain) = self.unread.last() {
            let from = self.height(chain).0.saturating_sub(miner::MAX_CATCH_UP);
            match self.lacks_before(chain, Height(from)) {
                None => self.unread.pop(),
                question => return question,
            };
        }
        None
    }

    /// What has to be read to know a chain's block at `height`, and its parent.
    pub fn lacks_before(&self, chain: ChainId, height: Height) -> Option<Question> {
        self.recent.get(&chain)?.lacks(height.previous())
    }

    /// Takes the answer to one of those questions.
    pub fn extend(&mut self, chain: ChainId, from: EntryIndex, blocks: Vec<ChainBlock>) {
        if let Some(recent) = self.recent.get_mut(&chain) {
            recent.extend(from, blocks);
        }
    }

    /// The entry whose block is not the one that a witness remembers, if that is recent.
    pub fn contradiction(&self, remembered: &Head) -> Option<EntryIndex> {
        let block = self.recent.get(&remembered.chain)?.at(remembered.height)?;
        (block.head != *remembered).then_some(block.entry)
    }

    /// The height of a chain's last durable block, or 0 if the chain has no miners.
    pub fn height(&self, chain: ChainId) -> Height {
        let round = self.rounds.get(&chain);
        round.map_or(Height(0), |round| round.line.head.height)
    }

    pub fn mined_by(&self, device: DeviceId) -> &[ChainId] {
        self.mined_by.get(&device).map_or(&[], Vec::as_slice)
    }

    /// A device's part in the site.
    pub fn assignment(&self, device: DeviceId, recorded: &Recorded) -> Assignment {
        let seat = |&chain: &ChainId| {
            let round = self.rounds.get(&chain)?;
            Some(Seat {
                chain,
                number: SeatNumber(round.seat(device)? as u8),
                challenge: round.challenge,
            })
        };
        let chains = self.mined_by(device);
        let home = |id| recorded.site.home(Handler { device, id });
        let homes = (0..=u8::MAX).map(HandlerId).map_while(home);
        let index = |home| chains.iter().position(|&chain| chain == home);
        Assignment {
            device,
            era: recorded.state.era(),
            cut: recorded.site.cut,
            homes: homes
                .map(|home| index(home).map_or(u8::MAX, |i| i as u8))
                .collect(),
            seats: chains.iter().filter_map(seat).collect(),
        }
    }

    /// Every event that is admitted but not registered, with its chain.
    pub fn pending(&self) -> impl Iterator<Item = (ChainId, &Record)> {
        self.rounds.iter().flat_map(|(&chain, round)| {
            let queue = round.queue.iter();
            queue.map(move |pending| (chain, &pending.record))
        })
    }

    /// How many events wait in a chain, if it is running.
    pub fn waiting(&self, chain: ChainId) -> Option<usize> {
        Some(self.rounds.get(&chain)?.queue.len())
    }

    /// Keeps the pending events' ages when the clock is set from `before` to `after`.
    pub fn follow_clock(&mut self, before: UnixTime, after: UnixTime) {
        for round in self.rounds.values_mut() {
            round.queue.follow_clock(before, after);
        }
    }

    pub fn latencies(&self) -> &Latencies {
        &self.latencies
    }

    pub fn vitals(&self, site: &Site) -> impl Iterator<Item = (ChainId, ChainVitals)> {
        self.rounds.iter().map(|(&id, round)| {
            let vitals = ChainVitals {
                height: round.line.head.height,
                pending: round.queue.len(),
                stall: round.stalled.then(|| round.stall(site)),
            };
            (id, vitals)
        })
    }
}
