//! What can go wrong with a ledger.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use crate::history::{EntryIndex, Violation};

/// Why a ledger cannot be opened, read, written or believed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file cannot be read or written.
    #[error("{}", .0.display())]
    Io(PathBuf, #[source] io::Error),
    /// There is no room for a write.
    #[error("{}: the disk is full; every announced commit is safe, so free 16 MB and start again", .0.display())]
    Full(PathBuf, #[source] io::Error),
    /// A task needs about this many octets in a folder, and the disk has fewer to spare.
    #[error("{}: the disk is too full; this needs about {} MB of room there", .0.display(), .1.div_ceil(1_000_000))]
    NoRoom(PathBuf, u64),
    /// The folder is neither a data folder nor an export, whichever was asked for.
    #[error("{} holds no {}", .0.display(), .1)]
    Absent(PathBuf, &'static str),
    /// Writing would replace something.
    #[error("{} already holds {}; name a new folder", .0.display(), .1)]
    Occupied(PathBuf, &'static str),
    /// Another process writes the folder.
    #[error("{} is in use by another tiot process", .0.display())]
    InUse(PathBuf),
    /// The folder is in a format that this program does not know.
    #[error("{} has format version {}, and this program reads up to version 2; use a newer tiot", .0.display(), .1)]
    Newer(PathBuf, u32),
    /// The folder belongs to another site's secret.
    #[error("the ledger in {} was made with another site key", .0.display())]
    WrongKey(PathBuf),
    /// The store contradicts itself.
    #[error("the store is damaged: {0}; `tiot repair` may mend it")]
    Damaged(String),
    /// A commit failed earlier, so what is on disk is unknown.
    #[error("an earlier commit failed; the store must be opened again")]
    Stopped,
    /// The process that served the reads went away.
    #[error("the gateway stopped while its ledger was being read; try again")]
    Disconnected(#[source] io::Error),
    /// A server does not give the files of a ledger.
    #[error("{0}")]
    Remote(String),
    /// A block breaks the rules of history.
    #[error("block {0}: {1}")]
    Invalid(EntryIndex, Violation),
    /// A block is not what the tree or the indexes say it is.
    #[error("block {0}: {1}")]
    Altered(EntryIndex, String),
    /// A checkpoint, key, tile or proof does not hold.
    #[error("{0}")]
    Evidence(String),
    /// The ledger has nothing by that name.
    #[error("{0}")]
    NotFound(String),
    /// A request is malformed.
    #[error("{0}")]
    Request(String),
    /// An answer would exceed its limit.
    #[error("{0}")]
    TooLarge(String),
}

impl Error {
    /// Whether the user named or asked for the wrong thing, and no check or run has failed.
    pub fn is_usage(&self) -> bool {
        matches!(
            self,
            Self::Absent(..)
                | Self::Occupied(..)
                | Self::Newer(..)
                | Self::WrongKey(_)
                | Self::NotFound(_)
                | Self::Request(_)
                | Self::TooLarge(_)
        )
    }

    /// For a task that is no commit: says how much room it needs, if a full disk stopped it.
    pub(super) fn needing(self, octets: u64) -> Self {
        match self {
            Self::Full(path, _) => Self::NoRoom(path, octets),
            other => other,
        }
    }

    /// Names the file, as in `.map_err(Error::at(path))`.
    pub(super) fn at(path: &Path) -> impl Fn(io::Error) -> Self {
        |error| match error.kind() {
            ErrorKind::StorageFull | ErrorKind::QuotaExceeded | ErrorKind::FileTooLarge => {
                Self::Full(path.to_owned(), error)
            }
            _ => Self::Io(path.to_owned(), error),
        }
    }
}
