//! What an event or a command may carry.

use core::num::NonZeroU8;

use crate::codec::{Put, Reader, Take, Writer};

/// A number as JSON writes it, `true` or `false`, or short text. It is kept as it is spelled, so
/// a device needs no floating point, and no digit changes on the way.
///
/// ```
/// use tiot_protocol::Value;
///
/// assert_eq!(Value::decimal(-114, 1).as_bytes(), b"-11.4");
/// assert_eq!(Value::parse(b"30.5")?.to_decimal(2), Some(3050));
/// assert!(Value::parse(b"eco")?.is_text());
/// # Ok::<(), tiot_protocol::ValueError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Value {
    /// Twice the length, plus 1 for text.
    header: NonZeroU8,
    octets: [u8; Self::MAX_OCTETS],
}

/// Why something cannot be a [`Value`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// It is empty or too long.
    #[error("a value has 1 to {} octets", Value::MAX_OCTETS)]
    Length,
    /// It has a control character.
    #[error("a value has no control character")]
    Control,
}

impl Value {
    /// The most octets of a text, or characters of a number.
    pub const MAX_OCTETS: usize = 32;

    /// Text in UTF-8, also if it looks like a number.
    pub fn text(text: &[u8]) -> Result<Self, ValueError> {
        if !(1..=Self::MAX_OCTETS).contains(&text.len()) {
            Err(ValueError::Length)
        } else if text.iter().any(u8::is_ascii_control) {
            Err(ValueError::Control)
        } else {
            Ok(Self::spelled(text, true))
        }
    }

    /// A number, `true` or `false` if JSON would read it so, and otherwise text.
    pub fn parse(spelling: &[u8]) -> Result<Self, ValueError> {
        Self::text(spelling)?;
        let is_literal = matches!(spelling, b"true" | b"false") || is_number(spelling);
        Ok(Self::spelled(spelling, !is_literal))
    }

    /// `units` with its last `places` digits, up to 29, after the point.
    pub fn decimal(units: i32, places: u8) -> Self {
        let (mut spelling, mut length) = ([0; Self::MAX_OCTETS], 0);
        let mut free = spelling.iter_mut().rev();
        let mut prepend = |octet| {
            if let Some(place) = free.next() {
                (*place, length) = (octet, length + 1);
            }
        };
        let (mut rest, mut digits) = (units.unsigned_abs(), 0);
        let places = places.min(29);
        while rest > 0 || digits <= places {
            prepend(b'0' + (rest % 10) as u8);
            (rest, digits) = (rest / 10, digits + 1);
            if digits == places {
                prepend(b'.');
            }
        }
        if units < 0 {
            prepend(b'-');
        }
        let start = Self::MAX_OCTETS.saturating_sub(length);
        Self::spelled(spelling.get(start..).unwrap_or_default(), false)
    }

    /// The inverse of [`Value::decimal`]. `None` unless it is a number without an exponent that
    /// fits exactly.
    pub fn to_decimal(&self, places: u8) -> Option<i32> {
        let (sign, digits) = match self.as_bytes() {
            _ if self.is_text() => return None,
            [b'-', digits @ ..] => (-1, digits),
            digits => (1, digits),
        };
        let (mut units, mut left, mut is_fraction) = (0_i32, places, false);
        for &octet in digits {
            match octet {
                b'.' => is_fraction = true,
                b'0' if is_fraction && left == 0 => {}
                b'0'..=b'9' => {
                    left = left.checked_sub(is_fraction.into())?;
                    let digit = sign * i32::from(octet - b'0');
                    units = units.checked_mul(10)?.checked_add(digit)?;
                }
                _ => return None,
            }
        }
        (0..left).try_fold(units, |units, _| units.checked_mul(10))
    }

    /// `None` unless it is `true` or `false`.
    pub fn to_bool(&self) -> Option<bool> {
        [false, true].into_iter().find(|&it| *self == it.into())
    }

    /// Whether it is text.
    pub fn is_text(&self) -> bool {
        self.header.get() % 2 == 1
    }

    /// Its spelling. Text is without quotes.
    pub fn as_bytes(&self) -> &[u8] {
        let length = usize::from(self.header.get() / 2);
        self.octets.get(..length).unwrap_or_default()
    }

