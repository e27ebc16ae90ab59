//! A [`Receiver`] as a block.

use futuresdr::runtime::dev::prelude::*;

use super::stream::Break;
use crate::{Crc, Received, Receiver};

/// What a [`ReceiverBlock`] made of a stretch of its input.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The frames that ended in it, failed ones too, in no particular order.
    pub frames: Vec<Received>,
    /// The position up to which the stream has been dealt with.
    pub position: u64,
    /// No later frame starts before this position. `u64::MAX` in the last report, and only there.
    pub horizon: u64,
}

type Listener = Box<dyn FnMut(Report) -> bool + Send>;
type Offsets = Box<dyn Fn(f64) -> Vec<f64> + Send>;

/// Receives frames.
///
/// Stream input `input`: samples, with a [`Break`] tag wherever they are not continuous.
/// Message output `payloads`: a blob for each frame that did not fail.
#[derive(Block)]
#[message_outputs(payloads)]
pub struct ReceiverBlock {
    #[input]
    input: DefaultCpuReader<Complex32>,
    receiver: Receiver,
    listener: Listener,
    offsets: Option<Offsets>,
}

impl ReceiverBlock {
    /// `listener` gets a report after each stretch of input, with frames or without. It returns
    /// whether to go on, so `move |report| sender.send(report).is_ok()` feeds a channel.
    pub fn new(receiver: Receiver, listener: impl FnMut(Report) -> bool + Send + 'static) -> Self {
        let mut input = DefaultCpuReader::default();
        input.set_min_buffer_size_in_items(super::stream::BUFFER);
        Self {
            input,
            receiver,
            listener: Box::new(listener),
            offsets: None,
        }
    }

    /// Follows changes of the stream's centre, for which `offsets` gives each tuning's offset.
    #[must_use]
    pub fn retuning(mut self, offsets: impl Fn(f64) -> Vec<f64> + Send + 'static) -> Self {
        self.offsets = Some(Box::new(offsets));
        self
    }

    /// The receiver, for its counts.
    pub fn receiver(&self) -> &Receiver {
        &self.receiver
    }
}

impl Kernel for ReceiverBlock {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        messages: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        let last = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        let (mut frames, mut done) = (Vec::new(), 0);
        for tag in tags.iter().filter(|tag| tag.index < samples.len()) {
            let Some(Break { missing, center }) = Break::from_tag(&tag.tag) else {
                continue;
            };
            let at = tag.index.max(done);
            self.receiver.push(&samples[done..at], &mut frames);
            self.receiver.gap(missing, &mut frames);
            if let (Some(center), Some(offsets)) = (center, &self.offsets) {
                self.receiver.retune(&offsets(center), &mut frames);
            }
            done = at;
        }
        self.receiver.push(&samples[done..], &mut frames);
        let count = samples.len();
        if count > 0 {
            self.input.consume(count);
        } else if !last {
            return Ok(());
        }
        let horizon = if last {
            self.receiver.finish(&mut frames);
            u64::MAX
        } else {
            self.receiver.horizon().min(u64::MAX - 1)
        };
        for good in frames.iter().filter(|r| r.frame.crc != Crc::Failed) {
            let payload = Pmt::Blob(good.frame.payload.clone());
            messages.post("payloads", payload).await?;
        }
        let wanted = (self.listener)(Report {
            frames,
            position: self.receiver.position(),
            horizon,
        });
        io.finished = last || !wanted;
        Ok(())
    }
}
