//! The front end alone, as a block.

use futuresdr::runtime::dev::prelude::*;

use super::stream::{self, Break};
use crate::dsp::{Channeliser, Conditioner};
use crate::{Tuning, TuningError};

/// Input samples taken at once. What they give waits for room in the outputs.
const TILE: usize = 8192;

/// Cuts channels out of a stream: removes its DC offset, and mixes, filters and resamples.
///
/// Stream input `input`: samples, with a [`Break`] tag wherever they are not continuous.
/// Stream outputs `outputs[i]`: each tuning's channel, centred, at [its rate](Self::rates) and with
/// its breaks. The offsets stay as they are when the stream's centre changes.
#[derive(Block)]
pub struct ChanneliserBlock {
    #[input]
    input: DefaultCpuReader<Complex32>,
    #[output]
    outputs: Vec<DefaultCpuWriter<Complex32>>,
    rate: f64,
    conditioner: Conditioner,
    channeliser: Channeliser,
    /// The channeliser before its first sample, for starting again after a break.
    fresh: Channeliser,
    queues: Vec<Queue>,
    /// Whether the samples before the next break, or the end, have all been queued.
    flushed: bool,
}

/// A channel's samples that its output has had no room for.
struct Queue {
    rate: f64,
    samples: Vec<Complex32>,
    /// The break before them.
    before: Option<Break>,
}

impl ChanneliserBlock {
    /// For a stream of `rate` samples a second.
    pub fn new(rate: f64, tunings: &[Tuning]) -> Result<Self, TuningError> {
        let mut channels = Vec::new();
        for tuning in tunings {
            channels.push((channels.len(), tuning.offset, tuning.check(rate)?));
        }
        let narrowest = channels.iter().map(|it| it.2.occupied).fold(rate, f64::min);
        let channeliser = Channeliser::new(rate, &channels);
        let queue = |&(.., channel): &(_, _, crate::Channel)| Queue {
            rate: channel.rate,
            samples: Vec::new(),
            before: None,
        };
        Ok(Self {
            input: stream::input(),
            outputs: tunings.iter().map(|_| stream::output()).collect(),
            rate,
            conditioner: Conditioner::new(rate, narrowest),
            fresh: channeliser.clone(),
            channeliser,
            queues: channels.iter().map(queue).collect(),
            flushed: true,
        })
    }

    /// The sample rate of each output.
    pub fn rates(&self) -> Vec<f64> {
        self.queues.iter().map(|queue| queue.rate).collect()
    }

    /// Returns whether the queues are now empty.
    fn drain(&mut self) -> bool {
        for (queue, output) in self.queues.iter_mut().zip(&mut self.outputs) {
            let (space, mut tags) = output.slice_with_tags();
            let count = space.len().min(queue.samples.len());
            if count > 0 {
                if let Some(before) = queue.before.take() {
                    tags.add_tag(0, before.tag());
                }
                space[..count].copy_from_slice(&queue.samples[..count]);
                queue.samples.drain(..count);
                output.produce(count);
            }
        }
        self.queues.iter().all(|queue| queue.samples.is_empty())
    }
}

impl Kernel for ChanneliserBlock {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> Result<()> {
        if !self.drain() {
            return Ok(());
        }
        let last = self.input.finished();
        let (samples, tags) = self.input.slice_with_tags();
        let (before, stretch) = Break::split(samples, tags).next().unwrap_or_default();
        let (tile, ended) = (
            &stretch[..stretch.len().min(TILE)],
            last && samples.is_empty(),
        );
        if let Some(Break { missing, .. }) = before.filter(|_| self.flushed) {
            for queue in &mut self.queues {
                let missing = (missing as f64 * queue.rate / self.rate).round() as u64;
                let before = queue.before.get_or_insert_default();
                before.missing = before.missing.saturating_add(missing);
            }
        }
        let queues = &mut self.queues;
        let mut deliver = |to: usize, samples: &[Complex32]| queues[to].samples.extend(samples);
        if !self.flushed && (ended || before.is_some()) {
            self.channeliser
                .process(self.conditioner.flush(), &mut deliver);
            self.channeliser.finish(&mut deliver);
            self.channeliser.clone_from(&self.fresh);
            self.flushed = true;
        } else if tile.is_empty() {
            io.finished = ended;
            return Ok(());
        } else {
            self.channeliser
                .process(self.conditioner.process(tile), &mut deliver);
            self.flushed = false;
            let count = tile.len();
            self.input.consume(count);
        }
        io.call_again = true;
        Ok(())
    }
}
