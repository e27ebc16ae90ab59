//! The time of day, and the schedules that follow it.

use tiot_protocol::{ChainId, Instant, Span};

use super::{Gateway, Timer, journal};
use crate::history::UnixTime;
use crate::site::{Handler, SCHEDULE, Schedule};

/// A turn that the clock jumps over is still taken, if it is no later than this.
const MAX_LATENESS: Span = Span::secs(60);

/// What keeps a schedule from repeating its last turn.
pub(super) struct Rest {
    /// A schedule that has been changed starts afresh.
    schedule: Schedule,
    /// Half a period after the turn, or after the start if the turn was before that.
    until: Instant,
    /// The time of a turn before the start. Only a clock that is behind it calls for a rest.
    recorded: Option<UnixTime>,
}

impl Rest {
    fn new(schedule: Schedule, recorded: Option<UnixTime>, now: Instant) -> Self {
        Self {
            schedule,
            until: now + Span(schedule.period.0 / 2),
            recorded,
        }
    }
}

impl Gateway {
    /// Replaces [`Setup::epoch`](super::Setup::epoch) after the host's clock has been set.
    /// Schedules follow it, but none fires within half a period of its last turn.
    pub fn set_epoch(&mut self, now: Instant, epoch: UnixTime) {
        self.run_timers(now);
        let before = self.time_of_day(now);
        self.epoch = epoch;
        let after = self.time_of_day(now);
        for round in self.rounds.values_mut() {
            round.queue.follow_clock(before, after);
        }
        let earliest = UnixTime(after.0.saturating_sub(MAX_LATENESS.0));
        self.arm_schedules(before.clamp(earliest, after), now);
    }

    pub(super) fn time_of_day(&self, now: Instant) -> UnixTime {
        UnixTime(self.epoch.0.saturating_add(now.0))
    }

    pub(super) fn fire_schedule(&mut self, position: usize, now: Instant) {
        let Some(&schedule) = self.site.schedules.get(position) else {
            return;
        };
        let handler = Handler {
            device: SCHEDULE,
            id: schedule.handler,
        };
        // A schedule has a coin too: it skips its turn while its last event is pending.
        let has_coin = |chain: &ChainId| {
            let mut waiting = self
                .rounds
                .get(chain)
                .into_iter()
                .flat_map(|round| round.queue.iter());
            waiting.all(|pending| Handler::of(&pending.record.event) != handler)
        };
        let time = self.time_of_day(now);
        if let Some(chain) = self.site.home(handler).filter(has_coin)
            && self.admit_own(handler, chain, None, now).is_ok()
        {
            // In one batch with the event, so that a crash leaves both or neither.
            let (key, turn) = (journal::turn_key(schedule.handler), (schedule, time));
            self.writer.journal.insert(key, journal::value(&turn));
        }
        self.resting
            .insert(schedule.handler, Rest::new(schedule, None, now));
        self.arm_schedule(position, time, now);
    }

    /// Takes up the last turns from before the start.
    pub(super) fn restore_turns(&mut self, turns: Vec<(Schedule, UnixTime)>, now: Instant) {
        for (schedule, time) in turns {
            self.resting
                .insert(schedule.handler, Rest::new(schedule, Some(time), now));
        }
    }

    pub(super) fn arm_schedules(&mut self, after: UnixTime, now: Instant) {
        for position in 0..self.site.schedules.len() {
            self.arm_schedule(position, after, now);
        }
    }

