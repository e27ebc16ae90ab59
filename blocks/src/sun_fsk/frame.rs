//! A frame's bits: making them, and reading them.

use std::ops::RangeInclusive;

use super::fec::{self, Coding};
use super::header::{self, Header};
use super::whitening::whiten_octets;
use super::{BitOrder, Config, Fec};
use crate::gfsk::{Framing, Packet, SyncWords, lsb_first, msb_first, octets, word};
use crate::{Fcs, PayloadError, Rejection};

/// The start-of-frame delimiters: uncoded and coded for set 0, then for set 1.
const DELIMITERS: [u16; 4] = [0x904e, 0x6f4e, 0x7a0e, 0x632d];

/// The whole frame that carries `payload`.
pub fn air_bits(config: &Config, payload: &[u8]) -> Result<Vec<bool>, PayloadError> {
    let max = header::MAX_LENGTH - config.fcs.octets();
    if !(1..=max).contains(&payload.len()) {
        let length = payload.len();
        return Err(PayloadError::Length {
            length,
            min: 1,
            max,
        });
    }
    let mut psdu = payload.to_vec();
    config.bit_order.mirror(&mut psdu);
    psdu.extend(config.fcs.of(&psdu));
    let header = Header {
        fcs: config.fcs,
        whitened: config.whitening,
        length: psdu.len(),
    };
    if config.whitening && config.fec.is_none() {
        whiten_octets(&mut psdu);
    }
    let mut body = msb_first(header.word()).chain(lsb_first(&psdu)).collect();
    if let Some(code) = config.fec {
        let coding = Coding {
            code,
            interleaved: config.interleave,
            whitened: config.whitening,
        };
        body = coding.encode(body);
    }
    let preamble = (0..8 * config.preamble).map(|n| n % 2 == 1);
    let delimiter = DELIMITERS[2 * usize::from(config.sfd_set) + usize::from(config.fec.is_some())];
    Ok(preamble.chain(msb_first(delimiter)).chain(body).collect())
}

/// Reads frames of every delimiter, code, FCS and whitening.
pub struct Format {
    bit_order: BitOrder,
}

/// How one frame was sent.
#[derive(Clone, Copy, Debug)]
pub struct Layout {
    header: Header,
    sfd_set: usize,
    coding: Option<Coding>,
}

impl Layout {
    /// The bits of header, payload and FCS.
    fn bits(&self) -> usize {
        header::BITS + 8 * self.header.length
    }

    fn details(&self) -> Vec<(&'static str, i64)> {
        let mut details = vec![
            ("fcs", 8 * self.header.fcs.octets() as i64),
            ("whitened", self.header.whitened.into()),
            ("sfd", self.sfd_set as i64),
            ("coded", self.coding.is_some().into()),
        ];
        if let Some(coding) = self.coding {
            details.push(("rsc", (coding.code == Fec::Rsc).into()));
            details.push(("interleaved", coding.interleaved.into()));
        }
        details
    }
}

impl Format {
    pub fn new(bit_order: BitOrder) -> Self {
        Self { bit_order }
    }
}

fn is_coded(delimiter: usize) -> bool {
    delimiter % 2 == 1
}

/// The coding that explains the opening `symbols` best, among those whose header bears them out.
fn recognise_coding(symbols: &[f32]) -> Result<(Header, Coding), Rejection> {
    let mut best = (Err(Rejection::BadHeader), f32::INFINITY);
    for coding in Coding::all() {
        let (word, doubt) = coding.decode_header(symbols);
        let header = Header::parse(word);
        if doubt < best.1 && !header.is_ok_and(|header| header.whitened != coding.whitened) {
            best = (header.map(|header| (header, coding)), doubt);
        }
        if best.1 == 0.0 {
            break;
        }
    }
    best.0
}

impl Framing for Format {
    type Header = Layout;

    /// The sync word takes in the last two octets. A longer preamble is received, but is
    /// reported as starting later, since following it back would hold up other channels' frames.
    const MAX_PREAMBLE: usize = 62;

    /// The header, without its reserved bits.
    const LAYOUT: u32 = 0x9fff_0000;

    fn preamble(&self) -> RangeInclusive<usize> {
        0..=Self::MAX_PREAMBLE
    }

    fn sync_words(&self) -> SyncWords {
        SyncWords {
            preamble: 16,
            lead: 0x5555,
            tails: DELIMITERS.to_vec(),
        }
    }

    fn header_symbols(&self, delimiter: usize) -> usize {
        // One octet more lets the sequence detector settle on the length.
        if is_coded(delimiter) {
            fec::OPENING
        } else {
            header::BITS + 8
        }
    }

    fn header(&mut self, delimiter: usize, symbols: &[f32]) -> Result<(Layout, usize), Rejection> {
        let (header, coding) = if is_coded(delimiter) {
            recognise_coding(symbols).map(|(header, coding)| (header, Some(coding)))?
        } else {
            (Header::parse(word(&symbols[..header::BITS]) as u16)?, None)
        };
        let layout = Layout {
            header,
            sfd_set: delimiter / 2,
            coding,
        };
        Ok((
            layout,
            coding.map_or(layout.bits(), |coding| coding.symbols(layout.bits())),
        ))
    }

    fn packet(&mut self, layout: Layout, symbols: &[f32]) -> Packet {
        let mut payload: Vec<u8> = match layout.coding {
            None => octets(&symbols[header::BITS..]).collect(),
            Some(coding) => {
                let bits = coding.decode(symbols, layout.bits());
                let octet = |bits: &[bool]| {
                    bits.iter()
                        .rfold(0, |octet, &bit| octet << 1 | u8::from(bit))
                };
                bits[header::BITS..].chunks(8).map(octet).collect()
            }
        };
        if layout.header.whitened && layout.coding.is_none() {
            whiten_octets(&mut payload);
        }
        let checksum = payload.split_off(payload.len() - layout.header.fcs.octets());
        let differences = layout.header.fcs.of(&payload).into_iter().zip(&checksum);
        let syndrome = differences.fold(0, |syndrome, (a, b)| syndrome << 8 | u32::from(a ^ b));
        self.bit_order.mirror(&mut payload);
        Packet {
            payload,
            checksum,
            syndrome,
            spare_symbols: 0,
            details: layout.details(),
        }
    }

    fn guesses(&self, layout: Layout) -> usize {
        // Sixteen bits are too few to spend any on guessing.
        match (layout.header.fcs, layout.coding) {
            (Fcs::Bits32, None) => 3072,
            _ => 0,
        }
    }
}
