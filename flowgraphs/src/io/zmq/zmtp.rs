//! ZeroMQ's wire protocol: ZMTP 3.0 (rfc.zeromq.org/spec/23) with the NULL mechanism.
//!
//! ```text
//! greeting   0xFF | padding (8) | 0x7F | 3 | 0 | "NULL" (20) | zeros (32)
//! frame      flags | length (1, or 8 big-endian if LONG) | body
//! READY      a command frame: 5 "READY" | properties, each: length (1) | name | length (4) | value
//! ```
//!
//! It is written out here because the `zeromq` crate reserves whatever length a peer announces, and
//! libzmq would be a C++ dependency for four one-way sockets. Here a connection holds one frame of
//! a bounded size.

use std::io::{self, ErrorKind};
use std::ops::Range;
use std::pin::Pin;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

const MORE: u8 = 1;
const LONG: u8 = 2;
const COMMAND: u8 = 4;
const GREETING: usize = 64;
const MECHANISM: Range<usize> = 12..32;
const READY: &[u8] = b"\x05READY";
const SOCKET_TYPE: &[u8] = b"Socket-Type";
/// Two million samples. GNU Radio's usual buffers give a few thousand at a time.
const MAX_SAMPLES_FRAME: usize = 16 << 20;
/// A receiver sends only its READY and its subscriptions.
const MAX_OTHER_FRAME: usize = 4096;
const READ_SIZE: usize = 64 << 10;

/// A socket's type.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs, reason = "these are ZeroMQ's names")]
pub enum Kind {
    Pub,
    Sub,
    Push,
    Pull,
}

/// The side of a connection that takes what [`message`] makes.
pub type Outgoing = Pin<Box<dyn AsyncWrite + Send>>;

/// The side of a connection that gives messages.
pub struct Incoming {
    stream: Pin<Box<dyn AsyncRead + Send>>,
    max_frame: usize,
    buffer: Vec<u8>,
    /// Where the next frame begins in `buffer`.
    next: usize,
}

impl Kind {
    /// Its name, and that of the type that it works with.
    fn names(self) -> (&'static str, &'static str) {
        match self {
            Self::Pub => ("PUB", "SUB"),
            Self::Sub => ("SUB", "PUB"),
            Self::Push => ("PUSH", "PULL"),
            Self::Pull => ("PULL", "PUSH"),
        }
    }

    /// All that it says before its first message.
    pub fn opening(self) -> Vec<u8> {
        let name = self.names().0.as_bytes();
        let length = (name.len() as u32).to_be_bytes();
        let ready = [
            READY,
            &[SOCKET_TYPE.len() as u8],
            SOCKET_TYPE,
            &length,
            name,
        ];
        [&greeting()[..], &frame(COMMAND, &ready)].concat()
    }
}

/// Greets a peer, and checks that its socket's type suits `kind`. A SUB subscribes to everything.
pub async fn handshake(
    stream: impl AsyncRead + AsyncWrite + Send + 'static,
    kind: Kind,
) -> io::Result<(Incoming, Outgoing)> {
    let (mut reader, mut writer) = tokio::io::split(stream);
    writer.write_all(&kind.opening()).await?;
    let mut theirs = [0; GREETING];
    reader.read_exact(&mut theirs).await?;
    if theirs[0] != 0xff || theirs[9] & 1 == 0 || theirs[10] < 3 {
        return Err(refusal("the peer does not speak ZMTP 3, as ZeroMQ 4 does"));
    } else if theirs[MECHANISM] != greeting()[MECHANISM] {
        return Err(refusal("the peer wants a ZeroMQ security mechanism"));
    }
    let mut incoming = Incoming {
        stream: Box::pin(reader),
        max_frame: match kind {
            Kind::Sub | Kind::Pull => MAX_SAMPLES_FRAME,
            Kind::Pub | Kind::Push => MAX_OTHER_FRAME,
        },
        buffer: Vec::new(),
        next: 0,
    };
    let (flags, body) = incoming.frame().await?;
    let name = socket_type(&incoming.buffer[body]).filter(|_| flags & COMMAND != 0);
    let wanted = kind.names().1;
    // XPUB and XSUB are the ends of a proxy.
    if name.map(|name| name.strip_prefix(b"X").unwrap_or(name)) != Some(wanted.as_bytes()) {
        return Err(refusal(format!("the peer is not a {wanted} socket")));
    }
    if kind == Kind::Sub {
        writer.write_all(&message(&[&[1]])).await?;
    }
    Ok((incoming, Box::pin(writer)))
}

/// A message of one part, which is these pieces joined.
pub fn message(pieces: &[&[u8]]) -> Vec<u8> {
    frame(0, pieces)
}

impl Incoming {
    /// The last part of the next message. A sink's filter key is a part of its own, before the
    /// samples. Nothing is lost if this is cancelled.
    pub async fn message(&mut self) -> io::Result<&[u8]> {
        loop {
            let (flags, body) = self.frame().await?;
            if flags & (MORE | COMMAND) == 0 {
                return Ok(&self.buffer[body]);
            }
        }
    }

    /// The next frame's flags, and where its body lies in the buffer.
    async fn frame(&mut self) -> io::Result<(u8, Range<usize>)> {
        loop {
            if let Some((flags, head, length)) = frame_head(&self.buffer[self.next..]) {
                if length > self.max_frame as u64 {
                    return Err(refusal(format!(
                        "the peer announces a frame of over {} octets",
                        self.max_frame
                    )));
                }
                let body = self.next + head..self.next + head + length as usize;
                if body.end <= self.buffer.len() {
                    self.next = body.end;
                    return Ok((flags, body));
                }
            }
            self.buffer.drain(..std::mem::take(&mut self.next));
            self.buffer.reserve(READ_SIZE);
            if self.stream.read_buf(&mut self.buffer).await? == 0 {
                let ended = "the peer has closed the connection";
                return Err(io::Error::new(ErrorKind::UnexpectedEof, ended));
            }
        }
    }
}

