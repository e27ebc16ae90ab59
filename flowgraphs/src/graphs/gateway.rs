//! One SDR of a gateway or a node, in both directions.
//!
//! ```text
//! SDR source ─► decode ┄► frames
//! packets ┄► modulator ─► SDR sink
//! ```
//!
//! Each direction is a graph on a thread of its own, where it waits for the device or the clock.

use futuresdr::prelude::{Flowgraph, connect};
use tiot_blocks::{Received, Tuning, flow};

use super::decode::{self, Channels};
use super::source::Source;
use crate::io::sdr::SdrSink;
use crate::io::sdr::modulator::Modulator;

/// Runs until the source's switch is thrown. `hear` gets each frame, failed ones too.
pub(super) fn run(
    source: Source,
    rate: f64,
    tunings: Vec<Tuning>,
    mut hear: impl FnMut(Received) + Send + 'static,
    transmitter: Option<(Modulator, SdrSink)>,
) -> anyhow::Result<()> {
    let switch = source.switch.clone();
    let transmit = |(modulator, sink): (Modulator, SdrSink)| -> anyhow::Result<()> {
        let mut graph = Flowgraph::new();
        connect!(graph, modulator > sink);
        let outcome = flow::runtime(1).run(graph);
        switch.stop();
        Ok(outcome.map(drop)?)
    };
    let channels = Channels {
        rate,
        tunings,
        // An SDR keeps its centre.
        offsets: |_| Vec::new(),
        threads: None,
    };
    std::thread::scope(|scope| {
        let sender = transmitter.map(|blocks| scope.spawn(move || transmit(blocks)));
        let received = decode::run(source, channels, move |report| {
            report.frames.into_iter().for_each(&mut hear);
            true
        });
        switch.stop();
        received?;
        sender
            .and_then(|sender| sender.join().ok())
            .unwrap_or(Ok(()))
    })
}
