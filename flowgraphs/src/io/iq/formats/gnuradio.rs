//! What GNU Radio's File Meta Sink writes: runs of samples, each after a header of two PMT
//! dictionaries. With "Detached" on, the headers are in a file of their own.

use std::io::Read;
use std::time::{Duration, SystemTime};

use tracing::warn;

use crate::io::iq::contents::{Contents, Overrides};
use crate::io::iq::datatype::{Datatype, Kind};
use crate::io::iq::error::Problem;
use crate::io::iq::segment::Segment;
use crate::io::pmt::Dictionary;

/// What is added to a recording's name for its detached headers.
pub(super) const DETACHED: &str = "hdr";

/// The first dictionary, whose `strt` is the length of both.
const FIXED_BYTES: u64 = 149;
/// A header usually stands before a million samples, and these hold a million headers.
const MAX_HEADER_BYTES: u64 = 256 << 20;
/// A device's clock counts from when it was switched on, unless it was set: to after 2001.
const LEAST_DATE: f64 = 1e9;

struct Header {
    /// Its own length, and that of its samples.
    length: u64,
    bytes: u64,
    /// `None` if the samples are not complex.
    datatype: Option<Datatype>,
    /// Bytes in an item, which may be a vector of samples.
    item_size: f64,
    /// Items a second.
    rate: f64,
    time: Option<(f64, f64)>,
    center: Option<f64>,
}

pub(super) fn starts(head: &[u8]) -> bool {
    Dictionary::read(head).is_some_and(|first| first.number("strt").is_some())
}

pub(super) fn open(contents: Contents, overrides: &Overrides) -> Result<Contents, Problem> {
    let headers = headers(&contents, true)?;
    describe(contents, &headers, true, overrides)
}

pub(super) fn open_detached(
    headers: &Contents,
    samples: Contents,
    overrides: &Overrides,
) -> Result<Contents, Problem> {
    describe(samples, &self::headers(headers, false)?, false, overrides)
}

/// At least one.
fn headers(contents: &Contents, inline: bool) -> Result<Vec<Header>, Problem> {
    let origin = contents.origin("a GNU Radio metadata file")?;
    let (mut walk, mut headers) = (origin.walk(MAX_HEADER_BYTES)?, Vec::new());
    while let Some(header) = Header::read(&mut walk)? {
        if inline {
            walk.skip(header.bytes)?;
        }
        headers.push(header);
    }
    match headers.is_empty() {
        true => Err(Problem::Malformed("its GNU Radio header is damaged".into())),
        false => Ok(headers),
    }
}

impl Header {
    /// `None` at the end, and where samples follow in its place: a flowgraph that was killed
    /// leaves a length of 0 in its last header.
    fn read(input: &mut impl Read) -> Result<Option<Self>, Problem> {
        let (mut fixed, mut extra) = (Vec::new(), Vec::new());
        input.take(FIXED_BYTES).read_to_end(&mut fixed)?;
        let Some(mut header) = Dictionary::read(&fixed).and_then(|first| Self::new(&first)) else {
            return Ok(None);
        };
        (input.take(header.length - FIXED_BYTES)).read_to_end(&mut extra)?;
        let center = Dictionary::read(&extra).and_then(|second| second.number("rx_freq"));
        header.center = center.filter(|&center| center > 0.0);
        Ok(Some(header))
    }

    fn new(fixed: &Dictionary<'_>) -> Option<Self> {
        let item_size = fixed.number("size").filter(|&size| size >= 1.0)?;
        let values = match fixed.number("type")? as u8 {
            0 => Some((Kind::Signed, 1)),
            1 => Some((Kind::Signed, 2)),
            2 => Some((Kind::Signed, 4)),
            5 => Some((Kind::Float, 4)),
            6 => Some((Kind::Float, 8)),
            _ => None,
        };
        // Complex integers pass through GNU Radio as vectors of two.
        let is_complex = |it: &Datatype| fixed.is_true("cplx") || it.size() as f64 == item_size;
        let datatype = values.map(|(kind, width)| Datatype::little_endian(kind, width));
        Some(Self {
            length: Some(fixed.number("strt")? as u64).filter(|&length| length >= FIXED_BYTES)?,
            bytes: fixed.number("bytes")? as u64,
            datatype: datatype.filter(is_complex),
            item_size,
            rate: fixed.number("rx_rate")?,
            time: fixed.two_numbers("rx_time"),
            center: None,
        })
    }

    /// The seconds from an earlier header's first sample to this one's.
    fn since(&self, earlier: &Self) -> Option<f64> {
        let ((whole, part), (whole_then, part_then)) = (self.time?, earlier.time?);
        Some((whole - whole_then) + (part - part_then))
    }

    fn date(&self) -> Option<SystemTime> {
        let (whole, part) = self.time.filter(|&(whole, _)| whole >= LEAST_DATE)?;
        let [whole, part] = [whole, part].map(|time| Duration::try_from_secs_f64(time).ok());
        SystemTime::UNIX_EPOCH.checked_add(whole?.checked_add(part?)?)
    }
}

fn describe(
    mut contents: Contents,
    headers: &[Header],
    inline: bool,
    overrides: &Overrides,
) -> Result<Contents, Problem> {
    let first = &headers[0];
    let Some(datatype) = overrides.datatype.or(first.datatype) else {
        let advice = "its GNU Radio header says that the samples are not complex; \
                      if I and Q alternate in it, pass --format";
        return Err(Problem::Unsupported(advice.into()));
    };
    let size = datatype.size() as u64;
    let rate = first.rate * first.item_size / size as f64;
    if let Some(other) = headers.iter().find(|header| header.rate != first.rate) {
        let (first, other) = (first.rate, other.rate);
        warn!("the sample rate changes from {first} to {other}; pass --rate to read the rest");
    }
    contents.datatype = first.datatype;
    contents.rate = Some(rate).filter(|rate| rate.is_finite() && *rate > 0.0);
    contents.segments.clear();
    let (mut start, mut position, mut before) = (0u64, 0u64, first);
    for header in headers {
        let last = contents.segments.last().copied().unwrap_or_default();
        // The times are rounded, so a difference of a sample is no gap.
        let elapsed = (header.since(before).unwrap_or(0.0) * rate).round() as u64;
        if elapsed > (start - last.start).saturating_add(1) {
            position = last.position.saturating_add(elapsed);
        }
        let mut header_bytes = if inline { header.length } else { 0 };
        if let Some(empty) = contents.segments.pop_if(|last| last.start == start) {
            header_bytes = header_bytes.saturating_add(empty.header_bytes);
        }
        contents.segments.push(Segment {
            start,
            position,
            center: header.center.or(last.center),
            time: header.date(),
            header_bytes,
        });
        let samples = header.bytes / size;
        (start, before) = (start.saturating_add(samples), header);
        position = (position.checked_add(samples)).ok_or_else(|| {
            Problem::Malformed("a GNU Radio header's time or length is out of range".into())
        })?;
    }
    Ok(contents)
}
