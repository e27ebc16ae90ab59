//! Local time, weekdays and the sun. Times here are seconds since 1970, and days count from then.
//!
//! The ledger records the zone's offsets themselves, and the sun's course is computed in software
//! floating point. So every verifier reaches the same verdict, whatever its own time-zone data.

const DAY: i64 = 86_400;
const NOON: i64 = DAY / 2;
/// 1 January 2000, from whose noon the sun's course is reckoned.
const J2000: i64 = 10_957;

/// A site's time zone and place. The default is UTC, nowhere.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Calendar {
    pub zone: String,
    /// From each of these times on, local time is so many seconds ahead of UTC.
    pub offsets: Vec<(i64, i64)>,
    /// North and east, in millionths of a degree.
    pub location: Option<(i64, i64)>,
}

/// So many seconds after local midnight, sunrise or sunset.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TimeOfDay(pub Mark, pub i64);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    Midnight,
    Sunrise,
    Sunset,
}

/// Weekdays, with Monday as the lowest bit. None stands for all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Days(pub u8);

impl Days {
    fn has(self, day: i64) -> bool {
        // Day 0 was a Thursday.
        self.0 == 0 || self.0 >> (day + 3).rem_euclid(7) & 1 == 1
    }
}

impl Calendar {
    pub fn is_on(&self, days: Days, time: i64) -> bool {
        days.has(self.day(time))
    }

    pub fn is_between(&self, (from, to): (TimeOfDay, TimeOfDay), time: i64) -> bool {
        // Whether a stretch passes midnight must not depend on the season. "sunset-22:00" is empty
        // on a day when the sun sets later, and does not last until the next evening.
        let earliest = [from.1, 0, NOON][from.0 as usize];
        let latest = [to.1, NOON, DAY][to.0 as usize];
        let (today, later) = (self.day(time), i64::from(earliest >= latest));
        (today - 1..=today + 1)
            .any(|day| (self.at(day, from)..self.at(day + later, to)).contains(&time))
    }

    /// The first moment after `time` that is this time of day on one of these days.
    pub fn next(&self, time_of_day: TimeOfDay, days: Days, time: i64) -> Option<i64> {
        let week = (self.day(time) - 1..).take(10).filter(|&day| days.has(day));
        week.map(|day| self.at(day, time_of_day))
            .find(|&next| next > time)
    }

    fn offset(&self, time: i64) -> i64 {
        let changes = self.offsets.partition_point(|&(since, _)| since <= time);
        self.offsets
            .get(changes.saturating_sub(1))
            .map_or(0, |it| it.1)
    }

    fn day(&self, time: i64) -> i64 {
        (time + self.offset(time)).div_euclid(DAY)
    }

    fn at(&self, day: i64, TimeOfDay(mark, seconds): TimeOfDay) -> i64 {
        match mark {
            Mark::Midnight => self.universal(day * DAY + seconds),
            Mark::Sunrise => self.sun(day, -1.0) + seconds,
            Mark::Sunset => self.sun(day, 1.0) + seconds,
        }
    }

    /// A local time that comes twice means the first, and one that is skipped comes so much later.
    fn universal(&self, local: i64) -> i64 {
        let [before, after] = [-DAY, DAY].map(|shift| self.offset(local + shift));
        let holds = |offset| self.offset(local - offset) == offset;
        local
            - if holds(after) && !holds(before) {
                after
            } else {
                before
            }
    }

