//! Works out what kind of recording a file is.

use std::io::{self, Read};
use std::path::Path;

use tracing::{info, warn};

use super::contents::{Contents, Overrides};
use super::datatype::Datatype;
use super::error::{InFile, IqError, Problem};
use super::file_name::{self, Named};
use super::recording::Recording;
use super::{sigmf, wav};

impl Recording {
    /// Opens a raw, SigMF or WAV file; `-` is standard input.
    pub fn open(path: &Path, overrides: &Overrides) -> Result<Self, IqError> {
        let named = file_name::parse(path);
        let mut contents = match sigmf::open(path, overrides)? {
            Some(contents) => contents,
            None => open_single(path, named.datatype.or(overrides.datatype)).in_file(path)?,
        };
        let rate = choose_rate(overrides.rate, contents.rate, named.rate).in_file(path)?;
        let datatype = choose_datatype(overrides.datatype, contents.datatype, &named);
        for segment in &mut contents.segments {
            segment.center = overrides.center.or(segment.center).or(named.center);
        }
        Ok(Self {
            path: path.to_owned(),
            input: contents.input,
            datatype,
            rate,
            streams: contents.streams,
            segments: contents.segments,
            bytes: contents.bytes,
            cursor: Default::default(),
        })
    }
}

/// A WAV or a raw file, told apart by their first bytes.
fn open_single(path: &Path, datatype: Option<Datatype>) -> Result<Contents, Problem> {
    let mut contents = Contents::raw(path)?;
    let mut magic = Vec::new();
    (&mut contents.input)
        .take(wav::MAGIC_BYTES)
        .read_to_end(&mut magic)?;
    if magic.is_empty() {
        return Err(Problem::NoSamples);
    }
    if wav::is_wav(&magic) {
        return wav::open(contents);
    }
    let packed: [&[u8]; 4] = [
        b"\x1f\x8b\x08",
        b"\xfd7zXZ",
        b"\x28\xb5\x2f\xfd",
        b"PK\x03\x04",
    ];
    let is_packed_name = ["gz", "xz", "zst", "zip"].contains(&&*file_name::extension(path));
    if (datatype.is_none() || is_packed_name) && packed.iter().any(|m| magic.starts_with(m)) {
        let advice = "it is compressed; unpack it first, or pipe raw samples to `tiot decode -`";
        return Err(Problem::Unsupported(advice.into()));
    }
    if datatype.is_none() && file_name::extension(path) == "wav" {
        let advice = "it has no WAV header; if it holds raw samples, pass --format";
        return Err(Problem::Malformed(advice.into()));
    }
    contents.input = Box::new(io::Cursor::new(magic).chain(contents.input));
    Ok(contents)
}

fn choose_rate(
    given: Option<f64>,
    stated: Option<f64>,
    named: Option<f64>,
) -> Result<f64, Problem> {
    match (given, stated, named) {
        (Some(given), Some(stated), _) if given != stated => {
            warn!("the file gives {stated} samples a second; using {given} as asked");
        }
        (None, None, Some(named)) => info!("the file's name gives {named} samples a second"),
        _ => {}
    }
    given.or(stated).or(named).ok_or(Problem::NoRate)
}

fn choose_datatype(given: Option<Datatype>, stated: Option<Datatype>, named: &Named) -> Datatype {
    if let (Some(given), Some(stated)) = (given, stated)
        && given != stated
    {
        warn!("the file gives the format {stated}; using {given} as asked");
    }
    given.or(stated).or(named.datatype).unwrap_or_else(|| {
        warn!("the sample format is not known; trying cf32 (or pass --format cs16, cs8 or cu8)");
        Datatype::CF32
    })
}
