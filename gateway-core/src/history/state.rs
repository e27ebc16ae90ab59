//! The state that a sequence of entries leads to, and the checks on the next one.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tiot_protocol::{
    ChainId, CommandNumber, Counter, DeviceId, Era, Head, MAX_EVENTS, MAX_MINERS, puzzle, quorum,
};

use super::additions::{Additions, CommandState, Detail, LogKind, Note};
use super::commands::{Cause, CommandTerms, Commands, OpenCommand};
use super::entry::{
    Block, Body, Entry, EntryIndex, EntryRef, EventIndex, Hash, Invocation, Record, Section,
    SitePart, UnixTime,
};
use super::gaps::Gaps;
use super::leaf::Leaf;
use super::outcome::{Outcome, Waiting};
use super::rules::{Rules, Scope};
use super::soundness;
use super::violation::Violation;
use crate::site::{self, Chain, Definition, Handler, RuleIndex, Site, Terms, USER};

/// The most octets of terms in one leaf.
const TERMS_PART: usize = 60_000;

/// The end of one chain's line of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Line {
    /// As miners know it.
    pub head: Head,
    /// The block that it stands in.
    pub entry: EntryRef,
}

/// Everything about a ledger's past that decides what may come next. Its size depends on the
/// site, not on the length of the ledger. Through serde it keeps only what format 1 needs.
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
    pub(super) rules: Rules,
    #[serde(skip)]
    pub(super) terms: Arc<Terms>,
    #[serde(skip)]
    pub(super) unfinished_terms: Vec<u8>,
    /// Whether the log's last start has no stop after it.
    #[serde(skip)]
    pub(super) is_running: bool,
    #[serde(skip)]
    pub(super) index: Option<Arc<RuleIndex>>,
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

    /// The site in force, with its terms.
    pub fn definition(&self) -> Option<Definition> {
        let (site, terms) = (self.site()?.clone(), self.terms.clone());
        Some(Definition { site, terms })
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
        self.commands.open(device)
    }

    /// A device's commands that have ended, but whose actions may still be registered.
    pub(crate) fn ended_commands(
        &self,
        device: DeviceId,
    ) -> impl DoubleEndedIterator<Item = (CommandNumber, &OpenCommand)> {
        self.commands.ended(device)
    }

    /// An open or ended command.
    pub(crate) fn command(&self, device: DeviceId, number: CommandNumber) -> Option<&OpenCommand> {
        self.commands.get((device, number))
    }

    pub(crate) fn command_terms(
        &self,
        device: DeviceId,
        number: CommandNumber,
    ) -> Option<&CommandTerms> {
        self.commands.terms.get(&(device, number))
    }

    /// The time from which an entry ends a rule's wait, or makes a command expire.
    pub(crate) fn next_deadline(&self) -> Option<UnixTime> {
        self.rules.next_deadline(&self.commands)
    }

    pub(crate) fn waiting(&self) -> impl Iterator<Item = Waiting> {
        self.rules.waiting()
    }

    pub(crate) fn is_running(&self) -> bool {
        self.is_running
    }

    /// Adds to an event's value and time what follows from the site and from its command.
    fn complete(&self, record: &Record, mut detail: Detail) -> Detail {
        let target = record.invocation.as_ref().map(|it| it.target);
        let unit = self
            .terms
            .units
            .get(&target.unwrap_or(Handler::of(&record.event)));
        detail.unit = unit.filter(|_| detail.value.is_some()).cloned();
        let terms = record
            .command
            .and_then(|it| self.command_terms(record.event.device, it));
        detail.rule = terms.and_then(|terms| terms.rule.clone());
        detail.conditions = terms.map(|it| it.conditions.clone()).unwrap_or_default();
        detail
    }

    /// The next leaf, with these sections and their events' values and times.
    pub(crate) fn block_leaf(&self, sections: &[(Section, Vec<Detail>)], time: UnixTime) -> Leaf {
        let block = self.block(sections.iter().map(|it| it.0.clone()).collect());
        let events = sections.iter().flat_map(|it| it.0.events.iter().zip(&it.1));
        let details = events.map(|(record, detail)| self.complete(record, detail.clone()));
        let mut leaf = Leaf::from(self.entry(time, block));
        leaf.additions.details = details
            .enumerate()
            .filter(|it| it.1 != Detail::default())
            .collect();
        leaf
    }

    /// The next leaf, with these notes.
    pub(crate) fn notes_leaf(&self, notes: Vec<Note>, time: UnixTime) -> Leaf {
        let mut leaf = Leaf::from(self.entry(time, self.block(Vec::new())));
        leaf.additions.notes = Some(notes);
        leaf
    }

    /// Records a version of the site: gives the next leaves, and moves past them.
    pub fn record_site(
        &mut self,
        site: &Definition,
        time: UnixTime,
    ) -> Result<Vec<Leaf>, Violation> {
        let (terms, mut leaves) = (site.terms.encode(), Vec::new());
        let mut parts = Vec::from_iter(SitePart::split(site).into_iter().map(|it| (it, &[][..])));
        match &mut parts[..] {
            [(only, beside)] if only.octets.len() + terms.len() <= TERMS_PART => *beside = &terms,
            _ => {
                let empty = SitePart {
                    octets: Vec::new(),
                    last: false,
                };
                parts.splice(..0, terms.chunks(TERMS_PART).map(|it| (empty.clone(), it)));
            }
        }
        for (part, terms) in parts {
            let mut leaf = Leaf::from(self.entry(time, Body::Site(part)));
            leaf.additions.terms = terms.to_vec();
            self.apply_leaf(&leaf, Entry::leaf_hash(&leaf.encode()))?;
            leaves.push(leaf);
        }
        Ok(leaves)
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

    /// Checks the next leaf, whose hash is `hash`, and moves past it. After an error the state is
    /// of no further use.
    pub fn apply_leaf(&mut self, leaf: &Leaf, hash: Hash) -> Result<(), Violation> {
        self.follow(leaf, hash).map(drop)
    }

    /// Like [`Self::apply_leaf`], for a leaf without extensions. Returns the actions that the entry
    /// calls for, each with `false` if it could not be commanded.
    pub fn apply(&mut self, entry: &Entry, hash: Hash) -> Result<Vec<(Handler, bool)>, Violation> {
        let action = |outcome| match outcome {
            Outcome::Issued(action, _) => Some((action, true)),
            Outcome::Refused(action, ..) => Some((action, false)),
            _ => None,
        };
        let outcomes = self.advance(entry, &Additions::default(), hash)?;
        Ok(outcomes.into_iter().filter_map(action).collect())
    }

    /// Like [`Self::apply_leaf`], for stored octets whose entry has been read already.
    pub(crate) fn apply_stored(
        &mut self,
        entry: &Entry,
        octets: &[u8],
        hash: Hash,
    ) -> Result<(), Violation> {
        match Leaf::is_extended(octets) {
            true => self.apply_leaf(&Leaf::decode(octets)?, hash),
            false => self.advance(entry, &Additions::default(), hash).map(drop),
        }
    }

    /// Like [`Self::apply_leaf`], and says what came of it.
    pub(crate) fn follow(&mut self, leaf: &Leaf, hash: Hash) -> Result<Vec<Outcome>, Violation> {
        self.advance(&leaf.entry, &leaf.additions, hash)
    }

    fn advance(
        &mut self,
        entry: &Entry,
        more: &Additions,
        hash: Hash,
    ) -> Result<Vec<Outcome>, Violation> {
        if entry.previous != self.last.unwrap_or_default().hash {
            return Err(Violation::Previous);
        }
        let (index, mut outcomes) = (self.next_entry(), Vec::new());
        let this = EntryRef { index, hash };
        let is_for_block = !more.details.is_empty() || more.notes.is_some();
        match &entry.body {
            Body::Site(part) if !is_for_block => {
                self.apply_site(part, more, this, &mut outcomes)?
            }
            _ if self.site.is_none() || self.unfinished_site.is_some() => {
                return Err(Violation::SiteVersion);
            }
            Body::Block(block) if more.terms.is_empty() => {
                self.apply_block((block, entry.time), more, this, &mut outcomes)?;
            }
            Body::Recovery(_) if *more == Additions::default() => {
                let seconds = u32::try_from(entry.time.seconds()).unwrap_or(u32::MAX);
                self.era = Era(seconds.max(self.era.0.saturating_add(1)));
                self.commands.recover(&mut outcomes);
                self.rules.recover();
            }
            _ => return Err(Violation::Addition),
        }
        self.last = Some(this);
        Ok(outcomes)
    }

    fn apply_site(
        &mut self,
        part: &SitePart,
        more: &Additions,
        this: EntryRef,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<(), Violation> {
        let (start, mut octets) = self
            .unfinished_site
            .take()
            .unwrap_or((this.index, Vec::new()));
        octets.extend(&part.octets);
        self.unfinished_terms.extend(&more.terms);
        if this.index.0 - start.0 >= SitePart::MAX_PARTS as u64 {
            return Err(Violation::Site("is too large"));
        } else if !part.last {
            self.unfinished_site = Some((start, octets));
            return Ok(());
        }
        let terms = Terms::decode(&std::mem::take(&mut self.unfinished_terms));
        let new = Definition {
            site: Arc::new(SitePart::join(&octets)?),
            terms: Arc::new(terms.ok_or(Violation::Malformed)?),
        };
        soundness::check(self.site().map(|old| &**old), &new)?;
        if let Some(old) = self.definition() {
            self.commands.change_site(&old, &new, outcomes);
            self.rules.change_site(&old, &new, outcomes);
        } else {
            self.genesis = this;
        }
        (self.site, self.terms, self.index) = (Some((start, new.site)), new.terms, None);
        Ok(())
    }

    fn apply_block(
        &mut self,
        (block, time): (&Block, UnixTime),
        more: &Additions,
        this: EntryRef,
        outcomes: &mut Vec<Outcome>,
    ) -> Result<(), Violation> {
        let is_in_force = self.site.as_ref().is_some_and(|it| it.0 == block.site);
        let site = &self
            .definition()
            .filter(|_| is_in_force)
            .ok_or(Violation::SiteVersion)?;
        let index = &*self
            .index
            .get_or_insert_with(|| Arc::new(RuleIndex::new(site)))
            .clone();
        let sections = if more.notes.is_some() {
            0..=0
        } else {
            1..=Self::MAX_SECTIONS
        };
        if block.first_event != self.events {
            return Err(Violation::Numbering);
        } else if !sections.contains(&block.sections.len())
            || !block
                .sections
                .is_sorted_by(|a, b| a.head.chain < b.head.chain)
        {
            return Err(Violation::Shape);
        } else if more.details.keys().any(|&it| it >= block.events().count()) {
            return Err(Violation::Addition);
        }
        let (entry, plain, mut positions) = (this.index, Detail::default(), 0..);
        for note in more.notes.iter().flatten() {
            self.apply_note(note, (entry, time), outcomes)?;
        }
        for section in &block.sections {
            let chain = self.check_section(site, section)?;
            for ((place, record), position) in (0..).zip(&section.events).zip(&mut positions) {
                let detail = more.details.get(&position).unwrap_or(&plain);
                if self.complete(record, detail.clone()) != *detail {
                    return Err(Violation::Detail(record.id(site)));
                }
                let depth = self.register(site, (chain, &section.head), record, entry)?;
                let done = |number| Outcome::Done(record.event.device, number, self.events);
                outcomes.extend(record.command.map(done));
                let cause = Cause {
                    index: self.events,
                    place: section.head.place(place),
                };
                let scope = &mut Scope {
                    site,
                    index,
                    entry,
                    commands: &mut self.commands,
                    outcomes,
                };
                // A wait that was over before the event came must not be cancelled by it.
                self.rules.pass_time(record.time.min(time), scope);
                self.rules
                    .trigger((record, detail.value.as_ref()), (cause, depth), scope);
                self.events.0 += 1;
            }
            let line = Line {
                head: section.head,
                entry: this,
            };
            self.lines.insert(section.head.chain, line);
        }
        let commands = &mut self.commands;
        self.rules.pass_time(
            time,
            &mut Scope {
                site,
                index,
                entry,
                commands,
                outcomes,
            },
        );
        Ok(())
    }

    fn apply_note(
        &mut self,
        note: &Note,
        now: (EntryIndex, UnixTime),
        outcomes: &mut Vec<Outcome>,
    ) -> Result<(), Violation> {
        use CommandState::{Cancelled, Declined, Failed};
        // A command may have ended otherwise since the gateway made its note, which then does nothing.
        match *note {
            Note::End(device, number, state @ (Failed | Declined | Cancelled), ref reason) => {
                let failure = (state != Cancelled).then_some(now);
                self.commands
                    .end((device, number), (state, reason.clone()), failure, outcomes);
            }
            Note::End(..) => return Err(Violation::Addition),
            Note::Forget(device, ref numbers) => {
                for key in numbers.iter().map(|&number| (device, number)) {
                    if self.commands.ended.contains_key(&key) {
                        self.commands.remove(key);
                    }
                }
            }
            Note::Log(LogKind::Start, ..) => self.is_running = true,
            Note::Log(LogKind::Stop, ..) => self.is_running = false,
            Note::Log(..) => {}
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

    /// Checks an event's order and causes, and counts it. Gives its command's depth.
    fn register(
        &mut self,
        site: &Site,
        (chain, head): (&Chain, &Head),
        record: &Record,
        entry: EntryIndex,
    ) -> Result<u32, Violation> {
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
            .map(|number| self.commands.remove((event.device, number)));
        let causes_hold = match &command {
            None => event.causes.is_empty() && record.causes.is_empty(),
            Some(None) => false,
            Some(Some((command, _))) => {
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

        let (command, terms) = command.flatten().unzip();
        if !belongs(
            site,
            (head.chain, chain),
            record,
            command.map(|it| it.chain),
        ) {
            return Err(Violation::Handler(record.id(site)));
        }
        Ok(terms.map_or(0, |terms| terms.depth))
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
