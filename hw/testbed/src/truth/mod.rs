//! What really happened, as the devices, the air and the disk saw it. The checkers compare the
//! ledger with this. An event is forgotten once it is registered, and a run once it is complete.

mod event;
pub(crate) mod measure;
mod oracle;

use std::collections::{BTreeMap, VecDeque};

use tiot_gateway::history::{EventIndex, Record};
use tiot_gateway::site::{Handler, SCHEDULE, Site};
use tiot_node::Action;
use tiot_protocol::{ChainId, CommandNumber, DeviceId, Head, Instant, Span};

pub(crate) use event::{Cause, EventId, Fired};
use measure::{Measures, least_airtime};
use oracle::{Due, Oracle};

/// A device with this many commands open is given no more.
const MAX_OPEN: usize = 100;

/// One firing of a chain, with all that follows from it.
#[derive(Clone, Debug)]
pub(crate) struct Run {
    start: Instant,
    /// Its events that are not durable, and its actions that are not done.
    open: usize,
    pub miners: Vec<DeviceId>,
    /// The sum of their meters at the start.
    millijoules: f64,
    /// The greatest [`Cause::airtime`] of its events.
    airtime: Span,
}

#[derive(Debug, Default)]
pub(crate) struct Truth {
    /// The events that are not registered yet.
    pub events: BTreeMap<EventId, Fired>,
    /// The runs that are not complete.
    runs: BTreeMap<usize, Run>,
    run_count: usize,
    pub measures: Measures,
    /// Each chain's last durable block.
    pub heads: BTreeMap<ChainId, Head>,
    /// By device, the actions that durable events call for and that it has not begun.
    pub due: BTreeMap<DeviceId, VecDeque<(Due, Option<usize>)>>,
    pub under_way: BTreeMap<(DeviceId, CommandNumber), (Due, Option<usize>)>,
    /// Actions that were begun although none was due.
    pub unbidden: Vec<(Instant, Handler)>,
    /// Events that a device could not report, because it was off or its outbox was full, and
    /// actions that were not commanded, because too many were open.
    pub refused: u64,
    pub oracle: Oracle,
    /// By device, the actions that were due and are not registered.
    open: BTreeMap<DeviceId, usize>,
    last_event: BTreeMap<DeviceId, EventId>,
}

impl Truth {
    /// Notes an event. A device's events follow each other; an agent's do not.
    pub fn fired(&mut self, id: EventId, mut fired: Fired) {
        if !tiot_gateway::site::is_agent(id.0) {
            fired.after.extend(self.last_event.insert(id.0, id));
        }
        self.events.insert(id, fired);
    }

    /// A chain is about to be fired, whose miners have used so much energy. Gives the run's key.
    pub fn begin_run(&mut self, miners: &[DeviceId], millijoules: f64, now: Instant) -> usize {
        let run = Run {
            start: now,
            open: 0,
            miners: miners.to_vec(),
            millijoules,
            airtime: Span::ZERO,
        };
        self.run_count += 1;
        self.runs.insert(self.run_count, run);
        self.run_count
    }

    /// One of a run's triggers has happened.
    pub fn trigger(&mut self, run: usize) {
        self.runs.entry(run).and_modify(|run| run.open += 1);
    }

    /// Takes a run out, if nothing of it is open.
    pub fn take_if_over(&mut self, run: usize) -> Option<Run> {
        self.runs.get(&run).filter(|run| run.open == 0)?;
        self.runs.remove(&run)
    }

    /// Measures a complete run, whose miners' meters have come to `millijoules`.
    pub fn measure(&mut self, run: &Run, millijoules: f64, now: Instant) {
        let measures = &mut self.measures;
        measures.chain_latency.add(now - run.start);
        measures.millijoules += (millijoules - run.millijoules) / run.miners.len() as f64;
        measures.airtime = measures.airtime + run.airtime;
    }

    /// A device begins an action. It should be the oldest that is due.
    pub fn began(&mut self, device: DeviceId, action: &Action, now: Instant) {
        let handler = Handler {
            device,
            id: action.handler,
        };
        let queue = self.due.entry(device).or_default();
        match queue.pop_front_if(|(due, _)| (due.action, due.chain) == (handler, action.chain)) {
            Some(due) => drop(self.under_way.insert((device, action.number), due)),
            None => self.unbidden.push((now, handler)),
        }
    }

    /// An event has become durable. Gives its run, if that is now complete.
    pub fn committed(
        &mut self,
        (index, chain, record): (EventIndex, ChainId, &Record),
        site: &Site,
        now: Instant,
    ) -> Option<Run> {
        let id = (record.event.device, record.event.counter);
        let fired = self.events.remove(&id)?;
        self.measures.event_latency.add(now - fired.time);
        let before = fired.causes.iter().map(|cause| cause.airtime).max();
        let cause = Cause {
            id,
            index,
            airtime: before.unwrap_or_default() + least_airtime(site, &fired),
            name: fired.name,
        };
        let (handler, run) = (fired.handler, fired.run);
        if !fired.causes.is_empty() {
            self.open
                .entry(id.0)
                .and_modify(|open| *open = open.saturating_sub(1));
        }
        let commanded = fired.target.map(|action| Due {
            action,
            chain,
            causes: vec![cause.clone()],
        });
        // An event whose chain was removed under it is registered elsewhere, and counts there.
        let moved = site.chain(fired.chain).is_none_or(|chain| !chain.is_live());
        let chain = if moved { chain } else { fired.chain };
        let ruled = self
            .oracle
            .consequences(&cause, (chain, handler), Span(record.time.0));
        let mut count = 0;
        for due in commanded.into_iter().chain(ruled) {
            let open = self.open.entry(due.action.device).or_default();
            if *open == MAX_OPEN {
                self.refused += 1;
                continue;
            }
            *open += 1;
            self.due
                .entry(due.action.device)
                .or_default()
                .push_back((due, run));
            count += 1;
        }
        let state = self.runs.get_mut(&run?)?;
        state.open = state.open + count - 1;
        state.airtime = state.airtime.max(cause.airtime);
        self.take_if_over(run?)
    }

    /// Whether a schedule's event was admitted at one of its schedule's moments, give or take
    /// the gateway being busy starting.
    pub fn is_on_schedule(record: &Record, site: &Site) -> bool {
        let own = site
            .schedules
            .iter()
            .find(|schedule| schedule.handler == record.event.handler);
        record.event.device == SCHEDULE
            && own.is_some_and(|own| {
                (record.time.0 - own.offset.0) % own.period.0 < Span::millis(200).0
            })
    }

    /// Lets a device off its events and actions, because it has left the site.
    pub fn excuse(&mut self, device: DeviceId) {
        self.due.remove(&device);
        self.open.remove(&device);
        self.under_way.retain(|key, _| key.0 != device);
        for fired in self.events.values_mut() {
            fired.excused |=
                fired.handler.device == device || fired.target.is_some_and(|t| t.device == device);
        }
    }

    /// The events that ought to be registered and are not.
    pub fn unregistered(&self) -> impl Iterator<Item = &Fired> {
        self.events.values().filter(|fired| !fired.excused)
    }

    /// Whether every event is durable and every action done.
    pub fn is_settled(&self) -> bool {
        self.under_way.is_empty()
            && self.due.values().all(VecDeque::is_empty)
            && self.unregistered().next().is_none()
    }
}
