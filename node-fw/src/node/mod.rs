//! The node's state, and what the device's own program calls.

pub(crate) mod extras;
mod mac;
mod memory;
mod receive;
mod retry;
mod send;

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    Assignment, BallotDigest, ChainId, CommandNumber, Counter, HandlerId, Head, Instant, Key,
    KeyId, Nonce, Origin, Radio, Reassembler, Request, Value, VectorClock,
};

use crate::mining::Mining;
use crate::{PartialLedger, list};
use extras::Subject;
pub use mac::Listening;
use mac::Mac;
pub use memory::{Action, Memory};
use retry::Retry;
pub use send::Transmit;

/// Packet counters are reserved this many at a time, so that few packets cost a flash write.
const LEASE: u32 = 256;

/// What a device is given when it is provisioned. The gateway tells it the rest.
#[derive(Clone, Debug)]
pub struct Config {
    /// Its own key.
    pub key: Key,
    /// Its site's group key.
    pub group: Key,
    /// Its channel.
    pub radio: Radio,
    /// Seeds its backoffs. It should differ between devices.
    pub seed: u32,
}

/// Why an event cannot be reported.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FireError {
    /// Too many events are still waiting for the gateway.
    #[error("the outbox is full")]
    Full,
    /// The site gives the device no such handler.
    #[error("the site has no such handler")]
    UnknownHandler,
    /// The device has not been able to read its flash. [`crate::Device::poll`] says why.
    #[error("the flash has not been read")]
    NotStarted,
}

/// What must be written to lasting storage.
#[derive(Clone, Copy, Debug)]
pub struct Unsaved<'a> {
    /// The node sends and does nothing until this is saved.
    pub memory: &'a Memory,
    /// This comes with each new anchor.
    pub ledger: Option<&'a PartialLedger>,
}

/// One device's side of the protocol.
#[derive(Clone, Debug)]
pub struct Node {
    pub(crate) config: Config,
    pub(crate) key_id: KeyId,
    pub(crate) memory: Memory,
    pub(crate) mining: Mining,
    pub(crate) mac: Mac,
    reassembler: Reassembler,
    asked: Asked,
    hello: Retry,
    /// The counter of the hello whose welcome is awaited.
    hello_counter: Option<u32>,
    /// From its last welcome.
    nonce: Nonce,
    request: Retry,
    /// Whether it has told the gateway that more requests wait behind the oldest.
    expects_call: bool,
    /// While it testifies, the index of the next of its blocks to send.
    next_testimony: Option<u8>,
    new_action: Option<Action>,
    pub(crate) memory_changed: bool,
    pub(crate) ledger_changed: bool,
    /// A welcome has come since the last save, so the assignment may have changed.
    pub(crate) welcomed: bool,
    /// For the next packet.
    packet_counter: u32,
    format: Format,
    /// Whether its program reads the values of commands.
    pub(crate) takes_values: bool,
    /// Its counter when it started.
    started_at: Counter,
    /// For the oldest ending.
    ending: Retry,
    /// An urgent command has overtaken those up to this one.
    overtaken: CommandNumber,
    dropped_values: u32,
    forgotten_events: u32,
}

/// What a node may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Format {
    /// It has had no welcome since it started, and sends no event yet. The welcome tells whether
    /// values can go along, and whether the saved counter is the newest.
    Unknown,
    /// The gateway takes the extensions.
    Extended,
    /// The gateway does not.
    Plain,
    /// It does not ask for them.
    Released,
}

/// What the gateway's last packet asked of the node, apart from mining.
#[derive(Clone, Debug, Default)]
struct Asked {
    pub hello: bool,
    pub command: bool,
    pub proposal: Option<Prompted>,
}

/// The proposal of a block with just the commanded action's event.
#[derive(Clone, Copy, Debug)]
enum Prompted {
    /// It is wanted after this block, which holds the event's cause.
    After(Head),
    Made(Solution, BallotDigest),
}

impl Node {
    /// Starts a node from what it last saved.
    pub fn new(config: Config, memory: Memory, ledger: PartialLedger, now: Instant) -> Self {
        let mut node = Self::blank(config);
        (node.memory, node.mining.ledger) = (memory, ledger);
        node.resume(now);
        node
    }

