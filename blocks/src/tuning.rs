//! A modem's place in a stream.

use std::sync::Arc;

use crate::{Channel, ConfigError, Modem};

/// Far above any radio. It bounds the filters that a mistyped rate could ask for.
const MAX_RATE: f64 = 1e11;

/// A modem, and where in the stream it listens.
#[derive(Clone, Debug)]
pub struct Tuning {
    /// The PHY and its settings.
    pub modem: Arc<dyn Modem>,
    /// How far its channel lies above the stream's centre, in hertz.
    pub offset: f64,
}

impl Tuning {
    /// `modem` at `offset` hertz from the centre.
    pub fn new(modem: impl Modem + 'static, offset: f64) -> Self {
        Self {
            modem: Arc::new(modem),
            offset,
        }
    }

    /// Checks that a stream at `rate` can hold this channel.
    pub fn check(&self, rate: f64) -> Result<Channel, TuningError> {
        if !(rate > 0.0 && rate <= MAX_RATE) {
            return Err(TuningError::BadRate(rate));
        }
        let channel = self.modem.channel(rate);
        let (phy, offset) = (self.modem.name(), self.offset);
        let room = rate * (1.0 + 1e-9);
        let needed = channel.occupied + 2.0 * offset.abs();
        if channel.occupied > room {
            let needed = channel.occupied;
            Err(TuningError::RateTooLow { phy, rate, needed })
        } else if needed <= room {
            Ok(channel)
        } else {
            Err(TuningError::OutsideStream {
                phy,
                offset,
                rate,
                needed,
            })
        }
    }
}

/// Why a modem cannot work on a stream. Rates and offsets are in hertz.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[allow(missing_docs, reason = "the messages explain the fields")]
#[non_exhaustive]
pub enum TuningError {
    /// The rate is not positive, or absurdly high.
    #[error("{0} is not a usable sample rate")]
    BadRate(f64),
    /// The signal is wider than the stream.
    #[error("{phy} needs at least {needed} samples a second, but the stream has {rate}")]
    RateTooLow {
        phy: &'static str,
        rate: f64,
        needed: f64,
    },
    /// The channel reaches past the stream's edge.
    #[error(
        "{phy} at {offset:+} Hz from the centre lies outside a stream of {rate} samples a \
         second; it would take {needed}"
    )]
    OutsideStream {
        phy: &'static str,
        offset: f64,
        rate: f64,
        needed: f64,
    },
    /// The modem refuses its settings.
    #[error(transparent)]
    Config(#[from] ConfigError),
}
