//! What follows from an entry. Nothing of it is stored: it is derived again by whoever replays.

use tiot_protocol::{CommandNumber, DeviceId};

use super::additions::CommandState;
use super::entry::{EventIndex, UnixTime};
use crate::site::{Handler, RuleId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Outcome {
    Issued(Handler, CommandNumber),
    /// An action was called for by these events, and got no command.
    Refused(Handler, Vec<EventIndex>, Refusal),
    /// This event is the command's action.
    Done(DeviceId, CommandNumber, EventIndex),
    /// A command ended without its action, for this reason.
    Ended(DeviceId, CommandNumber, CommandState, String),
    /// A rule was triggered by these events, and did not act.
    Held(RuleId, Vec<EventIndex>, Hold),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Refusal {
    /// Its device has too many open commands.
    Full,
    /// Rules have commanded each other too often in a row.
    Runaway,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Hold {
    /// The trigger's value does not pass the test.
    Value,
    /// It passes, but so did the one before.
    NoCrossing,
    Hours,
    /// The condition at this position does not hold, by these events.
    Condition(usize, Vec<EventIndex>),
    /// This event ended the wait.
    Cancelled(EventIndex),
    /// The rule was changed or removed while it waited.
    Changed,
}

/// A rule that has been triggered, and has not acted yet.
pub(crate) struct Waiting {
    pub rule: RuleId,
    pub events: Vec<EventIndex>,
    /// `None` if it waits for the rest of its triggers.
    pub until: Option<UnixTime>,
}

impl std::fmt::Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::Full => "its device has not answered too many commands",
            Self::Runaway => "its rules were running away in a loop",
        })
    }
}
