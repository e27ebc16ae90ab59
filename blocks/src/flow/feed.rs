//! A source that other code pushes samples into.

use futuresdr::runtime::dev::prelude::*;

use super::stream::Break;

/// A stretch of a stream.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Feed {
    /// How many samples were left out before these.
    pub skipped: u64,
    /// The centre frequency from these on, if it changes.
    pub center: Option<f64>,
    /// The samples.
    pub samples: Vec<Complex32>,
}

/// Streams what arrives on a channel, and ends when its sender is dropped.
///
/// Stream output `output`: the samples, with a [`Break`] tag after each break.
#[derive(Block)]
pub struct FeedSource {
    #[output]
    output: DefaultCpuWriter<Complex32>,
    feeds: mpsc::Receiver<Feed>,
    current: Feed,
    sent: usize,
}

impl Feed {
    /// Samples that follow `skipped` ones.
    pub fn after(skipped: u64, samples: Vec<Complex32>) -> Self {
        Self {
            skipped,
            center: None,
            samples,
        }
    }
}

impl FeedSource {
    /// The block, and a sender that can queue `capacity` feeds for it.
    pub fn new(capacity: usize) -> (Self, mpsc::Sender<Feed>) {
        let (sender, feeds) = mpsc::channel(capacity);
        let block = Self {
            output: super::stream::output(),
            feeds,
            current: Feed::default(),
            sent: 0,
        };
        (block, sender)
    }
}

impl Kernel for FeedSource {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        while self.sent == self.current.samples.len() {
            let Some(mut next) = self.feeds.recv().await else {
                io.finished = true;
                return Ok(());
            };
            // A feed without samples had none to carry its tag.
            next.skipped += self.current.skipped;
            next.center = next.center.or(self.current.center);
            (self.current, self.sent) = (next, 0);
        }
        let (space, mut tags) = self.output.slice_with_tags();
        let count = space.len().min(self.current.samples.len() - self.sent);
        if count > 0 {
            let before = Break {
                missing: std::mem::take(&mut self.current.skipped),
                center: self.current.center.take(),
            };
            if before != Break::default() {
                tags.add_tag(0, before.tag());
            }
            space[..count].copy_from_slice(&self.current.samples[self.sent..][..count]);
            self.sent += count;
            self.output.produce(count);
            io.call_again = true;
        }
        Ok(())
    }
}
