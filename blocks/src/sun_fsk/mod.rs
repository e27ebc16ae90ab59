//! IEEE 802.15.4g SUN FSK, with two levels.
//!
//! ```text
//! octets   4 to 1000   2           2        1 or more   2 or 4
//!          preamble    delimiter   header   payload     FCS
//!                                           |--- whitened ---|
//!                                  |--- coded, interleaved --|
//! ```
//!
//! The delimiter says whether the frame is coded. Whitening comes after coding.

mod config;
mod fec;
mod frame;
mod header;
mod whitening;

pub use config::{BitOrder, Config, Fec};

use crate::gfsk::{Burst, Modulation, Receiver};
use crate::{Channel, ConfigError, Demodulator, Modem, PayloadError, Waveform};
use frame::Format;

const SAMPLES_PER_SYMBOL: usize = 4;

/// The carrier error that is received, in hertz.
const CARRIER_ERROR: f64 = 60e3;

/// The most carrier error that the working rate has room for, in symbol rates.
const CARRIER_ROOM: f64 = 1.2;

impl Config {
    /// The bits on the air for `payload`, from the preamble on.
    pub fn air_bits(&self, payload: &[u8]) -> Result<Vec<bool>, PayloadError> {
        self.check()?;
        frame::air_bits(self, payload)
    }

    fn modulation(&self) -> Modulation {
        Modulation {
            baud: self.rate,
            index: self.index,
            carrier_error: CARRIER_ERROR.min(CARRIER_ROOM * self.rate),
        }
    }

    pub(crate) fn receiver(
        &self,
        input_rate: f64,
    ) -> Result<Receiver<Format, SAMPLES_PER_SYMBOL>, ConfigError> {
        self.check()?;
        Ok(Receiver::new(
            self.modulation(),
            Format::new(self.bit_order),
            input_rate,
        ))
    }
}

impl Modem for Config {
    fn name(&self) -> &'static str {
        "sun-fsk"
    }

    fn channel(&self, _input_rate: f64) -> Channel {
        self.modulation().channel(SAMPLES_PER_SYMBOL)
    }

    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError> {
        Ok(Box::new(self.receiver(input_rate)?))
    }

    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        Ok(Box::new(Burst::new(
            self.modulation(),
            &self.air_bits(payload)?,
        )))
    }
}
