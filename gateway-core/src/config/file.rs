//! A site file: its place on the disk, its text, and the tables in that.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::{fmt, fs};

use super::tables::File;
use super::text::encoding::{Encoding, decode};
use super::text::error::Fault;
use super::text::syntax;
use super::text::values::Name;
use super::{SiteError, site};
use crate::site::{Definition, Site};

const MAX_OCTETS: u64 = 8 << 20;

/// The text of a site file, and where it came from.
#[derive(Clone)]
pub struct SiteFile {
    path: PathBuf,
    text: String,
    encoding: Encoding,
    /// Parsed when they are first needed, and then shared by all clones.
    tables: Arc<OnceLock<Result<File, SiteError>>>,
}

impl SiteFile {
    /// Reads a file in UTF-8 or UTF-16.
    pub fn read(path: &Path) -> Result<Self, SiteError> {
        let error = |message| SiteError {
            path: Some(path.to_owned()),
            line: None,
            message,
        };
        let mut octets = Vec::new();
        fs::File::open(path)
            .and_then(|file| file.take(MAX_OCTETS + 1).read_to_end(&mut octets))
            .map_err(|cause| error(cause.to_string()))?;
        if octets.len() as u64 > MAX_OCTETS {
            let most = MAX_OCTETS >> 20;
            return Err(error(format!("a site file has at most {most} MiB")));
        }
        let (text, encoding) = decode(&octets).map_err(|error| error.in_file(path))?;
        Ok(Self {
            encoding,
            ..Self::new(path.to_owned(), text)
        })
    }

    /// A text that is to be saved as `path`, in UTF-8.
    pub fn new(path: PathBuf, text: String) -> Self {
        Self {
            path,
            text,
            encoding: Encoding::default(),
            tables: Arc::default(),
        }
    }

    /// Another text for the same path, in the same encoding.
    #[must_use]
    pub fn with_text(&self, text: String) -> Self {
        Self {
            encoding: self.encoding,
            ..Self::new(self.path.clone(), text)
        }
    }

    /// Its text in the encoding that it was read in, with a byte-order mark if it had one.
    pub fn to_octets(&self) -> Vec<u8> {
        self.encoding.encode(&self.text)
    }

    /// The site with its terms, keeping the numbers of the `previous` version.
    pub fn definition(&self, previous: Option<&Site>) -> Result<Definition, SiteError> {
        self.settings(|file| site::resolve(file, previous))
    }

    /// The site alone, if it is [plain](Definition::is_plain).
    pub fn site(&self, previous: Option<&Site>) -> Result<Site, SiteError> {
        site::plain(&self.definition(previous)?).map_err(|fault| self.locate(fault))
    }

    /// What `resolve` makes of its tables.
    pub(crate) fn settings<R>(
        &self,
        resolve: impl FnOnce(&File) -> Result<R, Fault>,
    ) -> Result<R, SiteError> {
        resolve(self.tables()?).map_err(|fault| self.locate(fault))
    }

    fn tables(&self) -> Result<&File, SiteError> {
        let parse = || syntax::parse(&self.text).map_err(|fault| self.locate(fault));
        self.tables
            .get_or_init(parse)
            .as_ref()
            .map_err(Clone::clone)
    }

    pub(crate) fn locate(&self, fault: Fault) -> SiteError {
        fault.locate(&self.text).in_file(&self.path)
    }

    /// The file that `place` names, counted from this one's folder.
    pub(crate) fn beside(&self, place: &Name) -> Result<PathBuf, Fault> {
        match place.get_ref().trim() {
            "" => Err(Fault::at(place, "this path is empty")),
            // "C:\temp" has a tab.
            path if path.contains(char::is_control) => {
                let problem = "this path has a control character; put one with \\ in single quotes";
                Err(Fault::at(place, problem))
            }
            path => Ok(self.path.with_file_name(path)),
        }
    }

    /// The keys in which it differs from `other`, among those that a gateway reads only when it
    /// starts. None do if either file is invalid.
    pub fn differences_in_setup(&self, other: &Self) -> Vec<&'static str> {
        match (self.tables(), other.tables()) {
            (Ok(ours), Ok(theirs)) => ours.differences_in_setup(theirs),
            _ => Vec::new(),
        }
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

impl PartialEq for SiteFile {
    fn eq(&self, other: &Self) -> bool {
        (&self.path, &self.text) == (&other.path, &other.text)
    }
}

impl Eq for SiteFile {}

/// Without its text, which may hold a node's keys.
impl fmt::Debug for SiteFile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SiteFile").field(&self.path).finish()
    }
}
