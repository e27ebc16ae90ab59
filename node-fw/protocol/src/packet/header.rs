//! A packet's first octet.

use heapless::Vec;

use crate::MAX_PACKET;

/// The version of the air format, which every frame carries.
pub const AIR_VERSION: u8 = 1;

/// An encoded packet.
pub type Packet = Vec<u8, MAX_PACKET>;

const FRAME_TYPE: u8 = 0b100;

/// Why octets are not a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    /// They belong to another protocol.
    #[error("not a tiot frame")]
    Foreign,
    /// They are in another version of the air format.
    #[error("air format version {0}, not {AIR_VERSION}")]
    Version(u8),
    /// They travel the other way, like a radio's own echo.
    #[error("a frame for the other direction")]
    Direction,
    /// They are cut short, too long, or hold something that is no message.
    #[error("malformed frame")]
    Malformed,
    /// The tag is wrong.
    #[error("wrong tag")]
    Forged,
}

/// What a frame's first octet says it is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// From a device with an address.
    Uplink,
    /// From a device that goes by its key.
    Hello,
    /// From the gateway, under the group key.
    Broadcast,
    /// From the gateway, with only devices' own tags.
    Direct,
    /// A part of a packet that is too long for one frame.
    Fragment,
    /// A vote and nothing else, which is the commonest frame. Only its tag says what it is for.
    Vote,
}

impl Kind {
    /// Reads a frame's first octet.
    pub fn of(frame: &[u8]) -> Result<Self, ParseError> {
        const ALL: [Kind; 6] = [
            Kind::Uplink,
            Kind::Hello,
            Kind::Broadcast,
            Kind::Direct,
            Kind::Fragment,
            Kind::Vote,
        ];
        match *frame.first().ok_or(ParseError::Foreign)? {
            header if header & 7 != FRAME_TYPE => Err(ParseError::Foreign),
            header if header >> 6 != AIR_VERSION => Err(ParseError::Version(header >> 6)),
            _ if frame.len() > MAX_PACKET => Err(ParseError::Malformed),
            header => ALL
                .get(usize::from(header >> 3 & 7))
                .copied()
                .ok_or(ParseError::Malformed),
        }
    }

    pub(crate) const fn header(self) -> u8 {
        AIR_VERSION << 6 | (self as u8) << 3 | FRAME_TYPE
    }
}
