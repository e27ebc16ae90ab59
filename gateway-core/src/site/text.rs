//! Site files on disk, in the encodings that editors save.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::error::Fault;
use super::{Site, SiteError, file};

const MAX_OCTETS: u64 = 8 << 20;

/// The text of a site file, and where it came from.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SiteFile {
    path: PathBuf,
    text: String,
}

impl SiteFile {
    /// Reads a file in UTF-8, or in UTF-16 with a byte-order mark.
    pub fn read(path: &Path) -> Result<Self, SiteError> {
        let error = |line, message| SiteError {
            path: Some(path.to_owned()),
            line,
            message,
        };
        let mut octets = Vec::new();
        File::open(path)
            .and_then(|file| file.take(MAX_OCTETS + 1).read_to_end(&mut octets))
            .map_err(|cause| error(None, cause.to_string()))?;
        if octets.len() as u64 > MAX_OCTETS {
            return Err(error(
                None,
                format!("a site file has at most {} MiB", MAX_OCTETS >> 20),
            ));
        }
        let text = decode(&octets)
            .map_err(|line| error(line, "this is not Unicode text; save it as UTF-8".into()))?;
        Ok(Self {
            path: path.to_owned(),
            text,
        })
    }

    /// A text that is to be saved as `path`.
    pub fn new(path: PathBuf, text: String) -> Self {
        Self { path, text }
    }

    /// The site, keeping the numbers of the `previous` version.
    pub fn site(&self, previous: Option<&Site>) -> Result<Site, SiteError> {
        Site::parse_after(&self.text, previous).map_err(|error| error.in_file(&self.path))
    }

    /// Reads the top-level keys that `T` names, and gives what `resolve` makes of them.
    pub(super) fn settings<T: DeserializeOwned, R>(
        &self,
        resolve: impl FnOnce(T) -> Result<R, Fault>,
    ) -> Result<R, SiteError> {
        let tables = toml::from_str(&self.text).map_err(Fault::from);
        tables
            .and_then(resolve)
            .map_err(|fault| fault.locate(&self.text).in_file(&self.path))
    }

    /// The keys in which it differs from `other`, among those that a gateway reads only when it
    /// starts.
    pub fn differences_in_setup(&self, other: &Self) -> Vec<&'static str> {
        let [ours, theirs] =
            [self, other].map(|file| file.text.parse::<toml::Table>().unwrap_or_default());
        file::SETUP
            .into_iter()
            .filter(|&key| ours.get(key) != theirs.get(key))
            .collect()
    }

    /// Where it was read from. Paths in it count from its folder.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Its text.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Where the site's secret is kept: beside it, ending in `.key`.
    pub fn key_path(&self) -> PathBuf {
        self.path.with_extension("key")
    }
}

/// The text, or the line at which it stops being text.
fn decode(octets: &[u8]) -> Result<String, Option<usize>> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| match rest.as_chunks() {
        (pairs, []) => char::decode_utf16(pairs.iter().copied().map(unit))
            .map(|c| c.map_err(|_| None))
            .collect(),
        _ => Err(None),
    };
    let line = |good: usize| Some(octets[..good].split(|&octet| octet == b'\n').count());
    match octets {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        _ => match (
            std::str::from_utf8(octets),
            octets.iter().position(|&octet| octet == 0),
        ) {
            (_, Some(nul)) => Err(line(nul)),
            (Ok(text), None) => Ok(text.trim_start_matches('\u{feff}').to_owned()),
            (Err(error), None) => Err(line(error.valid_up_to())),
        },
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marked_encodings_are_read_and_code_pages_refused() {
        let text = "a = 1\r\nname = \"Tür\"";
        let units = || "\u{feff}".encode_utf16().chain(text.encode_utf16());
        let little: Vec<u8> = units().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = units().flat_map(u16::to_be_bytes).collect();
        for octets in [little, big, format!("\u{feff}{text}").into(), text.into()] {
            assert_eq!(decode(&octets).as_deref(), Ok(text));
        }
        assert_eq!(decode(b"a = 1\nname = \"T\xfcr\""), Err(Some(2)));
    }
}
