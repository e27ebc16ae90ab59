//! A file for each kind of container, and what tells them apart.

mod archive;
mod foreign;
mod gnuradio;
mod numpy;
mod sdrangel;
pub(super) mod sigmf;
pub mod wav;

use std::path::Path;

use super::contents::{Contents, Overrides};
use super::error::{InFile, IqError, Problem};
use super::file_name::{self, extension};

/// Finds the samples in `path`, and what is said of them there or in the files beside it.
pub(super) fn open(path: &Path, overrides: &Overrides) -> Result<Contents, IqError> {
    if let Some(contents) = sigmf::open(path, overrides)? {
        return Ok(contents);
    }
    let mut contents = Contents::open(path).in_file(path)?;
    let detached = path.with_added_extension(gnuradio::DETACHED);
    if extension(path) == gnuradio::DETACHED && gnuradio::starts(contents.head()) {
        let samples = path.with_extension("");
        let samples = Contents::open(&samples).in_file(&samples)?;
        return gnuradio::open_detached(&contents, samples, overrides).in_file(path);
    }
    if let Ok(headers) = Contents::open(&detached)
        && gnuradio::starts(headers.head())
    {
        return gnuradio::open_detached(&headers, contents, overrides).in_file(&detached);
    }
    if archive::starts(contents.head()) {
        match archive::open(&contents, overrides).in_file(path)? {
            archive::Holds::Sigmf(described) => return Ok(described),
            archive::Holds::Other(only) => contents = only,
        }
    }
    single(contents, overrides).in_file(path)
}

/// One file that holds all there is to know, told by its first bytes.
fn single(contents: Contents, overrides: &Overrides) -> Result<Contents, Problem> {
    let (head, ending) = (contents.head(), extension(&contents.name));
    let is_named_raw = file_name::parse(&contents.name).datatype.is_some();
    let malformed = |problem: &str| Err(Problem::Malformed(problem.into()));
    if head.is_empty() {
        Err(Problem::NoSamples)
    } else if wav::starts(head) {
        wav::open(contents)
    } else if numpy::starts(head) {
        numpy::open(contents, overrides)
    } else if gnuradio::starts(head) {
        gnuradio::open(contents, overrides)
    } else if sdrangel::starts(head) {
        sdrangel::open(contents)
    } else if ending == sigmf::ARCHIVE {
        malformed("it is not a tar archive, or is damaged")
    } else if overrides.datatype.is_some() {
        Ok(contents)
    } else if let Some(problem) = foreign::name(head, is_named_raw) {
        Err(Problem::Unsupported(problem))
    } else if ending == sdrangel::ENDING {
        sdrangel::open(contents)
    } else if ending == "wav" {
        malformed("it has no WAV header; if it holds raw samples, pass --format")
    } else {
        Ok(contents)
    }
}
