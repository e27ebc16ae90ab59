//! IEEE 802.15.4 O-QPSK at 2450 MHz.
//!
//! | Preamble | Delimiter | Length | Payload | FCS |
//! |---|---|---|---|---|
//! | `00 00 00 00` | `A7` | 7 bits, FCS included | 1 to 125 octets | CRC-16 |
//!
//! Each nibble, the low one first, is sent as one of 16 words of 32 chips.

mod config;
pub(crate) mod dsss;
mod gate;
mod reader;
mod repair;

pub use config::Config;

const PREAMBLE: [u8; 4] = [0; 4];
const DELIMITER: u8 = 0xA7;
const WORD_CHIPS: usize = 32;
const SAMPLES_PER_CHIP: usize = 2;
const FCS: crate::Fcs = crate::Fcs::Bits16;
/// An empty payload's FCS is zero, so such a frame would be little more than a preamble.
const MIN_PAYLOAD: usize = 1;
const MAX_PAYLOAD: usize = 125;

fn codebook() -> dsss::words::Codebook {
    dsss::words::Codebook::new(dsss::words::CODE_32_4, WORD_CHIPS)
}
