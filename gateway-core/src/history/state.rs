//! The state that a sequence of entries leads to, and the checks on the next one.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tiot_protocol::{
    ChainId, CommandNumber, Counter, DeviceId, Era, Head, MAX_EVENTS, MAX_MINERS, puzzle, quorum,
};

use super::commands::{Commands, Issued};
use super::gaps::Gaps;
use super::soundness;
use super::{
    Block, Body, Cause, Entry, EntryIndex, EntryRef, EventIndex, Hash, Invocation, OpenCommand,
    Record, Section, SitePart, UnixTime, Violation,
};
use crate::site::{self, Chain, Handler, RuleIndex, Site, USER};

/// The end of one chain's line of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Line {
    /// As miners know it.
    pub head: Head,
    /// The block that it stands in.
    pub entry: EntryRef,
}

/// Everything about a ledger's past that decides what may come next. Its size depends on the
/// site, not on the length of the ledger.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct State {
    pub(super) last: Option<EntryRef>,
    pub(super) genesis: EntryRef,
    pub(super) events: EventIndex,
    pub(super) era: Era,
    pub(super) site: Option<(EntryIndex, Arc<Site>)>,
    pub(super) unfinished_site: Option<(EntryIndex, Vec<u8>)>,
    pub(super) lines: BTreeMap<ChainId, Line>,
    pub(super) counters: BTreeMap<DeviceId, Counter>,
    /// An agent's events are ordered only within each chain, so that a stalled chain does not
    /// hold up every user and schedule.
    pub(super) agent_counters: BTreeMap<(DeviceId, ChainId), Counter>,
    pub(super) agent_gaps: BTreeMap<DeviceId, Gaps>,
    pub(super) commands: Commands,
    #[serde(skip)]
    pub(super) rules: Option<Arc<RuleIndex>>,
}

impl State {
    /// The most chains that one block spans, which keeps it within a tile's 64 KiB for a leaf.
    pub const MAX_SECTIONS: usize = 24;

    /// The last entry, if there is one.
    pub fn last(&self) -> Option<EntryRef> {
        self.last
    }

    /// The index that the next entry gets, which is the number of entries.
    pub fn next_entry(&self) -> EntryIndex {
        EntryIndex(self.last.map_or(0, |last| last.index.0 + 1))
    }

    /// The index that the next event gets, which is the number of events.
    pub fn next_event(&self) -> EventIndex {
        self.events
    }

    /// When the ledger was last recovered.
    pub fn era(&self) -> Era {
        self.era
    }

    /// The site in force.
    pub fn site(&self) -> Option<&Arc<Site>> {
        self.site.as_ref().map(|(_, site)| site)
    }

    /// The end of a chain's line.
    pub fn line(&self, chain: ChainId) -> Line {
        self.lines.get(&chain).copied().unwrap_or(Line {
            head: Head::genesis(chain),
            entry: self.genesis,
        })
    }

    /// The highest registered counter of a device.
    pub fn counter(&self, device: DeviceId) -> Counter {
        self.counters.get(&device).copied().unwrap_or_default()
    }

    /// The number of a device's newest command.
    pub fn last_command(&self, device: DeviceId) -> CommandNumber {
        self.commands.last(device)
    }

    /// A device's commands whose actions are not registered, oldest first.
    pub fn open_commands(
        &self,
        device: DeviceId,
    ) -> impl DoubleEndedIterator<Item = (CommandNumber, &OpenCommand)> {
        self.commands
            .open(device)
            .into_iter()
            .flatten()
            .map(|(&number, command)| (number, command))
    }

    /// The next entry, with this body.
    pub fn entry(&self, time: UnixTime, body: Body) -> Entry {
        Entry {
            previous: self.last.unwrap_or_default().hash,
            time,
            body,
        }
    }

    /// The next block, with these sections.
    pub fn block(&self, sections: Vec<Section>) -> Body {
        Body::Block(Block {
            site: self.site.as_ref().map(|site| site.0).unwrap_or_default(),
            first_event: self.events,
            sections,
        })
    }

