//! Reads the time zone, the location, weekdays and times of day.

use jiff::Timestamp;
use toml::Spanned;

use crate::config::tables::File;
use crate::config::text::error::Fault;
use crate::config::text::values::{Name, Names, choice};
use crate::quantity;
use crate::site::calendar::{Calendar, Days, Mark, TimeOfDay};

/// The zone's changes are recorded from 2020 until 2100.
const YEARS: [Timestamp; 2] = [
    Timestamp::constant(1_577_836_800, 0),
    Timestamp::constant(4_102_444_800, 0),
];
const WEEK: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
/// The most seconds before or after sunrise or sunset.
const MAX_SHIFT: u64 = 6 * 3600;

pub(super) fn read(file: &File) -> Result<Calendar, Fault> {
    let mut calendar = Calendar {
        location: file.location.as_ref().map(location).transpose()?,
        ..Calendar::default()
    };
    if let Some(name) = &file.timezone {
        let zone = jiff::tz::db()
            .get(name.get_ref().trim())
            .ok()
            .filter(|it| !it.is_unknown());
        let zone = zone.ok_or_else(|| {
            let known = Vec::from_iter(jiff::tz::db().available().map(|it| it.to_string()));
            let known = known.iter().map(String::as_str);
            let mut fault = Fault::unknown(name, "time zone", name.get_ref(), known);
            fault.message += " (write an IANA name, like \"Europe/Berlin\")";
            fault
        })?;
        let changes = zone.following(YEARS[0]).map(|it| it.timestamp());
        let times = [YEARS[0]]
            .into_iter()
            .chain(changes.take_while(|&it| it < YEARS[1]));
        let offset = |time: Timestamp| (time.as_second(), zone.to_offset(time).seconds().into());
        calendar.offsets = times.map(offset).collect();
        calendar.zone = zone.iana_name().unwrap_or_default().to_owned();
    }
    Ok(calendar)
}

/// Takes `[52.52, 13.40]`, `"52.52, 13.40"` or `{ latitude = 52.52, longitude = 13.40 }`.
fn location(place: &Spanned<toml::Value>) -> Result<(i64, i64), Fault> {
    let number = |it: &toml::Value| it.as_float().or(it.as_integer().map(|it| it as f64));
    let degrees: Vec<_> = match place.get_ref() {
        toml::Value::Array(pair) => pair.iter().map(number).collect(),
        toml::Value::String(text) => text.split(',').map(|it| it.trim().parse().ok()).collect(),
        toml::Value::Table(table) if table.len() == 2 => {
            Vec::from(["latitude", "longitude"].map(|key| table.get(key).and_then(number)))
        }
        _ => Vec::new(),
    };
    match degrees[..] {
        [Some(north), Some(east)] if north.abs() <= 90.0 && east.abs() <= 180.0 => {
            Ok(((north * 1e6).round() as i64, (east * 1e6).round() as i64))
        }
        _ => Err(Fault::at(
            place,
            "write degrees north and east, like [52.52, 13.40]",
        )),
    }
}

impl Calendar {
    pub(super) fn days(&self, names: Option<&Names>) -> Result<Days, Fault> {
        let Some(names) = names else {
            return Ok(Days::default());
        };
        self.require_zone(&names.0)?;
        let short = WEEK.into_iter().map(|name| &name[..3]).zip(0..);
        let choices = Vec::from_iter(short.chain(WEEK.into_iter().zip(0..)));
        let bit = |name: &Name| Ok(1 << choice::<u8>(name, "day", &choices)?);
        let bits = names
            .to_vec()
            .iter()
            .map(bit)
            .collect::<Result<Vec<u8>, Fault>>()?;
        let days = bits.into_iter().reduce(|a, b| a | b).map(Days);
        days.ok_or_else(|| Fault::at(&names.0, "name at least one day"))
    }

    /// Reads `22:00-06:00`, or `sunset-30min-sunrise`.
    pub(super) fn hours(&self, place: &Name) -> Result<(TimeOfDay, TimeOfDay), Fault> {
        let text = plain(place.get_ref()).replace("to", "-");
        let mut pairs = text
            .match_indices('-')
            .filter_map(|(at, _)| time_of_day(&text[..at]).zip(time_of_day(&text[at + 1..])));
        let problem = "write two different times, like \"22:00-06:00\" or \"sunset-sunrise\"";
        let (from, to) = pairs
            .find(|it| it.0 != it.1)
            .ok_or_else(|| Fault::at(place, problem))?;
        Ok((self.checked(place, from)?, self.checked(place, to)?))
    }

    /// Reads `18:30` or `sunset-30min`. `None` if it is neither.
    pub(super) fn time<T>(
        &self,
        place: &Spanned<T>,
        text: &str,
    ) -> Option<Result<TimeOfDay, Fault>> {
        Some(self.checked(place, time_of_day(&plain(text))?))
    }

    fn checked<T>(&self, place: &Spanned<T>, time: TimeOfDay) -> Result<TimeOfDay, Fault> {
        match time.0 {
            Mark::Midnight => self.require_zone(place)?,
            _ if self.location.is_some() => {}
            _ => {
                return Err(Fault::at(
                    place,
                    "the sun needs the site's place: location = [52.52, 13.40]",
                ));
            }
        }
        Ok(time)
    }

    fn require_zone<T>(&self, place: &Spanned<T>) -> Result<(), Fault> {
        let problem = "a local time or day goes with its zone: put timezone = \"Europe/Berlin\", or yours, above the first table";
        if self.offsets.is_empty() {
            Err(Fault::at(place, problem))
        } else {
            Ok(())
        }
    }
}

/// In lower case, without spaces, and with the dashes of a word processor put right.
fn plain(text: &str) -> String {
    text.to_lowercase()
        .replace(['−', '–', '—'], "-")
        .replace(char::is_whitespace, "")
}

fn time_of_day(text: &str) -> Option<TimeOfDay> {
    for (word, mark) in [("sunrise", Mark::Sunrise), ("sunset", Mark::Sunset)] {
        let Some(shift) = text.strip_prefix(word) else {
            continue;
        };
        let (sign, span) = match shift.split_at_checked(1) {
            None if shift.is_empty() => return Some(TimeOfDay(mark, 0)),
            Some(("+", span)) => (1, span),
            Some(("-", span)) => (-1, span),
            _ => return None,
        };
        // A bare number would be seconds, where most people mean minutes.
        let span = quantity::duration(span)
            .ok()
            .filter(|_| span.ends_with(char::is_alphabetic));
        let seconds = span.map(|it| it.as_secs()).filter(|&it| it <= MAX_SHIFT)?;
        return Some(TimeOfDay(mark, sign * seconds.cast_signed()));
    }
    let mut fields = text.split(':').enumerate().map(|(position, field)| {
        let is_digits =
            field.bytes().all(|it| it.is_ascii_digit()) && (position == 0 || field.len() == 2);
        field
            .parse::<u8>()
            .ok()
            .filter(|&it| is_digits && it < 60)
            .map(i64::from)
    });
    let seconds =
        fields.next()?? * 3600 + fields.next()?? * 60 + fields.next().unwrap_or(Some(0))?;
    (seconds <= 86_400 && fields.next().is_none()).then_some(TimeOfDay(Mark::Midnight, seconds))
}