    /// Sunrise or sunset, by the sunrise equation, which is good to about two minutes outside the
    /// polar circles. In the polar night both are at noon, and under the midnight sun at midnight.
    fn sun(&self, day: i64, side: f64) -> i64 {
        let (north, east) = self.location.unwrap_or_default();
        let (sin, latitude) = (|it: f64| libm::sin(it.to_radians()), north as f64 / 1e6);
        // Near the date line the local day is not the one that the longitude suggests.
        let (clock_noon, lead) = (self.universal(day * DAY + NOON), east * 240 / 1_000_000);
        let days = ((clock_noon + lead).div_euclid(DAY) - J2000) as f64 - east as f64 / 360e6;
        let anomaly = 357.5291 + 0.985_600_28 * days;
        let centre = 1.9148 * sin(anomaly) + 0.02 * sin(2.0 * anomaly);
        let longitude = anomaly + centre + 282.9372 + 4.707e-5 * days;
        let noon = days + 0.0053 * sin(anomaly) - 0.0069 * sin(2.0 * longitude);
        let declination = libm::asin(sin(longitude) * sin(23.4397)).to_degrees();
        let cosine = (sin(-0.833) - sin(latitude) * sin(declination))
            / (sin(90.0 - latitude) * sin(90.0 - declination));
        let half_day = libm::acos(cosine.clamp(-1.0, 1.0)).to_degrees() / 360.0;
        J2000 * DAY + NOON + ((noon + side * half_day) * DAY as f64) as i64
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NIGHT: (TimeOfDay, TimeOfDay) = (TimeOfDay(Mark::Sunset, 0), TimeOfDay(Mark::Sunrise, 0));

    fn time(text: &str) -> i64 {
        text.parse::<jiff::Timestamp>().unwrap().as_second()
    }

    fn place(north: f64, east: f64, offsets: &[(&str, i64)]) -> Calendar {
        Calendar {
            zone: String::new(),
            offsets: offsets.iter().map(|it| (time(it.0), it.1 * 3600)).collect(),
            location: Some(((north * 1e6) as i64, (east * 1e6) as i64)),
        }
    }

    fn berlin() -> Calendar {
        let changes = [
            ("2025-10-26T01:00Z", 1),
            ("2026-03-29T01:00Z", 2),
            ("2026-10-25T01:00Z", 1),
        ];
        place(52.52, 13.405, &changes)
    }

    #[test]
    fn a_local_time_comes_once_on_the_days_when_the_clocks_change() {
        let next = |after| berlin().next(TimeOfDay(Mark::Midnight, 9000), Days(0), time(after));
        assert_eq!(
            next("2026-03-28T12:00Z"),
            Some(time("2026-03-29T03:30+02:00"))
        );
        assert_eq!(
            next("2026-10-24T12:00Z"),
            Some(time("2026-10-25T02:30+02:00"))
        );
        assert_eq!(
            next("2026-10-25T02:30+02:00"),
            Some(time("2026-10-26T02:30+01:00"))
        );
    }

    #[test]
    fn the_sun_keeps_to_the_almanac() {
        let sydney = place(-33.87, 151.21, &[("2026-01-01T00:00Z", 11)]);
        for (calendar, mark, expected) in [
            (berlin(), Mark::Sunrise, "2026-06-21T04:43+02:00"),
            (berlin(), Mark::Sunset, "2026-06-21T21:33+02:00"),
            (berlin(), Mark::Sunset, "2026-12-21T15:54+01:00"),
            (sydney, Mark::Sunset, "2026-12-21T20:05+11:00"),
        ] {
            let found = calendar.next(TimeOfDay(mark, 0), Days(0), time(expected) - 3600);
            assert!((found.unwrap() - time(expected)).abs() < 150, "{expected}");
        }
    }

    #[test]
    fn hours_hold_across_midnight_and_beyond_the_polar_circle() {
        let evening = (NIGHT.0, TimeOfDay(Mark::Midnight, 21 * 3600));
        assert!(berlin().is_between(evening, time("2026-12-21T17:00Z")));
        assert!(!berlin().is_between(evening, time("2026-06-21T22:00Z")));
        assert!(berlin().is_between(NIGHT, time("2026-06-21T01:00Z")));
        let svalbard = place(78.22, 15.63, &[]);
        assert!(svalbard.is_between(NIGHT, time("2026-12-21T12:00Z")));
        assert!(!svalbard.is_between(NIGHT, time("2026-06-21T00:00Z")));
    }
}
