//! What a receiver reports: frames, and the bursts that it gave up on.

use std::collections::BTreeMap;
use std::fmt;

/// A received frame.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The first sample of the preamble, or 0 if the stream began inside it.
    pub sample: u64,
    /// The sample after the frame's last.
    pub end: u64,
    /// The payload without its checksum. For BLE it starts with the header.
    pub payload: Vec<u8>,
    /// The checksum octets as received, in air order.
    pub checksum: Vec<u8>,
    /// Whether the checksum held.
    pub crc: Crc,
    /// Whether the receiver changed symbols to make the frame pass. Such a frame is a little
    /// likelier to be wrong than one that passed as it was heard.
    pub mended: bool,
    /// Signal-to-noise ratio within the PHY's nominal bandwidth.
    pub snr_db: f32,
    /// The signal's power without the noise, in decibels above that of a sample of size 1.
    pub level_dbfs: f32,
    /// How far the carrier lay above the channel's centre.
    pub cfo_hz: f32,
    /// What else the PHY learnt from the frame, such as `("sf", 9)`.
    pub details: Vec<(&'static str, i64)>,
}

/// The verdict of a frame's checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crc {
    /// It matches the payload.
    Ok,
    /// The frame carries none.
    None,
    /// It does not match: the payload is the receiver's best guess.
    Failed,
}

/// The size of an IEEE 802.15.4 frame check sequence.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Fcs {
    /// CRC-16/KERMIT.
    Bits16,
    /// The Ethernet CRC-32.
    #[default]
    Bits32,
}

impl Fcs {
    /// Its length on the air.
    pub fn octets(self) -> usize {
        match self {
            Self::Bits16 => 2,
            Self::Bits32 => 4,
        }
    }

    /// The check sequence of `data`, in air order.
    pub fn of(self, data: &[u8]) -> Vec<u8> {
        static CRC16: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_KERMIT);
        static CRC32: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
        match self {
            Self::Bits16 => CRC16.checksum(data).to_le_bytes().to_vec(),
            Self::Bits32 => {
                let mut digest = CRC32.digest();
                digest.update(data);
                // 802.15.4g pads shorter input to four octets, for the computation only.
                digest.update(&[0; 4][data.len().min(4)..]);
                digest.finalize().to_le_bytes().to_vec()
            }
        }
    }
}

/// Why a burst that looked like a frame did not give a good one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Rejection {
    /// A preamble was followed by this sync word, not the configured one.
    OtherSyncWord(u32),
    /// The header failed its check or gave an impossible length.
    BadHeader,
    /// The header asked for the named mode, which is not implemented.
    UnsupportedMode(&'static str),
    /// The payload failed its checksum.
    BadCrc,
    /// The stream ended inside the frame.
    Truncated,
    /// It was the leakage of a far stronger frame on another frequency.
    Ghost,
}

impl fmt::Display for Rejection {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::OtherSyncWord(word) => write!(f, "sync word {word:#04x}"),
            Self::BadHeader => f.write_str("failed header"),
            Self::UnsupportedMode(mode) => write!(f, "unsupported mode ({mode})"),
            Self::BadCrc => f.write_str("failed CRC"),
            Self::Truncated => f.write_str("cut off by the end of the stream"),
            Self::Ghost => f.write_str("ghost of a frame on another frequency"),
        }
    }
}

/// How often each [`Rejection`] occurred.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Rejections(BTreeMap<Rejection, u64>);

impl Rejections {
    /// Sync words come from the air, so only this many different ones are kept.
    const MAX_SYNC_WORDS: usize = 256;

    /// Counts one occurrence.
    pub fn count(&mut self, reason: Rejection) {
        self.count_many(reason, 1);
    }

    /// Counts all that `other` holds.
    pub(crate) fn add(&mut self, other: &Self) {
        for (reason, count) in other.iter() {
            self.count_many(reason, count);
        }
    }

    fn count_many(&mut self, reason: Rejection, count: u64) {
        let new_word = matches!(reason, Rejection::OtherSyncWord(_)) && self.get(reason) == 0;
        if !new_word || self.0.len() < Self::MAX_SYNC_WORDS {
            *self.0.entry(reason).or_default() += count;
        }
    }

    /// The count for one reason.
    pub fn get(&self, reason: Rejection) -> u64 {
        self.0.get(&reason).copied().unwrap_or(0)
    }

    /// Each reason that occurred, with its count.
    pub fn iter(&self) -> impl Iterator<Item = (Rejection, u64)> {
        self.0.iter().map(|(&reason, &count)| (reason, count))
    }
}
