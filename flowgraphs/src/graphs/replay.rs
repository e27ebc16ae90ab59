//! One radio's samples from a recording or from simulated air, at the pace of its caller.
//!
//! ```text
//! feed source ─► receiver ┄► sink
//! ```

use std::path::Path;
use std::sync::mpsc as reports;
use std::time::SystemTime;

use futuresdr::prelude::{Flowgraph, Runtime, connect, mpsc};

use tiot_blocks::flow::{self, Feed, FeedSource, ReceiverBlock, Report};
use tiot_blocks::{Frame, Receiver, Tuning};
use tiot_gateway::live::Signal;
use tiot_gateway::site::SiteRadio;

use super::sink::MessageSink;
use crate::io::iq::{Datatype, SigmfWriter};
use crate::io::spec::modem;

/// Why a radio's samples cannot be dealt with.
#[derive(Debug, thiserror::Error)]
pub enum RadioError {
    /// A recording cannot be read or written.
    #[error(transparent)]
    File(#[from] crate::io::iq::IqError),
    /// The stream does not hold this radio's channel.
    #[error("radio {0}")]
    Tuning(String, #[source] tiot_blocks::TuningError),
    /// The modem cannot send a frame.
    #[error(transparent)]
    Payload(#[from] tiot_blocks::PayloadError),
    /// The flowgraph failed or stopped early.
    #[error("the receiver's flowgraph stopped: {0}")]
    Flowgraph(String),
}

/// A stream of samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stream {
    pub rate: f64,
    pub center: f64,
    /// The time of its first position.
    pub start: SystemTime,
}

pub(crate) struct ReceiverGraph {
    /// Dropping it ends the flowgraph.
    feeds: Option<mpsc::Sender<Feed>>,
    reports: reports::Receiver<Report>,
    recording: Option<SigmfWriter>,
    position: u64,
    /// No frame that is yet to be heard starts before this position.
    pub horizon: u64,
}

impl ReceiverGraph {
    pub fn new(radio: &SiteRadio, stream: Stream) -> Result<Self, RadioError> {
        let frequency = radio.frequency as f64;
        let tuning = Tuning {
            modem: modem(radio),
            offset: frequency - stream.center,
        };
        let receiver = Receiver::new(stream.rate, &[tuning]);
        let receiver = receiver.map_err(|error| RadioError::Tuning(radio.name.clone(), error))?;
        let (reporter, reports) = reports::channel();
        let receiver =
            ReceiverBlock::from(receiver).retuning(move |center| vec![frequency - center]);
        let sink = MessageSink::new(move |report: Report| drop(reporter.send(report)));
        let (source, feeds) = FeedSource::new(1);
        let run = move || -> anyhow::Result<()> {
            let mut graph = Flowgraph::new();
            connect!(graph, source > receiver; receiver.reports | sink);
            flow::runtime(1).run(graph)?;
            Ok(())
        };
        std::thread::Builder::new()
            .name(format!("radio {}", radio.name))
            .spawn(|| run().inspect_err(|error| tracing::error!("{error:#}")))
            .map_err(|error| RadioError::Flowgraph(error.to_string()))?;
        Ok(Self {
            feeds: Some(feeds),
            reports,
            recording: None,
            position: 0,
            horizon: 0,
        })
    }

    /// Also writes its samples to `folder`, as SigMF named after the radio.
    pub fn record(
        &mut self,
        folder: &Path,
        radio: &SiteRadio,
        stream: Stream,
        datatype: Datatype,
    ) -> Result<(), RadioError> {
        let path = folder.join(format!("{}.sigmf-meta", radio.name));
        let description = format!("What a tiot gateway's radio {} heard", radio.name);
        let writer = SigmfWriter::create(
            &path,
            datatype,
            stream.rate,
            Some(stream.center),
            &description,
        )?;
        self.recording = Some(writer.starting_at(stream.start));
        Ok(())
    }

    /// The frames that the next samples complete, failed ones too.
    pub fn push(&mut self, feed: Feed) -> Result<Vec<Frame>, RadioError> {
        if let Some(recording) = &mut self.recording {
            recording.skip(feed.skipped);
            if let Some(center) = feed.center {
                recording.retune(center);
            }
            recording.write(&feed.samples)?;
        }
        self.position += feed.skipped + feed.samples.len() as u64;
        // Skipped samples are counted only with the next ones.
        let goal = if feed.samples.is_empty() {
            0
        } else {
            self.position
        };
        let feeds = self.feeds.as_ref().ok_or_else(stopped)?;
        Runtime::block_on(feeds.send(feed)).map_err(|_| stopped())?;
        if goal == 0 {
            Ok(Vec::new())
        } else {
            self.collect(|report| report.position >= goal)
        }
    }

    /// Ends the stream, and gives the frames that reach to its end.
    pub fn finish(&mut self) -> Result<Vec<Frame>, RadioError> {
        self.feeds = None;
        self.collect(|report| report.horizon == u64::MAX)
    }

    fn collect(&mut self, done: impl Fn(&Report) -> bool) -> Result<Vec<Frame>, RadioError> {
        let mut frames = Vec::new();
        loop {
            let report = self.reports.recv().map_err(|_| stopped())?;
            let is_last = done(&report);
            self.horizon = report.horizon;
            frames.extend(report.frames.into_iter().map(|received| received.frame));
            if is_last {
                return Ok(frames);
            }
        }
    }
}

/// What the gateway is given for a frame: its octets, or `None` if its checksum failed.
pub(crate) fn octets(frame: Frame) -> Option<Vec<u8>> {
    (frame.crc != tiot_blocks::Crc::Failed).then_some(frame.payload)
}

/// How a frame arrived.
pub(crate) fn signal(frame: &Frame) -> Signal {
    let mut signal = Signal::default();
    (signal.snr_db, signal.cfo_hz) = (Some(frame.snr_db), Some(frame.cfo_hz));
    signal
}

fn stopped() -> RadioError {
    RadioError::Flowgraph("it takes no more samples".to_owned())
}
