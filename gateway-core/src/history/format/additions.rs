//! The values of format 2's extensions: an event's details, notes, and a site's terms.

use std::collections::BTreeMap;

use tiot_protocol::{DeviceId, HandlerId, Span};

use super::layout::{Layout, choices, next, structs};
use crate::history::additions::{CommandState, Detail, LogKind, Note};
use crate::history::entry::{EventIndex, UnixTime};
use crate::site::calendar::{Calendar, Days, Mark, TimeOfDay};
use crate::site::{Condition, Handler, Heartbeat, RuleId, RuleTerms, Terms, Test, Value};

structs! {
    Detail {
        value: Option<Value>,
        unit: Option<String>,
        happened: Option<UnixTime>,
        rule: Option<String>,
        conditions: Vec<EventIndex>,
    }
    Terms {
        rules: BTreeMap<RuleId, RuleTerms>,
        units: BTreeMap<Handler, String>,
        heartbeats: BTreeMap<DeviceId, Heartbeat>,
        timetables: BTreeMap<HandlerId, (Option<TimeOfDay>, Days)>,
        expires: Option<Span>,
        calendar: Calendar,
    }
    RuleTerms {
        name: Option<String>,
        test: Test,
        lasting: Option<Span>,
        between: Option<(TimeOfDay, TimeOfDay)>,
        days: Days,
        delay: Option<Span>,
        cancel_on: Vec<Handler>,
        conditions: Vec<Condition>,
        values: BTreeMap<Handler, Value>,
        expires: Option<Span>,
        urgent: bool,
        on_failure: Vec<(Handler, Option<Value>)>,
    }
    Test { equals: Option<Value>, above: Option<Value>, below: Option<Value> }
    Condition {
        is_unless: bool,
        event: Handler,
        test: Test,
        within: Option<Span>,
        since: Option<Handler>,
    }
    Heartbeat { period: Span, silence: Option<HandlerId> }
    Calendar { zone: String, offsets: Vec<(i64, i64)>, location: Option<(i64, i64)> }
    TimeOfDay { 0: Mark, 1: i64 }
    Days { 0: u8 }
}

choices! {
    Mark { 0: Midnight, 1: Sunrise, 2: Sunset }
    CommandState { 0: Open, 1: Done, 2: Failed, 3: Declined, 4: Expired, 5: Cancelled }
    LogKind {
        0: Start, 1: Stop, 2: Crash, 3: Stall, 4: Resume, 5: Down, 6: Up, 7: Silent, 8: Refused,
        9: Site, 10: Clock, 11: Recovery, 12: Alarm,
    }
}

/// Zigzag, as in postcard. No time, offset or angle comes near 2^40, and arithmetic on those that
/// are read cannot overflow.
impl Layout for i64 {
    fn write(&self, out: &mut Vec<u8>) {
        ((self << 1) ^ (self >> 63)).cast_unsigned().write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let zigzag = u64::read(input).filter(|it| it >> 41 == 0)?.cast_signed();
        Some((zigzag >> 1) ^ -(zigzag & 1))
    }
}

impl Layout for Value {
    fn write(&self, out: &mut Vec<u8>) {
        (self.is_text(), self.to_string()).write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let (is_text, spelling): (bool, String) = Layout::read(input)?;
        let value = if is_text {
            Self::text(&spelling)
        } else {
            Self::from_json(&spelling)
        };
        value
            .ok()
            .filter(|it| it.is_text() == is_text && it.to_string() == spelling)
    }
}

impl Layout for Note {
    fn write(&self, out: &mut Vec<u8>) {
        match self.clone() {
            Self::End(device, number, state, why) => {
                (0_u8, ((device, number), (state, why))).write(out)
            }
            Self::Forget(device, numbers) => (1_u8, (device, numbers)).write(out),
            Self::Log(kind, subject, detail) => (2_u8, (kind, (subject, detail))).write(out),
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Some(match u8::read(input)? {
            0 => Self::End(next(input)?, next(input)?, next(input)?, next(input)?),
            1 => Self::Forget(next(input)?, next(input)?),
            2 => Self::Log(next(input)?, next(input)?, next(input)?),
            _ => return None,
        })
    }
}

impl Terms {
    /// No octets stand for no terms.
    pub(crate) fn encode(&self) -> Vec<u8> {
        if *self == Self::default() {
            Vec::new()
        } else {
            self.to_octets()
        }
    }

    pub(crate) fn decode(octets: &[u8]) -> Option<Self> {
        if octets.is_empty() {
            Some(Self::default())
        } else {
            Self::from_octets(octets)
        }
    }
}
