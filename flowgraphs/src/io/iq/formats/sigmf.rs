//! Reads SigMF recordings: a metadata file beside a data file, and collections of them.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use tiot_gateway::quantity::hertz;
use tracing::warn;

use crate::io::iq::codec;
use crate::io::iq::contents::{Contents, Overrides, plain_name};
use crate::io::iq::error::{InFile, IqError, Problem};
use crate::io::iq::file_name::extension;
use crate::io::iq::segment::Segment;

pub(in crate::io::iq) const META: &str = "sigmf-meta";
pub(in crate::io::iq) const DATA: &str = "sigmf-data";
pub(in crate::io::iq) const ARCHIVE: &str = "sigmf";
const COLLECTION: &str = "sigmf-collection";

const MAX_META_BYTES: u64 = 64 << 20;
const MAX_STREAMS: u64 = 1024;

#[derive(Deserialize)]
#[serde(expecting = "an object with \"global\" and \"captures\"")]
pub(super) struct Meta {
    global: Global,
    captures: Option<Vec<Capture>>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object with \"core:datatype\" and \"core:sample_rate\"")]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: Option<String>,
    #[serde(rename = "core:sample_rate", default, deserialize_with = "frequency")]
    rate: Option<f64>,
    #[serde(rename = "core:num_channels", default, deserialize_with = "count")]
    streams: Option<u64>,
    /// The index of the data file's first sample, where a recording is split over files.
    #[serde(rename = "core:offset", default, deserialize_with = "count")]
    offset: Option<u64>,
    #[serde(rename = "core:trailing_bytes", default, deserialize_with = "count")]
    trailing_bytes: Option<u64>,
    #[serde(rename = "core:dataset")]
    dataset: Option<PathBuf>,
}

#[derive(Deserialize)]
#[serde(expecting = "a capture: an object with \"core:sample_start\"")]
struct Capture {
    #[serde(rename = "core:sample_start", default, deserialize_with = "count")]
    start: Option<u64>,
    #[serde(rename = "core:global_index", default, deserialize_with = "count")]
    global_index: Option<u64>,
    #[serde(rename = "core:header_bytes", default, deserialize_with = "count")]
    header_bytes: Option<u64>,
    #[serde(rename = "core:frequency", default, deserialize_with = "frequency")]
    frequency: Option<f64>,
    #[serde(rename = "core:datetime", default, deserialize_with = "datetime")]
    time: Option<SystemTime>,
}

/// Opens the recording that `path` names by either file, by their stem or by its collection.
/// `None` if it is none of those.
pub(super) fn open(path: &Path, overrides: &Overrides) -> Result<Option<Contents>, IqError> {
    let name = plain_name(path);
    let beside = |ending: &str| packed_or_not(name.with_extension(ending));
    let meta_path = match &*extension(&name) {
        META => path.to_owned(),
        DATA if overrides.rate.is_none() || beside(META).exists() => beside(META),
        COLLECTION => packed_or_not(only_member(path).in_file(path)?),
        _ if !path.exists() && path.with_added_extension(META).exists() => {
            path.with_added_extension(META)
        }
        _ => return Ok(None),
    };
    let file = Contents::open(&meta_path).in_file(&meta_path)?;
    let meta = Meta::read(file.input).in_file(&meta_path)?;
    // The specification allows a bare name only, so metadata cannot point to another folder.
    let data_path = packed_or_not(
        match meta.global.dataset.as_deref().and_then(Path::file_name) {
            Some(name) => meta_path.with_file_name(name),
            None => file.name.with_extension(DATA),
        },
    );
    let mut data = Contents::open(&data_path).in_file(&data_path)?;
    data.meta = Some(meta_path.clone());
    meta.describe(data, overrides).map(Some).in_file(&meta_path)
}

/// `path`, or if that is missing, a compressed file of that name.
fn packed_or_not(path: PathBuf) -> PathBuf {
    let mut packed = (codec::ENDINGS.iter()).map(|ending| path.with_added_extension(ending));
    let found = packed.find(|packed| !path.exists() && packed.exists());
    found.unwrap_or(path)
}

/// The metadata file of a collection's one recording.
fn only_member(path: &Path) -> Result<PathBuf, Problem> {
    let collection: Value = json(Contents::open(path)?.input)?;
    let streams = collection["collection"]["core:streams"].as_array();
    // Before version 1.1 a stream was a list of its name and hash.
    let name = |stream: &Value| {
        let name = stream["name"].as_str().or(stream[0].as_str())?;
        let name = Path::new(name).file_name()?.to_str()?;
        let stem = name.strip_suffix(&format!(".{META}")).unwrap_or(name);
        Some(format!("{stem}.{META}"))
    };
    let names: Vec<_> = streams.into_iter().flatten().filter_map(name).collect();
    match &names[..] {
        [] => Err(Problem::Malformed(
            "the collection has no core:streams".into(),
        )),
        [only] => Ok(path.with_file_name(only)),
        _ => Err(Problem::several("recordings", names, "name one")),
    }
}

