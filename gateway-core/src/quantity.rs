//! Quantities as people type them: `2e6`, `2M`, `868.3 MHz`, `500k`, `15s`, `2026-03-01`.

use std::time::{Duration, SystemTime};

use jiff::civil::{Time, date};
use jiff::fmt::temporal::Pieces;

/// Text that is not the quantity that was wanted.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {wanted}{}", hint(text))]
pub struct QuantityError {
    text: String,
    wanted: &'static str,
}

/// A frequency or a rate, which may be negative.
///
/// ```
/// assert_eq!(tiot_gateway::quantity::hertz("868.3 MHz"), Ok(868_300_000.0));
/// ```
pub fn hertz(text: &str) -> Result<f64, QuantityError> {
    const UNITS: [&str; 9] = [
        "hz", "sps", "s/s", "bps", "b/s", "bit/s", "chip/s", "bd", "baud",
    ];
    let parsed = split(text).and_then(|(number, unit)| {
        let prefix = UNITS.iter().find_map(|name| unit.strip_suffix(name));
        // No radio works in millihertz, so `mhz` in any letter case is megahertz.
        let exponent = match prefix.unwrap_or(&unit) {
            "" => 0,
            "k" => 3,
            "m" => 6,
            "g" => 9,
            _ => return None,
        };
        // Scaling in decimal keeps 868.3 MHz a whole number of hertz.
        let value: f64 = format!("{number}e{exponent}").parse().ok()?;
        value.is_finite().then_some(value)
    });
    parsed.ok_or_else(|| QuantityError {
        text: text.to_owned(),
        wanted: "a frequency or rate such as 2e6, 500k or 868.3MHz",
    })
}

/// A date, or a time as RFC 3339 writes it. Without an offset it is in UTC.
///
/// ```
/// use tiot_gateway::quantity::time;
/// assert_eq!(time("2026-01-01T01:00:20+01:00"), time("2026-01-01 00:00:20"));
/// ```
pub fn time(text: &str) -> Option<SystemTime> {
    let mut text = text.trim().replace(" +", "+").replace(" -", "-");
    // In a URL, a plus sign that was not escaped arrives as a space.
    if let Some(at) = text.rfind(' ').filter(|&at| text[..at].contains(':')) {
        text.replace_range(at..=at, "+");
    }
    // RFC 3339 allows any number of decimals, and jiff nine.
    if let Some(start) = text.find('.').map(|point| point + 1) {
        let decimals = text[start..].bytes().take_while(u8::is_ascii_digit).count();
        text.drain(start + decimals.min(9)..start + decimals);
    }
    // Without hyphens, a number of seconds could pass for a date.
    let pieces = Pieces::parse(&text)
        .ok()
        .filter(|_| text.find('-') == Some(4))?;
    let east = match (pieces.to_numeric_offset(), pieces.time_zone_annotation()) {
        (Some(offset), _) if offset.seconds().abs() < 86_400 => {
            offset.duration_since(jiff::tz::Offset::UTC)
        }
        (None, None) => jiff::SignedDuration::ZERO,
        _ => return None,
    };
    // jiff's own timestamps end a day before the year 9999 does.
    let local = pieces
        .date()
        .to_datetime(pieces.time().unwrap_or(Time::MIN));
    let since = local.duration_since(date(1970, 1, 1).into()) - east;
    match since.is_negative() {
        true => SystemTime::UNIX_EPOCH.checked_sub(since.unsigned_abs()),
        false => SystemTime::UNIX_EPOCH.checked_add(since.unsigned_abs()),
    }
}

