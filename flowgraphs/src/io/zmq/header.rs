//! The header that gr-zeromq's blocks put before the samples when "Pass Tags" is on.
//!
//! ```text
//! header   0x5FF0 (2) | version 1 | the first sample's offset (8) | count (8) | tags
//! tag      offset (8) | key | value | source
//! ```
//!
//! These numbers are little-endian. Key, value and source are serialised PMTs, which are big-endian.

use tiot_blocks::Complex32;

use crate::io::pmt::{FALSE, TRUE, skip_values, take, write_symbol};

const MAGIC: [u8; 3] = [0xf0, 0x5f, 1];
/// USRP sources put this tag on the first sample after an overflow or a retune.
const RX_TIME: &[u8] = b"\x02\x00\x07rx_time";

/// What a header says.
#[derive(Debug, PartialEq)]
pub struct Header {
    /// Its octets.
    pub length: usize,
    /// The first sample's position in the sender's stream.
    pub offset: u64,
    /// The positions that follow a break.
    pub breaks: Vec<u64>,
}

impl Header {
    /// The header of a message, unless that is plain samples. To pass for a header, those would
    /// have to match 24 bits, and then count their tags rightly in 64 more.
    pub fn read(message: &[u8]) -> Option<Self> {
        let mut rest = message.strip_prefix(&MAGIC)?;
        let offset = u64::from_le_bytes(take(&mut rest)?);
        let mut breaks = Vec::new();
        for _ in 0..u64::from_le_bytes(take(&mut rest)?) {
            let position = u64::from_le_bytes(take(&mut rest)?);
            breaks.extend(rest.starts_with(RX_TIME).then_some(position));
            skip_values(&mut rest, 3)?;
        }
        (rest.len() % size_of::<Complex32>() == 0).then_some(Self {
            length: message.len() - rest.len(),
            offset,
            breaks,
        })
    }
}

/// A header for samples from `offset` on, with tags whose value is true.
pub fn write(offset: u64, tags: &[(u64, &str)]) -> Vec<u8> {
    let mut out = MAGIC.to_vec();
    out.extend(offset.to_le_bytes());
    out.extend((tags.len() as u64).to_le_bytes());
    for (position, key) in tags {
        out.extend(position.to_le_bytes());
        write_symbol(key, &mut out);
        out.extend([TRUE, FALSE]);
    }
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_header_is_one() {
        let header = write(100, &[(103, "rx_time"), (104, "rx_timer")]);
        let expected = Header {
            length: header.len(),
            offset: 100,
            breaks: vec![103],
        };
        let message = [&header[..], &[0; 64]].concat();
        assert_eq!(Header::read(&message), Some(expected));
        assert!((0..header.len()).all(|length| Header::read(&header[..length]).is_none()));
        let lookalike = [&MAGIC[..], &[0; 61]].concat();
        assert_eq!(Header::read(&lookalike), None);
    }
}
