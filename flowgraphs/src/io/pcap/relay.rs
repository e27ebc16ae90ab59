//! A capture that never makes its caller wait.

use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{mem, thread};

use tokio::io::{AsyncWriteExt, Interest};
use tokio::net::unix::pipe;
use tokio::sync::mpsc::{self, error::TrySendError};
use tracing::{info, warn};

use super::encoder::{Encoder, Interface};
use super::link::Record;
use super::output::{Capture, PcapError, is_pipe};

/// The frames that wait for a slow disk or reader.
const BACKLOG: usize = 4096;
/// How long the last frames may take at the end.
const FAREWELL: Duration = Duration::from_secs(5);
/// How often a named pipe is tried for a reader.
const RETRY: Duration = Duration::from_millis(100);
/// `ENXIO`, on Linux, macOS and the BSDs.
const NO_READER: i32 = 6;

/// Hands records to a thread that writes them, and counts those for which there is no room.
pub(super) struct Relay {
    queue: Option<mpsc::Sender<Record>>,
    /// It disconnects when the thread ends.
    ended: std::sync::mpsc::Receiver<()>,
    /// Since the last record that was taken.
    dropped: u64,
    warned: bool,
}

enum Target {
    Once(Capture),
    /// Readers may come and go.
    Pipe(PathBuf, Vec<Interface>),
}

impl Relay {
    pub fn start(path: &Path, interfaces: Vec<Interface>) -> Result<Self, PcapError> {
        let target = match is_pipe(path) {
            true => Target::Pipe(path.to_owned(), interfaces),
            false => Target::Once(Capture::create(path, &interfaces)?),
        };
        let (queue, records) = mpsc::channel(BACKLOG);
        let (running, ended) = std::sync::mpsc::channel();
        let work = move || {
            if let Err(error) = target.write(records) {
                warn!("the capture has ended, and the gateway carries on: {error}");
            }
            drop(running);
        };
        let spawned = thread::Builder::new().name("pcap".into()).spawn(work);
        spawned.map_err(|error| PcapError::Io(path.to_owned(), error))?;
        Ok(Self {
            queue: Some(queue),
            ended,
            dropped: 0,
            warned: false,
        })
    }

    pub fn offer(&mut self, mut record: Record) {
        record.dropped = mem::take(&mut self.dropped);
        if let Some(queue) = &self.queue
            && let Err(TrySendError::Full(record)) = queue.try_send(record)
        {
            self.dropped = record.dropped + 1;
            if !mem::replace(&mut self.warned, true) {
                warn!("the capture leaves frames out while {BACKLOG} wait for its reader");
            }
        }
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.queue = None;
        if self.ended.recv_timeout(FAREWELL) == Err(std::sync::mpsc::RecvTimeoutError::Timeout) {
            warn!("the capture's reader did not take the last frames");
        }
    }
}

impl Target {
    fn write(self, mut records: mpsc::Receiver<Record>) -> io::Result<()> {
        match self {
            Self::Once(mut capture) => {
                std::iter::from_fn(|| records.blocking_recv()).try_for_each(|r| capture.write(&r))
            }
            Self::Pipe(path, interfaces) => tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()?
                .block_on(serve_readers(&path, &interfaces, records)),
        }
    }
}

async fn serve_readers(
    path: &Path,
    interfaces: &[Interface],
    mut records: mpsc::Receiver<Record>,
) -> io::Result<()> {
    loop {
        let pipe = match pipe::OpenOptions::new().open_sender(path) {
            Err(error) if error.raw_os_error() == Some(NO_READER) => {
                if records.is_closed() {
                    return Ok(());
                }
                tokio::time::sleep(RETRY).await;
                continue;
            }
            opened => opened?,
        };
        match serve(pipe, interfaces, &mut records).await {
            Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                info!("the reader of {} has left", path.display());
            }
            ended => return ended,
        }
    }
}

async fn serve(
    mut pipe: pipe::Sender,
    interfaces: &[Interface],
    records: &mut mpsc::Receiver<Record>,
) -> io::Result<()> {
    let mut encoder = Encoder::new(interfaces)?;
    loop {
        pipe.write_all(&encoder.take()).await?;
        // Waiting for a write to fail would let the next reader join without a header.
        tokio::select! {
            biased;
            _ = pipe.ready(Interest::ERROR) => return Err(ErrorKind::BrokenPipe.into()),
            record = records.recv() => match record {
                Some(record) => encoder.add(&record)?,
                None => return Ok(()),
            },
        }
    }
}
