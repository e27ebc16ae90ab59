//! The forms in which a graph can be written.

use std::str::FromStr;

use super::{Graph, picture, prov, text};
use crate::ledger::Error;

/// A form of a [`Graph`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// `{"events":[…],"roots":[…]}`.
    Json,
    /// An explanation in words, as a tree.
    Text,
    /// W3C PROV-JSON.
    ProvJson,
    /// W3C PROV-N.
    ProvN,
    /// W3C PROV-O in Turtle.
    Turtle,
    /// The PROV graph for Graphviz.
    Dot,
    /// The PROV graph as a picture.
    Svg,
}

impl Format {
    /// Every format.
    pub const ALL: &[Self] = &[
        Self::Json,
        Self::Text,
        Self::ProvJson,
        Self::ProvN,
        Self::Turtle,
        Self::Dot,
        Self::Svg,
    ];

    /// The name of each.
    pub fn all_names() -> impl Iterator<Item = &'static str> {
        Self::ALL.iter().map(|format| format.name())
    }

    /// Its name on the command line and in queries.
    pub fn name(self) -> &'static str {
        self.names().0
    }

    /// Its media type, without parameters.
    pub fn media_type(self) -> &'static str {
        self.names().1
    }

    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Json => ("json", "application/json"),
            Self::Text => ("text", "text/plain"),
            Self::ProvJson => ("prov-json", "application/provenance+json"),
            Self::ProvN => ("prov-n", "text/provenance-notation"),
            Self::Turtle => ("turtle", "text/turtle"),
            Self::Dot => ("dot", "text/vnd.graphviz"),
            Self::Svg => ("svg", "image/svg+xml"),
        }
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Self::ALL
            .iter()
            .copied()
            .find(|format| format.name() == name)
            .ok_or_else(|| {
                let known = Vec::from_iter(Self::all_names()).join(", ");
                Error::Request(format!("there is no format {name:?}; choose from {known}"))
            })
    }
}

impl Graph {
    /// The graph as a document that ends in a newline.
    pub fn render(&self, format: Format) -> String {
        match format {
            Format::Json => {
                serde_json::to_string(self).expect("a graph has only plain values") + "\n"
            }
            Format::Text => text::Explanation(self).to_string(),
            Format::ProvJson => format!("{:#}\n", prov::Document::of(self).json()),
            Format::ProvN => prov::Notation(&prov::Document::of(self)).to_string(),
            Format::Turtle => prov::Turtle(&prov::Document::of(self)).to_string(),
            Format::Dot => picture::Dot(&prov::Document::of(self)).to_string(),
            Format::Svg => picture::Svg(self).to_string(),
        }
    }
}
