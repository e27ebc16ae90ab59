//! The signals in a stream of which nothing is known.
//!
//! ```text
//! source ─► scanner ┄► sink
//! ```

mod guess;
mod picture;
mod scanner;
mod sieve;
mod trial;
mod unknown;

use futuresdr::prelude::{Flowgraph, connect};
use futuresdr::runtime::dev::prelude::*;
use tiot_blocks::flow::{self, Break};

use super::sink::MessageSink;
use super::source::Source;
pub use guess::Band;
pub use picture::{Outline, Picture};
pub use scanner::Findings;
use scanner::Scanner;
pub(crate) use sieve::{Placed, Sieve};
pub use unknown::Unknown;

/// Runs until the source ends, and gives its outcome. All that it streams is added to `picture`.
/// `listener` gets the findings as they are settled, and returns whether to go on.
pub fn run(
    source: Source,
    band: Band,
    picture: &mut Option<Picture>,
    mut listener: impl FnMut(Findings) -> bool + Send + 'static,
) -> anyhow::Result<Result<()>> {
    let live = source.is_live();
    let scanner = ScannerBlock::new(Scanner::new(band, picture.take()), live);
    let switch = source.switch.clone();
    let sink = MessageSink::new(move |findings| {
        if !listener(findings) {
            switch.stop();
        }
    });

    let mut graph = Flowgraph::new();
    connect!(graph, scanner.findings | sink);
    let source = source.add_to(&mut graph, live);
    graph.stream_dyn(source.id(), "output", scanner.id(), "input")?;
    let mut graph = flow::runtime(1).run(graph)?;

    *picture = scanner.with_mut(&mut graph, |block| block.scanner.picture.take())?;
    source.outcome(&mut graph)
}

/// Stream input `input`: samples, with their [`Break`]s. Message output `findings`: [`Findings`].
#[derive(Block)]
#[message_outputs(findings)]
struct ScannerBlock {
    #[input]
    input: DefaultCpuReader<Complex32>,
    scanner: Scanner,
}

impl ScannerBlock {
    fn new(scanner: Scanner, live: bool) -> Self {
        let mut input = DefaultCpuReader::default();
        if live {
            // The next window arrives while one is being scanned.
            input.set_min_buffer_size_in_items(scanner.window());
        }
        Self { input, scanner }
    }
}

impl Kernel for ScannerBlock {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        messages: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        io.finished = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        for (before, stretch) in Break::split(samples, tags) {
            if let Some(Break { missing, center }) = before {
                self.scanner.gap(missing, center);
            }
            self.scanner.push(stretch);
        }
        let count = samples.len();
        if count > 0 {
            self.input.consume(count);
        }
        if io.finished {
            self.scanner.gap(0, None);
        }
        let findings = Pmt::Any(Box::new(self.scanner.findings()));
        Ok(messages.post("findings", findings).await?)
    }
}
