//! Reads the samples of a recording as a stream.

use std::io::{self, ErrorKind, Read};
use std::path::PathBuf;
use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use num_complex::Complex32;
use tiot_blocks::flow::Break;
use tracing::subscriber::NoSubscriber;
use tracing::{Dispatch, warn};

use super::contents::Overrides;
use super::datatype::Datatype;
use super::error::{InFile, IqError, Problem};
use super::segment::Segment;

/// An open recording. It holds no samples, so its size does not matter.
pub struct Recording {
    pub(super) path: PathBuf,
    pub(super) input: Box<dyn Read + Send>,
    pub(super) datatype: Datatype,
    pub(super) gain: f32,
    pub(super) overrides: Overrides,
    /// Its SigMF metadata, and the file that SigMF metadata could name as its samples.
    pub(super) meta: Option<PathBuf>,
    pub(super) data: Option<PathBuf>,
    /// Whether its warnings were given when it was first read.
    pub(super) is_repeat: bool,
    pub(super) is_pipe: bool,
    pub(super) rate: f64,
    /// Interleaved streams, of which the first is read.
    pub(super) streams: usize,
    /// At least one, the first at sample 0, in order.
    pub(super) segments: Vec<Segment>,
    /// Bytes in `input`, if known.
    pub(super) bytes: Option<u64>,
    pub(super) cursor: Cursor,
}

#[derive(Default)]
pub(super) struct Cursor {
    /// The index in the file of the next sample.
    index: u64,
    next_segment: usize,
    /// The start of a sample whose rest is yet to come down a pipe.
    partial: Vec<u8>,
    scratch: Vec<u8>,
}

impl Recording {
    /// Samples a second.
    pub fn rate(&self) -> f64 {
        self.rate
    }

    /// How its samples are stored.
    pub fn datatype(&self) -> Datatype {
        self.datatype
    }

    /// The centre frequency at its start, if known.
    pub fn center(&self) -> Option<f64> {
        self.segments[0].center
    }

    /// The time of the recorded stream's position 0, if known.
    pub fn start(&self) -> Option<SystemTime> {
        self.segments.iter().find_map(|segment| {
            let elapsed = Duration::try_from_secs_f64(segment.position as f64 / self.rate);
            segment.time?.checked_sub(elapsed.ok()?)
        })
    }

    /// Its segments: at least one.
    pub fn segments(&self) -> &[Segment] {
        &self.segments
    }

    /// Whether it comes down a pipe, so that it may be live and can be read only once.
    pub fn is_pipe(&self) -> bool {
        self.is_pipe
    }

    /// How many samples it holds, if that can be told without reading them.
    pub fn samples(&self) -> Option<u64> {
        let headers = self.segments.iter().map(|segment| segment.header_bytes);
        Some(headers.fold(self.bytes?, u64::saturating_sub) / self.stride() as u64)
    }

    /// Reads the next samples, and returns the break before them, if any, and their number.
    ///
    /// The number is 0 at the end, or if `samples` is empty.
    pub fn read(&mut self, samples: &mut [Complex32]) -> Result<(Option<Break>, usize), IqError> {
        match self.is_repeat {
            _ if samples.is_empty() => Ok((None, 0)),
            true => quietly(|| self.read_some(samples)),
            false => self.read_some(samples),
        }
    }

    fn read_some(&mut self, samples: &mut [Complex32]) -> Result<(Option<Break>, usize), IqError> {
        let before = self.enter_segment().in_file(&self.path)?;
        let left = (self.segments.get(self.cursor.next_segment))
            .map_or(u64::MAX, |next| next.start - self.cursor.index);
        let wanted = left.min(samples.len() as u64) as usize;
        let count = self.fill(&mut samples[..wanted]).in_file(&self.path)?;
        let swap_iq = self.overrides.swap_iq;
        if swap_iq || self.gain != 1.0 {
            let gains = (self.gain, if swap_iq { -self.gain } else { self.gain });
            for sample in &mut samples[..count] {
                (sample.re, sample.im) = (sample.re * gains.0, sample.im * gains.1);
            }
        }
        self.cursor.index += count as u64;
        if count == 0 {
            self.check_end().in_file(&self.path)?;
        }
        Ok((before, count))
    }

    fn stride(&self) -> usize {
        self.datatype.size() * self.streams
    }

    fn enter_segment(&mut self) -> io::Result<Option<Break>> {
        let at = self.cursor.next_segment;
        let Some(next) = (self.segments.get(at)).filter(|next| next.start == self.cursor.index)
        else {
            return Ok(None);
        };
        self.cursor.next_segment += 1;
        io::copy(
            &mut (&mut self.input).take(next.header_bytes),
            &mut io::sink(),
        )?;
        let last = self.segments[..at].last().copied().unwrap_or_default();
        let change = Break {
            missing: (next.position - last.position) - (next.start - last.start),
            center: next.center.filter(|_| next.center != last.center),
        };
        Ok((change != Break::default()).then_some(change))
    }

    fn fill(&mut self, samples: &mut [Complex32]) -> io::Result<usize> {
        let (size, stride) = (self.datatype.size(), self.stride());
        let Cursor {
            partial, scratch, ..
        } = &mut self.cursor;
        if self.datatype.is_native() && self.streams == 1 {
            let bytes = bytemuck::cast_slice_mut(samples);
            return read_whole(&mut self.input, partial, stride, bytes);
        }
        let length = samples.len().div_ceil(self.streams) * stride;
        if scratch.len() < length {
            scratch.resize(length, 0);
        }
        let count = read_whole(&mut self.input, partial, stride, &mut scratch[..length])?;
        if self.streams > 1 {
            for index in 1..count {
                scratch.copy_within(index * stride..index * stride + size, index * size);
            }
        }
        self.datatype.decode(&mut scratch[..count * size], samples);
        Ok(count)
    }

    fn check_end(&mut self) -> Result<(), Problem> {
        if self.cursor.index == 0 {
            return Err(Problem::NoSamples);
        }
        let stray = std::mem::take(&mut self.cursor.partial).len();
        if stray > 0 {
            warn!(
                "the recording ends in an incomplete sample ({stray} of {} bytes), which is \
                 ignored; was it cut short, or is it not {}?",
                self.stride(),
                self.datatype
            );
        }
        let last = self.segments[self.segments.len() - 1].start;
        if last > self.cursor.index {
            warn!(
                "the recording ends at sample {}, but its metadata has a capture at {last}",
                self.cursor.index
            );
        }
        Ok(())
    }
}

pub(super) fn quietly<T>(work: impl FnOnce() -> T) -> T {
    static SILENCE: LazyLock<Dispatch> = LazyLock::new(|| Dispatch::new(NoSubscriber::new()));
    tracing::dispatcher::with_default(&SILENCE, work)
}

/// Reads whole samples of `stride` bytes: as many as are to hand, and none only at the end.
fn read_whole(
    input: &mut dyn Read,
    partial: &mut Vec<u8>,
    stride: usize,
    bytes: &mut [u8],
) -> io::Result<usize> {
    let mut filled = partial.len();
    bytes[..filled].copy_from_slice(partial);
    while filled < stride {
        match input.read(&mut bytes[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    partial.clear();
    partial.extend_from_slice(&bytes[filled - filled % stride..filled]);
    Ok(filled / stride)
}
