//! Frames to a recording.
//!
//! ```text
//! transmitter ─► file sink
//! ```

use futuresdr::prelude::{Flowgraph, connect};
use tiot_blocks::flow::{self, TransmitterBlock};

use crate::io::iq::{FileSink, IqError};

/// Writes the frames that `transmitter` has been given. The inner error is the file's.
pub fn run(
    mut transmitter: TransmitterBlock,
    sink: FileSink,
) -> anyhow::Result<Result<(), IqError>> {
    transmitter.close();
    let mut graph = Flowgraph::new();
    connect!(graph, transmitter > sink);
    let mut graph = flow::runtime(1).run(graph)?;
    Ok(sink.with_mut(&mut graph, FileSink::finish)?)
}
