//! The first block of a graph that can run on a file, a pipe or an SDR.
//!
//! FutureSDR's buffers wake a reader while they hold a spin lock. On a busy machine a reader on
//! another thread then spins for a whole time slice. So a source shares the next block's thread,
//! unless that block needs more than one core or long pauses.

use futuresdr::prelude::Flowgraph;
use futuresdr::runtime::dev::prelude::*;
use futuresdr::runtime::{BlockId, BlockRef};
use tiot_blocks::flow;

use crate::io::iq::{Playback, Recording};
use crate::io::sdr::{SdrSource, Switch};
use crate::io::source::{Samples, Turn};

/// Samples, and the switch that ends them early.
pub struct Source {
    samples: Box<dyn Samples>,
    /// An SDR watches the switch itself, and says that it has stopped.
    is_sdr: bool,
    pub(super) switch: Switch,
}

/// Stream output `output`. It takes turns with the next block on one thread.
#[derive(Block)]
pub(super) struct SourceBlock {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    source: Source,
}

/// Stream output `output`. It runs ahead of the next blocks, on a thread of its own.
#[derive(Block)]
#[blocking]
pub(super) struct BlockingSourceBlock {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    source: Source,
}

pub(super) enum Added {
    Sharing(BlockRef<SourceBlock>),
    Blocking(BlockRef<BlockingSourceBlock>),
}

impl Source {
    /// No more than the first `limit` samples of `recording`, give or take a buffer.
    pub fn recording(recording: Recording, limit: u64) -> Self {
        Self {
            samples: Box::new(Playback::new(recording, limit)),
            is_sdr: false,
            switch: Switch::default(),
        }
    }

    /// An SDR, with the switch of its connection.
    pub fn sdr(source: SdrSource, switch: Switch) -> Self {
        Self {
            samples: Box::new(source),
            is_sdr: true,
            switch,
        }
    }

    /// Whether samples are lost, or their sender is held up, if the graph falls behind.
    pub(super) fn is_live(&self) -> bool {
        self.samples.is_live()
    }

    /// With `own_thread` if it must not hold up the next blocks, nor wait for them.
    pub(super) fn add_to(self, graph: &mut Flowgraph, own_thread: bool) -> Added {
        let (output, source) = (flow::output(), self);
        match own_thread {
            true => Added::Blocking(graph.add(BlockingSourceBlock { output, source })),
            false => Added::Sharing(graph.add(SourceBlock { output, source })),
        }
    }

    fn work(&mut self, io: &mut WorkIo, output: &mut DefaultCpuWriter<Complex32>) {
        let turn = match !self.is_sdr && self.switch.is_stopped() {
            true => Turn::Ended,
            false => self.samples.read(output),
        };
        (io.call_again, io.finished) = (turn == Turn::Again, turn == Turn::Ended);
    }
}

impl Added {
    pub(super) fn id(&self) -> BlockId {
        match self {
            Self::Sharing(block) => block.id(),
            Self::Blocking(block) => block.id(),
        }
    }

    /// Whether it ended on an error, once `graph` has run.
    pub(super) fn outcome(&self, graph: &mut Flowgraph) -> Result<Result<()>> {
        Ok(match self {
            Self::Sharing(block) => block.with_mut(graph, |it| it.source.samples.outcome())?,
            Self::Blocking(block) => block.with_mut(graph, |it| it.source.samples.outcome())?,
        })
    }
}

impl Kernel for SourceBlock {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        // Waiting now would keep the next block from the samples that it has yet to take.
        if self.output.slice().len() == self.output.max_items() {
            self.source.work(io, &mut self.output);
        }
        Ok(())
    }
}

impl Kernel for BlockingSourceBlock {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        self.source.work(io, &mut self.output);
        Ok(())
    }
}
