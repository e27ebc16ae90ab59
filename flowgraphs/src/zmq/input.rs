//! Samples from a ZMQ PUB or PUSH Sink.

use std::io;
use std::time::Duration;

use tiot_blocks::Complex32;
use tokio::net::{TcpStream, UnixStream};
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;

use super::header::Header;
use super::zmtp::{self, Incoming, Kind};
use super::{Address, Pattern, failed};
use crate::sdr::device::{DeviceError, Input, Read};

const CONNECTING: Duration = Duration::from_secs(1);
const SAMPLE: usize = size_of::<Complex32>();

/// The socket is read only on demand, so a backlog stays with the sender, which bounds it.
pub(super) struct Source {
    address: Address,
    socket: Incoming,
    runtime: Runtime,
    stream: Unpacker,
}

/// Turns messages into reads.
#[derive(Default)]
struct Unpacker {
    samples: Vec<Complex32>,
    next: usize,
    /// The indices in `samples` that follow a break, the last first.
    breaks: Vec<usize>,
    /// The offset that the next header should give.
    expected: Option<u64>,
}

impl Source {
    pub fn connect(address: &Address, pattern: Pattern) -> Result<Self, DeviceError> {
        let runtime = Builder::new_current_thread().enable_all().build();
        let runtime = runtime.map_err(|error| failed(address, error))?;
        let connecting = async { timeout(CONNECTING, connect(address, pattern)).await };
        let socket = (runtime.block_on(connecting))
            .map_err(|_| failed(address, "no ZeroMQ sink answers there"))??;
        Ok(Self {
            address: address.clone(),
            socket,
            runtime,
            stream: Unpacker::default(),
        })
    }
}

async fn connect(address: &Address, pattern: Pattern) -> Result<Incoming, DeviceError> {
    let kind = match pattern {
        Pattern::PubSub => Kind::Sub,
        Pattern::PushPull => Kind::Pull,
    };
    let absent = |error: io::Error| {
        let problem = format!("no flowgraph has a ZeroMQ sink there: {error}");
        failed(address, problem)
    };
    let greeted = match address {
        Address::Tcp(place) => {
            zmtp::handshake(TcpStream::connect(place).await.map_err(absent)?, kind).await
        }
        Address::Ipc(path) => {
            zmtp::handshake(UnixStream::connect(path).await.map_err(absent)?, kind).await
        }
    };
    greeted.map(|(incoming, _)| incoming).map_err(|error| {
        let problem = format!("{error}; does pattern= match the flowgraph's sink?");
        failed(address, problem)
    })
}

impl Input for Source {
    fn read(&mut self, samples: &mut [Complex32], wait: Duration) -> Result<Read, DeviceError> {
        if self.stream.is_empty() {
            let message = self.socket.message();
            let receiving = async { timeout(wait, message).await };
            let Ok(message) = self.runtime.block_on(receiving) else {
                return Ok(Read::Samples(0));
            };
            let message = message.map_err(|error| failed(&self.address, error))?;
            (self.stream.load(message)).map_err(|problem| failed(&self.address, problem))?;
        }
        Ok(self.stream.read(samples))
    }
}

impl Unpacker {
    fn is_empty(&self) -> bool {
        self.next == self.samples.len() && self.breaks.is_empty()
    }

    fn load(&mut self, message: &[u8]) -> Result<(), &'static str> {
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

    fn read(&mut self, out: &mut [Complex32]) -> Read {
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
    use std::io::Write;
    use std::os::unix::net::UnixListener;

    use super::super::header;
    use super::*;

    #[test]
    fn a_flood_of_parts_cannot_hold_a_read_and_a_vast_frame_ends_the_connection() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("rx");
        let listener = UnixListener::bind(&path).unwrap();
        let (enough, flooding) = std::sync::mpsc::channel();
        let sink = std::thread::spawn(move || {
            let (mut peer, _) = listener.accept().unwrap();
            peer.write_all(&Kind::Push.opening()).unwrap();
            while flooding.try_recv().is_err() {
                peer.write_all(&[1, 0].repeat(4096)).unwrap();
            }
            peer.write_all(&[2, 0, 0, 1, 0, 0, 0, 0, 0]).unwrap();
            peer
        });
        let mut source = Source::connect(&Address::Ipc(path), Pattern::PushPull).unwrap();
        let mut read = |ms| source.read(&mut [Complex32::ZERO], Duration::from_millis(ms));
        assert_eq!(read(50), Ok(Read::Samples(0)));
        enough.send(()).unwrap();
        let error = read(60_000).unwrap_err().to_string();
        assert!(error.contains("over 16777216 octets"), "{error}");
        sink.join().unwrap();
    }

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
