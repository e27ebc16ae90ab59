//! SDRangel's recordings. The header's numbers are little-endian:
//!
//! ```text
//! rate (4) | centre (8) | start, since 1970 (8) | bits in a value (4) | 0 (4) | CRC-32 (4)
//! ```

use std::time::{Duration, SystemTime};

use tracing::warn;

use crate::io::iq::contents::{Contents, field};
use crate::io::iq::datatype::{Datatype, Kind};
use crate::io::iq::error::Problem;

pub(super) const ENDING: &str = "sdriq";

const HEADER_BYTES: usize = 32;
/// Early versions count the start in seconds, and later ones in milliseconds, from here up.
const LEAST_MILLISECONDS: u64 = 100_000_000_000;

/// The header has no magic number, but its checksum tells it from samples.
pub(super) fn starts(head: &[u8]) -> bool {
    static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    head.len() >= HEADER_BYTES && u64::from(CRC.checksum(&head[..28])) == field(head, 28, 4)
}

pub(super) fn open(mut contents: Contents) -> Result<Contents, Problem> {
    let header = contents.take_header(HEADER_BYTES as u64, "SDRangel")?;
    (contents.datatype, contents.gain) = match field(&header, 20, 4) {
        16 => (Some(Datatype::CS16), 1.0),
        // These stand in the low three of four bytes.
        24 => (Some(Datatype::little_endian(Kind::Signed, 4)), 256.0),
        _ => {
            let advice = "it has no SDRangel header; if it holds raw samples, pass --format";
            return Err(Problem::Malformed(advice.into()));
        }
    };
    if !starts(&header) {
        warn!("the SDRangel header fails its checksum, so its rate and centre may be wrong");
    }
    let positive = |value: u64| (value > 0).then_some(value as f64);
    contents.rate = positive(field(&header, 0, 4));
    contents.segments[0].center = positive(field(&header, 4, 8));
    let start = match field(&header, 12, 8) {
        0 => None,
        milliseconds @ LEAST_MILLISECONDS.. => Some(Duration::from_millis(milliseconds)),
        seconds => Some(Duration::from_secs(seconds)),
    };
    contents.segments[0].time = start.and_then(|start| SystemTime::UNIX_EPOCH.checked_add(start));
    Ok(contents)
}