pub(in crate::io::iq) fn json<T: DeserializeOwned>(input: impl Read) -> Result<T, Problem> {
    let mut bytes = Vec::new();
    if input.take(MAX_META_BYTES).read_to_end(&mut bytes)? as u64 == MAX_META_BYTES {
        return Err(Problem::Unsupported("the metadata is over 64 MiB".into()));
    }
    serde_json::from_str(text(bytes).trim_start_matches('\u{feff}'))
        .map_err(|error| Problem::Malformed(format!("not valid SigMF metadata: {error}")))
}

impl Meta {
    pub(super) fn read(input: impl Read) -> Result<Self, Problem> {
        json(input)
    }

    pub(super) fn describe(
        self,
        mut data: Contents,
        overrides: &Overrides,
    ) -> Result<Contents, Problem> {
        let global = self.global;
        data.datatype = match (global.datatype.map(|name| name.parse()), overrides.datatype) {
            (Some(Ok(datatype)), _) => Some(datatype),
            (_, Some(_)) => None,
            (Some(Err(problem)), None) => return Err(problem),
            (None, None) => {
                let advice = "core:datatype is missing; add it, or pass --format";
                return Err(Problem::Malformed(advice.into()));
            }
        };
        data.rate = global.rate.filter(|&rate| rate > 0.0);
        match global.streams.unwrap_or(1) {
            1 => {}
            streams @ 2..=MAX_STREAMS => {
                warn!("the recording interleaves {streams} channels; reading the first");
                data.streams = streams as usize;
            }
            other => return Err(Problem::Malformed(format!("core:num_channels is {other}"))),
        }
        data.segments = segments(self.captures.unwrap_or_default(), global.offset)?;
        Ok(match (data.bytes, global.trailing_bytes) {
            (Some(all), Some(trailing)) => data.truncated(all.saturating_sub(trailing)),
            _ => data,
        })
    }
}

fn segments(mut captures: Vec<Capture>, offset: Option<u64>) -> Result<Vec<Segment>, Problem> {
    captures.sort_by_key(|capture| capture.start);
    // Indices should include the offset, but some writers count from the file's start.
    let first = captures.first().and_then(|capture| capture.start);
    let offset = offset.filter(|&at| Some(at) <= first).unwrap_or(0);
    let mut segments = vec![Segment::default()];
    for capture in captures {
        let last = segments[segments.len() - 1];
        let start = capture.start.unwrap_or(0) - offset;
        let too_far =
            || Problem::Malformed(format!("the capture at sample {start} is out of range"));
        let unbroken = (last.position.checked_add(start - last.start)).ok_or_else(too_far)?;
        let mut header_bytes = capture.header_bytes.unwrap_or(0);
        if start == last.start {
            header_bytes = header_bytes.saturating_add(last.header_bytes);
            segments.pop();
        }
        segments.push(Segment {
            start,
            // A counter that was reset must not turn time back.
            position: capture.global_index.unwrap_or(0).max(unbroken),
            center: capture.frequency.filter(|&f| f != 0.0).or(last.center),
            time: capture.time,
            header_bytes,
        });
    }
    // Samples before the first known centre are most likely at that one too.
    let first_known = segments.iter().find_map(|segment| segment.center);
    for segment in &mut segments {
        segment.center = segment.center.or(first_known);
    }
    Ok(segments)
}

/// JSON starts with an ASCII character, so its zero bytes show UTF-16, as PowerShell writes
/// it. Bytes of a legacy code page can only stand in text that we do not use.
fn text(bytes: Vec<u8>) -> String {
    let unit = match bytes[..] {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => u16::from_le_bytes,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => u16::from_be_bytes,
        _ => {
            return String::from_utf8(bytes)
                .unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned());
        }
    };
    char::decode_utf16(bytes.as_chunks().0.iter().map(|&pair| unit(pair)))
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// A number, which scripts sometimes write in quotes.
fn frequency<'de, D: Deserializer<'de>>(input: D) -> Result<Option<f64>, D::Error> {
    match Value::deserialize(input)? {
        Value::Null => Ok(None),
        Value::Number(number) => Ok(number.as_f64()),
        Value::String(text) => hertz(&text).map(Some).map_err(D::Error::custom),
        other => Err(D::Error::custom(format!("{other} is not a number"))),
    }
}

/// Decoding needs no date, so one that cannot be read counts as missing.
fn datetime<'de, D: Deserializer<'de>>(input: D) -> Result<Option<SystemTime>, D::Error> {
    let value = Value::deserialize(input)?;
    Ok(value.as_str().and_then(tiot_gateway::quantity::time))
}

/// A whole number, which scripts sometimes write in quotes or as `1000.0`.
fn count<'de, D: Deserializer<'de>>(input: D) -> Result<Option<u64>, D::Error> {
    let value = match Value::deserialize(input)? {
        Value::Null => return Ok(None),
        Value::String(text) => serde_json::from_str(&text).unwrap_or(Value::String(text)),
        other => other,
    };
    let whole = value.as_f64().filter(|x| *x >= 0.0 && x.fract() == 0.0);
    let count = value.as_u64().or(whole.map(|x| x as u64));
    (count.filter(|&count| count < 1 << 63).map(Some))
        .ok_or_else(|| D::Error::custom(format!("{value} is not a count")))
}
