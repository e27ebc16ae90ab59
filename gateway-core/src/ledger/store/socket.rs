//! sled admits one process, so the writer answers other processes' reads on a Unix socket in the
//! data folder. A request is a key. An answer is a 32-bit length and the value; no value is empty.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};
use std::thread;
use std::time::Duration;

use sled::IVec;

use super::database::Database;
use super::table::{Key, Table};
use crate::ledger::Error;

const NAME: &str = "socket";
const MAX_CLIENTS: usize = 64;
const MAX_VALUE: u32 = 64 << 20;
/// In place of a length: the writer could not read the value.
const FAILED: u32 = u32::MAX;

/// Answers until it is dropped.
pub(crate) struct Server {
    folder: PathBuf,
    stopping: Arc<AtomicBool>,
}

pub(crate) struct Client(Mutex<Option<BufReader<UnixStream>>>);

impl Server {
    /// Replaces any socket that a killed writer left. The folder's lock must be held.
    pub fn start(folder: &Path, database: &Arc<Database>) -> io::Result<Self> {
        let _ = fs::remove_file(folder.join(NAME));
        let listener = by_short_name(folder, |path| UnixListener::bind(path))?;
        let server = Self {
            folder: folder.to_owned(),
            stopping: Arc::default(),
        };
        let (database, stopping) = (Arc::downgrade(database), server.stopping.clone());
        thread::Builder::new()
            .name("ledger-socket".into())
            .spawn(move || accept(&listener, &database, &stopping))?;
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

fn accept(listener: &UnixListener, database: &Weak<Database>, stopping: &AtomicBool) {
    for stream in listener
        .incoming()
        .take_while(|_| !stopping.load(Ordering::SeqCst))
    {
        match stream {
            // Each client's thread holds one weak reference.
            Ok(stream) if database.weak_count() <= MAX_CLIENTS => {
                let database = database.clone();
                let _ = thread::Builder::new().spawn(move || answer(stream, &database));
            }
            _ => thread::sleep(Duration::from_millis(10)),
        }
    }
}

fn answer(mut stream: UnixStream, database: &Weak<Database>) -> io::Result<()> {
    loop {
        let mut key = Key::HEAD;
        stream.read_exact(&mut key.0)?;
        let Some(value) = database.upgrade().map(|database| database.get(key)) else {
            return Ok(());
        };
        match value.map(Option::unwrap_or_default) {
            Ok(value) => {
                stream.write_all(&[&(value.len() as u32).to_be_bytes(), &value[..]].concat())?
            }
            Err(_) => stream.write_all(&FAILED.to_be_bytes())?,
        }
    }
}

impl Client {
    pub fn connect(folder: &Path) -> io::Result<Self> {
        let stream = by_short_name(folder, |path| UnixStream::connect(path))?;
        stream.set_read_timeout(Some(Duration::from_secs(30)))?;
        Ok(Self(Mutex::new(Some(BufReader::new(stream)))))
    }

    pub fn is_connected(&self) -> bool {
        self.get(Key::HEAD).is_ok()
    }
}

impl Table for Client {
    fn get(&self, key: Key) -> Result<Option<IVec>, Error> {
        let mut slot = crate::lock(&self.0);
        let mut ask = || {
            // After an error the stream may be out of step, so it is not put back.
            let mut stream = slot.take().ok_or(io::ErrorKind::NotConnected)?;
            stream.get_mut().write_all(&key.0)?;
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
        let value =
            value.ok_or_else(|| Error::Damaged("the gateway cannot read a part of it".into()))?;
        Ok((!value.is_empty()).then(|| value.into()))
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
