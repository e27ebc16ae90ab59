//! Radio frames on a serial line, between a gateway and either a wired node or a radio dongle.
//!
//! ```text
//! 0 | COBS( kind (1) | body | CRC-32 of both (4, little-endian) ) | 0
//! ```
//!
//! A zero occurs only between messages, so either end may start or restart at any moment.
//!
//! ```
//! use tiot_node::serial::{Decoder, Message};
//!
//! let message = Message::Frame(&[0x44, 0, 7]);
//! let (mut decoder, mut got) = (Decoder::default(), 0);
//! for octet in message.encode().unwrap() {
//!     if let Some(decoded) = decoder.push(octet) {
//!         assert_eq!(decoded, Ok(message));
//!         got += 1;
//!     }
//! }
//! assert_eq!(got, 1);
//! ```

use cobs::{DecodeResult, DecoderState};
use embedded_io::{Read, ReadReady, Write};
use heapless::Vec;
use tiot_protocol::{Instant, MAX_PACKET};

use crate::checksum::Checksum;
use crate::{Channel, Radio, Received};

const FRAME: u8 = 1;
const TUNE: u8 = 2;
const MAX_PLAIN: usize = 1 + MAX_PACKET + 4;

/// The most octets that a message takes on the line.
pub const MAX_ENCODED: usize = MAX_PLAIN + 3;
/// The line's usual speed, with 8 data bits, no parity and one stop bit.
pub const BAUD: u32 = 115_200;

/// What crosses the line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Message<'a> {
    /// A radio frame, either way. A dongle sends the gateway's frames at once and in order, and
    /// passes on those that it hears.
    Frame(&'a [u8]),
    /// Sets a dongle's channel. The gateway repeats it, in case the dongle restarts. A wired
    /// node ignores it.
    Tune(Channel),
}

/// Why what came between two zeros is no message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LineError {
    /// Octets were lost or changed, or belong to another protocol.
    #[error("damaged serial message")]
    Damaged,
    /// It is sound, and perhaps from a later version. Receivers pass over it.
    #[error("serial message of unknown kind {0}")]
    Unknown(u8),
}

impl<'a> Message<'a> {
    /// The octets for the line, or `None` for a frame longer than [`MAX_PACKET`].
    pub fn encode(&self) -> Option<Vec<u8, MAX_ENCODED>> {
        let mut line = Vec::new();
        match self {
            Self::Frame(frame) => encode(FRAME, frame, &mut line)?,
            Self::Tune(channel) => encode(TUNE, &channel.encode(), &mut line)?,
        };
        Some(line)
    }

    fn parse(plain: &'a [u8]) -> Result<Self, LineError> {
        match plain {
            [FRAME, frame @ ..] => Ok(Self::Frame(frame)),
            [TUNE, channel @ ..] => Channel::decode(channel)
                .map(Self::Tune)
                .ok_or(LineError::Unknown(TUNE)),
            [kind, ..] => Err(LineError::Unknown(*kind)),
            [] => Err(LineError::Damaged),
        }
    }
}

fn encode<'a>(kind: u8, body: &[u8], line: &'a mut Vec<u8, MAX_ENCODED>) -> Option<&'a [u8]> {
    line.extend_from_slice(&[0, 0, kind]).ok()?;
    line.extend_from_slice(body).ok()?;
    let checksum = Checksum::of(line.get(2..)?);
    line.extend_from_slice(&checksum).ok()?;
    // Below 254 octets, COBS only replaces each zero by the distance to the next. Doing that in
    // place spares a microcontroller a second buffer.
    let mut distance = 1;
    for octet in line.iter_mut().skip(1).rev() {
        if *octet == 0 {
            *octet = core::mem::take(&mut distance);
        }
        distance += 1;
    }
    line.push(0).ok()?;
    Some(line)
}

/// Finds the messages in a stream of octets.
#[derive(Debug)]
pub struct Decoder {
    state: DecoderState,
    plain: Vec<u8, MAX_PLAIN, u8>,
    overflowed: bool,
}

impl Default for Decoder {
    fn default() -> Self {
        Self {
            state: DecoderState::Idle,
            plain: Vec::new(),
            overflowed: false,
        }
    }
}

impl Decoder {
    /// Takes an octet, and gives the message or the fault that it ends.
    pub fn push(&mut self, octet: u8) -> Option<Result<Message<'_>, LineError>> {
        Some(self.feed(octet)?.and_then(|()| self.message()))
    }

    fn feed(&mut self, octet: u8) -> Option<Result<(), LineError>> {
        if matches!(self.state, DecoderState::Idle) {
            self.plain.clear();
            self.overflowed = false;
        }
        match self.state.feed(octet) {
            Ok(DecodeResult::NoData) => None,
            Ok(DecodeResult::DataContinue(octet)) => {
                self.overflowed |= self.plain.push(octet).is_err();
                None
            }
            Ok(DecodeResult::DataComplete) if !self.overflowed => Some(Ok(())),
            _ => Some(Err(LineError::Damaged)),
        }
    }

    fn message(&self) -> Result<Message<'_>, LineError> {
        Message::parse(Checksum::strip(&self.plain).ok_or(LineError::Damaged)?)
    }
}

/// A serial line to the gateway. To a node it is a radio that is always on and never collides,
/// so frames go at once, whatever their slot.
#[derive(Debug)]
pub struct Wire<P> {
    port: P,
    decoder: Decoder,
}

impl<P: Read + ReadReady + Write> Wire<P> {
    /// The line on this port.
    pub fn new(port: P) -> Self {
        Self {
            port,
            decoder: Decoder::default(),
        }
    }

    /// The next message, if it has come whole and sound. It does not wait.
    pub fn read(&mut self) -> Result<Option<Message<'_>>, P::Error> {
        // The bound lets the caller go on with its work on a line that never falls silent.
        for _ in 0..MAX_ENCODED {
            let mut octet = [0];
            if !self.port.read_ready()? || self.port.read(&mut octet)? == 0 {
                break;
            }
            if self.decoder.feed(octet[0]) == Some(Ok(())) {
                return Ok(self.decoder.message().ok());
            }
        }
        Ok(None)
    }

    /// Sends a frame, unless it is longer than [`MAX_PACKET`].
    #[inline(never)]
    pub fn write(&mut self, frame: &[u8]) -> Result<(), P::Error> {
        let mut line = Vec::new();
        let mut rest = encode(FRAME, frame, &mut line).unwrap_or_default();
        // Unlike `write_all`, this does not panic when a port takes nothing.
        while !rest.is_empty()
            && let written @ 1.. = self.port.write(rest)?
        {
            rest = rest.get(written..).unwrap_or_default();
        }
        self.port.flush()
    }
}

impl<P: Read + ReadReady + Write> Radio for Wire<P> {
    type Error = P::Error;

    fn tune(&mut self, _: &Channel) -> Result<(), P::Error> {
        Ok(())
    }

    fn listen(&mut self, _: bool) -> Result<(), P::Error> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, P::Error> {
        Ok(match self.read()? {
            Some(Message::Frame(frame)) => Some(Received { frame, end: None }),
            _ => None,
        })
    }

    fn is_clear(&mut self) -> Result<bool, P::Error> {
        Ok(true)
    }

    fn transmit(&mut self, frame: &[u8], _: Instant, _: bool) -> Result<(), P::Error> {
        self.write(frame)
    }
}
