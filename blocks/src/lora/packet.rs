//! A frame's content as nibbles: header, whitened payload and CRC, low nibbles first.

/// The nibbles in an explicit header.
pub const HEADER_NIBBLES: usize = 5;

/// What a header says, or what both ends have agreed on instead.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub length: u8,
    /// The coding rate is 4 over this.
    pub coding_rate: u8,
    pub crc: bool,
}

impl Header {
    /// The bits of the first three nibbles that each checksum bit covers, highest first.
    const CHECKS: [u16; 5] = [0xf00, 0x8e1, 0x49a, 0x257, 0x12f];

    pub fn nibbles(self) -> [u8; HEADER_NIBBLES] {
        let mode = (self.coding_rate - 4) << 1 | u8::from(self.crc);
        let fields = u16::from(self.length) << 4 | u16::from(mode);
        let parities = Self::CHECKS.map(|mask| (fields & mask).count_ones() as u8 & 1);
        let check = parities.iter().fold(0, |sum, bit| sum << 1 | bit);
        let length = self.length;
        [length >> 4, length & 15, mode, check >> 4, check & 15]
    }

    /// The header at the start of `nibbles`, if it is sound.
    pub fn parse(nibbles: &[u8]) -> Option<Self> {
        let nibbles: &[u8; HEADER_NIBBLES] = nibbles.first_chunk()?;
        let header = Self {
            length: nibbles[0] << 4 | nibbles[1],
            coding_rate: 4 + (nibbles[2] >> 1),
            crc: nibbles[2] & 1 == 1,
        };
        ((5..=8).contains(&header.coding_rate) && header.nibbles() == *nibbles).then_some(header)
    }

    /// The nibbles of payload and CRC.
    pub fn body_nibbles(self) -> usize {
        2 * usize::from(self.length) + 4 * usize::from(self.crc)
    }
}

/// What follows the header.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Body {
    pub payload: Vec<u8>,
    /// Empty if the frame has no CRC.
    pub checksum: Vec<u8>,
}

impl Body {
    pub fn new(payload: &[u8], crc: bool) -> Self {
        Self {
            payload: payload.to_vec(),
            checksum: Vec::from_iter(crc.then(|| checksum(payload)).into_iter().flatten()),
        }
    }

    /// Missing nibbles count as zero, and spare ones are padding.
    pub fn parse(header: Header, nibbles: &[u8]) -> Self {
        let nibble = |index: usize| nibbles.get(index).copied().unwrap_or(0);
        let mut octets =
            (0..header.body_nibbles() / 2).map(|i| nibble(2 * i) | nibble(2 * i + 1) << 4);
        Self {
            payload: whiten(octets.by_ref().take(header.length.into())).collect(),
            checksum: octets.collect(),
        }
    }

    pub fn nibbles(&self) -> impl Iterator<Item = u8> {
        whiten(self.payload.iter().copied())
            .chain(self.checksum.iter().copied())
            .flat_map(|octet| [octet & 15, octet >> 4])
    }

    /// The bits in which the received CRC and the payload's differ.
    pub fn syndrome(&self) -> u16 {
        let differences = self.checksum.iter().zip(checksum(&self.payload));
        differences.fold(0, |sum, (a, b)| sum << 8 | u16::from(a ^ b))
    }

    /// Whether there is a CRC and it matches.
    pub fn verifies(&self) -> bool {
        self.checksum == checksum(&self.payload)
    }
}

/// The payload modulo x^16 + x^12 + x^5 + 1. Unlike in a usual CRC no zeros are appended,
/// so the last two octets are merely added to the result.
fn checksum(payload: &[u8]) -> [u8; 2] {
    static XMODEM: crc::Crc<u16> = crc::Crc::<u16>::new(&crc::CRC_16_XMODEM);
    let (head, tail) = payload.split_at(payload.len().saturating_sub(2));
    let tail = (tail.iter()).fold(0, |sum, &octet| sum << 8 | u16::from(octet));
    (XMODEM.checksum(head) ^ tail).to_le_bytes()
}

/// Adds the states of the register x^8 + x^6 + x^5 + x^4 + 1, which starts full.
fn whiten(octets: impl Iterator<Item = u8>) -> impl Iterator<Item = u8> {
    let step = |state: &u8| Some(state << 1 | (state & 0xb8).count_ones() as u8 & 1);
    (octets.zip(std::iter::successors(Some(0xff), step))).map(|(octet, mask)| octet ^ mask)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_header_parses_and_no_single_error_does() {
        for (length, mode) in (0..=255).flat_map(|l| (0..8).map(move |mode| (l, mode))) {
            let header = Header {
                length,
                coding_rate: 5 + mode / 2,
                crc: mode % 2 == 1,
            };
            assert_eq!(Header::parse(&header.nibbles()), Some(header));
            for bit in 0..4 * HEADER_NIBBLES {
                let mut nibbles = header.nibbles();
                nibbles[bit / 4] ^= 1 << (bit % 4);
                assert_eq!(Header::parse(&nibbles), None);
            }
        }
    }
}
