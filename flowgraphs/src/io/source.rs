//! What a source block gets its samples from.

use futuresdr::runtime::dev::prelude::{Complex32, DefaultCpuWriter};

/// A recording or an SDR.
pub trait Samples: Send {
    /// Whether [`Samples::read`] can keep its caller waiting.
    fn is_live(&self) -> bool;

    /// Produces the next samples on `output`, with a [`Break`](tiot_blocks::flow::Break) tag where
    /// some are missing or the centre changes.
    fn read(&mut self, output: &mut DefaultCpuWriter<Complex32>) -> Turn;

    /// The error that ended the stream. It does not fail the flowgraph, so that the samples before
    /// it are still decoded.
    fn outcome(&mut self) -> anyhow::Result<()> {
        Ok(())
    }
}

/// How a read went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Turn {
    /// There may be more at once.
    Again,
    /// The output has too little room.
    Full,
    /// The stream is over.
    Ended,
}
