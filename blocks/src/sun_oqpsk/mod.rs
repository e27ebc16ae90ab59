//! IEEE 802.15.4g SUN O-QPSK, with DSSS spreading.
//!
//! | Field | Bits | Coding |
//! |---|---|---|
//! | SHR | 32 or 56 zeros, then `EB62` | differential; one long word a bit |
//! | PHR | spreading, rate mode, length, check | convolutional, interleaved, differential; a quarter of that word a bit |
//! | PSDU | payload and FCS | convolutional, interleaved; spread as the rate mode says; a pilot before every 16 long words' worth |

mod coding;
mod config;
mod gate;
mod header;
mod modes;
mod reader;
mod transmit;

pub use config::Config;

/// The start-of-frame delimiter, first bit highest.
const DELIMITER: u16 = 0xEB62;
/// The periods of PSDU that follow each pilot.
const PILOT_SPACING: usize = 16;
