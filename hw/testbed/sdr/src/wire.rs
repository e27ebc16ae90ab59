//! What passes between the module and the air, in the machine's byte order:
//!
//! ```text
//! hello, from the module    transmits (0 or 1) | rate | centre | when the device was made    4 × f64
//! message, either way       count (u32) | mark (u32) | Unix nanoseconds (i64) | count × cf32
//! ```
//!
//! The mark says that samples were lost before a received message, or that a burst ends with a
//! transmitted one.

use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::net::UnixStream;
use std::time::{Duration, SystemTime};

use bytemuck::{cast_slice, cast_slice_mut, pod_read_unaligned};
use tiot_blocks::Complex32;

const HEADER: usize = 16;

/// One direction of a device, as the module has set it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Tuned {
    /// Samples a second.
    pub rate: f64,
    /// The frequency of 0 Hz.
    pub center: f64,
}

pub(crate) struct Hello {
    pub transmits: bool,
    pub tuned: Tuned,
    pub made: f64,
}

pub(crate) struct Message {
    pub samples: Vec<Complex32>,
    pub mark: bool,
    pub time: SystemTime,
}

/// A connection that never blocks. An error means that it has ended.
pub(crate) struct Wire {
    socket: UnixStream,
    /// Octets that are still to be parsed, or to be sent.
    buffer: Vec<u8>,
}

impl Wire {
    pub fn new(socket: UnixStream) -> io::Result<Self> {
        socket.set_nonblocking(true)?;
        let buffer = Vec::new();
        Ok(Self { socket, buffer })
    }

    /// Takes in what has arrived, also if that is the last.
    pub fn fill(&mut self) -> io::Result<()> {
        match self.socket.read_to_end(&mut self.buffer) {
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(()),
            other => other.and(Err(ErrorKind::UnexpectedEof.into())),
        }
    }

    pub fn hello(&mut self) -> Option<Hello> {
        let [transmits, rate, center, made]: [f64; 4] = pod_read_unaligned(self.buffer.get(..32)?);
        self.buffer.drain(..32);
        Some(Hello {
            transmits: transmits != 0.0,
            tuned: Tuned { rate, center },
            made,
        })
    }

    pub fn message(&mut self) -> Option<Message> {
        let header = self.buffer.get(..HEADER)?;
        let [count, mark]: [u32; 2] = pod_read_unaligned(&header[..8]);
        let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(pod_read_unaligned(&header[8..]));
        let end = HEADER + count as usize * size_of::<Complex32>();
        let octets = self.buffer.get(HEADER..end)?;
        let mut samples = vec![Complex32::ZERO; count as usize];
        cast_slice_mut(&mut samples).copy_from_slice(octets);
        self.buffer.drain(..end);
        Some(Message {
            samples,
            mark: mark != 0,
            time,
        })
    }

    pub fn queue(&mut self, samples: &[Complex32], mark: bool) {
        let header = [samples.len() as u32, mark.into(), 0, 0];
        self.buffer.extend_from_slice(cast_slice(&header));
        self.buffer.extend_from_slice(cast_slice(samples));
    }

    /// Sends what the socket takes, and gives about how many samples still wait.
    pub fn flush(&mut self) -> io::Result<usize> {
        if self.buffer.is_empty() {
            return Ok(0);
        }
        match self.socket.write(&self.buffer) {
            Ok(count) => drop(self.buffer.drain(..count)),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => return Err(error),
        }
        Ok(self.buffer.len() / size_of::<Complex32>())
    }
}
