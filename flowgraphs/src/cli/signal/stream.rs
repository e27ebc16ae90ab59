//! What a file or a device was taken for, and where channels and positions lie in it.

use std::time::SystemTime;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use tiot_blocks::Tuning;

use super::arguments::misfit;
use crate::cli::failure::Failure;
use crate::graphs::decode::Channels;
use crate::graphs::scan::Band;
use crate::io::iq::{Datatype, Recording, Segment};
use crate::io::spec::Spec;

/// Smaller files are done before a bar could be read.
const BAR_FROM_BYTES: u64 = 100 << 20;

#[derive(Clone)]
pub(super) struct Stream {
    pub datatype: Datatype,
    pub rate: f64,
    pub is_live: bool,
    pub samples: Option<u64>,
    pub start: Option<SystemTime>,
    /// At least one.
    pub segments: Vec<Segment>,
}

impl Stream {
    pub(super) fn of(recording: &Recording) -> Self {
        Self {
            datatype: recording.datatype(),
            rate: recording.rate(),
            // Samples from a pipe are taken to be live.
            is_live: recording.is_pipe(),
            samples: recording.samples(),
            start: recording.start(),
            segments: recording.segments().to_vec(),
        }
    }

    pub(super) fn live(rate: f64, center: f64) -> Self {
        let mut segment = Segment::default();
        segment.center = Some(center);
        Self {
            datatype: Datatype::CF32,
            rate,
            is_live: true,
            samples: None,
            start: None,
            segments: vec![segment],
        }
    }

    /// The centre at its start.
    pub(super) fn center(&self) -> Option<f64> {
        self.segments[0].center
    }

    pub(super) fn band(&self) -> Result<Band, Failure> {
        Band::new(self.rate, self.center()).map_err(Failure::input)
    }

    /// The index in the file of a position in the recorded stream, and its segment.
    pub(super) fn locate(&self, position: u64) -> (u64, &Segment) {
        let begun = self.segments.partition_point(|s| s.position <= position);
        let segment = &self.segments[begun.saturating_sub(1)];
        let index = segment.start + position.saturating_sub(segment.position);
        (index, segment)
    }

    /// The seconds from its first sample to `position`.
    pub(super) fn seconds(&self, position: u64) -> f64 {
        position.saturating_sub(self.segments[0].position) as f64 / self.rate
    }

    /// A bar that counts samples. It is hidden unless the file is large.
    pub(super) fn bar(&self) -> ProgressBar {
        let is_large =
            |samples: &u64| samples.saturating_mul(self.datatype.size() as u64) >= BAR_FROM_BYTES;
        let bar =
            (self.samples.filter(is_large)).map_or_else(ProgressBar::hidden, ProgressBar::new);
        if let Ok(style) = ProgressStyle::with_template("{wide_bar} {percent}%, {eta} left") {
            bar.set_style(style);
        }
        bar
    }

    /// `specs` as the channels of a graph. The source's first tag retunes them to the first segment.
    pub(super) fn channels(
        &self,
        specs: &[Spec],
        threads: Option<usize>,
    ) -> Result<Channels<impl Fn(f64) -> Vec<f64> + Clone + Send + use<>>, Failure> {
        let own = specs.to_vec();
        Ok(Channels {
            rate: self.rate,
            tunings: specs
                .iter()
                .map(|spec| self.place(spec))
                .collect::<Result<_, _>>()?,
            offsets: move |center| {
                own.iter()
                    .flat_map(|spec| spec.offset(Some(center)))
                    .collect()
            },
            threads,
        })
    }

    /// `spec` in the first segment that holds its channel.
    fn place(&self, spec: &Spec) -> Result<Tuning, Failure> {
        let within = |center: Option<f64>| {
            let tuning = spec.tuning(center).with_context(|| format!("--phy {spec}"));
            let tuning = tuning.map_err(Failure::input)?;
            let fits = tuning
                .check(self.rate)
                .and_then(|_| Ok(tuning.modem.demodulator(self.rate)?));
            fits.map(|_| tuning)
                .map_err(|error| misfit(spec, center, error))
        };
        let fitting = self
            .segments
            .iter()
            .find_map(|segment| within(segment.center).ok());
        fitting.map_or_else(|| within(self.center()), Ok)
    }
}
