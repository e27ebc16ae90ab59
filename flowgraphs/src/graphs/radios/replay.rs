//! The frames of several radios' recordings, merged in the order in which they ended.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::SystemTime;

use tiot_blocks::Complex32;
use tiot_blocks::flow::{Break, Feed};
use tiot_gateway::live::Signal;
use tiot_gateway::site::{RadioId, SiteRadio};
use tiot_protocol::{Instant, Span};

use crate::graphs::replay::{RadioError, ReceiverGraph, Stream, octets, signal};
use crate::io::iq::Recording;

const CHUNK: usize = 1 << 15;

/// A frame from a recording.
#[derive(Clone, Debug, PartialEq)]
pub struct Heard {
    /// When it ended, from the start of the replay.
    pub time: Instant,
    /// Its radio.
    pub radio: RadioId,
    /// Its octets, or `None` if its checksum failed.
    pub octets: Option<Vec<u8>>,
    /// How it arrived.
    pub signal: Signal,
}

/// Recordings on their way through the radios' flowgraphs.
pub struct Replay {
    start: SystemTime,
    sources: Vec<Source>,
    /// Frames that an earlier one from another recording may yet overtake.
    waiting: BTreeMap<(Instant, u64), Heard>,
    count: u64,
}

struct Source {
    radio: RadioId,
    recording: Recording,
    receiver: ReceiverGraph,
    /// When its position 0 lies.
    start: Instant,
}

impl Source {
    fn time(&self, position: u64) -> Instant {
        self.start + Span((position as f64 / self.recording.rate() * 1e6) as u64)
    }
}

impl Replay {
    /// Replays each recording into its radio. Recordings that do not say when they began all
    /// begin together. With `record`, what the radios hear is written there again.
    pub fn new(
        recordings: Vec<(RadioId, &SiteRadio, Recording)>,
        record: Option<&Path>,
    ) -> Result<Self, RadioError> {
        let starts = recordings
            .iter()
            .filter_map(|(.., recording)| recording.start());
        let start = starts.min().unwrap_or_else(SystemTime::now);
        let mut sources = Vec::new();
        for (id, radio, recording) in recordings {
            let stream = Stream {
                rate: recording.rate(),
                center: recording.center().unwrap_or(radio.frequency as f64),
                start: recording.start().unwrap_or(start),
            };
            let mut receiver = ReceiverGraph::new(radio, stream)?;
            if let Some(folder) = record {
                receiver.record(folder, radio, stream, recording.datatype())?;
            }
            let delay = stream.start.duration_since(start).unwrap_or_default();
            sources.push(Source {
                radio: id,
                recording,
                receiver,
                start: Instant(0) + delay.into(),
            });
        }
        Ok(Self {
            start,
            sources,
            waiting: BTreeMap::new(),
            count: 0,
        })
    }

    /// The time of day at which the first recording began.
    pub fn start(&self) -> SystemTime {
        self.start
    }

    /// The next frame, or `None` when all the recordings have ended.
    pub fn next_frame(&mut self) -> Result<Option<Heard>, RadioError> {
        loop {
            let horizons = self
                .sources
                .iter()
                .map(|source| source.time(source.receiver.horizon));
            let slowest = horizons.zip(0..).min();
            let first = self.waiting.first_entry();
            match (
                first.filter(|first| slowest.is_none_or(|(horizon, _)| first.key().0 <= horizon)),
                slowest,
            ) {
                (Some(first), _) => return Ok(Some(first.remove())),
                (None, Some((_, index))) => self.advance(index)?,
                (None, None) => return Ok(None),
            }
        }
    }

    fn advance(&mut self, index: usize) -> Result<(), RadioError> {
        let source = &mut self.sources[index];
        let mut samples = vec![Complex32::ZERO; CHUNK];
        let (before, count) = source.recording.read(&mut samples)?;
        samples.truncate(count);
        let Break { missing, center } = before.unwrap_or_default();
        let mut feed = Feed::after(missing, samples);
        feed.center = center;
        let frames = match count {
            0 => source.receiver.finish()?,
            _ => source.receiver.push(feed)?,
        };
        for frame in frames {
            let heard = Heard {
                time: source.time(frame.end),
                radio: source.radio,
                signal: signal(&frame),
                octets: octets(frame),
            };
            self.count += 1;
            self.waiting.insert((heard.time, self.count), heard);
        }
        if count == 0 {
            self.sources.remove(index);
        }
        Ok(())
    }
}
