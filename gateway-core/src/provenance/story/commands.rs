//! Commands, and how each has ended.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tiot_protocol::{CommandNumber, DeviceId};

use super::replay::Replayer;
use crate::history::{CommandState, EventIndex, Outcome, State, UnixTime};
use crate::ledger::{Error, Lookup, View};
use crate::site::{Handler, Value};

/// A command, by name.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Command {
    /// `device:number`.
    pub id: String,
    /// The `device:handler` to carry out.
    pub target: String,
    /// What it carries.
    #[cfg_attr(feature = "http", schema(value_type = serde_json::Value, required))]
    pub value: Option<Value>,
    /// The ids of the events that called for it.
    pub causes: Vec<String>,
    /// How it stands.
    pub state: CommandState,
    /// Why it ended, if not with its action.
    #[cfg_attr(feature = "http", schema(required))]
    pub reason: Option<String>,
    /// The id of its action.
    #[cfg_attr(feature = "http", schema(required))]
    pub event: Option<String>,
    /// The name of its rule, if that has one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
}

/// The newest commands that match a filter, oldest first.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "http", derive(utoipa::ToSchema))]
#[non_exhaustive]
pub struct Commands {
    /// The commands.
    pub commands: Vec<Command>,
    /// How many older ones match too.
    pub earlier: u64,
}

/// Which commands to list.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CommandFilter {
    /// Only those that are open.
    pub open: bool,
    /// Only those that this event called for.
    pub cause: Option<String>,
    /// Only those that were open at this time, or issued after it.
    pub since: Option<UnixTime>,
}

/// A command, by number.
pub(super) struct Tracked {
    pub target: Handler,
    pub number: CommandNumber,
    pub value: Option<Value>,
    pub causes: Vec<EventIndex>,
    pub state: CommandState,
    pub reason: Option<String>,
    pub event: Option<EventIndex>,
    pub rule: Option<String>,
}

/// Follows commands through a replay.
#[derive(Default)]
pub(super) struct Tracker {
    /// In the order of their issue.
    pub all: BTreeMap<u64, Tracked>,
    positions: BTreeMap<(DeviceId, CommandNumber), u64>,
    issued: u64,
}

impl Tracker {
    /// Begins with the commands that are open.
    pub fn open(state: &State, wanted: impl Fn(&Tracked) -> bool) -> Self {
        let devices = state
            .site()
            .into_iter()
            .flat_map(|site| site.live_devices());
        let open = devices.flat_map(|(id, ..)| {
            state
                .open_commands(id)
                .map(move |it| (it.1.entry, id, it.0))
        });
        let mut tracker = Self::default();
        for (_, device, number) in std::collections::BTreeSet::from_iter(open) {
            tracker.add(state, (device, number), &wanted);
        }
        tracker
    }

    /// Takes an outcome of the entry that has led to `state`.
    pub fn follow(&mut self, state: &State, outcome: &Outcome, wanted: impl Fn(&Tracked) -> bool) {
        let (key, end) = match *outcome {
            Outcome::Issued(action, number) => {
                return self.add(state, (action.device, number), &wanted);
            }
            Outcome::Done(device, number, event) => {
                ((device, number), (CommandState::Done, None, Some(event)))
            }
            Outcome::Ended(device, number, end, ref why) => {
                ((device, number), (end, Some(why.clone()), None))
            }
            _ => return,
        };
        if let Some(command) = self.positions.get(&key).and_then(|it| self.all.get_mut(it)) {
            let late = command
                .reason
                .take()
                .map(|it| format!("its action came although {it}"));
            (command.state, command.reason, command.event) = (end.0, end.1.or(late), end.2);
        }
    }

    fn add(
        &mut self,
        state: &State,
        key: (DeviceId, CommandNumber),
        wanted: &impl Fn(&Tracked) -> bool,
    ) {
        let (device, number) = key;
        let (Some(open), terms) = (
            state.command(device, number),
            state.command_terms(device, number),
        ) else {
            return;
        };
        let command = Tracked {
            target: Handler {
                device,
                id: open.handler,
            },
            number,
            value: terms.and_then(|it| it.value.clone()),
            causes: open.causes.iter().map(|it| it.index).collect(),
            state: CommandState::Open,
            reason: None,
            event: None,
            rule: terms.and_then(|it| it.rule.clone()),
        };
        if wanted(&command) {
            self.positions.insert(key, self.issued);
            self.all.insert(self.issued, command);
            self.issued += 1;
        }
    }

    pub fn keep_newest(&mut self, limit: usize) {
        while self.all.len() > limit
            && let Some((_, oldest)) = self.all.pop_first()
        {
            self.positions
                .remove(&(oldest.target.device, oldest.number));
        }
    }
}

impl Replayer {
    /// Up to `limit` of the newest commands that match.
    pub fn commands(
        &self,
        view: &View,
        filter: &CommandFilter,
        limit: usize,
    ) -> Result<Commands, Error> {
        let mut lookup = Lookup::new(view);
        let cause = filter
            .cause
            .as_ref()
            .map(|id| lookup.outline_of(id))
            .transpose()?;
        let wanted = |it: &Tracked| {
            cause
                .as_ref()
                .is_none_or(|cause| it.causes.contains(&cause.index))
        };
        let registered = cause
            .as_ref()
            .map(|it| view.entry(it.block))
            .transpose()?
            .map(|it| it.time);
        let since = if filter.open {
            Some(UnixTime(u64::MAX))
        } else {
            filter.since.or(registered)
        };
        let since = since.unwrap_or_default();

        let (mut point, mut tracker) = (self.before(view, since), None);
        while let Some(leaf) = Self::next(view, &point)? {
            if leaf.0.entry.time >= since {
                tracker.get_or_insert_with(|| Tracker::open(&point.state, wanted));
            }
            let outcomes = self.advance(&mut point, &leaf)?;
            if let Some(tracker) = &mut tracker {
                outcomes
                    .iter()
                    .for_each(|it| tracker.follow(&point.state, it, wanted));
                tracker.keep_newest(limit);
            }
        }
        let mut tracker = tracker.unwrap_or_else(|| Tracker::open(&point.state, wanted));
        tracker.keep_newest(limit);
        Ok(Commands {
            earlier: tracker.issued - tracker.all.len() as u64,
            commands: tracker
                .all
                .into_values()
                .map(|it| it.named(&mut lookup))
                .collect::<Result<_, _>>()?,
        })
    }
}

impl Tracked {
    pub fn named(self, lookup: &mut Lookup<'_>) -> Result<Command, Error> {
        let site = lookup.view().site()?;
        Ok(Command {
            id: format!("{}:{}", site.device_name(self.target.device), self.number),
            target: site.handler_name(self.target),
            value: self.value,
            causes: lookup.ids(&self.causes)?,
            state: self.state,
            reason: self.reason,
            event: lookup.ids(self.event.as_slice())?.pop(),
            rule: self.rule,
        })
    }
}
