//! LoRa settings.

use std::ops::RangeInclusive;

use super::packet::Header;
use crate::ConfigError;

const SPREADING_FACTORS: RangeInclusive<u8> = 7..=12;
/// Far beyond any radio's. It bounds the filters and frames that a mistyped one could ask for.
const BANDWIDTHS: RangeInclusive<f64> = 100.0..=100e6;

/// LoRa settings. The default is SF9, 500 kHz, rate 4/5, with header and CRC.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// Spreading factor, 7 to 12. `None` receives them all and cannot transmit.
    pub sf: Option<u8>,
    /// Bandwidth in hertz, from 100 Hz to 100 MHz.
    pub bandwidth: f64,
    /// Sync word. `None` receives any and cannot transmit.
    pub sync_word: Option<u8>,
    /// Chirps in the preamble.
    pub preamble: u16,
    /// Low-data-rate optimisation. `None` transmits with it when a symbol lasts over 16 ms,
    /// and receives by trying that setting first and then the other.
    pub ldro: Option<bool>,
    /// Whether I and Q are swapped, as in LoRaWAN downlinks.
    pub invert: bool,
    /// The coding rate is 4 over this, 5 to 8. A receiver reads it from an explicit header.
    pub coding_rate: u8,
    /// Whether the payload has a CRC. A receiver reads this from an explicit header.
    pub crc: bool,
    /// The payload length, if frames have no header.
    pub implicit: Option<u8>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            sf: Some(9),
            bandwidth: 500e3,
            sync_word: Some(0x12),
            preamble: 8,
            ldro: None,
            invert: false,
            coding_rate: 5,
            crc: true,
            implicit: None,
        }
    }
}

impl Config {
    /// The fewest chirps in which the receiver finds a preamble.
    const MIN_PREAMBLE: u16 = 4;

    pub(super) fn check(&self) -> Result<(), ConfigError> {
        let refuse = |key, problem| Err(ConfigError { key, problem });
        if let Some(sf) = self.sf.filter(|sf| !SPREADING_FACTORS.contains(sf)) {
            return refuse("sf", format!("{sf} is not supported: use 7 to 12"));
        }
        if !BANDWIDTHS.contains(&self.bandwidth) {
            let problem = "it must be from 100 to 100M, such as 125k, 250k or 500k".into();
            return refuse("bw", problem);
        }
        if !(5..=8).contains(&self.coding_rate) {
            let problem = format!("4/{} is no coding rate: use 4/5 to 4/8", self.coding_rate);
            return refuse("cr", problem);
        }
        if self.preamble < Self::MIN_PREAMBLE {
            let problem = format!("it takes at least {} chirps", Self::MIN_PREAMBLE);
            return refuse("preamble", problem);
        }
        if self.implicit == Some(0) {
            return refuse("implicit", "give the payload's length, 1 to 255".into());
        }
        Ok(())
    }

    pub(super) fn spreading_factors(&self) -> RangeInclusive<u8> {
        self.sf.map_or(SPREADING_FACTORS, |sf| sf..=sf)
    }

    /// The low-data-rate setting to transmit with, and to expect.
    pub(super) fn usual_ldro(&self, sf: u8) -> bool {
        let symbol_seconds = f64::from(1u32 << sf) / self.bandwidth;
        self.ldro.unwrap_or(symbol_seconds > 16e-3)
    }

    /// The header of a frame of `length` octets.
    pub(super) fn header(&self, length: u8) -> Header {
        Header {
            length,
            coding_rate: self.coding_rate,
            crc: self.crc,
        }
    }
}
