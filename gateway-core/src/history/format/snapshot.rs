//! A snapshot of the [`State`], in format 1, and then its extensions.

use std::collections::BTreeMap;

use tiot_protocol::{ChainId, CommandNumber, Counter, DeviceId, HandlerId, Head, Place};

use super::extensions::extended;
use super::layout::{Layout, structs};
use crate::history::commands::{Cause, Commands, OpenCommand, Queue};
use crate::history::entry::{EntryIndex, EntryRef, EventIndex, UnixTime};
use crate::history::gaps::Gaps;
use crate::history::state::{Line, State};
use crate::site::Handler;

structs! {
    Line { head: Head, entry: EntryRef }
    Gaps { 0: BTreeMap<Counter, Counter> }
    Commands {
        queues: BTreeMap<DeviceId, Queue>,
        partial: BTreeMap<(ChainId, usize), BTreeMap<Handler, (Cause, UnixTime)>>,
    }
    Queue { last: CommandNumber, open: BTreeMap<CommandNumber, OpenCommand> }
    OpenCommand { handler: HandlerId, chain: ChainId, causes: Vec<Cause>, entry: EntryIndex }
    Cause { index: EventIndex, place: Place }
}

impl Layout for State {
    fn write(&self, out: &mut Vec<u8>) {
        self.last.write(out);
        self.genesis.write(out);
        self.events.write(out);
        self.era.write(out);
        self.site.write(out);
        self.unfinished_site.write(out);
        self.lines.write(out);
        self.counters.write(out);
        self.agent_counters.write(out);
        self.agent_gaps.write(out);
        self.commands.write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Some(Self {
            last: Layout::read(input)?,
            genesis: Layout::read(input)?,
            events: Layout::read(input)?,
            era: Layout::read(input)?,
            site: Layout::read(input)?,
            unfinished_site: Layout::read(input)?,
            lines: Layout::read(input)?,
            counters: Layout::read(input)?,
            agent_counters: Layout::read(input)?,
            agent_gaps: Layout::read(input)?,
            commands: Layout::read(input)?,
            rules: None,
        })
    }
}

impl State {
    pub(crate) fn snapshot(&self) -> Vec<u8> {
        self.to_octets()
    }

    /// `None` if this version cannot read it. The state then has to be rebuilt from the leaves.
    pub(crate) fn from_snapshot(octets: &[u8]) -> Option<Self> {
        extended(octets, &[]).ok().map(|(state, _)| state)
    }
}
