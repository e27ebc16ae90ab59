//! The last block of a graph whose results go on to other code.

use futuresdr::runtime::dev::prelude::*;

/// Message input `in`: values for a function, which must not wait. FutureSDR's `MessageApply`
/// would do, but that it never finishes.
#[derive(Block)]
#[message_inputs(r#in)]
#[null_kernel]
pub(super) struct MessageSink {
    take: Box<dyn FnMut(Pmt) + Send>,
}

impl MessageSink {
    /// `take` gets each message that holds a `T`.
    pub(super) fn new<T: Clone + Send + Sync + 'static>(
        mut take: impl FnMut(T) + Send + 'static,
    ) -> Self {
        let take = Box::new(move |message| {
            if let Pmt::Any(value) = message
                && let Some(value) = value.take()
            {
                take(*value);
            }
        });
        Self { take }
    }

    async fn r#in(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        message: Pmt,
    ) -> Result<Pmt> {
        match message {
            Pmt::Finished => io.finished = true,
            other => (self.take)(other),
        }
        Ok(Pmt::Ok)
    }
}
