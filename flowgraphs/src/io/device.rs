//! Things that give and take samples, whatever their driver.

use std::time::Duration;

use tiot_blocks::Complex32;
use tiot_gateway::site::sdr::{DeviceArgs, Sdr};

use super::plan::{Misfit, Plan, Stream};

/// The receiving side of a device. Dropping both sides closes the device.
pub trait Input: Send {
    /// Waits up to `timeout` for samples, and puts them at the start of `samples`.
    fn read(&mut self, samples: &mut [Complex32], timeout: Duration) -> Result<Read, DeviceError>;

    /// How many samples the device gathers before it hands any over.
    fn transfer(&self) -> usize {
        0
    }
}

/// What a read brought.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Read {
    /// So many samples, or none if the time ran out.
    Samples(usize),
    /// Samples were lost, because the host was too slow.
    Overflow,
    /// Samples are missing for no fault of the host, as when the device transmits instead.
    Deaf,
}

/// The transmitting side of a device.
pub trait Output: Send {
    /// Sends all of `samples`, which are never empty, straight after those before them. Calls come
    /// at about the pace of the air. After `end_of_burst` there is silence until the next call.
    fn write(&mut self, samples: &[Complex32], end_of_burst: bool) -> Result<(), DeviceError>;
}

/// What a driver is asked to open.
#[derive(Clone, Copy)]
pub struct Request<'a> {
    /// The device.
    pub args: &'a DeviceArgs,
    /// The user's settings.
    pub sdr: &'a Sdr,
    /// Gives the rate to ask for, and the centre that suits the rate that was set.
    pub plan: &'a Plan,
    /// Whether an [`Input`] is wanted.
    pub receive: bool,
    /// Whether an [`Output`] is wanted. If not, the transmitter must be left alone.
    pub transmit: bool,
}

/// The sides that were wanted and that the device has, each with what its samples stand for.
#[derive(Default)]
pub struct Opened {
    /// The receiving side, already running.
    pub input: Option<(Box<dyn Input>, Stream)>,
    /// The transmitting side.
    pub output: Option<(Box<dyn Output>, Stream)>,
}

/// Why a device does not work.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DeviceError {
    /// The settings or the installation must change.
    #[error("{0}")]
    Unfit(String),
    /// It is absent, busy or broken, and may work later.
    #[error("{0}")]
    Failed(String),
}

impl From<Misfit> for DeviceError {
    fn from(misfit: Misfit) -> Self {
        Self::Unfit(misfit.to_string())
    }
}

/// UHD does not return before it has filled the buffer, so the size of a read sets the delay.
pub(super) fn read_size(sdr: &Sdr, rate: f64) -> usize {
    ((sdr.latency.seconds() / 2.0 * rate).round() as usize).clamp(64, 1 << 14)
}
