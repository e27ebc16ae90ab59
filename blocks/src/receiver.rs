//! From a raw sample stream to the frames of one or several channels.

use crate::dsp::{Channeliser, Conditioner};
use crate::ghosts::Ghosts;
use crate::{Complex32, Demodulator, Frame, Rejection, Rejections, Tuning, TuningError};

/// Samples taken through all stages at once: few enough to stay in the cache.
const TILE: usize = 4096;
/// With many channels a tile is up to this many times longer, or each would get only a sliver.
const MAX_STRETCH: usize = 4;

/// A frame, with its positions in samples of the receiver's input.
#[derive(Clone, Debug, PartialEq)]
pub struct Received {
    /// The index of the [`Tuning`] that heard it.
    pub tuning: usize,
    /// The frame.
    pub frame: Frame,
}

/// Cleans a stream of any rate, cuts the channels from it, and demodulates them.
///
/// Frames are reported as soon as they end, failed ones too; a [`Sorter`](crate::Sorter) puts
/// them in order of their start. They do not depend on how the stream is cut into calls.
/// A frame that may be the [ghost](Rejection::Ghost) of a far stronger one waits for an eighth
/// of its length.
pub struct Receiver {
    rate: f64,
    conditioner: Conditioner,
    channeliser: Channeliser,
    /// The channeliser before its first sample, for starting again after a gap.
    fresh_channeliser: Channeliser,
    lanes: Vec<Lane>,
    ghosts: Ghosts<usize>,
    /// The position at which the demodulators started.
    origin: u64,
    position: u64,
}

struct Lane {
    tuning: Tuning,
    /// Whether the channel lies within the stream.
    audible: bool,
    /// `None` from the end of a stretch of the stream until the next one starts.
    demodulator: Option<Box<dyn Demodulator>>,
    /// Input samples for each of the demodulator's.
    ratio: f64,
    frames: Vec<Frame>,
    /// Its ghosts, and the rejections of the demodulators that have finished.
    rejections: Rejections,
}

impl Receiver {
    /// A receiver for a stream of `rate` samples a second.
    pub fn new(rate: f64, tunings: &[Tuning]) -> Result<Self, TuningError> {
        let (mut channels, mut lanes) = (Vec::new(), Vec::new());
        for tuning in tunings {
            let channel = tuning.check(rate)?;
            channels.push((lanes.len(), tuning.offset, channel));
            lanes.push(Lane {
                tuning: tuning.clone(),
                audible: true,
                demodulator: Some(tuning.modem.demodulator(rate)?),
                ratio: rate / channel.rate,
                frames: Vec::new(),
                rejections: Rejections::default(),
            });
        }
        let narrowest = channels.iter().map(|c| c.2.occupied).fold(rate, f64::min);
        let channeliser = Channeliser::new(rate, &channels);
        let fastest = channels.iter().map(|c| c.2.rate).fold(1.0, f64::max);
        Ok(Self {
            rate,
            ghosts: Ghosts::new(rate / fastest, lanes.len()),
            conditioner: Conditioner::new(rate, narrowest),
            fresh_channeliser: channeliser.clone(),
            channeliser,
            lanes,
            origin: 0,
            position: 0,
        })
    }

    /// Takes the next samples and appends the frames that they complete.
    pub fn push(&mut self, samples: &[Complex32], frames: &mut Vec<Received>) {
        if samples.is_empty() {
            return;
        }
        for lane in &mut self.lanes {
            if lane.audible && lane.demodulator.is_none() {
                // `new` has shown that the modem accepts this rate.
                lane.demodulator = lane.tuning.modem.demodulator(self.rate).ok();
            }
        }
        for tile in samples.chunks(TILE * (self.lanes.len() / 8).clamp(1, MAX_STRETCH)) {
            let clean = self.conditioner.process(tile);
            self.ghosts.watch(clean);
            self.channeliser
                .process(clean, &mut |to, samples| self.lanes[to].push(samples));
            self.collect(false, frames);
        }
        self.position = self.position.saturating_add(samples.len() as u64);
    }

