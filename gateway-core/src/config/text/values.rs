//! The kinds of value that a site file's keys take, each with its place in the text.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddr};

use serde::de::{self, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use tiot_protocol::Span;
use toml::Spanned;

use super::error::Fault;
use crate::quantity;
use crate::site::{composed, folded, is_invisible};

pub(crate) type Name = Spanned<String>;

/// One name, or a list of them.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(transparent)]
pub(crate) struct Names(pub Spanned<OneOrMany>);

#[derive(Clone, PartialEq)]
pub(crate) enum OneOrMany {
    One(String),
    Many(Vec<Name>),
}

impl Names {
    pub fn to_vec(&self) -> Vec<Name> {
        match self.0.get_ref() {
            OneOrMany::One(name) => vec![Spanned::new(self.0.span(), name.clone())],
            OneOrMany::Many(names) => names.clone(),
        }
    }

    /// The list, if it has no more than `most` of `what`.
    pub fn at_most(&self, most: usize, what: &str) -> Result<Vec<Name>, Fault> {
        let names = self.to_vec();
        match names.get(most) {
            Some(place) => Err(Fault::too_many(place, most, what)),
            None => Ok(names),
        }
    }

    /// The text, if it stands without brackets.
    pub fn lone(&self) -> Option<&str> {
        match self.0.get_ref() {
            OneOrMany::One(text) => Some(text),
            OneOrMany::Many(_) => None,
        }
    }
}

impl<'de> Deserialize<'de> for OneOrMany {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct Either;
        impl<'de> Visitor<'de> for Either {
            type Value = OneOrMany;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("a name in quotes, or a list of them")
            }

            fn visit_str<E: de::Error>(self, name: &str) -> Result<OneOrMany, E> {
                Ok(OneOrMany::One(name.to_owned()))
            }

            fn visit_seq<A: SeqAccess<'de>>(self, names: A) -> Result<OneOrMany, A::Error> {
                Vec::deserialize(de::value::SeqAccessDeserializer::new(names)).map(OneOrMany::Many)
            }
        }
        deserializer.deserialize_any(Either)
    }
}

/// A number, or text with a unit.
#[derive(Clone, PartialEq, Deserialize)]
#[serde(transparent)]
pub(crate) struct Quantity(pub Spanned<toml::Value>);

impl Quantity {
    pub fn hertz(&self) -> Result<f64, Fault> {
        quantity::hertz(&self.text()).map_err(|error| Fault::at(&self.0, error))
    }

    /// A length of time from `least` to `most`.
    pub fn span(&self, least: Span, most: Span) -> Result<Span, Fault> {
        let span = quantity::duration(&self.text())
            .map_err(|e| Fault::at(&self.0, e))?
            .into();
        if (least..=most).contains(&span) {
            return Ok(span);
        }
        let [least, most] = [least, most].map(|limit| humantime::format_duration(limit.into()));
        Err(Fault::at(
            &self.0,
            format!("this must be from {least} to {most}"),
        ))
    }

    /// Like [`Self::span`], where a bare number is likelier to mean milliseconds than seconds.
    pub fn short_span(&self, least: Span, most: Span) -> Result<Span, Fault> {
        match self.text().trim().parse::<f64>() {
            Ok(number) if number > 0.0 && number.is_finite() => {
                let problem = format!("this needs a unit: \"{number}ms\", or \"{number}s\"");
                Err(Fault::at(&self.0, problem))
            }
            _ => self.span(least, most),
        }
    }

    fn text(&self) -> String {
        match self.0.get_ref() {
            toml::Value::String(text) => text.clone(),
            other => other.to_string(),
        }
    }
}

/// A whole number from `least` to `most`, or `default` if the key is absent.
pub(crate) fn whole<T: TryFrom<i64> + PartialOrd + fmt::Display>(
    value: Option<&Spanned<i64>>,
    key: &str,
    [least, most]: [T; 2],
    default: T,
) -> Result<T, Fault> {
    let Some(value) = value else {
        return Ok(default);
    };
    T::try_from(*value.get_ref())
        .ok()
        .filter(|number| *number >= least && *number <= most)
        .ok_or_else(|| Fault::at(value, format!("{key} must be from {least} to {most}")))
}

/// What a word stands for, in any letter case and with or without hyphens or spaces.
pub(crate) fn choice<T: Copy>(word: &Name, what: &str, choices: &[(&str, T)]) -> Result<T, Fault> {
    let plain = |word: &str| folded(word).replace(['-', '‑', '–', '_', ' '], "");
    let wanted = plain(word.get_ref());
    let found = choices.iter().find(|choice| plain(choice.0) == wanted);
    found.map(|choice| choice.1).ok_or_else(|| {
        let names = || choices.iter().map(|choice| choice.0);
        let quoted: Vec<_> = names().map(|name| format!("{name:?}")).collect();
        let mut fault = Fault::unknown(word, what, word.get_ref(), names());
        fault.message += &format!(" (write one of {})", quoted.join(", "));
        fault
    })
}

/// Text of up to `most` octets that must equal another program's, so nothing in it may be hidden.
pub(crate) fn exact<T>(place: &Spanned<T>, text: &str, most: usize) -> Result<String, Fault> {
    let is_hidden = |c: char| c.is_control() || is_invisible(c);
    if !(1..=most).contains(&text.len()) || text.contains(is_hidden) {
        let problem = format!("this takes 1 to {most} octets, and no control character");
        Err(Fault::at(place, problem))
    } else if text.trim() != text || text.contains(|c: char| c.is_whitespace() && c != ' ') {
        let problem = "this begins or ends with a space, or has a no-break space";
        Err(Fault::at(place, problem))
    } else {
        Ok(composed(text))
    }
}

/// An address of this computer, and a port.
pub(crate) fn local_address(place: &Name, usual_port: u16) -> Result<SocketAddr, Fault> {
    let text = folded(place.get_ref());
    let parsed = match text.strip_prefix("localhost:") {
        Some(port) => port
            .parse()
            .ok()
            .map(|port| (Ipv4Addr::LOCALHOST, port).into()),
        None => text.parse().ok(),
    };
    let problem =
        format!("write an address and a port of this computer, like \"127.0.0.1:{usual_port}\"");
    parsed.ok_or_else(|| Fault::at(place, problem))
}
