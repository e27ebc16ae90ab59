//! A recording as a FutureSDR source.

use std::task::Poll;

use futuresdr::runtime::dev::prelude::*;
use tiot_blocks::flow;

use super::error::IqError;
use super::recording::Recording;

/// Streams a recording once.
///
/// Stream output `output`: its samples, with a [`flow::Break`] tag where samples were left out
/// or the centre changes.
#[derive(Block)]
pub struct FileSource {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    recording: Recording,
    error: Option<IqError>,
}

impl FileSource {
    /// A source of `recording`'s samples.
    pub fn new(recording: Recording) -> Self {
        Self {
            output: flow::output(),
            recording,
            error: None,
        }
    }

    /// Whether the stream ended on an error. It does not fail the flowgraph, so that the
    /// samples before it are still decoded.
    pub fn outcome(&mut self) -> Result<(), IqError> {
        self.error.take().map_or(Ok(()), Err)
    }
}

impl Kernel for FileSource {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let (space, mut tags) = self.output.slice_with_tags();
        if space.is_empty() {
            return Ok(());
        }
        match self.recording.read(space) {
            Ok((before, count @ 1..)) => {
                if let Some(before) = before {
                    tags.add_tag(0, before.tag());
                }
                self.output.produce(count);
                // The next read may wait on a pipe, so these samples are dealt with first.
                yield_now().await;
                io.call_again = true;
            }
            end => {
                self.error = end.err();
                io.finished = true;
            }
        }
        Ok(())
    }
}

async fn yield_now() {
    let mut yielded = false;
    std::future::poll_fn(|context| {
        if std::mem::replace(&mut yielded, true) {
            return Poll::Ready(());
        }
        context.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}
