//! Checks the `[[schedule]]` tables.

use tiot_protocol::Span;

use super::names::{MAX_AGENT_HANDLERS, agent_handler, distinct};
use crate::config::tables;
use crate::config::text::error::Fault;
use crate::site::calendar::Days;
use crate::site::{SCHEDULE, Schedule, Site, Terms};

const DAY: Span = Span::secs(86_400);

pub(crate) fn add(
    site: &mut Site,
    terms: &mut Terms,
    tables: &[tables::Schedule],
) -> Result<(), Fault> {
    let names = tables.iter().map(|table| &table.name);
    distinct("schedule", names, MAX_AGENT_HANDLERS)?;
    for table in tables {
        let handler = agent_handler(site, SCHEDULE, "schedule", &table.name)?;
        let (days, mut local) = (terms.calendar.days(table.days.as_ref())?, None);
        let (period, offset) = match (&table.every, &table.at) {
            (Some(every), None) => (every.span(Span::secs(1), DAY * 366)?, Span::ZERO),
            (None, Some(at)) => {
                let text = at
                    .get_ref()
                    .as_str()
                    .map_or(at.get_ref().to_string(), str::to_owned);
                let problem = "write a time of day with its zone, like \"18:30Z\" or \"18:30+01:00\"; \
                    with the site's timezone, \"18:30\"; or with its location, \"sunset-30min\"";
                let fixed = time_of_day(&text);
                if fixed.is_none() {
                    local = Some(
                        terms
                            .calendar
                            .time(at, &text)
                            .ok_or_else(|| Fault::at(at, problem))??,
                    );
                }
                (DAY, fixed.unwrap_or_default())
            }
            _ => {
                let problem = "a schedule has either `every` or `at`";
                return Err(Fault::at(&table.name, problem));
            }
        };
        if local.is_some() || days != Days::default() {
            terms.timetables.insert(handler, (local, days));
        }
        site.schedules.push(Schedule {
            handler,
            period,
            offset,
        });
    }
    Ok(())
}

/// The time since midnight UTC.
fn time_of_day(text: &str) -> Option<Span> {
    let minutes = |clock: &str| {
        let (hours, minutes) = clock.trim().split_once(':')?;
        let is_digits = |text: &str| text.bytes().all(|octet| octet.is_ascii_digit());
        (is_digits(hours) && is_digits(minutes) && minutes.len() == 2).then_some(())?;
        let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
        (hours < 24 && minutes < 60).then(|| i64::from(hours) * 60 + i64::from(minutes))
    };
    let text = text.trim().to_lowercase().replace(['−', '–'], "-");
    let (clock, zone) = text.split_at(text.find(['z', 'u', '+', '-'])?);
    let east = match zone.strip_prefix("utc").unwrap_or(zone).trim_start() {
        "z" | "" => 0,
        offset => match offset.split_at_checked(1)? {
            ("+", east) => minutes(east)?,
            ("-", west) => -minutes(west)?,
            _ => return None,
        },
    };
    let minute = (minutes(clock)? - east).rem_euclid(24 * 60);
    Some(Span::secs(minute as u64 * 60))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_of_day_needs_its_zone() {
        let utc = |hours: u64, minutes: u64| Some(Span::secs(hours * 3600 + minutes * 60));
        assert_eq!(time_of_day("18:30Z"), utc(18, 30));
        assert_eq!(time_of_day("18:30 UTC"), utc(18, 30));
        assert_eq!(time_of_day("0:15 +01:00"), utc(23, 15));
        assert_eq!(time_of_day("22:00-05:30"), utc(3, 30));
        assert_eq!(time_of_day("22:00 utc−05:30"), utc(3, 30));
        for text in [
            "18:30",
            "24:00Z",
            "6pm",
            "6:30pm Z",
            "18:3Z",
            "18:30+1",
            "Z",
            "1:00 UTCé",
        ] {
            assert_eq!(time_of_day(text), None, "{text}");
        }
    }
}