/// A length of time. A bare number is in seconds.
pub fn duration(text: &str) -> Result<Duration, QuantityError> {
    let parsed = split(text).and_then(|(number, unit)| {
        let seconds = match unit.as_str() {
            // The micro sign, and the Greek letter.
            "us" | "\u{b5}s" | "\u{3bc}s" => 1e-6,
            "ms" | "msec" | "millisecond" | "milliseconds" => 1e-3,
            "" | "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            // To many, that is a month.
            "m" if text.contains('M') => return None,
            "m" | "min" | "mins" | "minute" | "minutes" => 60.0,
            "h" | "hr" | "hrs" | "hour" | "hours" => 3600.0,
            "d" | "day" | "days" => 86_400.0,
            _ => return None,
        };
        Duration::try_from_secs_f64(number * seconds).ok()
    });
    parsed.ok_or_else(|| QuantityError {
        text: text.to_owned(),
        wanted: "a length of time such as 250ms, 15s, 10min or 2h",
    })
}

/// A comma parts decimals for some and thousands for others, so it is not guessed at.
fn hint(text: &str) -> &'static str {
    let number = text.trim().trim_end_matches(|c: char| !c.is_ascii_digit());
    let is_grouped = |c: char| c.is_ascii_digit() || c.is_whitespace() || ",.'’-".contains(c);
    match number.chars().all(is_grouped) && !number.is_empty() && number.parse::<f64>().is_err() {
        true => "; write decimals with a point, and nothing between thousands",
        false => "",
    }
}

/// The leading number, and the unit after it in lower case.
fn split(text: &str) -> Option<(f64, String)> {
    let text = text.trim().replace('_', "").replace(['−', '–'], "-");
    let end = text.rfind(|c: char| c.is_ascii_digit() || c == '.')? + 1;
    let (number, unit) = text.split_at(end);
    Some((number.parse().ok()?, unit.trim().to_lowercase()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rates_in_every_spelling() {
        for text in [
            "2e6",
            "2M",
            "2MHz",
            "2 mhz",
            "2000k",
            "2_000_000",
            "2MS/s",
            "0.002G",
        ] {
            assert_eq!(hertz(text), Ok(2e6), "{text}");
        }
        assert_eq!(hertz("-2.5M"), Ok(-2.5e6));
        for text in ["", "M", "2,5M", "2 parsecs", "inf", "NaN", "1e999", "15s"] {
            assert!(hertz(text).is_err(), "{text}");
        }
    }

    #[test]
    fn durations_in_every_spelling() {
        for text in [
            "90",
            "90s",
            "1.5min",
            "1.5 m",
            "90000ms",
            "90\u{a0}Seconds",
            "9e7\u{3bc}s",
        ] {
            assert_eq!(duration(text), Ok(Duration::from_secs(90)), "{text}");
        }
        for text in ["-1s", "soon", "1e30d", "5 kHz", "1M", "1,5s", "1h30m"] {
            assert!(duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn offsets_are_taken_off_times() {
        let read = |text: &str| {
            text.parse::<crate::history::UnixTime>()
                .map(|time| time.to_string())
        };
        for (text, utc) in [
            ("2026-03-01", "2026-03-01T00:00:00.000000Z"),
            ("2026-03-01t19:30:00.5z", "2026-03-01T19:30:00.500000Z"),
            (
                "2026-03-01 19:30:00.12345678912",
                "2026-03-01T19:30:00.123456Z",
            ),
            ("2026-01-01T01:00:20.5+01:00", "2026-01-01T00:00:20.500000Z"),
            ("2026-01-01T01:00:20+01:00", "2026-01-01T00:00:20.000000Z"),
            ("2026-03-01T00:30:00 01:00", "2026-02-28T23:30:00.000000Z"),
            ("2026-03-01 00:30:00 +0100", "2026-02-28T23:30:00.000000Z"),
            ("1969-12-31T23:00:00-05:30", "1970-01-01T04:30:00.000000Z"),
            ("2016-12-31T23:59:60Z", "2016-12-31T23:59:59.000000Z"),
            ("0004-02-29", "1970-01-01T00:00:00.000000Z"),
            ("9999-12-31T23:59:59Z", "9999-12-31T23:59:59.000000Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(utc), "{text}");
        }
        for text in [
            "",
            "noon",
            "20260301",
            "1900-02-29",
            "2026-03-01T00:30:00+24:00",
            "2026-03-01T00:30:00[Europe/Paris]",
            "202é-03-01",
        ] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