    #[inline(never)]
    fn spelled(spelling: &[u8], is_text: bool) -> Self {
        let header = NonZeroU8::new((spelling.len() * 2) as u8 | u8::from(is_text));
        Self {
            header: header.unwrap_or(NonZeroU8::MIN),
            octets: core::array::from_fn(|index| spelling.get(index).copied().unwrap_or(0)),
        }
    }
}

impl From<bool> for Value {
    fn from(flag: bool) -> Self {
        Self::spelled(if flag { b"true" } else { b"false" }, false)
    }
}

impl From<i32> for Value {
    fn from(number: i32) -> Self {
        Self::decimal(number, 0)
    }
}

/// By RFC 8259, section 6.
fn is_number(spelling: &[u8]) -> bool {
    fn after_digits(mut rest: &[u8]) -> Option<&[u8]> {
        rest.first().filter(|first| first.is_ascii_digit())?;
        while let [b'0'..=b'9', later @ ..] = rest {
            rest = later;
        }
        Some(rest)
    }
    let rest = match spelling {
        [b'0', rest @ ..] | [b'-', b'0', rest @ ..] => Some(rest),
        [b'-', rest @ ..] | rest => after_digits(rest),
    };
    let rest = match rest {
        Some([b'.', fraction @ ..]) => after_digits(fraction),
        rest => rest,
    };
    let rest = match rest {
        Some([b'e' | b'E', b'+' | b'-', power @ ..] | [b'e' | b'E', power @ ..]) => {
            after_digits(power)
        }
        rest => rest,
    };
    matches!(rest, Some([]))
}

impl Put for Value {
    fn put(&self, writer: &mut Writer<'_>) {
        self.header.get().put(writer);
        writer.octets(self.as_bytes());
    }
}

/// Only the length is checked. The gateway judges the spelling.
impl Take for Value {
    #[inline(never)]
    fn take(reader: &mut Reader<'_>) -> Self {
        let (header, mut octets) = (reader.take::<u8>(), [0; Self::MAX_OCTETS]);
        match octets.get_mut(..usize::from(header / 2)) {
            Some(spelling @ [_, ..]) => spelling.fill_with(|| reader.take()),
            _ => reader.fail(),
        }
        let header = NonZeroU8::new(header).unwrap_or(NonZeroU8::MIN);
        Self { header, octets }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_json_reads_as_a_number_or_a_flag_is_no_text() {
        for literal in ["0", "-0", "-11.40", "1e3", "2.5E-7", "true", "false"] {
            assert!(!Value::parse(literal.as_bytes()).unwrap().is_text());
        }
        for text in ["007", "-", "1.", ".5", "+1", "1e", "1e+", "1 ", "True", "°"] {
            assert!(Value::parse(text.as_bytes()).unwrap().is_text(), "{text}");
        }
        assert_eq!(Value::parse(b""), Err(ValueError::Length));
        assert_eq!(Value::parse(&[b'9'; 33]), Err(ValueError::Length));
        assert_eq!(Value::parse(b"a\nb"), Err(ValueError::Control));
        assert_eq!(Value::parse(b"true").unwrap().to_bool(), Some(true));
        assert_eq!(Value::text(b"true").unwrap().to_bool(), None);
    }

    #[test]
    fn decimals_are_exact_both_ways() {
        for (units, places, spelling) in [
            (0, 0, "0"),
            (-5, 2, "-0.05"),
            (1200, 2, "12.00"),
            (i32::MIN, 0, "-2147483648"),
            (-1, 29, "-0.00000000000000000000000000001"),
        ] {
            let value = Value::decimal(units, places);
            assert_eq!(Ok(value), Value::parse(spelling.as_bytes()));
            assert_eq!(value.to_decimal(places), Some(units));
        }
        let whole = |spelling: &str| Value::parse(spelling.as_bytes()).unwrap().to_decimal(0);
        assert_eq!(whole("30.0"), Some(30));
        assert_eq!(["30.5", "1e3", "2147483648", "true"].map(whole), [None; 4]);
    }
}
