//! The link layer's packet (Core specification, volume 6, part B, 2.1 and 3).

use std::ops::RangeInclusive;

use crc::{CRC_24_BLE, Crc, Table};

use super::config::{ADVERTISING, Config, Rate};
use crate::gfsk::{Framing, Packet, SyncWords, lsb_first, octets};
use crate::{ConfigError, PayloadError, Rejection};

const HEADER: usize = 2;
const MAX_PDU: usize = HEADER + 1 + 255;
const CRC: usize = 3;
/// The bit of a data packet's first octet that announces a third octet of header.
const CTE_PRESENT: u8 = 0x20;

/// The packets of one channel and access address.
pub struct Format {
    access_address: u32,
    crc_init: u32,
    preamble_octets: usize,
    whitening: [u8; MAX_PDU + CRC],
}

impl Format {
    pub fn new(config: &Config, rate: Rate) -> Result<Self, ConfigError> {
        config.check()?;
        // x^7 + x^4 + 1, started from the channel index.
        let mut register = 0x40 | config.channel;
        let mut next_bit = || {
            let bit = register & 1;
            register = (register >> 1) ^ (bit * 0x44);
            bit
        };
        Ok(Self {
            access_address: config.access_address,
            crc_init: config.crc_init,
            preamble_octets: rate.preamble_octets(),
            whitening: std::array::from_fn(|_| (0..8).map(|i| next_bit() << i).sum()),
        })
    }

    /// The whole packet that carries `pdu`.
    pub fn air_bits(&self, pdu: &[u8]) -> Result<Vec<bool>, PayloadError> {
        let header = pdu
            .first()
            .map_or(HEADER, |&first| self.header_octets(first));
        let (length, min, max) = (pdu.len(), HEADER, header + 255);
        if !(min..=max).contains(&length) {
            return Err(PayloadError::Length { length, min, max });
        }
        if ![HEADER, header].contains(&length.wrapping_sub(pdu[1].into())) {
            return Err(PayloadError::Malformed(format!(
                "a BLE payload starts with {header} header octets, the second of which counts \
                 the octets after them: it is {:#04x} here, but should be {:#04x}",
                pdu[1],
                length.saturating_sub(header)
            )));
        }
        // The preamble's alternation runs on into the address.
        let preamble = [0xaa, 0x55][self.access_address as usize & 1];
        let mut packet = vec![preamble; self.preamble_octets];
        packet.extend(self.access_address.to_le_bytes());
        let body = pdu
            .iter()
            .copied()
            .chain(self.crc(pdu).to_le_bytes().into_iter().take(CRC));
        packet.extend(self.whiten(body));
        Ok(lsb_first(&packet).collect())
    }

    /// The most octets in a header that starts with `first`. Isochronous broadcasts and makers'
    /// own protocols give the CP bit other meanings, so there may be two even if it is set.
    fn header_octets(&self, first: u8) -> usize {
        HEADER + usize::from(self.access_address != ADVERTISING && first & CTE_PRESENT != 0)
    }

    /// The packet that fills `symbols`.
    fn read(&self, symbols: &[f32]) -> Packet {
        let mut payload = self.whiten(octets(symbols));
        let checksum = payload.split_off(payload.len() - CRC);
        Packet {
            syndrome: self.crc(&payload)
                ^ u32::from_le_bytes([checksum[0], checksum[1], checksum[2], 0]),
            payload,
            checksum,
            spare_symbols: 0,
            details: Vec::new(),
        }
    }

    /// Whitening, which is its own inverse.
    fn whiten(&self, octets: impl Iterator<Item = u8>) -> Vec<u8> {
        octets
            .zip(&self.whitening)
            .map(|(octet, mask)| octet ^ mask)
            .collect()
    }

    /// The CRC, with the first bit to be sent as its lowest.
    fn crc(&self, pdu: &[u8]) -> u32 {
        static CRC24: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_24_BLE);
        let mut digest = CRC24.digest_with_initial(self.crc_init);
        digest.update(pdu);
        digest.finalize()
    }
}

impl Framing for Format {
    type Header = ();

    const MAX_PREAMBLE: usize = 2;

    /// The length octet.
    const LAYOUT: u32 = 0x00ff_0000;

    fn preamble(&self) -> RangeInclusive<usize> {
        self.preamble_octets..=self.preamble_octets
    }

    /// The address alone: a transmitter's ramp or a receiver's gain control may spoil the
    /// preamble, and nRF radios can put a longer address in its place.
    fn sync_words(&self) -> SyncWords {
        let word = self.access_address.reverse_bits();
        SyncWords {
            preamble: 8 * self.preamble_octets,
            lead: (word >> 16) as u16,
            tails: vec![word as u16],
        }
    }

    fn header_symbols(&self, _sync: usize) -> usize {
        // One octet more lets the sequence detector settle on the length.
        8 * (HEADER + 1)
    }

    fn header(&mut self, _sync: usize, symbols: &[f32]) -> Result<((), usize), Rejection> {
        let [first, length] = self.whiten(octets(symbols).take(HEADER))[..] else {
            return Err(Rejection::BadHeader);
        };
        let pdu = self.header_octets(first) + usize::from(length);
        Ok(((), 8 * (pdu + CRC)))
    }

    fn packet(&mut self, (): (), symbols: &[f32]) -> Packet {
        let packet = self.read(symbols);
        if packet.payload.len() != HEADER + 1 + usize::from(packet.payload[1]) {
            return packet;
        }
        // One packet in 256 passes with either length of header. Then the signal decides, by
        // whether it lasts through the final octet.
        let (body, last) = symbols.split_at(symbols.len() - 8);
        let size = |part: &[f32]| part.iter().map(|s| s.abs()).sum::<f32>() / part.len() as f32;
        let shorter = self.read(body);
        if shorter.syndrome == 0 && (packet.syndrome != 0 || size(last) < 0.5 * size(body)) {
            return Packet {
                spare_symbols: last.len(),
                ..shorter
            };
        }
        packet
    }

    fn guesses(&self, (): ()) -> usize {
        96
    }
}
