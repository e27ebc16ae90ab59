//! What format 2 adds to an entry: an event's details, notes, and a site's terms.

use std::collections::BTreeMap;
use std::fmt;

use serde::{Deserialize, Serialize};
use tiot_protocol::{CommandNumber, DeviceId};

use super::entry::{EventIndex, UnixTime};
use crate::site::Value;

/// The most octets of a note's texts.
const MAX_TEXT: usize = 400;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Additions {
    /// With a part of a site: the next octets of its terms.
    pub terms: Vec<u8>,
    /// With a block: the details of those events that have any, by their position in it.
    pub details: BTreeMap<usize, Detail>,
    /// A block with notes has no sections. Even without any note, it lets time pass.
    pub notes: Option<Vec<Note>>,
}

/// What the ledger says of an event beyond its record.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Detail {
    pub value: Option<Value>,
    pub unit: Option<String>,
    /// When it happened, if its device says that it waited.
    pub happened: Option<UnixTime>,
    /// The name of the rule that commanded it.
    pub rule: Option<String>,
    /// The events that this rule consulted.
    pub conditions: Vec<EventIndex>,
}

/// Something on the gateway's word alone, which needs no quorum.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Note {
    /// An open command has failed, been declined or been cancelled, for this reason.
    End(DeviceId, CommandNumber, CommandState, String),
    /// These ended commands will not be reported as carried out after all.
    Forget(DeviceId, Vec<CommandNumber>),
    /// What befell the site, the name of the chain, device or radio if it concerns one, and a sentence.
    Log(LogKind, String, String),
}

/// How a command stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum CommandState {
    /// Its action is not registered yet.
    Open,
    /// Its action is registered.
    Done,
    /// Its device tried, and could not carry it out.
    Failed,
    /// Its device would not try.
    Declined,
    /// It waited for longer than it may.
    Expired,
    /// A user, an urgent command, a change of the site or a recovery ended it.
    Cancelled,
}

/// What can befall a site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum LogKind {
    /// The gateway started.
    Start,
    /// It stopped in good order.
    Stop,
    /// It found at its start that it had not.
    Crash,
    /// A chain has no quorum.
    Stall,
    /// It has one again.
    Resume,
    /// A radio or a broker went down.
    Down,
    /// A radio, a broker or a silent device is back.
    Up,
    /// A device missed its heartbeat.
    Silent,
    /// Frames, an event or a command were refused.
    Refused,
    /// The site changed.
    Site,
    /// The gateway's clock was set.
    Clock,
    /// The operator accepted that history was lost.
    Recovery,
    /// Nodes dispute the ledger.
    Alarm,
}

impl Note {
    /// Cuts a text to the length that a note may have.
    pub fn text(text: impl fmt::Display) -> String {
        let mut text = text.to_string();
        if text.len() > MAX_TEXT {
            text.truncate(text.floor_char_boundary(MAX_TEXT - '…'.len_utf8()));
            text.push('…');
        }
        text
    }
}

impl fmt::Display for CommandState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}

impl fmt::Display for LogKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&format!("{self:?}").to_lowercase())
    }
}
