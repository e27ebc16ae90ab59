//! The settings that the simulated LoRa tests share.

use tiot_blocks::lora::Config;

use crate::common::Trial;

pub const BANDWIDTH: f64 = 125e3;
pub const RATE: f64 = 2.0 * BANDWIDTH;

pub fn config(sf: u8) -> Config {
    Config {
        sf: Some(sf),
        bandwidth: BANDWIDTH,
        ..Config::default()
    }
}

/// Symbols a second.
pub fn baud(sf: u8) -> f64 {
    BANDWIDTH / f64::from(1 << sf)
}

/// A trial at this symbol energy over noise density, in decibels.
pub fn trial(sf: u8, es_n0: f64) -> Trial {
    Trial {
        cfo_hz: 3e3,
        clock_ppm: 10.0,
        ..Trial::new(RATE, es_n0, baud(sf))
    }
}
