//! The gateway's messages.
//!
//! A packet is read from the start. [`Down::Head`] sets a cursor on a chain. Events then gather
//! in a batch, until [`Down::Commit`], [`Down::Relay`] or [`Down::Ballot`] says what they are.
//! Calls, commands and summonses grant reply slots, in the order in which they stand.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use crate::puzzle::{Challenge, Solution};
use crate::{
    ChainId, CommandNumber, Counter, DeviceId, Era, Event, HandlerId, Head, KeyId, MAX_HANDLERS,
    MAX_MINERS, MAX_SEATS, Nonce, PackedEvent, SeatNumber, Tag, VectorClock,
};

/// A message from the gateway.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Down {
    /// Names a committed block, which announces it, and sets the cursor there.
    Head(Head),
    /// Short for a head that the miners have, or have as their candidate: its [`Head::tip`].
    /// A vote's tag still covers the whole link.
    Tip(ChainId, u8),
    /// The next event's vector timestamp, if it is not [`VectorClock::first`].
    Stamp(VectorClock),
    /// Adds an event to the batch.
    Event(PackedEvent),
    /// Adds an event to the batch, with its proposer's solution of its puzzle.
    Solved(PackedEvent, Solution),
    /// The batch is the committed block after the cursor. The cursor moves onto it.
    Commit,
    /// Short for an event whose cause is the one before it, and then `Commit`.
    Step(DeviceId, HandlerId, Counter),
    /// The batch is pending. Its first event has this number in the chain's FIFO order, which
    /// starts from 0 after each block.
    Relay(u8),
    /// The batch is the block that the miner in this seat proposes after the cursor.
    Ballot(SeatNumber),
    /// Asks a miner to propose a block after the cursor.
    Invite(DeviceId),
    /// Lets a device take the cursor for its head: a [`crate::Claim::Adopt`].
    Adopt(DeviceId, Tag),
    /// Grants a device a slot for a packet of so many octets.
    Call(DeviceId, u8),
    /// Grants each of these devices a slot for a packet of so many octets.
    CallEach(Vec<DeviceId, MAX_MINERS>, u8),
    /// Commands an action, and grants a slot.
    Command(Command),
    /// A command whose cause is the first event of the block with this tip. The device may
    /// propose the action's event along with its request.
    Prompt(Command, u8),
    /// The anchor that the packet's later receipts cover.
    Seal(Anchor),
    /// A [`crate::Claim::Receipt`], with the low octet of its counter.
    Receipt(DeviceId, u8, Tag),
    /// Asks the holder of a key for a hello, and grants a slot for it.
    Summon(KeyId),
    /// Answers a hello: a [`crate::Claim::Welcome`].
    Welcome(KeyId, Welcome, Tag),
    /// The gateway will send again straight after the slots, so nobody should contend.
    Hold,
}

impl Down {
    /// The messages for the committed block after `parent`.
    pub fn block<'a>(parent: &'a Head, events: &'a [Event]) -> impl Iterator<Item = Self> + 'a {
        let (long, last) = match events {
            [only] if only.causes == [parent.place(0)] => {
                (&[][..], Self::Step(only.device, only.handler, only.counter))
            }
            _ => (events, Self::Commit),
        };
        long.iter()
            .map(|event| Self::Event(PackedEvent::pack(event, parent)))
            .chain([last])
    }

    /// Whether the message may travel without the group's tag, because it has a device's own
    /// or can do no more than jamming would.
    pub fn stands_alone(&self) -> bool {
        matches!(
            self,
            Self::Command(_)
                | Self::Prompt(..)
                | Self::Seal(_)
                | Self::Receipt(..)
                | Self::Welcome(..)
                | Self::Hold
        )
    }
}

/// A [`crate::Claim::Command`] on the air.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Command {
    /// The target.
    pub device: DeviceId,
    /// The low octet of the command's number.
    pub number: u8,
    /// The handler to carry out.
    pub handler: HandlerId,
    /// The chain whose rule asks for it.
    pub chain: ChainId,
    /// The low octet of the last counter that the gateway has from the target.
    pub heard: u8,
    /// The octets that the reply slot holds.
    pub room: u8,
    /// Under the target's own key.
    pub tag: Tag,
}

/// A point in the ledger. Each entry holds the hash of the one before, so a node that
/// remembers an anchor is a witness to every octet up to it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Anchor {
    /// The entry's index.
    pub index: u64,
    /// The first 64 bits of its hash.
    pub hash: [u8; 8],
}

/// A miner's place in one chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Seat {
    /// The chain.
    pub chain: ChainId,
    /// The miner's position among the chain's miners.
    pub number: SeatNumber,
    /// Assigns the chain's puzzles.
    pub challenge: Challenge,
}

/// A device's part in its site.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Assignment {
    /// Its address.
    pub device: DeviceId,
    /// The ledger's era.
    pub era: Era,
    /// How many events it keeps in its partial ledger.
    pub cut: u8,
    /// The chains that it mines.
    pub seats: Vec<Seat, MAX_SEATS>,
    /// For each handler, the index in `seats` of the chain that its own events go to. An index
    /// past the end means that the device does not mine that chain.
    pub homes: Vec<u8, MAX_HANDLERS>,
}

/// The answer to a hello.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    /// The device's part in the site.
    pub assignment: Assignment,
    /// The last counter that the gateway has from the device.
    pub heard: Counter,
    /// The commands up to this one are not to be carried out.
    pub command: CommandNumber,
    /// Seals and adoptions cover this. So a device takes them only from a run of the gateway
    /// that has checked its anchor, and a replayed hello cannot stand in for that.
    pub nonce: Nonce,
    /// The gateway's ledger contradicts what the device remembers.
    pub disputed: bool,
}
