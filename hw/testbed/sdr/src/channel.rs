//! The air's channels, and the frames on them.

use std::ops::Range;
use std::sync::Arc;

use tiot_blocks::Modem;
use tiot_gateway::site::RadioId;
use tiot_protocol::{Instant, Phy};

pub(crate) struct Channel {
    pub frequency: f64,
    pub phy: Phy,
    pub modem: Arc<dyn Modem>,
}

/// A frame that was on the air.
#[derive(Clone, Debug)]
pub struct AirFrame {
    /// Its channel.
    pub radio: RadioId,
    /// Who sent it, and why.
    pub origin: Origin,
    /// From its first sample to its last.
    pub time: Range<Instant>,
    /// Its octets, without the checksum.
    pub octets: Vec<u8>,
}

/// Where a frame came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    /// An SDR.
    Sdr,
    /// A node, in a slot that it was granted.
    Slot,
    /// A node, of its own accord.
    Contention,
}
