//! Events that arise in the gateway: users' commands, schedules and MQTT triggers.

mod requests;
mod schedules;

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{Causes, ChainId, Counter, Event, HandlerId, Height, Instant};

pub use requests::REMEMBERED_KEYS;

use super::chains::Chains;
use super::devices::Coins;
use super::recorded::Recorded;
use crate::history::{
    Admitted, Commit, Detail, Invocation, JournalChanges, MAX_OPEN, Record, UnixTime,
};
use crate::site::{
    Definition, Handler, MQTT, SCHEDULE, Schedule, USER, Value, check_name, is_agent,
};
use requests::{RequestId, Requests};
use schedules::Schedules;

/// The most events that wait in one chain before users are turned away.
const MAX_WAITING: usize = 64;
/// Triggers are turned away sooner, so that a flood of messages leaves room for users.
const MAX_WAITING_FOR_TRIGGER: usize = MAX_WAITING / 2;

/// Why a user's command or a trigger is refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvokeError {
    /// No device of the site has that handler.
    #[error("the site has no such handler")]
    UnknownHandler,
    /// The user's name cannot be part of an event id.
    #[error("a user's name is empty or too long, or has a colon or a control character")]
    BadName,
    /// The handler's chain has too many events waiting, or the gateway is still starting.
    #[error("the handler's chain is not registering events at present")]
    Busy,
    /// The user's idempotency key belongs to a request for another handler.
    #[error("that idempotency key was used for another handler")]
    KeyReused,
    /// The agent has used up its 32-bit counter.
    #[error("this ledger has no event numbers left for such requests")]
    Exhausted,
    /// The handler's device has too many commands waiting.
    #[error(
        "the device has not answered {MAX_OPEN} commands, and gets no more until it does or they are cancelled"
    )]
    Overloaded,
}

/// A user's request that the gateway has admitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Invoked {
    /// The counter of its event.
    pub counter: Counter,
    /// Whether its key was known, so that nothing new was admitted.
    pub repeated: bool,
}

/// What an agent's event is checked against, and the time of day.
type Present<'a> = (&'a Recorded, &'a Chains, UnixTime);

/// What a user's request comes to.
pub(super) enum Requested {
    New(Box<Admitted>),
    /// Its idempotency key belongs to the event with this counter.
    Repeated(Counter),
}

pub(super) struct Agents {
    requests: Requests,
    schedules: Schedules,
    /// Keys and turns go into one batch with their events, so that a crash leaves both or neither.
    journal: JournalChanges,
}

impl Agents {
    pub fn new(
        saved: Vec<(RequestId, (Counter, Handler))>,
        turns: Vec<(Schedule, UnixTime)>,
    ) -> Self {
        let mut requests = Requests::default();
        saved
            .into_iter()
            .for_each(|(id, it)| requests.restore(id, it));
        Self {
            requests,
            schedules: Schedules::new(turns),
            journal: JournalChanges::default(),
        }
    }

    pub fn invoke(
        &mut self,
        (user, target, key): (&str, Handler, Option<&[u8]>),
        value: Option<Value>,
        present @ (recorded, chains, _): Present<'_>,
    ) -> Result<Requested, InvokeError> {
        let key = key.map(|key| Requests::id(user, key));
        match key.and_then(|key| self.requests.get(&key)) {
            Some((counter, first)) if first == target => return Ok(Requested::Repeated(counter)),
            Some(_) => return Err(InvokeError::KeyReused),
            None => {}
        }
        let chain = recorded
            .site
            .home(target)
            .filter(|_| !is_agent(target.device));
        let chain = chain.ok_or(InvokeError::UnknownHandler)?;
        check_name(user).map_err(|_| InvokeError::BadName)?;
        let (device, id, user) = (USER, HandlerId(0), user.to_owned());
        let mut event = event(Handler { device, id }, (chain, MAX_WAITING), present)?;
        let asked = chains.pending().filter_map(|it| it.1.invocation.as_ref());
        let asked = asked.filter(|it| it.target.device == target.device).count();
        if recorded.state.open_commands(target.device).count() + asked >= MAX_OPEN {
            return Err(InvokeError::Overloaded);
        }
        (event.record.invocation, event.detail.value) = (Some(Invocation { user, target }), value);
        if let Some(key) = key {
            let request = (event.record.event.counter, target);
            self.requests.remember(key, request, &mut self.journal);
        }
        Ok(Requested::New(Box::new(event)))
    }

