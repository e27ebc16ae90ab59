//! What is wrong with a site file, and where.

use std::fmt;
use std::ops::Range;
use std::path::Path;

use toml::Spanned;

use crate::site::{MAX_NAME, SiteError, folded, is_invisible};

/// A message may repeat a text of any length. So many characters are kept at either end.
const KEPT: usize = 250;

impl SiteError {
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        self.path = Some(path.to_owned());
        self
    }
}

/// A fault at some octets of the text.
#[derive(Debug)]
pub(crate) struct Fault {
    pub span: Option<Range<usize>>,
    pub message: String,
}

impl Fault {
    pub fn at<T>(place: &Spanned<T>, message: impl fmt::Display) -> Self {
        Self {
            span: Some(place.span()),
            message: message.to_string(),
        }
    }

    pub fn general(message: impl fmt::Display) -> Self {
        Self {
            span: None,
            message: message.to_string(),
        }
    }

    pub fn too_many<T>(place: &Spanned<T>, most: usize, what: &str) -> Self {
        Self::at(place, format!("there can be at most {most} {what}s here"))
    }

    /// A name that is none of `known`.
    pub fn unknown<'a>(
        place: &Spanned<String>,
        what: &str,
        name: &str,
        known: impl Iterator<Item = &'a str>,
    ) -> Self {
        Self::at(
            place,
            format!("there is no {what} {name:?}{}", suggestion(name, known)),
        )
    }

    pub fn locate(self, text: &str) -> SiteError {
        let before = |span: Range<usize>| &text.as_bytes()[..span.start.min(text.len())];
        SiteError {
            path: None,
            line: self
                .span
                .map(|span| before(span).split(|&octet| octet == b'\n').count()),
            message: printable(&self.message),
        }
    }
}

/// Short enough to read, and with nothing in it that is hidden or could steer a terminal.
fn printable(message: &str) -> String {
    let (mut shown, length) = (String::new(), message.chars().count());
    for (position, c) in message.chars().enumerate() {
        if position >= KEPT && position + KEPT < length {
            shown.extend((position == KEPT).then_some('…'));
        } else if c.is_control() || is_invisible(c) {
            shown.extend(c.escape_unicode());
        } else {
            shown.push(c);
        }
    }
    shown
}

/// The end of a message that names the likeliest of `known`, if any is like `name`.
pub(crate) fn suggestion<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let name: String = folded(name).chars().take(MAX_NAME).collect();
    let likeness = |other: &str| {
        let lengths = [name.chars().count(), other.chars().count()];
        let longer = lengths[0].max(lengths[1]);
        let likeness = 1.0 - strsim::osa_distance(&name, other) as f64 / longer as f64;
        // One may be a part of the other, as `freq` is of `frequency`.
        let is_part = other.contains(&name) || name.contains(other);
        match is_part && lengths[0].min(lengths[1]) >= 3 {
            true => likeness.max(0.5),
            false => likeness,
        }
    };
    known
        .map(|other| (likeness(&folded(other)), other))
        .filter(|&(likeness, _)| likeness >= 0.5)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, best)| format!("; did you mean {best:?}?"))
        .unwrap_or_default()
}
