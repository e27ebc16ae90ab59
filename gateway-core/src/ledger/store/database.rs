//! sled, with guards for its known faults.

use std::cell::Cell;
use std::fs;
use std::io::{self, ErrorKind};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Once;

use super::folder::{self, Folder};
use super::scratch::Scratch;
use super::sealed::manifest::Records;
use crate::ledger::Error;

/// The room that sled needs besides its files, to open them.
pub const MARGIN: u64 = 4 << 20;
/// sled's default is 1 GiB, and it uses several times what it is given.
const CACHE: u64 = 8 << 20;
/// The file that holds sled's log, and so all its data.
const LOG: &str = "db";
/// The folder in which sled keeps nodes of over 128 KiB.
const BLOBS: &str = "blobs";

pub(crate) struct Database {
    db: sled::Db,
    path: PathBuf,
    /// It must outlive `db`.
    _copy: Option<Scratch>,
}

impl Database {
    /// Makes a database in an empty folder.
    pub fn open(path: &Path) -> Result<Self, Error> {
        Ok(Self {
            db: start(path)?,
            path: path.to_owned(),
            _copy: None,
        })
    }

    /// Opens a copy of an idle database. sled writes to whatever it opens, and the original must
    /// stay as it is.
    pub fn copy(original: &Path, scratch: Scratch) -> Result<Self, Error> {
        // sled would take a missing log for a new database.
        let log = original.join(LOG);
        if !log.try_exists().map_err(Error::at(&log))? {
            return Err(Error::Damaged(format!("{} is missing", log.display())));
        }
        let (path, room) = (scratch.path().to_owned(), folder::size(original) + MARGIN);
        folder::require_room(&path, room)?;
        let db = folder::copy_folder(original, &path).and_then(|()| {
            // Its settings are always the same, so damage to them need not matter.
            let _ = fs::remove_file(path.join("conf"));
            start(&path)
        });
        Ok(Self {
            db: db.map_err(|error| error.needing(room))?,
            path,
            _copy: Some(scratch),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The octets of its files.
    pub fn size(&self) -> u64 {
        folder::size(&self.path)
    }

    /// Applies a batch atomically and durably.
    pub fn commit(&self, folder: &Folder, batch: sled::Batch) -> Result<(), Error> {
        guarded(&self.path, || self.db.apply_batch(batch))?;
        self.sync(folder)
    }

    /// Makes all batches durable. On Linux sled's flush calls `sync_file_range`, which empties
    /// neither the disk's cache nor the file system's journal.
    fn sync(&self, folder: &Folder) -> Result<(), Error> {
        guarded(&self.path, || self.db.flush())?;
        let blobs = self.path.join(BLOBS);
        // Only large records of the journal make blobs.
        if !folder::list(&blobs)?.is_empty() {
            match folder.sync_all(&blobs) {
                // sled removes old blobs in the background.
                Err(Error::Io(_, error)) if error.kind() == ErrorKind::NotFound => {
                    return self.sync(folder);
                }
                outcome => outcome?,
            }
        }
        folder.sync(&self.path.join(LOG))
    }

    /// The keys that start with `prefix`, and their values.
    pub fn scan(&self, prefix: &[u8]) -> Result<Records, Error> {
        let owned = |(key, value): (sled::IVec, sled::IVec)| (key.to_vec(), value.to_vec());
        guarded(&self.path, || {
            self.db
                .scan_prefix(prefix)
                .map(|pair| pair.map(owned))
                .collect()
        })
    }

    /// The value of a key, which is empty if it has none.
    pub fn get(&self, key: &[u8]) -> Result<Vec<u8>, Error> {
        guarded(&self.path, || {
            Ok(self.db.get(key)?.unwrap_or_default().to_vec())
        })
    }
}

fn start(path: &Path) -> Result<sled::Db, Error> {
    // sled's threads spin while they wait for each other, and would keep every processor for good.
    if crate::priority::leave_real_time() {
        tracing::warn!("the store can hang under real-time scheduling, so it is off; use nice");
    }
    let config = sled::Config::new()
        .path(path)
        .cache_capacity(CACHE)
        .flush_every_ms(None);
    guarded(path, || config.open())
}

/// Runs a call into sled, which answers some kinds of damage with a panic.
fn guarded<T>(path: &Path, call: impl FnOnce() -> sled::Result<T>) -> Result<T, Error> {
    thread_local!(static INSIDE: Cell<bool> = const { Cell::new(false) });
    static QUIET: Once = Once::new();
    QUIET.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if INSIDE.get() {
                tracing::debug!("sled {panic}")
            } else {
                report(panic)
            }
        }));
    });
    INSIDE.set(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(call));
    INSIDE.set(false);
    match outcome {
        Ok(Ok(value)) => Ok(value),
        Ok(Err(sled::Error::Io(error))) if error.raw_os_error().is_some() => {
            Err(Error::at(path)(error))
        }
        // When sled passes an error on, it keeps the kind and makes Rust's debug text of the rest.
        Ok(Err(sled::Error::Io(error)))
            if !matches!(
                error.kind(),
                ErrorKind::UnexpectedEof
                    | ErrorKind::InvalidData
                    | ErrorKind::InvalidInput
                    | ErrorKind::Other
            ) =>
        {
            Err(Error::at(path)(io::Error::from(error.kind())))
        }
        _ if folder::require_room(path, 1 << 20).is_err() => {
            Err(Error::at(path)(ErrorKind::StorageFull.into()))
        }
        _ => Err(Error::Damaged("sled cannot read its files".into())),
    }
}
