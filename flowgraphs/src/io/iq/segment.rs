//! The unbroken runs that a recording is made of.

use std::time::SystemTime;

/// A run of samples without a gap or a change of frequency.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Segment {
    /// The index of its first sample in the file.
    pub start: u64,
    /// The position of that sample in the stream that was recorded, which counts those left out.
    pub position: u64,
    /// Its centre frequency, if known.
    pub center: Option<f64>,
    /// When its first sample was taken, if known.
    pub(super) time: Option<SystemTime>,
    /// Bytes before it that are not samples.
    pub(super) header_bytes: u64,
}
