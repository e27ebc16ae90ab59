//! Samples from a ZMQ PUB or PUSH Sink.

use std::io;
use std::time::Duration;

use tiot_blocks::Complex32;
use tokio::net::{TcpStream, UnixStream};
use tokio::runtime::{Builder, Runtime};
use tokio::time::timeout;

use super::address::{Address, Pattern, failed};
use super::unpacker::Unpacker;
use super::zmtp::{self, Incoming, Kind};
use crate::io::device::{DeviceError, Input, Read};

const CONNECTING: Duration = Duration::from_secs(1);

/// The socket is read only on demand, so a backlog stays with the sender, which bounds it.
pub(super) struct Source {
    address: Address,
    socket: Incoming,
    runtime: Runtime,
    stream: Unpacker,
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

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::net::UnixListener;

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
}
