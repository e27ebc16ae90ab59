//! The interface that every PHY implements.

use std::fmt::Debug;

use crate::{Complex32, Frame, Rejections};

/// A PHY with its settings. Each PHY's `Config` implements this.
pub trait Modem: Debug + Send + Sync {
    /// The PHY's name, such as `lora`.
    fn name(&self) -> &'static str;

    /// The stream that the demodulator wants, when it is cut from one at `input_rate`.
    fn channel(&self, input_rate: f64) -> Channel;

    /// A demodulator for the stream that [`Modem::channel`] describes.
    fn demodulator(&self, input_rate: f64) -> Result<Box<dyn Demodulator>, ConfigError>;

    /// The burst that carries `payload`. The checksum is added.
    fn waveform(&self, payload: &[u8]) -> Result<Box<dyn Waveform>, PayloadError>;
}

/// What a demodulator needs of the mixer and resampler in front of it. All in hertz.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Channel {
    /// The sample rate that the demodulator works at.
    pub rate: f64,
    /// Everything this close to the centre must pass, carrier error included.
    pub passband: f64,
    /// Everything further than this from the centre must be removed. Not above
    /// `rate - passband`, or it would alias into the passband.
    pub stopband: f64,
    /// The width that the signal occupies: the lowest input rate that can hold it.
    pub occupied: f64,
}

/// Finds and decodes the frames in one channel's samples.
///
/// The samples are finite and of any scale. Positions count from the first sample pushed.
/// The frames do not depend on how the stream is cut into calls, memory is bounded, and a
/// frame is reported soon after its last sample, since a gateway must answer it.
pub trait Demodulator: Send {
    /// Takes the next samples and appends the frames that they complete, failed ones too.
    fn push(&mut self, samples: &[Complex32], frames: &mut Vec<Frame>);

    /// Ends the stream and appends the frames that reach to its end.
    fn finish(&mut self, frames: &mut Vec<Frame>);

    /// No frame that is yet to be reported starts before this position.
    fn horizon(&self) -> u64;

    /// The bursts given up on so far.
    fn rejections(&self) -> &Rejections;
}

/// One burst at unit power as a function of time, so that any sample rate is exact.
pub trait Waveform: Send + Sync {
    /// Its length in seconds.
    fn duration(&self) -> f64;

    /// Writes its values at `start`, `start + step` and so on, in seconds from its
    /// beginning. It is zero outside its duration.
    fn fill(&self, start: f64, step: f64, out: &mut [Complex32]);

    /// The whole burst at `rate` samples a second.
    fn sampled(&self, rate: f64) -> Vec<Complex32> {
        let mut out = vec![Complex32::ZERO; (self.duration() * rate).ceil() as usize];
        self.fill(0.0, 1.0 / rate, &mut out);
        out
    }
}

/// A setting that the PHY cannot work with.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct ConfigError {
    /// The setting's name, such as `sf`.
    pub key: &'static str,
    /// What is wrong, and what would be right.
    pub problem: String,
}

/// Why a payload cannot be sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PayloadError {
    /// The settings are unfit for transmitting.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// The PHY cannot carry this many octets.
    #[error("the payload has {length} octets, but this PHY carries {min} to {max}")]
    Length {
        /// The payload's length.
        length: usize,
        /// The fewest that fit.
        min: usize,
        /// The most that fit.
        max: usize,
    },
    /// The payload contradicts itself, as a BLE header with the wrong length does.
    #[error("{0}")]
    Malformed(String),
}
