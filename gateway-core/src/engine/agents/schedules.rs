//! When each schedule takes its next turn.

use std::collections::BTreeMap;

use tiot_protocol::{HandlerId, Instant, Span};

use crate::engine::agenda::Agenda;
use crate::history::UnixTime;
use crate::site::{Definition, Schedule};

pub(super) struct Schedules {
    /// By position in the site.
    timers: Agenda<usize>,
    last_turns: BTreeMap<HandlerId, LastTurn>,
    /// The journal's turns, until the site is in force.
    saved: Vec<(Schedule, UnixTime)>,
}

/// What keeps a schedule from repeating a turn when the clock is set back.
struct LastTurn {
    /// A schedule that has been changed starts afresh.
    schedule: Schedule,
    /// No turn comes before this: half a period after the last, or after the start.
    quiet_until: Instant,
    /// The time of a turn before the start. A clock that is past it needs no quiet time.
    recorded: Option<UnixTime>,
}

impl Schedules {
    pub fn new(saved: Vec<(Schedule, UnixTime)>) -> Self {
        Self {
            timers: Agenda::default(),
            last_turns: BTreeMap::new(),
            saved,
        }
    }

    pub fn next_due(&self) -> Option<Instant> {
        self.timers.first_due()
    }

    /// The next schedule that is due. Its timer is set for the turn after.
    pub fn take_turn(
        &mut self,
        site: &Definition,
        (now, time): (Instant, UnixTime),
    ) -> Option<Schedule> {
        let position = self.timers.pop_due(now)?;
        let schedule = *site.schedules.get(position)?;
        self.note_turn(schedule, None, now);
        self.arm(site, position, time, (now, time));
        // A local time has been set for one of its days already.
        match site.terms.timetables.get(&schedule.handler) {
            Some(&(None, days)) if !site.terms.calendar.is_on(days, time.seconds()) => None,
            _ => Some(schedule),
        }
    }

    pub fn arm_all(
        &mut self,
        site: &Definition,
        after: UnixTime,
        (now, time): (Instant, UnixTime),
    ) {
        for (schedule, turn) in std::mem::take(&mut self.saved) {
            self.note_turn(schedule, Some(turn), now);
        }
        for position in 0..site.schedules.len() {
            self.arm(site, position, after, (now, time));
        }
    }

    fn note_turn(&mut self, schedule: Schedule, recorded: Option<UnixTime>, now: Instant) {
        let turn = LastTurn {
            schedule,
            quiet_until: now + Span(schedule.period.0 / 2),
            recorded,
        };
        self.last_turns.insert(schedule.handler, turn);
    }

    /// Sets a schedule's timer for its first turn after `after`, which may be due already.
    fn arm(
        &mut self,
        site: &Definition,
        position: usize,
        after: UnixTime,
        (now, time): (Instant, UnixTime),
    ) {
        let schedule = site.schedules[position];
        let last = self.last_turns.get(&schedule.handler);
        let last = last.filter(|last| last.schedule == schedule).map(|last| {
            let quiet = UnixTime(time.0.saturating_sub(now.0)).at(last.quiet_until);
            last.recorded.filter(|&turn| turn <= time).unwrap_or(quiet)
        });
        let after = after.max(last.unwrap_or_default());
        let period = schedule.period.0.max(1);
        let elapsed = after.0.saturating_sub(schedule.offset.0) % period;
        let timetable = site.terms.timetables.get(&schedule.handler);
        let local =
            timetable.and_then(|&(at, days)| site.terms.calendar.next(at?, days, after.seconds()));
        let turn = local.map_or(after.0.saturating_add(period - elapsed), |it| {
            Span::secs(it.unsigned_abs()).0
        });
        self.timers
            .set(position, now + Span(turn.saturating_sub(time.0)));
    }
}
