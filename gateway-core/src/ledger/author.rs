//! Writes valid ledgers without radios or nodes, for tests, benchmarks and examples.

use std::collections::BTreeMap;

use tiot_protocol::puzzle::{self, Challenge, Solution};
use tiot_protocol::{
    ChainId, CommandNumber, Counter, DeviceId, Event, HandlerId, MAX_EVENTS, SeatNumber, Tag,
    quorum,
};

use crate::history::{
    Batch, Body, Cause, Entry, Invocation, Record, Section, SitePart, State, UnixTime, Vote,
};
use crate::site::{Handler, Site, USER};

/// Plays a site's gateway and miners. Its votes carry made-up tags.
///
/// Its methods panic on a name that the site lacks, or a call that would break a rule of history.
#[derive(Clone, Debug)]
pub struct Author {
    state: State,
    time: UnixTime,
    /// The events of the next block. They get their counters when it is made.
    pending: BTreeMap<ChainId, Vec<Record>>,
    written: Vec<Entry>,
}

impl Author {
    /// A small house: a smoke chain, a light with two triggers, a rule that needs two triggers
    /// together, a schedule, and a handler in no chain.
    pub const EXAMPLE: &str = include_str!("example.toml");

    /// A ledger that starts with [`Self::EXAMPLE`].
    pub fn example() -> Self {
        Self::new(Self::EXAMPLE)
    }

    /// A ledger that starts with this site file.
    pub fn new(site: &str) -> Self {
        let mut author = Self::resume(State::default());
        author.change_site(site);
        author
    }

    /// Goes on from the end of a ledger.
    pub fn resume(state: State) -> Self {
        let time = UnixTime(1_767_225_600_000_000 + state.next_entry().0 * 1_000_000);
        Self {
            state,
            time,
            pending: BTreeMap::new(),
            written: Vec::new(),
        }
    }

    /// The state after the last entry.
    pub fn state(&self) -> &State {
        &self.state
    }

    /// The entries since the last call.
    pub fn take(&mut self) -> Batch {
        Batch {
            entries: std::mem::take(&mut self.written),
            ..Batch::default()
        }
    }

    /// Records a new version of the site.
    pub fn change_site(&mut self, text: &str) {
        let site =
            Site::parse_after(text, self.state.site().map(|site| &**site)).expect("a valid site");
        for part in SitePart::split(&site) {
            self.append(Body::Site(part));
        }
    }

    /// Appends any entry.
    pub fn append(&mut self, body: Body) {
        let entry = self.state.entry(self.time, body);
        self.state
            .apply(&entry, entry.hash())
            .expect("a valid entry");
        self.written.push(entry);
    }

    /// Adds an event of `device:handler`, with no cause, to the next block.
    pub fn fire(&mut self, name: &str) -> &mut Record {
        let (handler, chain) = self.find(name);
        self.add(chain, handler, &[])
    }

    /// Adds a user's command for `device:handler` to the next block.
    pub fn invoke(&mut self, user: &str, name: &str) -> &mut Record {
        let (target, chain) = self.find(name);
        let record = self.add(
            chain,
            Handler {
                device: USER,
                id: HandlerId(0),
            },
            &[],
        );
        record.invocation = Some(Invocation {
            user: user.to_owned(),
            target,
        });
        record
    }

    /// Adds the action of a device's oldest open command to the next block, if it has one.
    pub fn obey(&mut self, device: DeviceId) -> Option<&mut Record> {
        let mut pending = self
            .pending
            .values()
            .flatten()
            .filter(|record| record.event.device == device);
        let mut is_taken =
            |number: CommandNumber| pending.any(|record| record.command == Some(number));
        let (number, command) = self
            .state
            .open_commands(device)
            .next()
            .filter(|(number, _)| !is_taken(*number))?;
        let command = command.clone();
        let record = self.add(
            command.chain,
            Handler {
                device,
                id: command.handler,
            },
            &command.causes,
        );
        record.command = Some(number);
        Some(record)
    }

    /// Makes blocks until every command has been carried out.
    pub fn settle(&mut self) {
        let devices: Vec<_> = self.site().live_devices().map(|(id, ..)| id).collect();
        loop {
            self.finish_block();
            if devices
                .iter()
                .filter(|&&device| self.obey(device).is_some())
                .count()
                == 0
            {
                return;
            }
        }
    }

    /// Makes a block of the events that were added, if there are any.
    pub fn finish_block(&mut self) {
        let mut counters = BTreeMap::new();
        let mut sections = Vec::new();
        for (chain, mut events) in std::mem::take(&mut self.pending) {
            for Record { event, .. } in &mut events {
                let counter = counters
                    .entry(event.device)
                    .or_insert_with(|| self.state.counter(event.device));
                *counter = counter.next();
                event.counter = *counter;
            }
            sections.push(self.section(chain, events));
        }
        if !sections.is_empty() {
            self.append(self.state.block(sections));
        }
    }

    /// The next section of a chain, with its link, its puzzles solved and a bare quorum.
    pub fn section(&self, chain: ChainId, mut events: Vec<Record>) -> Section {
        let (line, challenge) = (self.state.line(chain), Challenge([chain.0 as u8, 1, 2]));
        let head = line
            .head
            .extended(events.iter().map(|record| &record.event));
        let solutions = puzzle::solutions(
            challenge,
            SeatNumber(0),
            head.link,
            events.iter().map(|r| &r.event),
        );
        for (solution, record) in solutions.collect::<Vec<_>>().into_iter().zip(&mut events) {
            record.solution = solution;
        }
        let miners = &self
            .site()
            .chain(chain)
            .expect("a chain of the site")
            .miners;
        let vote = |&device| Vote {
            device,
            counter: head.height.0,
            tag: Tag(head.link.0),
        };
        let votes = miners.iter().take(quorum(miners.len())).map(vote).collect();
        Section {
            head,
            parent: line.entry,
            challenge,
            votes,
            events,
        }
    }

    fn site(&self) -> &Site {
        self.state.site().expect("a ledger with a site")
    }

    fn find(&self, name: &str) -> (Handler, ChainId) {
        let handler = self
            .site()
            .find_handler(name)
            .expect("a handler of the site");
        (
            handler,
            self.site().home(handler).expect("a handler that is in use"),
        )
    }

    fn add(&mut self, chain: ChainId, handler: Handler, causes: &[Cause]) -> &mut Record {
        if self
            .pending
            .get(&chain)
            .map_or(self.pending.len() == State::MAX_SECTIONS, |events| {
                events.len() == MAX_EVENTS
            })
        {
            self.finish_block();
        }
        self.time.0 += 50_000;
        self.pending.entry(chain).or_default().push_mut(Record {
            event: Event {
                device: handler.device,
                handler: handler.id,
                counter: Counter(0),
                causes: causes.iter().map(|cause| cause.place).collect(),
            },
            causes: causes.iter().map(|cause| cause.index).collect(),
            command: None,
            invocation: None,
            time: self.time,
            seen: self.state.line(chain).head.height,
            after: Vec::new(),
            solution: Solution(0),
        })
    }
}