    /// Sets a schedule's timer for its first turn after `after`, which may be due already.
    fn arm_schedule(&mut self, position: usize, after: UnixTime, now: Instant) {
        let schedule = self.site.schedules[position];
        let rest = self.resting.get(&schedule.handler);
        let end_of = |rest: &Rest| {
            let past = rest.recorded.filter(|&turn| turn <= self.time_of_day(now));
            past.unwrap_or(self.time_of_day(rest.until))
        };
        let rest = rest.filter(|rest| rest.schedule == schedule);
        let after = rest.map_or(after, |rest| after.max(end_of(rest)));
        let period = schedule.period.0.max(1);
        let elapsed = after.0.saturating_sub(schedule.offset.0) % period;
        let turn = after.0.saturating_add(period - elapsed);
        let wait = Span(turn.saturating_sub(self.time_of_day(now).0));
        self.timers.set(Timer::Schedule(position), now + wait);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::{InvokeError, Setup};
    use crate::history::{Journal, MemoryArchive, State};
    use crate::keys::Keys;
    use crate::site::Site;

    const MINUTE: i64 = 60;
    const DAY: i64 = 86_400;
    const SITE: &str = r#"
        name = "shed"
        radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }]
        device = [{ name = "lamp", radio = "fsk", handlers = ["on"] }]
        schedule = [{ name = "dusk", at = "18:00Z" }]
        chain = [{ name = "light", rule = [{ when = "schedule:dusk", then = "lamp:on" }] }]"#;

    fn at(seconds: i64) -> Instant {
        Instant(seconds as u64 * 1_000_000)
    }

    /// The epoch of a clock that is so many seconds ahead of the first, which starts at 17:50.
    fn epoch(ahead: i64) -> UnixTime {
        UnixTime(at(20_000 * DAY + 1070 * MINUTE + ahead).0)
    }

    fn sync(gateway: &mut Gateway, now: Instant) {
        while gateway.poll_write(now).unwrap().is_some() {
            gateway.handle_durable(now);
        }
    }

    fn start(state: State, journal: Journal, epoch: UnixTime) -> Gateway {
        let setup = Setup {
            site: Site::parse(SITE).unwrap(),
            keys: Keys::new([3; 32]),
            state,
            journal,
            archive: Box::new(MemoryArchive::default()),
            epoch,
            latency: Span::ZERO,
        };
        let mut gateway = Gateway::new(setup, at(0));
        sync(&mut gateway, at(0));
        gateway
    }

    fn gateway() -> Gateway {
        start(State::default(), Journal::new(), epoch(0))
    }

    /// The seconds at which the schedule fires in a day and a half, if the clock is set at `when`.
    fn firings(mut gateway: Gateway, when: i64, ahead: i64) -> Vec<i64> {
        let mut firings = Vec::new();
        for second in (0..DAY * 3 / 2).step_by(10) {
            if second == when {
                gateway.set_epoch(at(second), epoch(ahead));
            }
            sync(&mut gateway, at(second));
            for round in gateway.rounds.values_mut() {
                let fired: Vec<_> = round.queue.iter().map(|it| it.sequence).collect();
                firings.extend(fired.iter().map(|_| second));
                round.queue.remove(&fired);
            }
        }
        firings
    }

    #[test]
    fn a_schedule_follows_the_clock_and_takes_no_turn_twice() {
        for (when, ahead, expected) in [
            (100, 0, &[600, DAY + 600][..]),
            (100, 9 * DAY + 200, &[400, DAY + 400]),
            (100, -9 * DAY - 200, &[800, DAY + 800]),
            // Back over the turn that has just been taken, or is due at that moment.
            (660, -300, &[600, DAY + 900]),
            (600, -10, &[600, DAY + 610]),
            // Forward over a turn: by a little, and by much.
            (590, 30, &[590, DAY + 570]),
            (590, 3600, &[DAY - 3000]),
        ] {
            assert_eq!(
                firings(gateway(), when, ahead),
                expected,
                "{ahead} s at {when}"
            );
        }
    }

    #[test]
    fn a_restart_with_the_clock_set_back_repeats_no_turn_and_loses_none() {
        let mut first = gateway();
        let written = first.poll_write(at(600)).unwrap().unwrap().journal;
        // Its event has been registered since, and has left the journal.
        let kept = written.into_iter().filter(|(key, _)| key[0] != b'e');
        let journal: Journal = kept.map(|(key, value)| (key, value.unwrap())).collect();
        for (at_start, at_100, expected) in [
            // It starts at 17:55, and then at 17:55 of the day before.
            (300, 300, &[DAY + 300][..]),
            (300 - DAY, 300 - DAY, &[DAY + 300]),
            // A stale clock is put right: to just after the turn, and to just before the next.
            (300, 530, &[DAY + 70]),
            (300, DAY, &[600, DAY + 600]),
            // A right clock loses no turn, and repeats none if it is then set back.
            (DAY + 590, DAY + 590, &[10, DAY + 10]),
            (700, 0, &[DAY + 600]),
        ] {
            let second = start(first.state.clone(), journal.clone(), epoch(at_start));
            assert_eq!(
                firings(second, 100, at_100),
                expected,
                "{at_start}, {at_100}"
            );
        }
    }

    #[test]
    fn an_agent_that_has_used_up_its_counter_is_refused() {
        let mut gateway = gateway();
        let lamp = gateway.site.find_handler("lamp:on").unwrap();
        gateway.invoke(at(0), "ann", lamp).unwrap();
        let queue = &mut gateway.rounds.values_mut().next().unwrap().queue;
        let mut late = queue.iter().next().unwrap().record.clone();
        late.event.counter.0 = u32::MAX - 1;
        queue.push(2, late);
        assert_eq!(gateway.invoke(at(0), "ann", lamp).unwrap().0, u32::MAX);
        assert_eq!(
            gateway.invoke(at(0), "ann", lamp),
            Err(InvokeError::Exhausted)
        );
    }

    #[test]
    fn a_turn_that_comes_while_a_new_site_is_written_is_taken() {
        let mut gateway = gateway();
        let text = SITE.replace(r#"["on"]"#, r#"["on", "off"]"#);
        let changed = gateway.change_site(|old| Site::parse_after(&text, Some(old)));
        assert!(changed.unwrap() && gateway.poll_write(at(599)).unwrap().is_some());
        gateway.handle_durable(at(601));
        assert_eq!(gateway.pending().count(), 1);
    }

    #[test]
    fn an_event_keeps_its_time_and_its_age() {
        let mut gateway = gateway();
        gateway.set_epoch(at(600), epoch(-DAY));
        let mut waiting = gateway.rounds.values().flat_map(|round| round.queue.iter());
        let event = waiting.next().unwrap();
        assert_eq!(event.record.time, epoch(600));
        assert_eq!(event.age(gateway.time_of_day(at(605))), Span::secs(5));
    }
}
