//! The CRC-32 of Ethernet and zlib, which guards flash records, provisioning and serial frames.

use crc::{CRC_32_ISO_HDLC, Crc, NoTable};

/// Records are short, so a table would not earn its kilobyte of flash.
static CRC: Crc<u32, NoTable> = Crc::<u32, NoTable>::new(&CRC_32_ISO_HDLC);

pub(crate) struct Checksum(crc::Digest<'static, u32, NoTable>);

impl Checksum {
    pub fn new() -> Self {
        Self(CRC.digest())
    }

    #[inline(never)]
    pub fn add(&mut self, octets: &[u8]) {
        self.0.update(octets);
    }

    /// Little-endian, as it is stored and sent.
    pub fn octets(&self) -> [u8; 4] {
        self.0.clone().finalize().to_le_bytes()
    }

    pub fn of(octets: &[u8]) -> [u8; 4] {
        let mut checksum = Self::new();
        checksum.add(octets);
        checksum.octets()
    }

    /// What comes before the checksum at the end of `octets`, if that is right.
    pub fn strip(octets: &[u8]) -> Option<&[u8]> {
        let (covered, checksum) = octets.split_last_chunk()?;
        (Self::of(covered) == *checksum).then_some(covered)
    }
}
