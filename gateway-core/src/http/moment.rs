//! Times in queries.

use std::borrow::Cow;
use std::str::FromStr;

use utoipa::openapi::schema::{AnyOfBuilder, KnownFormat, ObjectBuilder, SchemaFormat, Type};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::history::UnixTime;

/// A date in UTC, or any RFC 3339 time. Times before 1970 all stand for its start.
pub(super) struct Moment(pub UnixTime);

/// The calendar repeats after 400 years, so adding 2,000 keeps a date valid or invalid.
const YEARS_AHEAD: u16 = 2000;
const MICROS_AHEAD: i64 = 5 * 146_097 * 86_400 * 1_000_000;

impl FromStr for Moment {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let read = || {
            let text = text.to_ascii_uppercase();
            let (local, offset) = split_offset(&text)?;
            let (year, rest) = local.split_at_checked(4)?;
            let (local, ahead) = match number(year)? as u16 {
                year @ ..1970 => (format!("{}{rest}", year + YEARS_AHEAD), MICROS_AHEAD),
                _ => (local.to_owned(), 0),
            };
            let micros = i64::try_from(local.parse::<UnixTime>().ok()?.0).ok()?;
            Some((micros - ahead - offset * 60_000_000).max(0) as u64)
        };
        read().map(|micros| Self(UnixTime(micros))).ok_or(
            "write a time such as 2026-03-01, 2026-03-01T18:30:00Z or 2026-03-01T19:30:00+01:00",
        )
    }
}

/// The local time, and how many minutes that is ahead of UTC.
fn split_offset(text: &str) -> Option<(&str, i64)> {
    // A plus sign that was not escaped arrives as a space.
    let Some(at) = text.rfind(['+', '-', ' ']).filter(|&at| at >= 19) else {
        return Some((text, 0));
    };
    let (hours, minutes) = text[at + 1..].split_once(':')?;
    let (hours, minutes) = (number(hours)?, number(minutes)?);
    let sign = if text[at..].starts_with('-') { -1 } else { 1 };
    let is_valid = text.len() == at + 6 && hours < 24 && minutes < 60;
    is_valid.then(|| (&text[..at], sign * (hours * 60 + minutes)))
}

fn number(digits: &str) -> Option<i64> {
    let is_plain = digits.bytes().all(|digit| digit.is_ascii_digit());
    digits.parse().ok().filter(|_| is_plain)
}

impl PartialSchema for Moment {
    fn schema() -> RefOr<Schema> {
        let form = |format| {
            let text = ObjectBuilder::new().schema_type(Type::String);
            text.format(Some(SchemaFormat::KnownFormat(format)))
        };
        let forms = AnyOfBuilder::new().item(form(KnownFormat::DateTime));
        Schema::AnyOf(forms.item(form(KnownFormat::Date)).build()).into()
    }
}

impl ToSchema for Moment {
    fn name() -> Cow<'static, str> {
        "Moment".into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn offsets_are_taken_off() {
        let read = |text: &str| text.parse().map(|Moment(time)| time.to_string());
        for (text, utc) in [
            ("2026-03-01", "2026-03-01T00:00:00.000000Z"),
            ("2026-03-01t19:30:00.5z", "2026-03-01T19:30:00.500000Z"),
            ("2026-03-01T00:30:00+01:00", "2026-02-28T23:30:00.000000Z"),
            ("2026-03-01T00:30:00 01:00", "2026-02-28T23:30:00.000000Z"),
            ("1969-12-31T23:00:00-05:30", "1970-01-01T04:30:00.000000Z"),
            ("0004-02-29", "1970-01-01T00:00:00.000000Z"),
        ] {
            assert_eq!(read(text).as_deref(), Ok(utc));
        }
        for text in [
            "",
            "noon",
            "1900-02-29",
            "2026-03-01T00:30:00+24:00",
            "202é-03-01",
        ] {
            assert!(read(text).is_err(), "{text}");
        }
    }
}
