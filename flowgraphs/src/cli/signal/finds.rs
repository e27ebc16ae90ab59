//! What a scan has found, gathered by signal.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use tiot_blocks::flow::Report;
use tiot_blocks::{Crc, Received};
use tiot_gateway::lock;
use tracing::{info, warn};

use super::stream::Stream;
use crate::cli::failure::Failure;
use crate::cli::stop::Stop;
use crate::graphs::scan::{Findings, Picture, Placed, Sieve, Unknown};
use crate::graphs::{self, Source};
use crate::io::spec::Spec;

/// Single frames and bursts are kept up to this many each. Later frames are still counted.
const MAX_KEPT: usize = 1 << 18;

#[derive(Default)]
pub(super) struct Finds {
    pub signals: Vec<Signal>,
    /// In order.
    pub frames: Vec<Find>,
    pub unknown: Vec<Unknown>,
    pub position: u64,
    untried: usize,
    left_out: usize,
}

pub(super) struct Signal {
    pub spec: Spec,
    pub width: f64,
    pub frames: u64,
    /// Summed over its frames.
    snr_db: f64,
    cfo_hz: f64,
}

/// A frame.
pub(super) struct Find {
    pub signal: usize,
    pub samples: Range<u64>,
    /// Of its carrier, from the centre at that time.
    pub offset: f64,
    pub payload: Vec<u8>,
}

impl Signal {
    pub(super) fn mean_snr_db(&self) -> f64 {
        self.snr_db / self.frames as f64
    }

    /// How far its carrier lies above `center`, on average.
    pub(super) fn offset(&self, center: Option<f64>) -> f64 {
        self.spec.offset(center).unwrap_or(0.0) + self.cfo_hz / self.frames as f64
    }
}

impl Finds {
    /// Scans `source` to its end, or until `stop`.
    pub(super) fn scan(
        source: Source,
        stream: &Stream,
        picture: &mut Option<Picture>,
        stop: &Stop,
    ) -> Result<Self, Failure> {
        let (finds, bar) = (Arc::new(Mutex::new(Self::default())), stream.bar());
        let (shared, own, stop, progress) =
            (finds.clone(), stream.clone(), stop.clone(), bar.clone());
        let outcome = graphs::scan::run(source, stream.band()?, picture, move |findings| {
            progress.set_position(own.locate(findings.position).0);
            lock(&shared).add(findings, &own);
            stop.check().is_ok()
        });
        bar.finish_and_clear();
        let finds = std::mem::take(&mut *lock(&finds));
        // With signals to show, the error comes again after their frames, from the next pass.
        if stream.is_live || finds.signals.is_empty() {
            outcome?.map_err(Failure::input)?;
        } else {
            drop(outcome?);
        }
        Ok(finds)
    }

    /// The signals that have frames.
    pub(super) fn heard(&self) -> impl Iterator<Item = &Signal> {
        self.signals.iter().filter(|signal| signal.frames > 0)
    }

    pub(super) fn specs(&self) -> Vec<Spec> {
        self.heard().map(|signal| signal.spec.clone()).collect()
    }

    /// Counts the frames again as receivers for its signals hear them all through `source`. Those
    /// also get the frames that are too weak to show as bursts.
    pub(super) fn recount(
        &mut self,
        source: Source,
        stream: &Stream,
        stop: &Stop,
    ) -> Result<(), Failure> {
        let (specs, again) = (self.specs(), Arc::new(Mutex::new(Self::default())));
        lock(&again).add_signals(specs.clone(), stream);
        let (shared, own, stop) = (again.clone(), stream.clone(), stop.clone());
        let mut unique = unique(&specs, stream);
        let outcome = graphs::decode::run(source, stream.channels(&specs, None)?, move |report| {
            lock(&shared).add_frames(unique(report), &own);
            stop.check().is_ok()
        })?;
        let again = std::mem::take(&mut *lock(&again));
        (self.signals, self.frames) = (again.signals, again.frames);
        let longest = self
            .frames
            .iter()
            .map(|it| it.samples.end - it.samples.start)
            .max();
        self.unknown.retain(|burst| {
            let earliest = burst.samples.start.saturating_sub(longest.unwrap_or(0));
            let from = self
                .frames
                .partition_point(|it| it.samples.start < earliest);
            let mut near = self.frames[from..]
                .iter()
                .take_while(|it| it.samples.start < burst.samples.end);
            !near.any(|it| {
                it.samples.end > burst.samples.start
                    && burst.lies_in(it.offset, self.signals[it.signal].width)
            })
        });
        outcome.source.map_err(Failure::input)
    }

    /// Says what the scan had to leave undone.
    pub(super) fn warn(&self) {
        warn_untried(self.untried);
        if self.left_out > 0 {
            warn!(
                "{} later frames and bursts are not listed singly; scan a shorter stretch",
                self.left_out
            );
        }
    }

    fn add(&mut self, findings: Findings, stream: &Stream) {
        (self.position, self.untried) = (findings.position, self.untried + findings.untried);
        if stream.is_live {
            findings
                .signals
                .iter()
                .for_each(|spec| info!("found {spec}"));
        }
        self.add_signals(findings.signals, stream);
        self.add_frames(findings.frames, stream);
        let room = MAX_KEPT - self.unknown.len();
        self.left_out += findings.unknown.len().saturating_sub(room);
        self.unknown.extend(findings.unknown.into_iter().take(room));
    }

    fn add_signals(&mut self, specs: Vec<Spec>, stream: &Stream) {
        self.signals.extend(specs.into_iter().map(|spec| Signal {
            width: spec.modem().channel(stream.rate).occupied,
            spec,
            frames: 0,
            snr_db: 0.0,
            cfo_hz: 0.0,
        }));
    }

    fn add_frames(&mut self, frames: Vec<Received>, stream: &Stream) {
        for Received { tuning, frame } in
            frames.into_iter().filter(|it| it.frame.crc != Crc::Failed)
        {
            let signal = &mut self.signals[tuning];
            signal.frames += 1;
            signal.snr_db += f64::from(frame.snr_db);
            signal.cfo_hz += f64::from(frame.cfo_hz);
            if self.frames.len() == MAX_KEPT {
                self.left_out += 1;
                continue;
            }
            let channel = signal.spec.offset(stream.locate(frame.sample).1.center);
            self.frames.push(Find {
                signal: tuning,
                samples: frame.sample..frame.end,
                offset: channel.unwrap_or(0.0) + f64::from(frame.cfo_hz),
                payload: frame.payload,
            });
        }
    }
}

pub(super) fn warn_untried(bursts: usize) {
    if bursts > 0 {
        warn!(
            "the band is too crowded: at least {bursts} bursts were not tried; --phy still decodes them"
        );
    }
}

/// Takes the reports of receivers for `specs`, which a scan found and which may overlap, and gives
/// each frame once, in order.
pub(super) fn unique(
    specs: &[Spec],
    stream: &Stream,
) -> impl FnMut(Report) -> Vec<Received> + Send + use<> {
    let place = |spec: &Spec| {
        let width = spec.modem().channel(stream.rate).occupied;
        (spec.offset(stream.center()).unwrap_or(0.0), width)
    };
    let (places, mut sieve): (Vec<_>, _) = (specs.iter().map(place).collect(), Sieve::default());
    move |report| {
        for received in report.frames {
            let (offset, width) = places[received.tuning];
            sieve.add(Placed {
                received,
                offset,
                width,
            });
        }
        sieve.release(report.horizon)
    }
}
