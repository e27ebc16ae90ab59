//! A capture that waits for its file or pipe.

use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::os::unix::fs::FileTypeExt;
use std::path::{Path, PathBuf};

use tracing::info;

use super::encoder::{Encoder, Interface};
use super::link::Record;

const PCAPNG_MAGIC: &[u8] = b"\n\r\r\n";

/// Why a capture cannot be begun.
#[derive(Debug, thiserror::Error)]
pub enum PcapError {
    /// It would go to a terminal.
    #[error("--pcap -: standard output is a terminal; pipe it to `wireshark -k -i -`")]
    Terminal,
    /// It would replace a file that may be a recording, a site or a key.
    #[error("--pcap {0}: that file holds something other than a capture, so it is left alone")]
    Occupied(PathBuf),
    /// The file cannot be written.
    #[error("--pcap {0}")]
    Io(PathBuf, #[source] io::Error),
}

/// Writes each record at once, so the capture is whole however the program ends.
pub struct Capture {
    encoder: Encoder,
    out: Box<dyn Write + Send>,
}

impl Capture {
    /// Begins a capture in a file or named pipe, or with `-` on standard output.
    pub fn create(path: &Path, interfaces: &[Interface]) -> Result<Self, PcapError> {
        let failed = |error| PcapError::Io(path.to_owned(), error);
        let out: Box<dyn Write + Send> = if Self::is_stdout(path) {
            if io::stdout().is_terminal() {
                return Err(PcapError::Terminal);
            }
            Box::new(io::stdout())
        } else {
            if is_pipe(path) {
                info!("waiting for a reader of {}", path.display());
            } else if holds_something_else(path) {
                return Err(PcapError::Occupied(path.to_owned()));
            }
            Box::new(File::create(path).map_err(failed)?)
        };
        let encoder = Encoder::new(interfaces).map_err(failed)?;
        let mut capture = Self { encoder, out };
        capture.flush().map_err(failed)?;
        Ok(capture)
    }

    /// Whether `path` stands for standard output.
    pub fn is_stdout(path: &Path) -> bool {
        path == Path::new("-") || path == Path::new("/dev/stdout")
    }

    /// Adds a channel, after those that it has.
    pub fn add_interface(&mut self, interface: &Interface) -> io::Result<()> {
        self.encoder.add_interface(interface)?;
        self.flush()
    }

    /// Adds a frame.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        self.encoder.add(record)?;
        self.flush()
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(&self.encoder.take())?;
        self.out.flush()
    }
}

pub(super) fn is_pipe(path: &Path) -> bool {
    !Capture::is_stdout(path) && path.metadata().is_ok_and(|m| m.file_type().is_fifo())
}

fn holds_something_else(path: &Path) -> bool {
    let mut start = Vec::new();
    path.is_file()
        && File::open(path)
            .and_then(|file| file.take(4).read_to_end(&mut start))
            .is_ok_and(|read| read > 0 && start != PCAPNG_MAGIC)
}
