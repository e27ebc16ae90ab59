//! What a file holds, and what the user says of it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::datatype::Datatype;
use super::recording::Segment;

/// What the user says about a recording. It takes precedence over what the file says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides {
    /// How the samples are stored.
    pub datatype: Option<Datatype>,
    /// Samples a second.
    pub rate: Option<f64>,
    /// The centre frequency.
    pub center: Option<f64>,
}

/// The samples in a file, and what it says about them.
pub(super) struct Contents {
    pub(super) input: Box<dyn Read + Send>,
    /// Bytes in `input`, if known.
    pub(super) bytes: Option<u64>,
    pub(super) datatype: Option<Datatype>,
    pub(super) rate: Option<f64>,
    pub(super) streams: usize,
    pub(super) segments: Vec<Segment>,
}

impl Contents {
    /// Samples of which nothing is known yet.
    pub(super) fn new(input: Box<dyn Read + Send>, bytes: Option<u64>) -> Self {
        Self {
            input,
            bytes,
            datatype: None,
            rate: None,
            streams: 1,
            segments: vec![Segment::default()],
        }
    }

    /// A file as it is; `-` is standard input.
    pub(super) fn raw(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::new(Box::new(io::stdin()), None));
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        let bytes = metadata.is_file().then_some(metadata.len());
        Ok(Self::new(Box::new(file), bytes))
    }

    /// Leaves out all after the next `bytes`.
    pub(super) fn truncated(self, bytes: u64) -> Self {
        Self {
            input: Box::new(self.input.take(bytes)),
            bytes: self.bytes.map(|known| known.min(bytes)),
            ..self
        }
    }
}
