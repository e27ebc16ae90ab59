//! A snapshot of the [`State`]: format 1, and then one extension with all that format 2 needs.

use std::collections::BTreeMap;
use std::sync::Arc;

use tiot_protocol::{ChainId, CommandNumber, Counter, HandlerId, Head, Place, Span};

use super::extensions::{Extensions, extended};
use super::layout::{Layout, next, structs};
use crate::history::commands::{Cause, CommandTerms, Commands, OpenCommand, Queue};
use crate::history::entry::{EntryIndex, EntryRef, EventIndex, UnixTime};
use crate::history::gaps::Gaps;
use crate::history::rules::{Reading, Rules};
use crate::history::state::{Line, State};
use crate::site::{Handler, Value};

const FORMAT_2: u32 = 2;

structs! {
    Line { head: Head, entry: EntryRef }
    Gaps { 0: BTreeMap<Counter, Counter> }
    Queue { last: CommandNumber, open: BTreeMap<CommandNumber, OpenCommand> }
    OpenCommand { handler: HandlerId, chain: ChainId, causes: Vec<Cause>, entry: EntryIndex }
    Cause { index: EventIndex, place: Place }

    Reading { index: EventIndex, time: UnixTime, value: Option<Value> }
    CommandTerms {
        value: Option<Value>,
        rule: Option<String>,
        conditions: Vec<EventIndex>,
        expiry: Option<(UnixTime, Span)>,
        urgent: bool,
        depth: u32,
        on_failure: Vec<(Handler, Option<Value>)>,
    }
}

impl State {
    pub(crate) fn snapshot(&self) -> Vec<u8> {
        let (mut out, mut more) = (Vec::new(), Vec::new());
        self.last.write(&mut out);
        self.genesis.write(&mut out);
        self.events.write(&mut out);
        self.era.write(&mut out);
        self.site.write(&mut out);
        self.unfinished_site.write(&mut out);
        self.lines.write(&mut out);
        self.counters.write(&mut out);
        self.agent_counters.write(&mut out);
        self.agent_gaps.write(&mut out);
        self.commands.queues.write(&mut out);
        self.rules.partial.write(&mut out);

        self.commands.terms.write(&mut more);
        self.commands.ended.write(&mut more);
        self.commands.deadlines.write(&mut more);
        self.rules.latest.write(&mut more);
        self.rules.passing.write(&mut more);
        self.rules.waits.write(&mut more);
        self.rules.timers.write(&mut more);
        self.terms.write(&mut more);
        self.unfinished_terms.write(&mut more);
        self.is_running.write(&mut more);
        Extensions::default()
            .with(FORMAT_2, Some(more))
            .write(&mut out);
        out
    }

    /// `None` if this version cannot use it, and the state has to be rebuilt from the leaves. So it
    /// is with one of format 1 alone, which lacks each handler's latest event.
    pub(crate) fn from_snapshot(mut octets: &[u8]) -> Option<Self> {
        let input = &mut octets;
        let (last, genesis, events, era) = (next(input)?, next(input)?, next(input)?, next(input)?);
        let (site, unfinished_site, lines) = (next(input)?, next(input)?, next(input)?);
        let (counters, agent_counters, agent_gaps) = (next(input)?, next(input)?, next(input)?);
        let ((queues, partial), mut extensions) = extended(octets, &[FORMAT_2]).ok()?;
        let more = extensions.take(FORMAT_2)?;
        let more = &mut &more[..];
        Some(Self {
            last,
            genesis,
            events,
            era,
            site,
            unfinished_site,
            lines,
            counters,
            agent_counters,
            agent_gaps,
            commands: Commands {
                queues,
                terms: next(more)?,
                ended: next(more)?,
                deadlines: next(more)?,
            },
            rules: Rules {
                partial,
                latest: next(more)?,
                passing: next(more)?,
                waits: next(more)?,
                timers: next(more)?,
            },
            terms: Arc::new(next(more)?),
            unfinished_terms: next(more)?,
            is_running: next(more)?,
            index: None,
        })
    }
}
