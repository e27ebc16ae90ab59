//! What the gateway tells its user.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;
use tiot_protocol::{Objection, ParseError};

use crate::history::{EntryIndex, Refusal};

/// Why a frame, or a message in one, was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum DropReason {
    /// Its checksum failed.
    Corrupt,
    /// It belongs to another protocol.
    Foreign,
    /// It is in another version of the air format.
    Version,
    /// It is a gateway's frame.
    Echo,
    /// It cannot be parsed.
    Malformed,
    /// The site has no such device on this radio.
    UnknownDevice,
    /// Its tag is wrong.
    Forged,
    /// Its counter has been used.
    Replayed,
    /// It votes on a ballot that is over, or proposes for a height that is.
    Stale,
    /// Its device has not rejoined since the ledger was recovered.
    OldEra,
    /// It votes, but its device has not found the ledger as it remembers it since the gateway
    /// started.
    Unchecked,
    /// It requests an event that is already admitted.
    Duplicate,
    /// The handler's coin is spent, or the device's last event is pending in another chain.
    NoCoin,
    /// The site gives the device no such handler.
    UnknownHandler,
    /// It cites a command that is not open, or is for another handler.
    UnknownCause,
    /// It speaks for a chain that its device does not mine.
    NotAMiner,
    /// It proposes unknown events, a wrong order or a wrong puzzle solution.
    BadProposal,
}

impl DropReason {
    /// Every reason.
    pub const ALL: &[Self] = &[
        Self::Corrupt,
        Self::Foreign,
        Self::Version,
        Self::Echo,
        Self::Malformed,
        Self::UnknownDevice,
        Self::Forged,
        Self::Replayed,
        Self::Stale,
        Self::OldEra,
        Self::Unchecked,
        Self::Duplicate,
        Self::NoCoin,
        Self::UnknownHandler,
        Self::UnknownCause,
        Self::NotAMiner,
        Self::BadProposal,
    ];

    /// Its name in logs and JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Corrupt => "corrupt",
            Self::Foreign => "foreign",
            Self::Version => "version",
            Self::Echo => "echo",
            Self::Malformed => "malformed",
            Self::UnknownDevice => "unknown-device",
            Self::Forged => "forged",
            Self::Replayed => "replayed",
            Self::Stale => "stale",
            Self::OldEra => "old-era",
            Self::Unchecked => "unchecked",
            Self::Duplicate => "duplicate",
            Self::NoCoin => "no-coin",
            Self::UnknownHandler => "unknown-handler",
            Self::UnknownCause => "unknown-cause",
            Self::NotAMiner => "not-a-miner",
            Self::BadProposal => "bad-proposal",
        }
    }
}

impl Serialize for DropReason {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

impl From<ParseError> for DropReason {
    fn from(error: ParseError) -> Self {
        match error {
            ParseError::Foreign => Self::Foreign,
            ParseError::Version(_) => Self::Version,
            ParseError::Direction => Self::Echo,
            ParseError::Malformed => Self::Malformed,
            ParseError::Forged => Self::Forged,
        }
    }
}

/// One radio's traffic since the gateway started.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RadioCounts {
    /// Frames received, good or bad.
    pub received: u64,
    /// Frames sent.
    pub sent: u64,
    /// Frames and messages dropped.
    pub dropped: BTreeMap<DropReason, u64>,
}

impl fmt::Display for RadioCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} frames received, {} sent", self.received, self.sent)?;
        for (position, (reason, count)) in self.dropped.iter().enumerate() {
            let lead = if position == 0 { "; dropped:" } else { "," };
            write!(f, "{lead} {count} {}", reason.name())?;
        }
        Ok(())
    }
}

/// Why a chain registers nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stall {
    /// The chain.
    pub chain: String,
    /// The votes that its next block has.
    pub votes: usize,
    /// The votes that it needs.
    pub needed: usize,
    /// The miners that were asked and have not voted, with their objections if they gave any.
    pub missing: Vec<(String, Option<Objection>)>,
}

/// Nodes remember a history that the gateway's ledger does not have.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Alarm {
    /// The earliest block that is known to be changed or missing.
    pub block: EntryIndex,
    /// Whether that block is missing, as after a restored backup.
    pub missing: bool,
    /// The devices that say so.
    pub witnesses: BTreeSet<String>,
}

/// Something that the user should know. Devices, handlers and chains are given by name.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Notice {
    /// A device checked in.
    Joined(String),
    /// A chain has pending events but no quorum.
    Stalled(Stall),
    /// A stalled chain has committed a block.
    Resumed(String),
    /// The alarm was raised, or now says more.
    Alarm(Alarm),
    /// This admitted event can no longer be registered, because its device or its chain is gone.
    Discarded(String),
    /// This action was not commanded, because its device has too many commands open.
    Overloaded(String),
    /// This device holds receipts for so many events that the gateway does not have.
    Lost(String, u32),
    /// This action was not commanded, because rules were commanding each other in a loop.
    Runaway(String),
    /// This device has missed its heartbeat.
    Silent(String),
    /// A silent device has been heard again.
    Back(String),
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Joined(device) => write!(f, "{device} joined"),
            Self::Stalled(stall) => stall.fmt(f),
            Self::Resumed(chain) => write!(f, "chain {chain} commits again"),
            Self::Alarm(alarm) => alarm.fmt(f),
            Self::Discarded(event) => {
                write!(f, "{event} is discarded: its device or its chain is gone")
            }
            Self::Overloaded(action) => {
                write!(
                    f,
                    "{action} is not commanded: its device has not answered too many commands"
                )
            }
            Self::Runaway(action) => write!(f, "{action} is not commanded: {}", Refusal::Runaway),
            Self::Silent(device) => write!(f, "{device} has missed its heartbeat"),
            Self::Back(device) => write!(f, "{device} is heard again"),
            Self::Lost(device, events) => {
                write!(
                    f,
                    "{device} had reported {events} events that this ledger lacks"
                )
            }
        }
    }
}

impl fmt::Display for Stall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "chain {} is stalled with {} of {} votes",
            self.chain, self.votes, self.needed
        )?;
        for (position, (miner, objection)) in self.missing.iter().enumerate() {
            let reason = match objection {
                None => "is silent",
                Some(Objection::Parent) => "has another parent block",
                Some(Objection::Order) => "objects to the order",
                Some(Objection::Puzzle) => "objects to a puzzle",
                Some(Objection::Cause) => "objects to a cause",
                Some(Objection::History) => "disputes the ledger",
            };
            write!(
                f,
                "{} {miner} {reason}",
                if position == 0 { ":" } else { "," }
            )?;
        }
        Ok(())
    }
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let fault = if self.missing {
            "is missing, as after restoring a backup"
        } else {
            "or one before it has been changed"
        };
        let witnesses: Vec<_> = self.witnesses.iter().map(String::as_str).collect();
        write!(
            f,
            "ALARM: block {} {fault}, according to {}",
            self.block,
            witnesses.join(", ")
        )
    }
}
