//! From the messages of a ZeroMQ sink to samples and the breaks between them.

use tiot_blocks::Complex32;

use super::header::Header;
use crate::io::device::Read;

const SAMPLE: usize = size_of::<Complex32>();

/// Turns messages into reads.
#[derive(Default)]
pub struct Unpacker {
    samples: Vec<Complex32>,
    next: usize,
    /// The indices in `samples` that follow a break, the last first.
    breaks: Vec<usize>,
    /// The offset that the next header should give.
    expected: Option<u64>,
}

impl Unpacker {
    /// Whether all of the last message has been read.
    pub fn is_empty(&self) -> bool {
        self.next == self.samples.len() && self.breaks.is_empty()
    }

    /// Takes the next message.
    pub fn load(&mut self, message: &[u8]) -> Result<(), &'static str> {
        let header = Header::read(message);
        let octets = &message[header.as_ref().map_or(0, |header| header.length)..];
        if !octets.len().is_multiple_of(SAMPLE) {
            return Err("a message is not whole samples; the sink's type must be complex");
        }
        let count = octets.len() / SAMPLE;
        self.samples.resize(count, Complex32::ZERO);
        bytemuck::cast_slice_mut(&mut self.samples).copy_from_slice(octets);
        self.next = 0;
        if let Some(Header { offset, breaks, .. }) = header {
            let expected = self.expected.replace(offset.wrapping_add(count as u64));
            let lost = expected.is_some_and(|expected| expected != offset);
            let indices = breaks.into_iter().map(|at| at.wrapping_sub(offset));
            self.breaks = (indices.chain(lost.then_some(0)))
                // Nothing is lost before the first sample, which always has its time.
                .filter(|&index| index < count as u64 && (index > 0 || expected.is_some()))
                .map(|index| index as usize)
                .collect();
            self.breaks.sort_unstable_by(|a, b| b.cmp(a));
            self.breaks.dedup();
        }
        Ok(())
    }

    /// Gives the next samples, or the break before them.
    pub fn read(&mut self, out: &mut [Complex32]) -> Read {
        if self.breaks.pop_if(|index| *index == self.next).is_some() {
            return Read::Overflow;
        }
        let end = self.breaks.last().copied().unwrap_or(self.samples.len());
        let count = out.len().min(end - self.next);
        out[..count].copy_from_slice(&self.samples[self.next..][..count]);
        self.next += count;
        Read::Samples(count)
    }
}

#[cfg(test)]
mod tests {
    use super::super::header;
    use super::*;

    #[test]
    fn lost_messages_and_overflows_break_the_stream_where_they_lie() {
        use Read::{Overflow, Samples};
        let mut stream = Unpacker::default();
        let mut reads = |offset, tags: &[u64]| {
            let tags: Vec<_> = tags.iter().map(|&at| (at, "rx_time")).collect();
            let message = [header::write(offset, &tags), vec![0; 10 * SAMPLE]].concat();
            stream.load(&message).unwrap();
            let next = || (!stream.is_empty()).then(|| stream.read(&mut [Complex32::ZERO; 8]));
            std::iter::from_fn(next).collect::<Vec<_>>()
        };
        assert_eq!(reads(50, &[50]), [Samples(8), Samples(2)]);
        assert_eq!(reads(60, &[63, 5, 70]), [Samples(3), Overflow, Samples(7)]);
        assert_eq!(reads(90, &[90]), [Overflow, Samples(8), Samples(2)]);
        assert_eq!(reads(0, &[]), [Overflow, Samples(8), Samples(2)]);
        assert!(stream.load(&[0; 12]).is_err());
    }
}