    /// Checks the next entry, whose leaf hash is `hash`, and moves past it. After an error the
    /// state is of no further use.
    ///
    /// Returns the actions that the entry calls for, each with `false` if its device had too
    /// many open commands to be given another.
    pub fn apply(&mut self, entry: &Entry, hash: Hash) -> Result<Vec<(Handler, bool)>, Violation> {
        if entry.previous != self.last.unwrap_or_default().hash {
            return Err(Violation::Previous);
        }
        let this = EntryRef {
            index: self.next_entry(),
            hash,
        };
        let mut issued = Issued::new();
        match &entry.body {
            Body::Site(part) => self.apply_site(part, this)?,
            _ if self.site.is_none() || self.unfinished_site.is_some() => {
                return Err(Violation::SiteVersion);
            }
            Body::Block(block) => self.apply_block(block, this, &mut issued)?,
            Body::Recovery(_) => {
                let seconds = u32::try_from(entry.time.0 / 1_000_000).unwrap_or(u32::MAX);
                self.era = Era(seconds.max(self.era.0.saturating_add(1)));
                self.commands.cancel_all();
            }
        }
        self.last = Some(this);
        Ok(issued)
    }

    fn apply_site(&mut self, part: &SitePart, this: EntryRef) -> Result<(), Violation> {
        let (start, mut octets) = self
            .unfinished_site
            .take()
            .unwrap_or((this.index, Vec::new()));
        octets.extend(&part.octets);
        if this.index.0 - start.0 >= SitePart::MAX_PARTS as u64 {
            return Err(Violation::Site("is too large"));
        } else if !part.last {
            self.unfinished_site = Some((start, octets));
            return Ok(());
        }
        let new = SitePart::join(&octets)?;
        soundness::check(self.site().map(|old| &**old), &new)?;
        match &self.site {
            Some((_, old)) => self.commands.change_site(old, &new),
            None => self.genesis = this,
        }
        self.site = Some((start, Arc::new(new)));
        self.rules = None;
        Ok(())
    }

    fn apply_block(
        &mut self,
        block: &Block,
        this: EntryRef,
        issued: &mut Issued,
    ) -> Result<(), Violation> {
        let in_force = self.site.clone().filter(|(start, _)| *start == block.site);
        let (_, site) = in_force.ok_or(Violation::SiteVersion)?;
        let rules = self
            .rules
            .get_or_insert_with(|| Arc::new(RuleIndex::new(&site)))
            .clone();
        if block.first_event != self.events {
            return Err(Violation::Numbering);
        }
        if !(1..=Self::MAX_SECTIONS).contains(&block.sections.len())
            || !block
                .sections
                .is_sorted_by(|a, b| a.head.chain < b.head.chain)
        {
            return Err(Violation::Shape);
        }
        for section in &block.sections {
            let chain = self.check_section(&site, section)?;
            for (position, record) in (0..).zip(&section.events) {
                self.register(&site, (chain, &section.head), record, this.index)?;
                let cause = Cause {
                    index: self.events,
                    place: section.head.place(position),
                };
                self.commands
                    .trigger((&site, &rules), record, cause, this.index, issued);
                self.events.0 += 1;
            }
            self.lines.insert(
                section.head.chain,
                Line {
                    head: section.head,
                    entry: this,
                },
            );
        }
        Ok(())
    }