    pub fn trigger(id: HandlerId, present: Present<'_>) -> Result<Admitted, InvokeError> {
        let handler = Handler { device: MQTT, id };
        let chain = present
            .0
            .site
            .home(handler)
            .ok_or(InvokeError::UnknownHandler)?;
        event(handler, (chain, MAX_WAITING_FOR_TRIGGER), present)
    }

    /// When a schedule's turn comes.
    pub fn next_due(&self) -> Option<Instant> {
        self.schedules.next_due()
    }

    /// Takes the next turn that is due.
    pub fn take_turn(&mut self, present: Present<'_>, now: Instant) -> Option<Admitted> {
        let (recorded, _, time) = present;
        let schedule = self.schedules.take_turn(&recorded.site, (now, time))?;
        let event = Self::timed(schedule.handler, present)?;
        self.journal.turn(schedule, time);
        Some(event)
    }

    /// An event of the schedule agent: a turn, or a device's silence. There is none while the
    /// handler's coin is spent.
    pub fn timed(id: HandlerId, present @ (recorded, chains, _): Present<'_>) -> Option<Admitted> {
        let handler = Handler {
            device: SCHEDULE,
            id,
        };
        let chain = recorded.site.home(handler)?;
        let own = chains
            .pending()
            .filter(|(of, it)| (*of, it.event.device) == (chain, SCHEDULE));
        let coins = Coins::pending(chain, own.map(|(_, record)| record.event.handler));
        event(handler, (chain, usize::MAX), present)
            .ok()
            .filter(|_| coins.has(id, chain))
    }

    /// Sets each schedule's timer for its first turn after `after`.
    pub fn arm(&mut self, site: &Definition, after: UnixTime, now: (Instant, UnixTime)) {
        self.schedules.arm_all(site, after, now);
    }

    /// A pending event is given up. If it is a user's, its counter may be given out again.
    pub fn forget(&mut self, record: &Record) {
        if record.invocation.is_some() {
            self.requests
                .forget(record.event.counter, &mut self.journal);
        }
    }

    /// Its changes always come with an event's, and so never cause a write themselves.
    pub fn start_write(&mut self, batch: &mut Commit) {
        self.journal.move_to(&mut batch.journal);
    }
}

/// An agent's next event, unless `most` events wait in the chain already.
fn event(
    handler: Handler,
    (chain, most): (ChainId, usize),
    (recorded, chains, time): Present<'_>,
) -> Result<Admitted, InvokeError> {
    if chains.waiting(chain).is_none_or(|waiting| waiting >= most) {
        return Err(InvokeError::Busy);
    }
    let pending = chains.pending().map(|(_, record)| &record.event);
    let counters = pending
        .filter(|it| it.device == handler.device)
        .map(|it| it.counter);
    let last = counters.fold(recorded.state.counter(handler.device), Counter::max);
    // A repeated counter would make an invalid block, and stop the gateway for all devices.
    if last.next() == last {
        return Err(InvokeError::Exhausted);
    }
    let record = Record {
        event: Event {
            device: handler.device,
            handler: handler.id,
            counter: last.next(),
            causes: Causes::new(),
        },
        causes: Vec::new(),
        command: None,
        invocation: None,
        time,
        seen: Height(0),
        after: Vec::new(),
        solution: Solution(0),
    };
    Ok(Admitted {
        chain,
        record,
        detail: Detail::default(),
    })
}
