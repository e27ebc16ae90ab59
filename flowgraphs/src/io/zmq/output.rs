//! Bursts to a ZMQ SUB or PULL Source.

use std::collections::HashSet;
use std::io::{self, ErrorKind};
use std::os::unix::fs::FileTypeExt;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tiot_blocks::Complex32;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, UnixListener};
use tokio::runtime::{Builder, Runtime};
use tokio::sync::broadcast;
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout, timeout_at};
use tracing::warn;

use super::address::{Address, Pattern, failed};
use super::header;
use super::zmtp::{self, Kind};
use crate::io::device::{DeviceError, Output};

/// Samples that have not left after this long are of no use, and must not pile up.
const STALE: Duration = Duration::from_secs(2);
const MAX_MESSAGES: usize = 4096;
const MAX_PEERS: usize = 8;
const GREETING_TIME: Duration = Duration::from_secs(10);

/// Each message with the moment at which it goes stale. All peers share one copy.
type Queue = broadcast::Sender<(Instant, Arc<Vec<u8>>)>;

/// Sends each part of a burst as it comes, since waiting for the whole would double its time.
///
/// Every peer gets every message, whatever the pattern: a share of a burst is of no use, and a SUB
/// socket applies its subscriptions itself.
pub(super) struct Sink {
    queue: Queue,
    _runtime: Runtime,
    tags: bool,
    offset: u64,
    in_burst: bool,
}

enum Listener {
    Tcp(TcpListener),
    Ipc(UnixListener),
}

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

