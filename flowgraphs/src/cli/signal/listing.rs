//! Prints frames in order, and shows the progress through a large file.

use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use indicatif::{ProgressBar, ProgressStyle};
use tiot_blocks::flow::Report;
use tiot_blocks::{Crc, Received, Sorter};

use super::line::{self, Line};
use super::summary::{Stream, Tally};
use crate::io::iq::Segment;
use crate::io::pcap::{Capture, Interface, Record};
use crate::io::spec::Spec;

/// Smaller files are done before a bar could be read.
const BAR_FROM_BYTES: u64 = 100 << 20;

/// How long lines from a file may wait to share a write. Those from a pipe never wait.
const BATCH: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub(super) struct Style {
    pub(super) json: bool,
    pub(super) all: bool,
}

pub(super) struct Listing {
    style: Style,
    /// By tuning.
    specs: Vec<Spec>,
    /// When position 0 lies, since 1970.
    start: Duration,
    capture: Option<Capture>,
    /// Whether the capture has standard output.
    quiet: bool,
    rate: f64,
    sample_size: u64,
    segments: Vec<Segment>,
    sorter: Sorter,
    lines: Vec<u8>,
    batch: Duration,
    last_write: Instant,
    bar: ProgressBar,
    tally: Tally,
    error: Option<io::Error>,
}

impl Listing {
    pub(super) fn new(specs: &[Spec], stream: &Stream, style: Style) -> Self {
        let sample_size = stream.datatype.size() as u64;
        let bar = match stream.samples.map(|samples| samples * sample_size) {
            Some(bytes @ BAR_FROM_BYTES..) => ProgressBar::new(bytes),
            _ => ProgressBar::hidden(),
        };
        let template = "{wide_bar} {decimal_bytes} of {decimal_total_bytes}, {eta} left";
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        let start = stream.start.or(stream.is_live.then(SystemTime::now));
        Self {
            style,
            specs: specs.to_vec(),
            start: (start.and_then(|start| start.duration_since(SystemTime::UNIX_EPOCH).ok()))
                .unwrap_or_default(),
            capture: None,
            quiet: false,
            rate: stream.rate,
            sample_size,
            segments: stream.segments.clone(),
            sorter: Sorter::default(),
            lines: Vec::new(),
            batch: if stream.is_live {
                Duration::ZERO
            } else {
                BATCH
            },
            last_write: Instant::now(),
            bar,
            tally: Tally {
                good: vec![0; specs.len()],
                samples: 0,
            },
            error: None,
        }
    }

    /// Also writes the frames to `path` as pcapng; or instead, if that is standard output.
    pub(super) fn capture(&mut self, path: &Path) -> anyhow::Result<()> {
        self.quiet = Capture::is_stdout(path);
        anyhow::ensure!(
            !(self.quiet && self.style.json),
            "--json and --pcap - both need standard output; give --pcap a file or a named pipe"
        );
        let interface = |spec: &Spec| Interface {
            name: spec.to_string(),
            link: (&spec.phy).into(),
        };
        let interfaces: Vec<_> = self.specs.iter().map(interface).collect();
        self.capture = Some(Capture::create(path, &interfaces)?);
        Ok(())
    }

    /// Returns whether standard output still takes lines.
    pub(super) fn add(&mut self, report: Report) -> bool {
        self.tally.samples = self.locate(report.position).0;
        self.bar.set_position(self.tally.samples * self.sample_size);
        self.error = self.print(report.frames, report.horizon).err();
        self.error.is_none()
    }

    pub(super) fn finish(&mut self) -> io::Result<Tally> {
        self.bar.finish_and_clear();
        self.error.take().map_or(Ok(()), Err)?;
        // After a signal, some frames still wait for earlier ones.
        self.print(Vec::new(), u64::MAX)?;
        self.flush()?;
        Ok(self.tally.clone())
    }

    fn print(&mut self, frames: Vec<Received>, horizon: u64) -> io::Result<()> {
        let mut lines = std::mem::take(&mut self.lines);
        for received in self.sorter.sort(frames, horizon) {
            let good = received.frame.crc != Crc::Failed;
            self.tally.good[received.tuning] += u64::from(good);
            if !(good || self.style.all) {
                continue;
            }
            match self.style.json {
                _ if self.quiet => {}
                true => self.line(&received).write_json(&mut lines)?,
                false => self.line(&received).write_text(&mut lines)?,
            }
            let record = self.capture.is_some().then(|| self.record(received));
            if let (Some(capture), Some(record)) = (&mut self.capture, record) {
                capture.write(&record)?;
            }
        }
        self.lines = lines;
        if !self.lines.is_empty() && self.last_write.elapsed() >= self.batch {
            self.flush()?;
        }
        Ok(())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.last_write = Instant::now();
        self.bar.suspend(|| io::stdout().write_all(&self.lines))?;
        self.lines.clear();
        Ok(())
    }

    /// The index in the file of a position in the recorded stream, and its segment.
    fn locate(&self, position: u64) -> (u64, &Segment) {
        let begun = self.segments.partition_point(|s| s.position <= position);
        let segment = &self.segments[begun.saturating_sub(1)];
        let index = segment.start + position.saturating_sub(segment.position);
        (index, segment)
    }

    fn line(&self, Received { tuning, frame }: &Received) -> Line<'_> {
        let (sample, segment) = self.locate(frame.sample);
        let elapsed = frame.sample.saturating_sub(self.segments[0].position);
        Line::new(&self.specs[*tuning], segment.center, frame)
            .in_file(sample, elapsed as f64 / self.rate)
    }

    fn record(&self, Received { tuning, frame }: Received) -> Record {
        let spec = &self.specs[tuning];
        let frequency = line::frequency(spec, self.locate(frame.sample).1.center);
        let elapsed = Duration::try_from_secs_f64(frame.sample as f64 / self.rate);
        let time = self.start.saturating_add(elapsed.unwrap_or_default());
        Record::heard(tuning, time, frequency.or(spec.frequency()), frame)
    }
}