    /// Checks a section's parent, link, quorum and puzzles.
    fn check_section<'a>(&self, site: &'a Site, section: &Section) -> Result<&'a Chain, Violation> {
        let id = section.head.chain;
        let name = || site.chain_name(id).to_owned();
        let chain = site.chain(id).filter(|chain| chain.is_live());
        let chain = chain.ok_or_else(|| Violation::Chain(name()))?;
        if !(1..=MAX_EVENTS).contains(&section.events.len()) {
            return Err(Violation::Shape);
        }
        let line = self.line(id);
        let events = || section.events.iter().map(|record| &record.event);
        if section.parent != line.entry {
            return Err(Violation::Parent(name()));
        } else if section.head != line.head.extended(events()) {
            return Err(Violation::Link(name()));
        }

        let mut voted = [false; MAX_MINERS];
        for vote in &section.votes {
            let seat = chain
                .seat(vote.device)
                .map(|seat| &mut voted[usize::from(seat.0)]);
            if seat.is_none_or(|voted| std::mem::replace(voted, true)) {
                return Err(Violation::Voter(name()));
            }
        }
        let (votes, needed) = (section.votes.len(), quorum(chain.miners.len()));
        let proposer = section
            .votes
            .first()
            .and_then(|vote| chain.seat(vote.device));
        let Some(proposer) = proposer.filter(|_| votes >= needed) else {
            return Err(Violation::Quorum {
                chain: name(),
                votes,
                needed,
            });
        };

        let solutions = puzzle::solutions(section.challenge, proposer, section.head.link, events());
        match section
            .events
            .iter()
            .zip(solutions)
            .find(|(record, right)| record.solution != *right)
        {
            Some((record, _)) => Err(Violation::Puzzle(record.id(site))),
            None => Ok(chain),
        }
    }

    /// Checks an event's order and causes, and counts it.
    fn register(
        &mut self,
        site: &Site,
        (chain, head): (&Chain, &Head),
        record: &Record,
        entry: EntryIndex,
    ) -> Result<(), Violation> {
        let event = &record.event;
        if record.seen >= head.height
            || record.after.len() > MAX_EVENTS
            || record
                .after
                .iter()
                .any(|&(device, counter)| self.last_in(head.chain, device) < counter)
        {
            return Err(Violation::Order(record.id(site)));
        } else if !self.take_counter(head.chain, event.device, event.counter) {
            return Err(Violation::Counter(record.id(site)));
        }

        let command = record
            .command
            .map(|number| self.commands.close(event.device, number));
        let causes_hold = match &command {
            None => event.causes.is_empty() && record.causes.is_empty(),
            Some(None) => false,
            Some(Some(command)) => {
                command.handler == event.handler
                    && command.entry < entry
                    && command
                        .causes
                        .iter()
                        .map(|cause| &cause.place)
                        .eq(&event.causes)
                    && command
                        .causes
                        .iter()
                        .map(|cause| &cause.index)
                        .eq(&record.causes)
            }
        };
        if !causes_hold {
            return Err(Violation::Cause(record.id(site)));
        }

        let commanded_in = command.flatten().map(|command| command.chain);
        if !belongs(site, (head.chain, chain), record, commanded_in) {
            return Err(Violation::Handler(record.id(site)));
        }
        Ok(())
    }

    /// Uses up a counter. Returns `false` if it is out of order or was used before.
    fn take_counter(&mut self, chain: ChainId, device: DeviceId, counter: Counter) -> bool {
        let highest = self.counters.entry(device).or_default();
        let before = std::mem::replace(highest, counter.max(*highest));
        if !site::is_agent(device) {
            return counter > before;
        }
        let last = self.agent_counters.insert((device, chain), counter);
        counter > last.unwrap_or_default()
            && self
                .agent_gaps
                .entry(device)
                .or_default()
                .take(before, counter)
    }

    /// The counter that a device's next event in `chain` must exceed.
    pub fn last_in(&self, chain: ChainId, device: DeviceId) -> Counter {
        if site::is_agent(device) {
            self.agent_counters
                .get(&(device, chain))
                .copied()
                .unwrap_or_default()
        } else {
            self.counter(device)
        }
    }
}

/// Whether the site lets this chain register the event.
fn belongs(
    site: &Site,
    (id, chain): (ChainId, &Chain),
    record: &Record,
    commanded_in: Option<ChainId>,
) -> bool {
    let own = Handler::of(&record.event);
    let subject = match (&record.invocation, own.device == USER) {
        (None, false) => own,
        (Some(Invocation { user, target }), true)
            if own.id.0 == 0
                && site::check_name(user).is_ok()
                && !site::is_agent(target.device) =>
        {
            *target
        }
        _ => return false,
    };
    // A change of the site can take a chain away while its events or commands are under way.
    site.home(subject).is_some_and(|home| match commanded_in {
        Some(commanded_in) => id == commanded_in || chain.isolated,
        None => id == home || id == site.fallback || chain.handlers().any(|other| other == subject),
    })
}
