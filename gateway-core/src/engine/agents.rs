//! Events that arise in the gateway: users' commands, schedules and MQTT triggers.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{Causes, ChainId, Counter, Event, HandlerId, Height, Instant};

use super::Gateway;
use super::requests::Requests;
use crate::history::{Invocation, Record};
use crate::site::{Handler, MQTT, USER, check_name, is_agent};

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

impl Gateway {
    /// Asks for a handler to be carried out. The request is an event of the [`USER`] agent,
    /// whose counter is returned. Once that is registered, it causes the action.
    pub fn invoke(
        &mut self,
        now: Instant,
        user: &str,
        target: Handler,
    ) -> Result<Counter, InvokeError> {
        let chain = self.site.home(target).filter(|_| !is_agent(target.device));
        let chain = chain.ok_or(InvokeError::UnknownHandler)?;
        check_name(user).map_err(|_| InvokeError::BadName)?;
        self.check_room(chain, MAX_WAITING)?;
        let invocation = Invocation {
            user: user.to_owned(),
            target,
        };
        let handler = Handler {
            device: USER,
            id: HandlerId(0),
        };
        self.admit_own(handler, chain, Some(invocation), now)
    }

    /// Like [`Self::invoke`], but a request whose `key` this user has used before gets the first
    /// one's answer. That holds across restarts, once the next write is durable.
    pub fn invoke_once(
        &mut self,
        now: Instant,
        user: &str,
        target: Handler,
        key: Option<&[u8]>,
    ) -> Result<Invoked, InvokeError> {
        let id = key.map(|key| Requests::id(user, key));
        let (counter, repeated) = match id.and_then(|id| self.requests.get(&id)) {
            Some((counter, first)) if first == target => (counter, true),
            Some(_) => return Err(InvokeError::KeyReused),
            None => (self.invoke(now, user, target)?, false),
        };
        if let Some(id) = id.filter(|_| !repeated) {
            self.requests
                .remember(id, (counter, target), &mut self.writer.journal);
        }
        Ok(Invoked { counter, repeated })
    }

    /// Reports a message that matches one of the site's triggers. It becomes an event of the
    /// [`MQTT`] agent, whose counter is returned.
    pub fn trigger(&mut self, now: Instant, id: HandlerId) -> Result<Counter, InvokeError> {
        let handler = Handler { device: MQTT, id };
        let chain = self.site.home(handler).ok_or(InvokeError::UnknownHandler)?;
        self.check_room(chain, MAX_WAITING_FOR_TRIGGER)?;
        self.admit_own(handler, chain, None, now)
    }

    fn check_room(&self, chain: ChainId, most: usize) -> Result<(), InvokeError> {
        match self.rounds.get(&chain) {
            Some(round) if round.queue.len() < most => Ok(()),
            _ => Err(InvokeError::Busy),
        }
    }

    pub(super) fn admit_own(
        &mut self,
        handler: Handler,
        chain: ChainId,
        invocation: Option<Invocation>,
        now: Instant,
    ) -> Result<Counter, InvokeError> {
        let waiting = self.rounds.values().flat_map(|round| round.queue.iter());
        let counters = waiting
            .map(|pending| &pending.record.event)
            .filter(|e| e.device == handler.device);
        let last = counters
            .map(|event| event.counter)
            .fold(self.state.counter(handler.device), Counter::max);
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
            invocation,
            time: self.time_of_day(now),
            seen: Height(0),
            after: Vec::new(),
            solution: Solution(0),
        };
        self.admit(chain, record, now);
        Ok(last.next())
    }
}
