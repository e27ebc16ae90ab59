//! Events as they really happened.

use tiot_gateway::history::EventIndex;
use tiot_gateway::site::Handler;
use tiot_protocol::{ChainId, Counter, DeviceId, Instant, Span};

pub(crate) type EventId = (DeviceId, Counter);

/// An event that happened.
#[derive(Clone, Debug)]
pub(crate) struct Fired {
    pub name: String,
    pub handler: Handler,
    pub chain: ChainId,
    pub time: Instant,
    pub causes: Vec<Cause>,
    /// What else happened before it: its device's last event, and those it had heard of.
    pub after: Vec<EventId>,
    /// For a user's event, what it commands.
    pub target: Option<Handler>,
    /// The number of the firing that it belongs to.
    pub run: Option<usize>,
    /// It need not be registered: its device was removed, or the user got no answer.
    pub excused: bool,
}

/// A registered event, for as long as something may follow from it.
#[derive(Clone, Debug)]
pub(crate) struct Cause {
    pub id: EventId,
    pub index: EventIndex,
    pub name: String,
    /// The least airtime along the longest path of causes that ends in it.
    pub(super) airtime: Span,
}
