//! A [`Receiver`] as a block.

use std::task::Poll;

use futuresdr::runtime::dev::prelude::*;

use super::message::{Heard, Report};
use super::stream::{self, Break};
use crate::{Crc, Modem, Received, Receiver, Tuning, TuningError};

type Listener = Box<dyn FnMut(Report) -> bool + Send>;
type Offsets = Box<dyn Fn(f64) -> Vec<f64> + Send>;

/// Receives frames. It is a channeliser and a demodulator for each channel in one, so that samples
/// stay in the cache on their way through.
///
/// Stream input `input`: samples, with a [`Break`] tag wherever they are not continuous.
///
/// | Message output | Gives |
/// |---|---|
/// | `frames` | a [`Heard`] for each frame that did not fail |
/// | `payloads` | a blob for each of those |
/// | `reports` | a [`Report`] after each stretch of input, which also has the failed frames |
#[derive(Block)]
#[message_outputs(frames, payloads, reports)]
pub struct ReceiverBlock {
    #[input]
    input: DefaultCpuReader<Complex32>,
    receiver: Receiver,
    listener: Option<Listener>,
    offsets: Option<Offsets>,
    share: usize,
}

impl From<Receiver> for ReceiverBlock {
    fn from(receiver: Receiver) -> Self {
        Self {
            input: stream::input(),
            receiver,
            listener: None,
            offsets: None,
            share: 0,
        }
    }
}

impl ReceiverBlock {
    /// For one PHY at the centre of a stream of `rate` samples a second. For other channels, make
    /// it from a [`Receiver`].
    pub fn for_modem(modem: impl Modem + 'static, rate: f64) -> Result<Self, TuningError> {
        Receiver::new(rate, &[Tuning::new(modem, 0.0)]).map(Self::from)
    }

    /// `listener` also gets each report, on the block's thread. It returns whether to go on, so
    /// `move |report| sender.send(report).is_ok()` feeds a channel.
    pub fn new(receiver: Receiver, listener: impl FnMut(Report) -> bool + Send + 'static) -> Self {
        Self {
            listener: Some(Box::new(listener)),
            ..receiver.into()
        }
    }

    pub(super) fn with_share(self, share: usize) -> Self {
        Self { share, ..self }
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

    fn heard(&self, received: &Received) -> Option<Heard> {
        let tuning = self.receiver.tuning(received.tuning)?;
        (received.frame.crc != Crc::Failed).then(|| Heard {
            phy: tuning.modem.name(),
            channel: received.tuning,
            offset: tuning.offset,
            time: received.frame.sample as f64 / self.receiver.rate(),
            frame: received.frame.clone(),
        })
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
        let mut frames = Vec::new();
        for (before, stretch) in Break::split(samples, tags) {
            if let Some(Break { missing, center }) = before {
                self.receiver.gap(missing, &mut frames);
                if let (Some(center), Some(offsets)) = (center, &self.offsets) {
                    self.receiver.retune(&offsets(center), &mut frames);
                }
            }
            self.receiver.push(stretch, &mut frames);
        }
        let count = samples.len();
        if count == 0 && !last {
            return Ok(());
        }
        let horizon = if last {
            self.receiver.finish(&mut frames);
            u64::MAX
        } else {
            self.receiver.horizon().min(u64::MAX - 1)
        };
        let heard: Vec<_> = frames.iter().filter_map(|it| self.heard(it)).collect();
        for heard in heard {
            (messages.post("payloads", Pmt::Blob(heard.frame.payload.clone()))).await?;
            messages.post("frames", Pmt::Any(Box::new(heard))).await?;
        }
        let report = Report {
            frames,
            position: self.receiver.position(),
            horizon,
            share: self.share,
        };
        let wanted = (self.listener.as_mut()).is_none_or(|listener| listener(report.clone()));
        messages.post("reports", Pmt::Any(Box::new(report))).await?;
        // The block that takes these gets its turn on this thread before the source, which may wait.
        yield_now().await;
        if count > 0 {
            self.input.consume(count);
        }
        io.finished = last || !wanted;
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