    /// Notes a break in the stream, where `missing` samples were lost or left out (0 if their
    /// number is unknown). Appends the frames that reach up to it, and searches afresh after it.
    pub fn gap(&mut self, missing: u64, frames: &mut Vec<Received>) {
        if self.position > self.origin {
            let mut deliver = |to: usize, samples: &[Complex32]| self.lanes[to].push(samples);
            let rest = self.conditioner.flush();
            self.ghosts.watch(rest);
            self.channeliser.process(rest, &mut deliver);
            self.channeliser.finish(&mut deliver);
            self.channeliser.clone_from(&self.fresh_channeliser);
            self.lanes.iter_mut().for_each(Lane::finish);
            self.collect(true, frames);
        }
        self.position = self.position.saturating_add(missing);
        self.origin = self.position;
        self.ghosts.restart(self.origin);
    }

    /// Breaks the stream as [`Receiver::gap`] does, and gives each tuning a new offset. A channel
    /// that now lies outside the stream is not heard until the next call.
    pub fn retune(&mut self, offsets: &[f64], frames: &mut Vec<Received>) {
        self.gap(0, frames);
        for (lane, &offset) in self.lanes.iter_mut().zip(offsets) {
            lane.tuning.offset = offset;
        }
        let mut channels = Vec::new();
        for (index, lane) in self.lanes.iter_mut().enumerate() {
            let channel = lane.tuning.check(self.rate).ok();
            lane.audible = channel.is_some();
            lane.demodulator.take_if(|_| !lane.audible);
            channels.extend(channel.map(|channel| (index, lane.tuning.offset, channel)));
        }
        self.channeliser = Channeliser::new(self.rate, &channels);
        self.fresh_channeliser = self.channeliser.clone();
        self.conditioner.restart();
    }

    /// Ends the stream and appends the frames that reach to its end.
    pub fn finish(&mut self, frames: &mut Vec<Received>) {
        self.gap(0, frames);
    }

    /// Its input's samples a second.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// The tuning of this index, where it now lies.
    pub fn tuning(&self, index: usize) -> Option<&Tuning> {
        self.lanes.get(index).map(|lane| &lane.tuning)
    }

    /// The position of the next sample: all that were pushed, and all that were missing.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// No frame that is yet to be reported starts before this position.
    pub fn horizon(&self) -> u64 {
        let of = |lane: &Lane| {
            let horizon = lane.demodulator.as_ref()?.horizon();
            Some(lane.input_position(self.origin, horizon))
        };
        self.lanes
            .iter()
            .filter_map(of)
            .fold(self.position.min(self.ghosts.horizon()), u64::min)
    }

    /// For each tuning, the bursts given up on so far.
    pub fn rejections(&self) -> Vec<Rejections> {
        let of = |lane: &Lane| {
            let mut all = lane.rejections.clone();
            if let Some(demodulator) = &lane.demodulator {
                all.add(demodulator.rejections());
            }
            all
        };
        self.lanes.iter().map(of).collect()
    }

    /// How many I or Q values were NaN, infinite or absurdly large, and taken as zero.
    pub fn invalid_values(&self) -> u64 {
        self.conditioner.invalid()
    }

    /// How many impulses were removed from the stream.
    pub fn impulses(&self) -> u64 {
        self.conditioner.impulses()
    }

    fn collect(&mut self, ended: bool, frames: &mut Vec<Received>) {
        for (tuning, lane) in self.lanes.iter_mut().enumerate() {
            for mut frame in std::mem::take(&mut lane.frames) {
                frame.sample = lane.input_position(self.origin, frame.sample);
                frame.end = lane.input_position(self.origin, frame.end);
                let passed = self.ghosts.admit(tuning, frame);
                frames.extend(passed.map(|(tuning, frame)| Received { tuning, frame }));
            }
        }
        self.ghosts
            .settle(ended, |tuning, frame, ghost| match ghost {
                true => self.lanes[tuning].rejections.count(Rejection::Ghost),
                false => frames.push(Received { tuning, frame }),
            });
    }
}

impl Lane {
    fn push(&mut self, samples: &[Complex32]) {
        if let Some(demodulator) = &mut self.demodulator {
            demodulator.push(samples, &mut self.frames);
        }
    }

    fn finish(&mut self) {
        if let Some(mut demodulator) = self.demodulator.take() {
            demodulator.finish(&mut self.frames);
            self.rejections.add(demodulator.rejections());
        }
    }

    fn input_position(&self, origin: u64, own: u64) -> u64 {
        origin.saturating_add((own as f64 * self.ratio).round() as u64)
    }
}
