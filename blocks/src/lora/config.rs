//! LoRa settings.

use std::ops::RangeInclusive;

use super::code::Opening;
use super::packet::Header;
use crate::ConfigError;

const SPREADING_FACTORS: RangeInclusive<u8> = 5..=12;
/// Those that every radio has, and LoRaWAN uses.
const COMMON_SPREADING_FACTORS: RangeInclusive<u8> = 7..=12;
/// Far beyond any radio's. It bounds the filters and frames that a mistyped one could ask for.
const BANDWIDTHS: RangeInclusive<f64> = 100.0..=100e6;

/// LoRa settings. The default is SF9, 500 kHz, rate 4/5, with header and CRC.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// Spreading factor, 5 to 12. `None` receives 7 to 12 at once and cannot transmit.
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
            return refuse("sf", format!("{sf} is not supported: use 5 to 12"));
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
        self.sf.map_or(COMMON_SPREADING_FACTORS, |sf| sf..=sf)
    }

    /// The openings that radios send with these settings. The first is the one to transmit with.
    pub(super) fn openings(&self, sf: u8) -> &'static [Opening] {
        match (sf, self.implicit) {
            (7.., _) => &[Opening::Reduced],
            (_, None) => &[Opening::Full],
            // The SX127x has SF6, though only without a header, and no SF5.
            (6, Some(_)) => &[Opening::Reduced, Opening::Full],
            (_, Some(_)) => &[Opening::Full, Opening::Reduced],
        }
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

/// The bandwidth that a chip really has when its data sheet rounds it to `nominal`, in hertz.
/// Any other value is returned as it is.
///
/// ```
/// assert_eq!(tiot_blocks::lora::exact_bandwidth(41.7e3), 125e3 / 3.0);
/// assert_eq!(tiot_blocks::lora::exact_bandwidth(42e3), 42e3);
/// ```
pub fn exact_bandwidth(nominal: f64) -> f64 {
    let sub_ghz = [3.0, 4.0, 6.0, 8.0, 12.0, 16.0].map(|divisor| (125e3 / divisor, 100.0));
    let sx128x = [2.0, 4.0, 8.0].map(|divisor| (1625e3 / divisor, 1000.0));
    let rounds_to_nominal = |&(exact, coarsest): &(f64, f64)| {
        let steps = [1.0, 10.0, 100.0, coarsest].into_iter();
        let mut roundings =
            steps.flat_map(|step| [f64::floor, f64::round].map(|to| to(exact / step) * step));
        roundings.any(|rounded| (rounded - nominal).abs() < 1e-3)
    };
    let chip = sub_ghz.into_iter().chain(sx128x).find(rounds_to_nominal);
    chip.map_or(nominal, |(exact, _)| exact)
}

/// The one-octet sync word that equals `word` in the two registers of an SX126x.
///
/// Only the top five bits of each register reach the air. `None` if a fifth is set, which asks
/// for a shift between those that one octet can name.
///
/// ```
/// assert_eq!(tiot_blocks::lora::short_sync_word(0x3444), Some(0x34));
/// ```
pub fn short_sync_word(word: u16) -> Option<u8> {
    let [first, second] = word.to_be_bytes();
    (word & 0x0808 == 0).then_some(first & 0xf0 | second >> 4)
}