    /// A node that must be given its memory and ledger, and then resumed. A microcontroller has
    /// no room to hold them twice.
    #[inline(always)]
    pub(crate) fn blank(config: Config) -> Self {
        Self {
            key_id: KeyId([0; 4]),
            packet_counter: 0,
            mac: Mac::new(config.radio, config.seed),
            config,
            memory: Memory::default(),
            mining: Mining::default(),
            reassembler: Reassembler::default(),
            asked: Asked::default(),
            hello: Retry::NEVER,
            hello_counter: None,
            nonce: Nonce(0),
            request: Retry::NEVER,
            expects_call: false,
            next_testimony: None,
            new_action: None,
            memory_changed: false,
            ledger_changed: false,
            welcomed: false,
            format: Format::Unknown,
            takes_values: false,
            started_at: Counter(0),
            ending: Retry::NEVER,
            overtaken: CommandNumber(0),
            dropped_values: 0,
            forgotten_events: 0,
        }
    }

    /// Makes it send what a node of release 0.1.0 would, and no extension. Call it first.
    pub fn act_as_released(&mut self) {
        self.format = Format::Released;
    }

    pub(crate) fn resume(&mut self, now: Instant) {
        let radio = self.config.radio;
        self.key_id = self.config.key.id();
        self.mac = Mac::new(radio, self.config.seed ^ self.memory.lease);
        // After a power cut a whole site starts at once, so the hellos are spread out.
        self.hello = Retry::at(now + self.mac.jitter(radio.phy.contention_window() * 40));
        self.request = self.hello;
        self.started_at = self.memory.counter;
        if let Some(assignment) = &self.memory.assignment {
            self.mining.assign(assignment);
        }
        self.packet_counter = self.memory.lease;
        self.advance_packet_counter();
    }

    /// Reports an event that happened by itself, and gives its counter.
    ///
    /// If the device replaces one that had already reported events, or starts from an old copy of
    /// its memory, the counters given before it joins are raised to follow on from the gateway's.
    pub fn fire(&mut self, now: Instant, handler: HandlerId) -> Result<Counter, FireError> {
        let home = self.assignment().and_then(|assignment| {
            let index = *assignment.homes.get(usize::from(handler.0))?;
            Some(assignment.seats.get(usize::from(index))?.chain)
        });
        self.check_fire(handler)?;
        Ok(self.enqueue(now, handler, Origin::Spontaneous, home))
    }

    /// Like [`Node::fire`], for an event that may have a value, and happened no later than now.
    pub(crate) fn fire_with(
        &mut self,
        now: Instant,
        handler: HandlerId,
        value: Option<&Value>,
        happened: Instant,
    ) -> Result<Counter, FireError> {
        let counter = self.fire(now, handler)?;
        let extras = &mut self.memory.extras;
        extras.remove(Subject::Event, counter.0);
        extras.add(Subject::Event, counter.0, value);
        extras.set_time(counter, happened.0);
        Ok(counter)
    }

    /// Like [`Node::fire`], for one particular chain among those that the handler is in.
    pub fn fire_in(
        &mut self,
        now: Instant,
        handler: HandlerId,
        chain: ChainId,
    ) -> Result<Counter, FireError> {
        self.check_fire(handler)?;
        Ok(self.enqueue(now, handler, Origin::InChain(chain), Some(chain)))
    }

    /// A command that is now to be carried out. Each is given once, even across resets.
    pub fn poll_action(&mut self) -> Option<Action> {
        self.new_action.take_if(|_| !self.memory_changed)
    }

    /// The actions that have been taken on but are not done. After a reset these may or may
    /// not have been carried out; the program must find out, finish them, and call `done`.
    pub fn under_way(&self) -> &[Action] {
        &self.memory.under_way
    }

    /// The value of a command that is under way, if it has one.
    pub fn value(&self, action: Action) -> Option<&Value> {
        let extra = self.memory.extras.find(Subject::Command, action.number.0)?;
        extra.value.as_ref()
    }

    /// Whether an urgent command has come since this one, which the gateway has cancelled for it.
    /// Decline it, unless it has begun.
    pub fn is_overtaken(&self, action: Action) -> bool {
        action.number <= self.overtaken && Some(action.era) == self.memory.era()
    }

    /// Reports that an action has been carried out, however much later, and gives the counter
    /// of its event. Gives `None` if it was not under way.
    pub fn done(&mut self, now: Instant, action: Action) -> Option<Counter> {
        self.release(action).then_some(())?;
        let origin = if Some(action.era) == self.memory.era() {
            Origin::Command(action.number)
        } else {
            Origin::Spontaneous
        };
        Some(self.enqueue(now, action.handler, origin, Some(action.chain)))
    }

    /// Gives an action up without an event, and says whether it was under way. The ledger closes
    /// its command as declined.
    pub fn decline(&mut self, action: Action) -> bool {
        self.give_up(action, Subject::Declined, None)
    }

