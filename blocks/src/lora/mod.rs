//! LoRa.
//!
//! A symbol is a chirp of `2^sf` chips, shifted cyclically by its value. A frame is:
//!
//! | Symbols | Content |
//! |---|---|
//! | `preamble` | unshifted upchirps |
//! | 2 | the sync word: each nibble as a signed number times 8, the high one first |
//! | 2.25 | downchirps |
//! | 8 | the first block, always at rate 4/8 and two bits short; it starts with the header |
//! | 5 to 8 each | further blocks |
//!
//! At SF5 and SF6 such a first block has no room for the header. The SX126x and later chips
//! therefore send it at full width, after two more unshifted upchirps.

mod chirp;
mod code;
mod config;
mod packet;
mod rx;
mod tx;

pub use config::{Config, exact_bandwidth, short_sync_word};

use crate::{Channel, ConfigError, Demodulator, Modem, PayloadError, Waveform};

impl Config {
    /// Samples a chip. Two leave room for carrier error. A stream of one is taken as it is,
    /// because carrier error has wrapped its spectrum round and resampling would cut it.
    fn oversampling(&self, input_rate: f64) -> usize {
        if input_rate == self.bandwidth { 1 } else { 2 }
    }
}

impl Modem for Config {
    fn name(&self) -> &'static str {
        "lora"
    }

    fn channel(&self, input_rate: f64) -> Channel {
        let oversampling = self.oversampling(input_rate);
        let rate = self.bandwidth * oversampling as f64;
        // The demodulator has the sharp filter. This one's gentle slope still passes a signal
        // that is a quarter of the bandwidth off.
        let passband = self.bandwidth * if oversampling == 1 { 0.5 } else { 0.6 };
        Channel {
            rate,
            passband,
            stopband: rate - passband,
            occupied: self.bandwidth,
        }
    }

    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError> {
        self.check()?;
        let oversampling = self.oversampling(input_rate);
        Ok(Box::new(rx::LoraDemodulator::new(self, oversampling)))
    }

    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError> {
        Ok(Box::new(tx::Chirps::new(self, payload)?))
    }
}
