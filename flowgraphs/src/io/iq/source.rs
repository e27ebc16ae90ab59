//! A recording as the samples of a source block.

use futuresdr::runtime::dev::prelude::*;

use super::error::IqError;
use super::recording::Recording;
use crate::io::source::{Samples, Turn};

/// Streams a recording once.
pub struct Playback {
    recording: Recording,
    left: u64,
    error: Option<IqError>,
}

impl Playback {
    /// Of the first `limit` samples, give or take a buffer.
    pub fn new(recording: Recording, limit: u64) -> Self {
        Self {
            recording,
            left: limit,
            error: None,
        }
    }
}

impl Samples for Playback {
    fn is_live(&self) -> bool {
        self.recording.is_pipe()
    }

    fn read(&mut self, output: &mut DefaultCpuWriter<Complex32>) -> Turn {
        let (space, mut tags) = output.slice_with_tags();
        if space.is_empty() {
            return Turn::Full;
        }
        match self.recording.read(space) {
            Ok((before, count @ 1..)) => {
                if let Some(before) = before {
                    tags.add_tag(0, before.tag());
                }
                output.produce(count);
                self.left = self.left.saturating_sub(count as u64);
                if self.left == 0 {
                    Turn::Ended
                } else {
                    Turn::Again
                }
            }
            end => {
                self.error = end.err();
                Turn::Ended
            }
        }
    }

    fn outcome(&mut self) -> anyhow::Result<()> {
        self.error.take().map_or(Ok(()), |error| Err(error.into()))
    }
}
