//! An SDR as the samples of a source block.

use futuresdr::runtime::dev::prelude::*;
use tiot_blocks::flow::Break;
use tiot_gateway::live::Clock;

use super::connection::{Connection, Progress};
use super::timeline::Timeline;
use crate::io::device::{Read, read_size};
use crate::io::source::{Samples, Turn};

/// Samples on their way out of an [`SdrSource`].
pub struct Stretch<'a> {
    /// How many were lost before these, going by the host's clock.
    pub missing: u64,
    /// The samples.
    pub samples: &'a [Complex32],
    /// When they arrived. Its positions count missing samples too, as a receiver's do.
    pub timeline: Timeline,
}

/// Watches an [`SdrSource`] on its thread, and must not hold it up.
pub trait Watcher: Send {
    /// Sees the samples before the next block does.
    fn samples(&mut self, _stretch: Stretch<'_>) {}

    /// Sees all else that happens to the device.
    fn progress(&mut self, _progress: &Progress) {}
}

impl Watcher for () {}

/// Streams what an SDR receives, through any faults, until its switch is thrown.
pub struct SdrSource {
    connection: Connection,
    watcher: Box<dyn Watcher>,
    clock: Clock,
    timeline: Timeline,
    read_size: usize,
    position: u64,
    broken: bool,
}

impl SdrSource {
    /// A source on a connection that has been opened, and receives `rate` samples a second.
    pub fn new(
        connection: Connection,
        rate: f64,
        clock: Clock,
        watcher: impl Watcher + 'static,
    ) -> Self {
        Self {
            read_size: read_size(connection.sdr(), rate),
            connection,
            watcher: Box::new(watcher),
            clock,
            timeline: Timeline::new(rate),
            position: 0,
            broken: false,
        }
    }
}

impl Samples for SdrSource {
    fn is_live(&self) -> bool {
        true
    }

    fn read(&mut self, output: &mut DefaultCpuWriter<Complex32>) -> Turn {
        let (space, mut tags) = output.slice_with_tags();
        if space.len() < self.read_size {
            return Turn::Full;
        }
        let count = match self.connection.poll(&mut space[..self.read_size]) {
            Progress::Read(Read::Samples(0)) => return Turn::Again,
            Progress::Read(Read::Samples(count)) => count,
            other => {
                self.watcher.progress(&other);
                self.broken = true;
                return if other == Progress::Stopped {
                    Turn::Ended
                } else {
                    Turn::Again
                };
            }
        };
        let (now, mut missing) = (self.clock.now(), 0);
        self.position += count as u64;
        if std::mem::take(&mut self.broken) {
            missing = self.timeline.position(now).saturating_sub(self.position);
            let center = None;
            tags.add_tag(0, Break { missing, center }.tag());
        }
        self.position += missing;
        self.timeline.arrived(self.position, now);
        self.watcher.samples(Stretch {
            missing,
            samples: &space[..count],
            timeline: self.timeline,
        });
        output.produce(count);
        Turn::Again
    }
}
