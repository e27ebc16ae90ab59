//! sled admits one process, so the writer gives others its tail on a Unix socket in the data folder.
//! A request is 11 octets, and an answer is a 32-bit length and so many octets. A writer of format 1
//! took the request as a key of its database.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use super::sealed::manifest::Manifest;
use super::view::Published;
use crate::ledger::Error;

const NAME: &str = "socket";
const MAX_CLIENTS: usize = 64;
const MAX_VALUE: u32 = 128 << 20;
const PATIENCE: Option<Duration> = Some(Duration::from_secs(30));
/// Asks for a manifest with the newest tail and checkpoint.
pub const NEWEST: &[u8] = b"manifest\0\0\0";

/// Answers until it is dropped.
pub(crate) struct Server {
    folder: PathBuf,
    stopping: Arc<AtomicBool>,
}

pub(crate) struct Client(Mutex<Option<BufReader<UnixStream>>>);

impl Server {
    /// Replaces any socket that a killed writer left. The folder's lock must be held.
    pub fn start(folder: &Path, published: Arc<Published>) -> io::Result<Self> {
        let _ = fs::remove_file(folder.join(NAME));
        let listener = by_short_name(folder, |path| UnixListener::bind(path))?;
        let server = Self {
            folder: folder.to_owned(),
            stopping: Arc::default(),
        };
        let stopping = server.stopping.clone();
        thread::Builder::new()
            .name("ledger-socket".into())
            .spawn(move || accept(&listener, &published, &stopping))?;
        Ok(server)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stopping.store(true, Ordering::SeqCst);
        // A last connection wakes the thread that waits for one.
        let _ = Client::connect(&self.folder);
        let _ = fs::remove_file(self.folder.join(NAME));
    }
}

fn accept(listener: &UnixListener, published: &Arc<Published>, stopping: &AtomicBool) {
    // Each client's thread holds one clone.
    let clients = Arc::new(());
    for stream in listener
        .incoming()
        .take_while(|_| !stopping.load(Ordering::SeqCst))
    {
        match stream {
            Ok(stream) if Arc::strong_count(&clients) <= MAX_CLIENTS => {
                let (published, place) = (published.clone(), clients.clone());
                let _ = thread::Builder::new().spawn(move || (answer(stream, &published), place).0);
            }
            _ => thread::sleep(Duration::from_millis(10)),
        }
    }
}

fn answer(mut stream: UnixStream, published: &Published) -> io::Result<()> {
    let mut request = [0; NEWEST.len()];
    stream.set_read_timeout(PATIENCE)?;
    stream.set_write_timeout(PATIENCE)?;
    stream.read_exact(&mut request)?;
    let (NEWEST, Ok(view)) = (&request[..], published.view()) else {
        return Ok(());
    };
    let (tail, checkpoint) = (view.stored.tail().clone(), view.checkpoint().to_string());
    let octets = Manifest {
        tail,
        checkpoint,
        ..Manifest::default()
    }
    .encode();
    stream.write_all(&(octets.len() as u32).to_be_bytes())?;
    stream.write_all(&octets)
}

impl Client {
    pub fn connect(folder: &Path) -> io::Result<Self> {
        let stream = by_short_name(folder, |path| UnixStream::connect(path))?;
        stream.set_read_timeout(PATIENCE)?;
        Ok(Self(Mutex::new(Some(BufReader::new(stream)))))
    }

    pub fn get(&self, request: &[u8]) -> Result<Vec<u8>, Error> {
        let mut slot = crate::lock(&self.0);
        let mut ask = || {
            // After an error the stream may be out of step, so it is not put back.
            let mut stream = slot.take().ok_or(io::ErrorKind::NotConnected)?;
            stream.get_mut().write_all(request)?;
            let mut length = [0; 4];
            stream.read_exact(&mut length)?;
            let length = u32::from_be_bytes(length);
            if length > MAX_VALUE {
                return Ok(None);
            }
            let mut value = vec![0; length as usize];
            stream.read_exact(&mut value)?;
            *slot = Some(stream);
            Ok(Some(value))
        };
        let value = ask().map_err(Error::Disconnected)?;
        value.ok_or_else(|| Error::Damaged("the gateway cannot read a part of it".into()))
    }
}

/// A socket's path has about 100 octets at most. Linux reaches a longer one through the folder's
/// file descriptor.
fn by_short_name<T>(folder: &Path, call: impl Fn(&Path) -> io::Result<T>) -> io::Result<T> {
    match call(&folder.join(NAME)) {
        Err(error) if cfg!(target_os = "linux") && error.kind() == io::ErrorKind::InvalidInput => {
            let folder = File::open(folder)?;
            call(Path::new(&format!(
                "/proc/self/fd/{}/{NAME}",
                folder.as_raw_fd()
            )))
        }
        outcome => outcome,
    }
}
