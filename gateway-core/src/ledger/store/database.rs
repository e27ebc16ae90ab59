//! sled, with guards for its known faults.

use std::cell::Cell;
use std::fs::{self, File};
use std::panic::{self, AssertUnwindSafe};
use std::path::{Path, PathBuf};
use std::sync::Once;
use std::time::Duration;

use sled::IVec;
use tempfile::TempDir;

use super::folder::{self, DATABASE, Folder, Patience};
use super::table::{Key, Table};
use crate::ledger::Error;

/// sled's default is 1 GiB, and it uses several times what it is given.
const CACHE: u64 = 24 << 20;
/// The file that holds sled's log, and so all its data.
const LOG: &str = "db";
/// The folder in which sled keeps nodes of over 128 KiB.
const BLOBS: &str = "blobs";

pub(crate) struct Database {
    db: sled::Db,
    path: PathBuf,
    /// These two must outlive `db`.
    _lock: Option<File>,
    _copy: Option<TempDir>,
}

impl Database {
    /// Opens or creates the database of a folder whose lock is held.
    pub fn open(folder: &Folder, lock: &File) -> Result<Self, Error> {
        let path = folder.path().join(DATABASE);
        let lock = lock.try_clone().map_err(Error::at(&path))?;
        Ok(Self {
            db: start(&path, false)?,
            path,
            _lock: Some(lock),
            _copy: None,
        })
    }

    /// Copies the database of an idle folder. sled writes to whatever it opens and admits one
    /// process, while a reader must leave the evidence as it is and never keep a gateway out.
    pub fn copy(folder: &Folder) -> Result<TempDir, Error> {
        let copy = TempDir::with_prefix("tiot-").map_err(Error::at(&std::env::temp_dir()))?;
        Self::check_present(folder)?;
        folder::copy_folder(&folder.path().join(DATABASE), copy.path())?;
        Ok(copy)
    }

    pub fn open_copy(copy: TempDir) -> Result<Self, Error> {
        let path = copy.path().to_owned();
        let db = start(&path, true)?;
        // Where an open file can lose its name, even a killed reader leaves little behind.
        let _ = fs::remove_file(path.join(LOG));
        Ok(Self {
            db,
            path,
            _lock: None,
            _copy: Some(copy),
        })
    }

    /// sled would take a missing log for a new database.
    pub fn check_present(folder: &Folder) -> Result<(), Error> {
        let log = folder.path().join(DATABASE).join(LOG);
        if log.try_exists().map_err(Error::at(&log))? {
            Ok(())
        } else {
            Err(Error::Damaged(format!("{} is missing", log.display())))
        }
    }

    /// Applies a batch atomically. It is not durable yet.
    pub fn apply(&self, batch: sled::Batch) -> Result<(), Error> {
        guarded(&self.path, || self.db.apply_batch(batch))
    }

    /// Makes all batches durable. On Linux sled's flush calls `sync_file_range`, which empties
    /// neither the disk's cache nor the file system's journal.
    pub fn sync(&self, folder: &Folder) -> Result<(), Error> {
        guarded(&self.path, || self.db.flush())?;
        let blobs = self.path.join(BLOBS);
        // Pages are too small to make blobs, but an event with thousands of effects can.
        if !folder::list(&blobs)?.is_empty() {
            match folder.sync_all(&blobs) {
                // sled removes old blobs in the background.
                Err(Error::Io(_, error)) if error.kind() == std::io::ErrorKind::NotFound => {
                    return self.sync(folder);
                }
                outcome => outcome?,
            }
        }
        folder.sync(&self.path.join(LOG))
    }

    /// The keys that start with `prefix`, and their values.
    pub fn scan(&self, prefix: u8) -> Result<Vec<(IVec, IVec)>, Error> {
        guarded(&self.path, || self.db.scan_prefix([prefix]).collect())
    }
}

impl Table for Database {
    fn get(&self, key: Key) -> Result<Option<IVec>, Error> {
        guarded(&self.path, || self.db.get(key.0))
    }
}

fn start(path: &Path, temporary: bool) -> Result<sled::Db, Error> {
    // sled's threads spin while they wait for each other, and would keep every processor for good.
    if crate::priority::leave_real_time() {
        tracing::warn!("the store can hang under real-time scheduling, so it is off; use nice");
    }
    let config = sled::Config::new()
        .path(path)
        .temporary(temporary)
        .cache_capacity(CACHE)
        .flush_every_ms(None);
    // sled's threads keep its own lock for a moment after a database is dropped.
    let patience = Patience::new(Duration::from_secs(10));
    loop {
        match guarded(path, || config.open()) {
            Err(Error::Io(_, error))
                if error.to_string().contains("acquire lock") && patience.wait() => {}
            outcome => return outcome,
        }
    }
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
        Ok(Err(sled::Error::Io(error))) => Err(Error::at(path)(error)),
        Ok(Err(error)) => Err(Error::Damaged(format!(
            "sled cannot read its files ({error})"
        ))),
        Err(_) => Err(Error::Damaged("sled cannot read its files".into())),
    }
}
