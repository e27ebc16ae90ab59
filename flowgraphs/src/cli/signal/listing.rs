//! Prints frames, and shows the progress through a large file.

use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant, SystemTime};

use indicatif::ProgressBar;
use tiot_blocks::{Crc, Received};

use super::line::{self, Line};
use super::stream::Stream;
use super::summary::Tally;
use crate::io::pcap::{Capture, Interface, Record};
use crate::io::spec::Spec;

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
    stream: Stream,
    lines: Vec<u8>,
    batch: Duration,
    last_write: Instant,
    bar: ProgressBar,
    tally: Tally,
    error: Option<io::Error>,
}

impl Listing {
    pub(super) fn new(specs: &[Spec], stream: &Stream, style: Style) -> Self {
        let start = stream.start.or(stream.is_live.then(SystemTime::now));
        Self {
            style,
            specs: specs.to_vec(),
            start: (start.and_then(|start| start.duration_since(SystemTime::UNIX_EPOCH).ok()))
                .unwrap_or_default(),
            capture: None,
            quiet: false,
            stream: stream.clone(),
            lines: Vec::new(),
            batch: if stream.is_live {
                Duration::ZERO
            } else {
                BATCH
            },
            last_write: Instant::now(),
            bar: stream.bar(),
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
        let interfaces: Vec<_> = self.specs.iter().map(interface).collect();
        self.capture = Some(Capture::create(path, &interfaces)?);
        Ok(())
    }

    /// Adds a tuning, after those that it has.
    pub(super) fn add_spec(&mut self, spec: Spec) {
        if let (Some(capture), None) = (&mut self.capture, &self.error) {
            self.error = capture.add_interface(&interface(&spec)).err();
        }
        self.specs.push(spec);
        self.tally.good.push(0);
    }

    /// Takes the next frames, in order. Returns whether standard output still takes lines.
    pub(super) fn add(&mut self, frames: Vec<Received>, position: u64) -> bool {
        self.tally.samples = self.stream.locate(position).0;
        self.bar.set_position(self.tally.samples);
        if self.error.is_none() {
            self.error = self.print(frames).err();
        }
        self.error.is_none()
    }

    pub(super) fn finish(&mut self) -> io::Result<Tally> {
        self.bar.finish_and_clear();
        self.error.take().map_or(Ok(()), Err)?;
        self.flush()?;
        Ok(self.tally.clone())
    }

    fn print(&mut self, frames: Vec<Received>) -> io::Result<()> {
        let mut lines = std::mem::take(&mut self.lines);
        for received in frames {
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

    fn line(&self, Received { tuning, frame }: &Received) -> Line<'_> {
        let (sample, segment) = self.stream.locate(frame.sample);
        Line::new(&self.specs[*tuning], segment.center, frame)
            .in_file(sample, self.stream.seconds(frame.sample))
    }

    fn record(&self, Received { tuning, frame }: Received) -> Record {
        let spec = &self.specs[tuning];
        let frequency = line::frequency(spec, self.stream.locate(frame.sample).1.center);
        let elapsed = Duration::try_from_secs_f64(frame.sample as f64 / self.stream.rate);
        let time = self.start.saturating_add(elapsed.unwrap_or_default());
        Record::heard(tuning, time, frequency.or(spec.frequency()), frame)
    }
}

fn interface(spec: &Spec) -> Interface {
    Interface {
        name: spec.to_string(),
        link: (&spec.phy).into(),
    }
}
