//! What can be wrong with a recording.

use std::io;
use std::path::{Path, PathBuf};

/// A problem, and the file that has it.
#[derive(Debug, thiserror::Error)]
#[error("{}: {problem}", if path == Path::new("-") { Path::new("standard input") } else { path }.display())]
pub struct IqError {
    /// The file; `-` for a standard stream.
    pub path: PathBuf,
    /// What is wrong with it.
    pub problem: Problem,
}

/// What is wrong with a file.
#[derive(Debug, thiserror::Error)]
pub enum Problem {
    /// It cannot be read or written.
    #[error(transparent)]
    Io(#[from] io::Error),
    /// Neither it nor the user gave the sample rate.
    #[error("the sample rate is not known; pass --rate, as in --rate 2M")]
    NoRate,
    /// It is empty.
    #[error("there are no samples in it")]
    NoSamples,
    /// It breaks the rules of its format.
    #[error("{0}")]
    Malformed(String),
    /// It is sound, but not what we can work with.
    #[error("{0}")]
    Unsupported(String),
}

impl Problem {
    /// A file holds several of `what`, where one is needed.
    pub(super) fn several(what: &str, mut names: Vec<String>, advice: &str) -> Self {
        const SHOWN: usize = 8;
        if names.len() > SHOWN {
            names.splice(SHOWN.., ["and more".to_owned()]);
        }
        let names = names.join(", ");
        Self::Unsupported(format!("it holds several {what} ({names}); {advice}"))
    }
}

/// Adds the file's name to an error.
pub(super) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T, IqError>;
}

impl<T, E: Into<Problem>> InFile<T> for Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T, IqError> {
        self.map_err(|problem| IqError {
            path: path.to_owned(),
            problem: problem.into(),
        })
    }
}
