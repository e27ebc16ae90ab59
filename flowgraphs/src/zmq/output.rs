//! Bursts to a ZMQ SUB or PULL Source.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::{Duration, Instant};

use tiot_blocks::Complex32;
use tokio::runtime::{Builder, Runtime};
use zeromq::{PubSocket, PushSocket, Socket, SocketSend, ZmqError, ZmqMessage, ZmqResult};

use super::{Pattern, failed, header};
use crate::sdr::device::{DeviceError, Output};

/// Samples that have not left after this long are of no use, and must not pile up.
const STALE: Duration = Duration::from_secs(2);

/// Sends each part of a burst as it comes, since waiting for the whole would double its time.
pub(super) struct Sink {
    address: String,
    socket: Box<dyn SocketSend + Send>,
    runtime: Runtime,
    tags: bool,
    offset: u64,
    in_burst: bool,
    /// Shares of the messages that the library may still hold. Its own queues are all but endless.
    queued: VecDeque<(Instant, ZmqMessage)>,
}

impl Sink {
    pub fn bind(address: &str, pattern: Pattern, tags: bool) -> Result<Self, DeviceError> {
        if let Some(path) = address.strip_prefix("ipc://") {
            remove_dead_socket(Path::new(path));
        }
        let runtime = (Builder::new_multi_thread().worker_threads(1))
            .thread_name("zmq")
            .enable_all()
            .build()
            .map_err(|error| failed(address, error))?;
        let socket = runtime.block_on(async {
            match pattern {
                Pattern::PubSub => bind::<PubSocket>(address).await,
                Pattern::PushPull => bind::<PushSocket>(address).await,
            }
        });
        Ok(Self {
            address: address.to_owned(),
            socket: socket.map_err(|error| failed(address, error))?,
            runtime,
            tags,
            offset: 0,
            in_burst: false,
            queued: VecDeque::new(),
        })
    }

    fn header(&mut self, count: u64, end_of_burst: bool) -> Vec<u8> {
        let first = self.offset;
        self.offset += count;
        let start = !std::mem::replace(&mut self.in_burst, !end_of_burst);
        let tags = [
            start.then_some((first, "tx_sob")),
            end_of_burst.then_some((self.offset - 1, "tx_eob")),
        ];
        header::write(first, &tags.into_iter().flatten().collect::<Vec<_>>())
    }
}

async fn bind<S>(address: &str) -> ZmqResult<Box<dyn SocketSend + Send>>
where
    S: Socket + SocketSend + 'static,
{
    let mut socket = S::new();
    socket.bind(address).await?;
    Ok(Box::new(socket))
}

/// An earlier run's would be in the way.
fn remove_dead_socket(path: &Path) {
    let is_socket = path.metadata().is_ok_and(|m| m.file_type().is_socket());
    if is_socket
        && UnixStream::connect(path).is_err_and(|e| e.kind() == ErrorKind::ConnectionRefused)
    {
        // If this fails, binding does too, and says why.
        let _ = std::fs::remove_file(path);
    }
}

impl Output for Sink {
    fn write(&mut self, samples: &[Complex32], end_of_burst: bool) -> Result<(), DeviceError> {
        let has_left = |(_, message): &mut (_, ZmqMessage)| message.iter().all(|p| p.is_unique());
        while self.queued.pop_front_if(has_left).is_some() {}
        if self
            .queued
            .front()
            .is_some_and(|(since, _)| since.elapsed() > STALE)
        {
            return Err(failed(&self.address, "the flowgraph takes no samples"));
        }
        let mut octets = match self.tags {
            true => self.header(samples.len() as u64, end_of_burst),
            false => Vec::new(),
        };
        octets.extend_from_slice(bytemuck::cast_slice(samples));
        let message = ZmqMessage::from(octets);
        self.queued.push_back((Instant::now(), message.clone()));
        match self.runtime.block_on(self.socket.send(message)) {
            // With nobody connected it is lost, as on the air.
            Ok(()) | Err(ZmqError::ReturnToSender { .. }) => Ok(()),
            Err(error) => Err(failed(&self.address, error)),
        }
    }
}

#[cfg(test)]
mod tests {
    use zeromq::{SocketRecv, SubSocket};

    use super::*;

    #[test]
    fn samples_pile_up_neither_for_nobody_nor_for_a_stalled_flowgraph() {
        let folder = tempfile::tempdir().unwrap();
        let address = format!("ipc://{}/tx", folder.path().display());
        let samples = [Complex32::ZERO; 4096];
        let mut sink = Sink::bind(&address, Pattern::PubSub, true).unwrap();
        let mut write_until = |done: &mut dyn FnMut(&Sink) -> bool| {
            (0..6000).find_map(|_| {
                std::thread::sleep(Duration::from_millis(10));
                let written = sink.write(&samples, false);
                (written.is_err() || done(&sink)).then_some(written)
            })
        };
        let emptied = &mut |sink: &Sink| sink.offset > 40_000 && sink.queued.len() == 1;
        assert_eq!(write_until(emptied), Some(Ok(())));

        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let mut reader = SubSocket::new();
        runtime.block_on(reader.connect(&address)).unwrap();
        runtime.block_on(reader.subscribe("")).unwrap();
        let stalled = failed(&address, "the flowgraph takes no samples");
        assert_eq!(write_until(&mut |_| false), Some(Err(stalled)));
        assert!(runtime.block_on(reader.recv()).is_ok());

        drop(sink);
        assert!(Sink::bind(&address, Pattern::PubSub, true).is_ok());
    }
}
