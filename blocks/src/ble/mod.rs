//! Bluetooth Low Energy at 1 Msym/s, and with [`Config::at_2m`] at 2 Msym/s.
//!
//! ```text
//! octets   1, or 2 at 2M   4                2 or 3   0 to 255   3
//!          preamble        access address   header   payload    CRC
//!                                           |------ whitened -----|
//! ```
//!
//! The header's second octet is the payload's length. Outside advertising, its CP bit announces a
//! third octet, which describes a constant tone after the CRC. Octets are sent from their lowest bit.

mod config;
mod packet;

pub use config::Config;
pub(crate) use config::Rate;

use crate::gfsk::{Burst, Receiver};
use crate::{Channel, ConfigError, Demodulator, Modem, PayloadError, Waveform};
use packet::Format;

const SAMPLES_PER_SYMBOL: usize = 2;

/// The LE 2M PHY, which [`Config::at_2m`] makes.
#[derive(Clone, Debug, PartialEq)]
pub struct Le2M(Config);

impl Config {
    /// The same channel and address at 2 Msym/s.
    pub fn at_2m(self) -> Le2M {
        Le2M(self)
    }

    /// The bits on the air for `pdu`, which is the header and the payload.
    pub fn air_bits(&self, pdu: &[u8]) -> Result<Vec<bool>, PayloadError> {
        Format::new(self, Rate::Le1M)?.air_bits(pdu)
    }

    pub(crate) fn receiver(
        &self,
        rate: Rate,
        input_rate: f64,
    ) -> Result<Receiver<Format, SAMPLES_PER_SYMBOL>, ConfigError> {
        let format = Format::new(self, rate)?;
        Ok(Receiver::new(rate.modulation(), format, input_rate))
    }

    fn burst(&self, rate: Rate, pdu: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        let bits = Format::new(self, rate)?.air_bits(pdu)?;
        Ok(Box::new(Burst::new(rate.modulation(), &bits)))
    }
}

impl Modem for Config {
    fn name(&self) -> &'static str {
        "ble"
    }

    fn channel(&self, _input_rate: f64) -> Channel {
        Rate::Le1M.modulation().channel(SAMPLES_PER_SYMBOL)
    }

    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError> {
        Ok(Box::new(self.receiver(Rate::Le1M, input_rate)?))
    }

    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        self.burst(Rate::Le1M, payload)
    }
}

impl Modem for Le2M {
    fn name(&self) -> &'static str {
        self.0.name()
    }

    fn channel(&self, _input_rate: f64) -> Channel {
        Rate::Le2M.modulation().channel(SAMPLES_PER_SYMBOL)
    }

    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError> {
        Ok(Box::new(self.0.receiver(Rate::Le2M, input_rate)?))
    }

    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        self.0.burst(Rate::Le2M, payload)
    }
}
