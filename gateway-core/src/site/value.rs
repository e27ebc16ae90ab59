//! What an event or a command may carry.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use serde_json::value::RawValue;

use super::name::is_invisible;

/// A number, `true` or `false`, or short text. A number keeps the digits that it was given with.
///
/// ```
/// use tiot_gateway::site::Value;
///
/// let [cold, mode]: [Value; 2] = ["-11.40".parse()?, "eco".parse()?];
/// assert_eq!((cold.number(), mode.number()), (Some(-11.4), None));
/// assert_eq!(serde_json::to_string(&[cold, mode])?, r#"[-11.40,"eco"]"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Value {
    /// A number or a flag as JSON writes it, or else the text.
    spelling: String,
    is_text: bool,
}

/// Why something cannot be a [`Value`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// It is empty or too long.
    #[error("a value has 1 to {} octets", Value::MAX_OCTETS)]
    Length,
    /// It has a character that cannot be seen.
    #[error("a value has no control or invisible character")]
    Hidden,
    /// It is a list, a table, null, or a number without a finite size.
    #[error("a value is a finite number, true, false or short text")]
    Kind,
}

impl Value {
    /// The most octets of a text, or characters of a number.
    pub const MAX_OCTETS: usize = tiot_protocol::Value::MAX_OCTETS;

    /// Text, also if it looks like a number.
    pub fn text(text: &str) -> Result<Self, ValueError> {
        if !(1..=Self::MAX_OCTETS).contains(&text.len()) {
            return Err(ValueError::Length);
        } else if text.contains(|c: char| c.is_control() || is_invisible(c)) {
            return Err(ValueError::Hidden);
        }
        Ok(Self {
            spelling: text.to_owned(),
            is_text: true,
        })
    }

    /// Reads a JSON number, string, `true` or `false`.
    pub fn from_json(json: &str) -> Result<Self, ValueError> {
        match serde_json::from_str(json) {
            Ok(serde_json::Value::String(text)) => Self::text(&text),
            Ok(serde_json::Value::Number(_) | serde_json::Value::Bool(_)) => Ok(Self {
                is_text: false,
                ..Self::text(json.trim())?
            }),
            _ => Err(ValueError::Kind),
        }
    }

    /// Whether it is text.
    pub fn is_text(&self) -> bool {
        self.is_text
    }

    /// The number, to the nearest `f64`, if it is one.
    pub fn number(&self) -> Option<f64> {
        self.spelling.parse().ok().filter(|_| !self.is_text)
    }

    /// Whether it means the same as `other`, as 30 and 30.0 do.
    pub fn matches(&self, other: &Self) -> bool {
        // Beyond this, an f64 takes different whole numbers, such as two badges', for the same.
        const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;
        let number = self.number().filter(|number| number.abs() < EXACT);
        self == other || (number.is_some() && number == other.number())
    }
}

/// Reads a value as a person types it. What JSON does not take for a number, a flag or a string in
/// quotes is text.
impl FromStr for Value {
    type Err = ValueError;

    fn from_str(typed: &str) -> Result<Self, ValueError> {
        match Self::from_json(typed) {
            Err(ValueError::Kind) => Self::text(typed.trim()),
            read => read,
        }
    }
}

/// Judges a value that came over the air.
impl TryFrom<&tiot_protocol::Value> for Value {
    type Error = ValueError;

    fn try_from(value: &tiot_protocol::Value) -> Result<Self, ValueError> {
        let spelling = str::from_utf8(value.as_bytes()).map_err(|_| ValueError::Kind)?;
        match value.is_text() {
            true => Self::text(spelling),
            false => Self::from_json(spelling),
        }
    }
}

impl From<&Value> for tiot_protocol::Value {
    fn from(value: &Value) -> Self {
        let read = if value.is_text {
            Self::text
        } else {
            Self::parse
        };
        read(value.spelling.as_bytes()).expect("the air takes every value that a site does")
    }
}

/// Text is without quotes.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.spelling)
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match serde_json::from_str::<&RawValue>(&self.spelling) {
            Ok(literal) if !self.is_text => literal.serialize(serializer),
            _ => serializer.serialize_str(&self.spelling),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_json(Box::<RawValue>::deserialize(deserializer)?.get())
            .map_err(de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_typed_value_comes_back_as_it_was_given() {
        for (typed, json) in [
            ("0.10", "0.10"),
            (" 1e3 ", "1e3"),
            ("18446744073709551617", "18446744073709551617"),
            ("true", "true"),
            ("\"30\"", "\"30\""),
            ("007", "\"007\""),
            ("null", "\"null\""),
            ("half \"on\"", r#""half \"on\"""#),
        ] {
            let value: Value = typed.parse().unwrap();
            assert_eq!(serde_json::to_string(&value).unwrap(), json);
            assert_eq!(serde_json::from_str::<Value>(json).unwrap(), value);
        }
        assert_eq!("9".repeat(33).parse::<Value>(), Err(ValueError::Length));
        assert_eq!("a\u{1b}b".parse::<Value>(), Err(ValueError::Hidden));
        assert_eq!(Value::from_json("1e999"), Err(ValueError::Kind));
    }

    #[test]
    fn numbers_match_by_size_as_far_as_that_is_exact() {
        let matches = |a: &str, b: &str| a.parse::<Value>().unwrap().matches(&b.parse().unwrap());
        assert!(matches("30", "30.0") && !matches("30", "\"30\"") && !matches("1", "true"));
        assert!(!matches("9007199254740993", "9007199254740992"));
    }
}
