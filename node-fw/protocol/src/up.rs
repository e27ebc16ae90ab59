//! The nodes' messages.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use crate::puzzle::Solution;
use crate::{
    Anchor, ChainId, CommandNumber, Counter, DeviceId, Era, HandlerId, Head, Height, Link,
    MAX_EVENTS, VectorClock,
};

/// A message from a node.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Up {
    /// Asks for an event to be registered.
    Request(Request),
    /// The short request for the action of the device's newest command, with an empty vector.
    Acted {
        /// The low octet of the event's counter.
        counter: u8,
        /// The low octet of the command's number.
        command: u8,
        /// The low two octets of [`Request::seen`], little-endian. Zero says nothing.
        seen: [u8; 2],
    },
    /// Answers a prompt: `Acted`, and the proposal of a block with just that event. The packet's
    /// tag covers the [`crate::BallotDigest`].
    Mined {
        /// The low octet of the event's counter.
        counter: u8,
        /// The low octet of the command's number.
        command: u8,
        /// The puzzle's solution, little-endian.
        solution: [u8; 2],
    },
    /// The device has taken its commands up to the one with this low octet.
    Accepted(u8),
    /// The device has a request that did not fit its slot.
    More,
    /// Proposes a block, and is the proposer's vote for it.
    Proposal(Proposal),
    /// Votes for the chain's ballot whose digest starts with this octet. The packet's tag
    /// covers the whole [`crate::BallotDigest`].
    Vote(ChainId, u8),
    /// Refuses to vote or to propose.
    Against(ChainId, Objection),
    /// The miner's line ends before the cursor, at the height with this low octet.
    Behind(ChainId, u8),
    /// The miner needs the block whose height has this low octet, to check a cause.
    Fetch(ChainId, u8),
    /// Joins the site, or checks in.
    Hello(Hello),
    /// A block that the sender remembers, given when the ledger contradicts its anchor.
    Testimony(Head),
}

/// An event, as its device reports it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Request {
    /// What happened, which is also the coin that pays for it.
    pub handler: HandlerId,
    /// The device's count of its events.
    pub counter: Counter,
    /// Why it happened.
    pub origin: Origin,
    /// The chain's last block that the device knew of when it happened.
    pub seen: Height,
    /// The other devices' events after that block which the device knew of.
    pub clock: VectorClock,
}

/// Why an event happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// By itself. It goes to the handler's first chain.
    Spontaneous,
    /// By itself, and it goes to this chain.
    InChain(ChainId),
    /// This command asked for it, so its causes are the command's triggers.
    Command(CommandNumber),
}

/// A miner's next block for one chain.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    /// The chain.
    pub chain: ChainId,
    /// The block's link, which pins its parent and its events.
    pub link: Link,
    /// In causal order, each event's device and puzzle solution. A device's events are taken
    /// in the order of their counters, so its address names the event.
    pub events: Vec<(DeviceId, Solution), MAX_EVENTS>,
}

/// Why a miner will not vote.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Objection {
    /// The parent is not, and cannot lead from, the block that the miner has.
    Parent,
    /// The order contradicts the vector timestamps.
    Order,
    /// A puzzle does not check with the miner's root.
    Puzzle,
    /// A cause is not registered.
    Cause,
    /// The gateway's ledger contradicts the miner's anchor.
    History,
}

/// What a device remembers, for the gateway to compare with its ledger.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    /// The era that the rest belongs to, or `None` from a device that has never joined.
    pub era: Option<Era>,
    /// The newest point of the ledger that it has witnessed.
    pub anchor: Option<Anchor>,
    /// The last of its events for which it has a receipt.
    pub heard: Counter,
    /// The last command that it has taken.
    pub command: CommandNumber,
}

impl Hello {
    /// The octets that the longest packet with a hello takes.
    pub const ROOM: u8 = 52;
}