fn greeting() -> [u8; GREETING] {
    let mut greeting = [0; GREETING];
    greeting[..16].copy_from_slice(b"\xff\0\0\0\0\0\0\0\0\x7f\x03\0NULL");
    greeting
}

fn frame(flags: u8, pieces: &[&[u8]]) -> Vec<u8> {
    let length: usize = pieces.iter().map(|piece| piece.len()).sum();
    let mut out = match u8::try_from(length) {
        Ok(length) => vec![flags, length],
        Err(_) => [&[flags | LONG][..], &(length as u64).to_be_bytes()].concat(),
    };
    out.reserve_exact(length);
    pieces.iter().for_each(|piece| out.extend_from_slice(piece));
    out
}

/// A frame's flags, and the lengths of its head and its body, once that much has come.
fn frame_head(octets: &[u8]) -> Option<(u8, usize, u64)> {
    let (&flags, rest) = octets.split_first()?;
    Some(match flags & LONG {
        0 => (flags, 2, u64::from(*rest.first()?)),
        _ => (flags, 9, u64::from_be_bytes(*rest.first_chunk()?)),
    })
}

fn socket_type(command: &[u8]) -> Option<&[u8]> {
    let mut rest = command.strip_prefix(READY)?;
    loop {
        let length = usize::from(*rest.split_off_first()?);
        let name = rest.split_off(..length)?;
        let length = u32::from_be_bytes(rest.split_off(..4)?.try_into().ok()?);
        let value = rest.split_off(..length as usize)?;
        if name.eq_ignore_ascii_case(SOCKET_TYPE) {
            return Some(value);
        }
    }
}

fn refusal(problem: impl Into<String>) -> io::Error {
    io::Error::new(ErrorKind::InvalidData, problem.into())
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use tokio::io::{DuplexStream, duplex};

    use super::*;

    /// Meets a peer that has said `octets`, and keeps its end open.
    async fn meet(kind: Kind, octets: &[u8]) -> (io::Result<Incoming>, DuplexStream) {
        let (ours, mut theirs) = duplex(8 << 20);
        theirs.write_all(octets).await.unwrap();
        (handshake(ours, kind).await.map(|ends| ends.0), theirs)
    }

    #[tokio::test]
    async fn a_frame_that_is_too_long_is_refused_before_its_body() {
        let sides = [
            (Kind::Sub, Kind::Pub, MAX_SAMPLES_FRAME),
            (Kind::Push, Kind::Pull, MAX_OTHER_FRAME),
        ];
        for (kind, peer, most) in sides {
            for length in [most as u64 + 1, 1 << 40, u64::MAX] {
                let head = |flags: u8| [&[flags | LONG][..], &length.to_be_bytes()].concat();
                let as_ready = [&greeting()[..], &head(COMMAND)].concat();
                let error = meet(kind, &as_ready).await.0.err().unwrap();
                assert!(error.to_string().contains("a frame of over"), "{error}");
                for flags in [0, MORE, COMMAND] {
                    let (ours, _theirs) = meet(kind, &[peer.opening(), head(flags)].concat()).await;
                    let error = ours.unwrap().message().await.unwrap_err();
                    assert!(error.to_string().contains("a frame of over"), "{error}");
                }
            }
        }
    }

    #[tokio::test]
    async fn parts_and_commands_take_no_memory() {
        let filler = [
            frame(MORE, &[&[7; 300]]),
            frame(COMMAND, &[b"\x04PING\0\0"]),
        ]
        .concat();
        let said = [
            Kind::Push.opening(),
            filler.repeat(20_000),
            message(&[b"iq"]),
        ];
        let (ours, _theirs) = meet(Kind::Pull, &said.concat()).await;
        let mut ours = ours.unwrap();
        assert_eq!(ours.message().await.unwrap(), b"iq");
        assert!(ours.buffer.capacity() <= 4 * READ_SIZE);
    }

    #[tokio::test]
    async fn a_message_may_be_cut_anywhere_by_a_timeout() {
        let (ours, mut theirs) = meet(Kind::Sub, &Kind::Pub.opening()).await;
        let (mut ours, whole) = (ours.unwrap(), message(&[&[1; 255], &[2]]));
        for &octet in &whole {
            assert!((tokio::time::timeout(Duration::ZERO, ours.message()).await).is_err());
            theirs.write_u8(octet).await.unwrap();
        }
        assert_eq!(ours.message().await.unwrap(), &whole[9..]);
        drop(theirs);
        let ended = ours.message().await.unwrap_err();
        assert_eq!(ended.kind(), ErrorKind::UnexpectedEof);
    }

    #[tokio::test]
    async fn an_unsuitable_peer_is_named() {
        let with = |at: usize, octet| {
            let mut opening = Kind::Pub.opening();
            opening[at] = octet;
            opening
        };
        for (said, words) in [
            (with(0, b'G'), "ZMTP 3"),
            (with(10, 1), "ZMTP 3"),
            (with(12, b'C'), "security mechanism"),
            (with(GREETING, 0), "not a PUB"),
            (with(GREETING + 20, 0xff), "not a PUB"),
            (Kind::Push.opening(), "not a PUB"),
        ] {
            let error = meet(Kind::Sub, &said).await.0.err().unwrap();
            assert!(error.to_string().contains(words), "{error}");
        }
    }
}