impl Sink {
    pub fn bind(address: &Address, pattern: Pattern, tags: bool) -> Result<Self, DeviceError> {
        let runtime = (Builder::new_multi_thread().worker_threads(1))
            .thread_name("zmq")
            .enable_all()
            .build()
            .map_err(|error| failed(address, error))?;
        let listener = runtime.block_on(Listener::bind(address));
        let listener = listener.map_err(|error| failed(address, error))?;
        let kind = match pattern {
            Pattern::PubSub => Kind::Pub,
            Pattern::PushPull => Kind::Push,
        };
        let queue = Queue::new(MAX_MESSAGES);
        runtime.spawn(listener.admit(address.clone(), kind, queue.clone()));
        Ok(Self {
            queue,
            _runtime: runtime,
            tags,
            offset: 0,
            in_burst: false,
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

impl Output for Sink {
    fn write(&mut self, samples: &[Complex32], end_of_burst: bool) -> Result<(), DeviceError> {
        let header = match self.tags {
            true => self.header(samples.len() as u64, end_of_burst),
            false => Vec::new(),
        };
        let message = zmtp::message(&[&header, bytemuck::cast_slice(samples)]);
        // With nobody connected it is lost, as on the air.
        let _ = self.queue.send((Instant::now() + STALE, message.into()));
        Ok(())
    }
}

impl Listener {
    async fn bind(address: &Address) -> io::Result<Self> {
        match address {
            Address::Tcp(place) => TcpListener::bind(place).await.map(Self::Tcp),
            Address::Ipc(path) => {
                remove_dead_socket(path);
                UnixListener::bind(path).map(Self::Ipc)
            }
        }
    }

    async fn accept(&self) -> io::Result<Box<dyn Stream>> {
        Ok(match self {
            Self::Ipc(listener) => Box::new(listener.accept().await?.0),
            Self::Tcp(listener) => {
                let (stream, _) = listener.accept().await?;
                stream.set_nodelay(true)?;
                Box::new(stream)
            }
        })
    }

    async fn admit(self, address: Address, kind: Kind, queue: Queue) {
        let (mut peers, mut reported) = (JoinSet::<io::Result<()>>::new(), HashSet::new());
        loop {
            let error = tokio::select! {
                biased;
                Some(ended) = peers.join_next() => match ended {
                    Ok(Err(error)) => error,
                    _ => continue,
                },
                accepted = self.accept() => match accepted {
                    Ok(stream) if peers.len() < MAX_PEERS => {
                        peers.spawn(serve(stream, kind, queue.clone()));
                        continue;
                    }
                    Ok(_) => io::Error::other(format!("{MAX_PEERS} are connected already")),
                    Err(error) => {
                        // As when the process is out of files, which takes a while to pass.
                        sleep(Duration::from_millis(50)).await;
                        error
                    }
                },
            };
            let has_left = matches!(
                error.kind(),
                ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset | ErrorKind::BrokenPipe
            );
            // Peers come back ten times a second, and must not fill the log.
            if !has_left && reported.insert(error.kind()) {
                warn!("{address}: a peer is turned away: {error}");
            }
        }
    }
}

/// Feeds one peer until it leaves, falls behind or breaks the protocol.
async fn serve(stream: Box<dyn Stream>, kind: Kind, queue: Queue) -> io::Result<()> {
    let (mut incoming, mut outgoing) =
        timeout(GREETING_TIME, zmtp::handshake(stream, kind)).await??;
    let mut messages = queue.subscribe();
    let feeding = async {
        while let Ok((stale, message)) = messages.recv().await
            && Instant::now() < stale
            && let Ok(written) = timeout_at(stale, outgoing.write_all(&message)).await
        {
            written?;
        }
        let problem = "it does not keep up with the samples";
        Err(io::Error::new(ErrorKind::WouldBlock, problem))
    };
    let listening = async {
        loop {
            incoming.message().await?;
        }
    };
    tokio::select! {
        ended = feeding => ended,
        ended = listening => ended,
    }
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

#[cfg(test)]
mod tests {
    use std::io::{Read, Write};

    use super::*;

    struct Bench {
        sink: Sink,
        folder: tempfile::TempDir,
    }

    impl Bench {
        fn bind(folder: tempfile::TempDir) -> Self {
            let address = Address::Ipc(folder.path().join("tx"));
            let sink = Sink::bind(&address, Pattern::PubSub, false).unwrap();
            Self { sink, folder }
        }

        fn connect(&self, says: &[u8]) -> UnixStream {
            let mut peer = UnixStream::connect(self.folder.path().join("tx")).unwrap();
            peer.set_read_timeout(Some(Duration::from_secs(60)))
                .unwrap();
            peer.write_all(says).unwrap();
            peer
        }

        /// Writes `samples` again and again, until so many peers are being fed.
        fn await_peers(&mut self, count: usize, samples: &[Complex32]) {
            let reached = (0..6000).any(|_| {
                if !samples.is_empty() {
                    self.sink.write(samples, false).unwrap();
                }
                std::thread::sleep(Duration::from_millis(10));
                self.sink.queue.receiver_count() == count
            });
            assert!(reached);
        }
    }

    /// All that comes until the sink hangs up.
    fn rest(mut peer: UnixStream) -> Vec<u8> {
        let mut octets = Vec::new();
        peer.read_to_end(&mut octets).unwrap();
        octets
    }

    #[test]
    fn samples_pile_up_neither_for_nobody_nor_for_a_stalled_flowgraph() {
        let (mut bench, samples) = (
            Bench::bind(tempfile::tempdir().unwrap()),
            [Complex32::ZERO; 4096],
        );
        bench.sink.write(&samples, false).unwrap();
        assert!(bench.sink.queue.is_empty());
        let stalled = bench.connect(&Kind::Sub.opening());
        bench.await_peers(1, &[]);
        bench.await_peers(0, &samples);
        assert!(rest(stalled).len() > size_of_val(&samples));
        assert!(bench.sink.queue.is_empty());

        drop(bench.sink);
        Bench::bind(bench.folder);
    }

    #[test]
    fn a_bad_peer_or_one_too_many_is_dropped_and_the_others_are_served() {
        let mut bench = Bench::bind(tempfile::tempdir().unwrap());
        let vast = [Kind::Sub.opening(), vec![2, 0, 0, 1, 0, 0, 0, 0, 0]].concat();
        for says in [vast, Kind::Pull.opening()] {
            assert_eq!(rest(bench.connect(&says)), Kind::Pub.opening());
        }
        let peers = [(); MAX_PEERS].map(|()| bench.connect(&Kind::Sub.opening()));
        bench.await_peers(MAX_PEERS, &[]);
        assert!(rest(bench.connect(&[])).is_empty());

        bench.sink.write(&[Complex32::ONE], true).unwrap();
        let expected = [
            Kind::Pub.opening(),
            vec![0, 8, 0, 0, 0x80, 0x3f, 0, 0, 0, 0],
        ]
        .concat();
        for mut peer in peers {
            let mut heard = vec![0; expected.len()];
            peer.read_exact(&mut heard).unwrap();
            assert_eq!(heard, expected);
        }
    }
}
