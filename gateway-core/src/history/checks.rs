//! The checks on a block's sections and events.

use tiot_protocol::{ChainId, Counter, DeviceId, Head, MAX_EVENTS, MAX_MINERS, puzzle, quorum};

use super::entry::{EntryIndex, Invocation, Record, Section};
use super::state::State;
use super::violation::Violation;
use crate::site::{self, Chain, Handler, Site, USER};

impl State {
    /// Checks a section's parent, link, quorum and puzzles.
    pub(super) fn check_section<'a>(
        &self,
        site: &'a Site,
        section: &Section,
    ) -> Result<&'a Chain, Violation> {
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
    pub(super) fn register(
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
