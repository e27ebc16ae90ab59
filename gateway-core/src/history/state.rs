//! The state that a sequence of entries leads to, and how the next one moves it.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use tiot_protocol::{ChainId, CommandNumber, Counter, DeviceId, Era, Head};

use super::additions::{Additions, CommandState, Detail, LogKind, Note};
use super::commands::{Cause, CommandTerms, Commands, OpenCommand};
use super::entry::{
    Block, Body, Entry, EntryIndex, EntryRef, EventIndex, Hash, SitePart, UnixTime,
};
use super::gaps::Gaps;
use super::leaf::Leaf;
use super::outcome::{Outcome, Waiting};
use super::rules::{Rules, Scope};
use super::soundness;
use super::violation::Violation;
use crate::site::{self, Definition, Handler, RuleIndex, Site, Terms};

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
