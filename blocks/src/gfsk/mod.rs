//! Binary Gaussian frequency-shift keying, as BLE and SUN FSK share it.
//!
//! A PHY supplies its [`Modulation`] and its [`Framing`]. The receiver then works in steps:
//!
//! ```text
//! detector   a differential correlator looks for a sync word, whatever the carrier error
//! lock       a coherent fit confirms it, and measures timing, carrier and index
//! slicer     reads strong frames one symbol at a time
//! trellis    reads the others by sequence detection, while the lock tracks
//! repair     tries the next most likely sequences against the checksum
//! ```

mod detector;
mod fit;
mod framing;
mod lock;
mod pulse;
mod reader;
mod receiver;
mod reception;
mod repair;
mod slicer;
mod trellis;
mod waveform;
mod window;

pub(crate) use framing::{Framing, Packet, SyncWords, lsb_first, msb_first, octets, word};
pub(crate) use receiver::Receiver;
pub(crate) use waveform::Burst;

use crate::Channel;

/// Symbols in a sync word, and in each block over which the signal is measured.
const WORD: usize = 32;

/// Symbols from one block to the next. Blocks share their outermost symbols.
const STRIDE: usize = WORD - 1;

/// How far a reader has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Progress {
    /// It needs more samples.
    Waiting,
    /// It has read what was asked.
    Done,
    /// It can no longer make the signal out.
    Lost,
}

/// A GFSK signal with a bandwidth-time product of 0.5, in which 1 is the upper frequency.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Modulation {
    /// Symbols a second.
    pub baud: f64,
    /// The nominal modulation index.
    pub index: f64,
    /// The largest carrier error to be received, in hertz.
    pub carrier_error: f64,
}

impl Modulation {
    /// The channel for a receiver that works at `sps` samples a symbol.
    pub fn channel(&self, sps: usize) -> Channel {
        let rate = self.baud * sps as f64;
        let edge = self.carrier_error + self.baud * (0.4 + self.index / 2.0);
        let cutoff = edge.min(rate / 2.0);
        let skirt = 0.35 * self.baud;
        Channel {
            rate,
            passband: cutoff - skirt,
            stopband: cutoff + skirt,
            occupied: self.baud * (0.5 + self.index),
        }
    }
}
