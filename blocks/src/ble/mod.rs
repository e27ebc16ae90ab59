//! Bluetooth Low Energy at 1 Msym/s.
//!
//! ```text
//! octets   1          4                2        0 to 255   3
//!          preamble   access address   header   payload    CRC
//!                                      |------ whitened -----|
//! ```
//!
//! The header's second octet is the payload's length. Octets are sent from their lowest bit.

mod config;
mod packet;

pub use config::Config;

use crate::gfsk::{Burst, Modulation, Receiver};
use crate::{Channel, ConfigError, Demodulator, Modem, PayloadError, Waveform};
use packet::Format;

const MODULATION: Modulation = Modulation {
    baud: 1e6,
    index: 0.5,
    carrier_error: 150e3,
};

const SAMPLES_PER_SYMBOL: usize = 2;

impl Config {
    /// The bits on the air for `pdu`, which is the two header octets and the payload.
    pub fn air_bits(&self, pdu: &[u8]) -> Result<Vec<bool>, PayloadError> {
        Format::new(self)?.air_bits(pdu)
    }

    pub(crate) fn receiver(
        &self,
        input_rate: f64,
    ) -> Result<Receiver<Format, SAMPLES_PER_SYMBOL>, ConfigError> {
        Ok(Receiver::new(MODULATION, Format::new(self)?, input_rate))
    }
}

impl Modem for Config {
    fn name(&self) -> &'static str {
        "ble"
    }

    fn channel(&self, _input_rate: f64) -> Channel {
        MODULATION.channel(SAMPLES_PER_SYMBOL)
    }

    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError> {
        Ok(Box::new(self.receiver(input_rate)?))
    }

    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        Ok(Box::new(Burst::new(MODULATION, &self.air_bits(payload)?)))
    }
}
