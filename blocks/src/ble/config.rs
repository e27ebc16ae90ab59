//! BLE settings.

use crate::ConfigError;
use crate::gfsk::Modulation;

/// The access address of all advertising.
pub(super) const ADVERTISING: u32 = 0x8e89_bed6;

/// The uncoded PHYs.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Rate {
    Le1M,
    Le2M,
}

impl Rate {
    pub(super) fn modulation(self) -> Modulation {
        Modulation {
            // The preamble lasts 8 µs at either rate.
            baud: 1e6 * self.preamble_octets() as f64,
            index: 0.5,
            carrier_error: 150e3,
        }
    }

    pub(super) fn preamble_octets(self) -> usize {
        match self {
            Self::Le1M => 1,
            Self::Le2M => 2,
        }
    }
}

/// BLE settings. The default is advertising channel 37.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    /// The channel index, 0 to 39, which seeds the whitening.
    pub channel: u8,
    /// The access address.
    pub access_address: u32,
    /// The CRC register's 24 starting bits.
    pub crc_init: u32,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            channel: 37,
            access_address: ADVERTISING,
            crc_init: 0x55_5555,
        }
    }
}

impl Config {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        let refuse = |key, problem| Err(ConfigError { key, problem });
        if self.channel > 39 {
            refuse(
                "channel",
                format!("BLE has channels 0 to 39, not {}", self.channel),
            )
        } else if self.crc_init > 0xff_ffff {
            refuse(
                "crc-init",
                format!("{:#x} has more than 24 bits", self.crc_init),
            )
        } else {
            Ok(())
        }
    }
}
