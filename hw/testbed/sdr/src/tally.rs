//! What a virtual SDR counts.

use crate::wire::Tuned;

/// What a device has seen of its host.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    /// How often it was made and put to use.
    pub opened: u64,
    /// Its receiver's last setting.
    pub rx: Option<Tuned>,
    /// Its transmitter's, if that was ever started.
    pub tx: Option<Tuned>,
    /// Bursts that began.
    pub bursts: u64,
    /// Bursts that were ended with the end-of-burst flag.
    pub ended: u64,
    /// How often the samples of a burst came too late.
    pub underflows: u64,
    /// The largest I or Q value that it was given. A converter clips at 1.
    pub peak: f32,
}
