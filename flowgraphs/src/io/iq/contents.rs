//! What a file holds, and what the user says of it.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use tracing::warn;

use super::codec::{self, Codec, Reader};
use super::datatype::Datatype;
use super::error::Problem;
use super::file_name::extension;
use super::origin::Origin;
use super::segment::Segment;

/// Enough to tell any container by: a tar header.
const HEAD_BYTES: u64 = 512;
const MAX_HEADER_BYTES: u64 = 1 << 20;

/// What the user says about a recording. It takes precedence over what the file says.
#[derive(Clone, Copy, Debug, Default)]
pub struct Overrides {
    /// How the samples are stored.
    pub datatype: Option<Datatype>,
    /// Samples a second.
    pub rate: Option<f64>,
    /// The centre frequency.
    pub center: Option<f64>,
    /// Whether I and Q have changed places, which mirrors the spectrum.
    pub swap_iq: bool,
}

/// The samples in a file, and what it says about them.
pub(super) struct Contents {
    /// The file's name, without the ending of a codec.
    pub(super) name: PathBuf,
    pub(super) input: Reader,
    /// `None` for a pipe.
    pub(super) origin: Option<Origin>,
    /// The SigMF metadata beside it.
    pub(super) meta: Option<PathBuf>,
    head: Vec<u8>,
    /// Bytes in `input`, if known.
    pub(super) bytes: Option<u64>,
    pub(super) datatype: Option<Datatype>,
    /// What brings values that do not fill their datatype to a full scale of 1.
    pub(super) gain: f32,
    pub(super) rate: Option<f64>,
    pub(super) streams: usize,
    pub(super) segments: Vec<Segment>,
}

impl Contents {
    /// A file's bytes, unpacked if they are compressed; `-` is standard input.
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        if path == Path::new("-") {
            Self::new(path, Box::new(io::stdin()), None)?.unpacked()
        } else if path.is_file() {
            Self::from_origin(path, Origin::File(path.to_owned()))
        } else {
            Self::new(path, Box::new(File::open(path)?), None)?.unpacked()
        }
    }

    pub(super) fn from_origin(name: &Path, origin: Origin) -> io::Result<Self> {
        Self::new(name, origin.open()?, Some(origin))?.unpacked()
    }

    fn new(name: &Path, mut input: Reader, origin: Option<Origin>) -> io::Result<Self> {
        let mut head = Vec::new();
        (&mut input).take(HEAD_BYTES).read_to_end(&mut head)?;
        Ok(Self {
            name: plain_name(name),
            input: match &origin {
                Some(file @ Origin::File(_)) => file.open()?,
                _ => Box::new(io::Cursor::new(head.clone()).chain(input)),
            },
            bytes: origin.as_ref().and_then(Origin::length),
            origin,
            meta: None,
            head,
            datatype: None,
            gain: 1.0,
            rate: None,
            streams: 1,
            segments: vec![Segment::default()],
        })
    }

    fn unpacked(self) -> io::Result<Self> {
        let Some(codec) = Codec::of(&self.head) else {
            return Ok(self);
        };
        let origin = self.origin.map(|origin| origin.unpacked(codec));
        Self::new(&self.name, codec.unpack(self.input), origin)
    }

    /// Its first bytes, whatever has been read since.
    pub(super) fn head(&self) -> &[u8] {
        &self.head
    }

    /// The way to read it again, which `what` it is needs.
    pub(super) fn origin(&self, what: &str) -> Result<&Origin, Problem> {
        self.origin.as_ref().ok_or_else(|| {
            Problem::Unsupported(format!("{what} cannot come down a pipe; name the file"))
        })
    }

    /// The next `bytes`, which belong to the header of this `format`.
    pub(super) fn take_header(&mut self, bytes: u64, format: &str) -> Result<Vec<u8>, Problem> {
        let mut header = Vec::new();
        let mut input = (&mut self.input).take(bytes.min(MAX_HEADER_BYTES));
        if input.read_to_end(&mut header)? as u64 != bytes {
            let problem = format!("the {format} file ends in its header, or that is damaged");
            return Err(Problem::Malformed(problem));
        }
        self.bytes = self.bytes.map(|all| all.saturating_sub(bytes));
        Ok(header)
    }

    /// Leaves out all after the next `bytes`.
    pub(super) fn truncated(self, bytes: u64) -> Self {
        Self {
            input: Box::new(self.input.take(bytes)),
            bytes: self.bytes.map(|known| known.min(bytes)),
            ..self
        }
    }

    /// As [`Contents::truncated`], with a warning if this `format`'s header promised too much.
    pub(super) fn promising(self, bytes: u64, format: &str) -> Self {
        if let Some(actual) = self.bytes.filter(|&actual| actual < bytes) {
            warn!("the {format} header promises {bytes} bytes of samples, but there are {actual}");
        }
        self.truncated(bytes)
    }
}

/// `path` without the ending of a codec.
pub(super) fn plain_name(path: &Path) -> PathBuf {
    match codec::ENDINGS.contains(&&*extension(path)) {
        true => path.with_extension(""),
        false => path.to_owned(),
    }
}

/// A little-endian number in a header. Bytes that are missing count as zero.
pub(super) fn field(bytes: &[u8], offset: usize, width: usize) -> u64 {
    let own = bytes.iter().skip(offset).take(width);
    own.rfold(0, |value, &byte| value << 8 | u64::from(byte))
}