    pub(crate) fn give_up(&mut self, action: Action, how: Subject, reason: Option<&Value>) -> bool {
        let released = self.release(action);
        self.memory_changed |= released;
        // A gateway without the extensions cannot be told, and a recovery has closed the command.
        if released && self.may_extend() && Some(action.era) == self.memory.era() {
            self.memory.extras.add(how, action.number.0, reason);
            self.ending.start(Instant(0));
        }
        released
    }

    fn release(&mut self, action: Action) -> bool {
        let released = list::remove_first(&mut self.memory.under_way, |other| *other == action);
        if released {
            self.memory.extras.remove(Subject::Command, action.number.0);
        }
        released
    }

    fn may_extend(&self) -> bool {
        matches!(self.format, Format::Unknown | Format::Extended)
    }

    /// What has to be saved before the node goes on.
    pub fn unsaved(&self) -> Option<Unsaved<'_>> {
        self.memory_changed.then(|| Unsaved {
            memory: &self.memory,
            ledger: self.ledger_changed.then_some(&self.mining.ledger),
        })
    }

    /// Confirms that what [`Node::unsaved`] gave would now outlast a power cut.
    pub fn mark_saved(&mut self) {
        self.memory_changed = false;
        self.ledger_changed = false;
        self.welcomed = false;
    }

    /// When the receiver must be on.
    pub fn listening(&self) -> Listening {
        self.mac.listening
    }

    /// Its part in the site, once the gateway has welcomed it.
    pub fn assignment(&self) -> Option<&Assignment> {
        self.memory.assignment.as_ref()
    }

    /// Whether the gateway has welcomed it since it started, and it has no cause to ask again.
    pub fn has_joined(&self) -> bool {
        self.assignment().is_some() && self.hello.due().is_none()
    }

    /// Whether it refuses to vote, because the gateway's ledger contradicts what it witnessed.
    pub fn disputes_ledger(&self) -> bool {
        self.memory.disputed
    }

    /// What it has of the ledger.
    pub fn ledger(&self) -> &PartialLedger {
        &self.mining.ledger
    }

    /// How many of its events the gateway has yet to acknowledge.
    pub fn unacknowledged(&self) -> usize {
        self.memory.outbox.len()
    }

    /// How many of its failed and declined commands the gateway has yet to acknowledge.
    pub fn unacknowledged_endings(&self) -> usize {
        self.memory.extras.endings()
    }

    /// How many events since its start were registered without their values, because the gateway
    /// is too old to take any.
    pub fn dropped_values(&self) -> u32 {
        self.dropped_values
    }

    /// How many of its events the gateway had that its saved state did not. Any means that the
    /// state was an old copy, or was damaged.
    pub fn forgotten_events(&self) -> u32 {
        self.forgotten_events
    }

    fn check_fire(&self, handler: HandlerId) -> Result<(), FireError> {
        match self.assignment() {
            Some(assignment) if usize::from(handler.0) >= assignment.homes.len() => {
                Err(FireError::UnknownHandler)
            }
            _ if !self.memory.has_room() => Err(FireError::Full),
            _ => Ok(()),
        }
    }

    #[inline(never)]
    fn enqueue(
        &mut self,
        now: Instant,
        handler: HandlerId,
        origin: Origin,
        chain: Option<ChainId>,
    ) -> Counter {
        let knowledge = chain.map(|chain| self.mining.knowledge(chain));
        let (seen, known) = knowledge.unwrap_or_default();
        let own = self.assignment().map(|assignment| assignment.device);
        let mut clock = VectorClock::default();
        // The node's own entry follows from its counter.
        for (device, count) in known.entries() {
            clock.raise(device, if Some(device) == own { 0 } else { count });
        }
        let counter = self.memory.counter.next();
        self.memory.counter = counter;
        self.memory_changed = true;
        if self.memory.outbox.is_empty() {
            self.request = Retry::at(now);
        } else {
            self.request.hurry(now);
        }
        // Every caller has checked for room, or freed the place that an action held.
        let _ = self.memory.outbox.push(Request {
            handler,
            counter,
            origin,
            seen,
            clock,
        });
        self.memory.extras.set_time(counter, now.0);
        counter
    }

    /// Moves on to the next packet counter, and reserves more before they run out.
    fn advance_packet_counter(&mut self) {
        self.packet_counter = self.packet_counter.saturating_add(1);
        if self.packet_counter.saturating_add(1) >= self.memory.lease {
            self.memory.lease = self.packet_counter.saturating_add(LEASE);
            self.memory_changed = true;
        }
    }
}
