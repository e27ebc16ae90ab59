//! The files of a data folder, and how each change to them is made durable.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::ledger::tlog::tiles::{CHECKPOINT, MAX_NOTE, VKEY};
use crate::ledger::{Checkpoint, Error, VerifierKey};

/// The folders of the segments and the manifest, and of sled's databases.
pub(crate) const SEALED: &str = "sealed";
pub(crate) const LIVE: &str = "live";
/// The one database of format 1.
pub(crate) const VERSION_1: &str = "ledger";
/// Written last, so that its presence says that the others are complete.
pub(crate) const FORMAT: &str = "format";
const FORMAT_NAME: &str = "tiot ledger ";
pub(crate) const LOCK: &str = "lock";

/// Makes a file's contents, or a folder's names, durable. Tests put a model of a disk here.
pub(crate) type Syncer = Arc<dyn Fn(&Path) -> io::Result<()> + Send + Sync>;

/// The layout of a data folder, which is apart from the format of its leaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Format {
    One,
    Two,
}

#[derive(Clone)]
pub(crate) struct Folder {
    path: PathBuf,
    syncer: Syncer,
}

impl Folder {
    pub fn new(path: &Path) -> Self {
        Self::with_syncer(path, Arc::new(fsync))
    }

    pub fn with_syncer(path: &Path, syncer: Syncer) -> Self {
        Self {
            path: path.to_owned(),
            syncer,
        }
    }

    /// Another folder on the same disk.
    pub fn at(&self, path: &Path) -> Self {
        Self::with_syncer(path, self.syncer.clone())
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn sync(&self, path: &Path) -> Result<(), Error> {
        (self.syncer)(path).map_err(Error::at(path))
    }

    /// Syncs a file, or a folder with all that is in it.
    pub fn sync_all(&self, path: &Path) -> Result<(), Error> {
        if path.is_dir() {
            list(path)?
                .iter()
                .try_for_each(|inner| self.sync_all(inner))?;
        }
        self.sync(path)
    }

    /// Makes the folder, if need be.
    pub fn create(&self) -> Result<(), Error> {
        let path = std::path::absolute(&self.path).map_err(Error::at(&self.path))?;
        let missing = path
            .ancestors()
            .take_while(|folder| !folder.exists())
            .count();
        fs::create_dir_all(&path).map_err(Error::at(&self.path))?;
        path.ancestors()
            .skip(1)
            .take(missing)
            .try_for_each(|parent| self.sync(parent))
    }

    /// Becomes the one writer, for as long as the file is kept.
    pub fn lock(&self) -> Result<File, Error> {
        let path = self.path.join(LOCK);
        let file = OpenOptions::new()
            .append(true)
            .create(true)
            .open(&path)
            .map_err(Error::at(&path))?;
        let mut patience = Patience::new(Duration::from_secs(1));
        while !taken(file.try_lock(), &path)? {
            // Readers hold the lock only while they read the live end, so they are waited for.
            if taken(file.try_lock_shared(), &path)? {
                file.unlock().map_err(Error::at(&path))?;
                patience = Patience::new(Duration::from_secs(1));
            }
            if !patience.wait() {
                return Err(Error::InUse(self.path.clone()));
            }
        }
        Ok(file)
    }

    /// Runs `read` while keeping writers out, unless there is one.
    pub fn while_idle<T>(
        &self,
        read: impl FnOnce() -> Result<T, Error>,
    ) -> Result<Option<T>, Error> {
        let path = self.path.join(LOCK);
        match File::open(&path) {
            Ok(file) => taken(file.try_lock_shared(), &path)?.then(read).transpose(),
            Err(error) if error.kind() == ErrorKind::NotFound => read().map(Some),
            Err(error) => Err(Error::Io(path, error)),
        }
    }

    /// The format of its ledger, if it has one. One that this program cannot read is an error.
    pub fn format(&self) -> Result<Option<Format>, Error> {
        let Some(text) = self.text(FORMAT)? else {
            let unfinished = matches!(self.text(CHECKPOINT)?.as_deref(), Some(""));
            return if self.has_store() && !unfinished {
                Err(Error::Damaged(format!(
                    "{} is missing",
                    self.path.join(FORMAT).display()
                )))
            } else {
                Ok(None)
            };
        };
        match text
            .strip_prefix(FORMAT_NAME)
            .and_then(|rest| rest.strip_suffix('\n')?.parse::<u32>().ok())
        {
            Some(1) => Ok(Some(Format::One)),
            Some(2) => Ok(Some(Format::Two)),
            Some(version @ 3..) => Err(Error::Newer(self.path.clone(), version)),
            _ => Err(Error::Damaged(format!(
                "{} names no format",
                self.path.join(FORMAT).display()
            ))),
        }
    }

    /// Starts a new ledger. Until [`Self::finish`], an empty checkpoint marks it as disposable.
    pub fn begin(&self) -> Result<(), Error> {
        if self.text(CHECKPOINT)?.is_some_and(|text| !text.is_empty()) {
            return Err(Error::Occupied(
                self.path.clone(),
                "a checkpoint without a store, as an export does",
            ));
        }
        self.write(CHECKPOINT, b"")?;
        [SEALED, LIVE, VERSION_1]
            .iter()
            .try_for_each(|name| remove_folder(&self.path.join(name)))
    }

    pub fn has_store(&self) -> bool {
        [SEALED, VERSION_1]
            .iter()
            .any(|name| self.path.join(name).exists())
    }

    /// Completes a new ledger, whose manifest is durable.
    pub fn finish(&self, key: &VerifierKey) -> Result<(), Error> {
        self.write(VKEY, format!("{key}\n").as_bytes())?;
        self.write(FORMAT, format!("{FORMAT_NAME}2\n").as_bytes())
    }

    pub fn key(&self) -> Result<VerifierKey, Error> {
        let missing = || Error::Damaged(format!("{} is missing", self.path.join(VKEY).display()));
        VerifierKey::from_file(&self.text(VKEY)?.ok_or_else(missing)?)
    }

    /// The newest checkpoint, if one was signed. Its signature has been checked.
    pub fn checkpoint(&self, key: &VerifierKey) -> Result<Option<Checkpoint>, Error> {
        let read = || {
            let text = self.text(CHECKPOINT)?.filter(|text| !text.is_empty());
            let checkpoint = text.map(|text| text.parse::<Checkpoint>()).transpose()?;
            checkpoint
                .iter()
                .try_for_each(|checkpoint| checkpoint.check(key))?;
            Ok(checkpoint)
        };
        // A read can catch the writer in the middle of the file.
        read().or_else(|_: Error| read()).or_else(|_| read())
    }

    pub fn publish(&self, checkpoint: &Checkpoint) -> Result<(), Error> {
        let (path, text) = (self.path.join(CHECKPOINT), checkpoint.to_string());
        match OpenOptions::new().write(true).open(&path) {
            // It lies within one sector, which a disk writes whole. That saves a rename and a sync.
            Ok(mut file)
                if file
                    .metadata()
                    .is_ok_and(|old| old.len() == text.len() as u64) =>
            {
                file.write_all(text.as_bytes()).map_err(Error::at(&path))?;
                self.sync(&path)
            }
            _ => self.write(CHECKPOINT, text.as_bytes()),
        }
    }

    /// Replaces a file, all or nothing.
    pub fn write(&self, name: &str, octets: &[u8]) -> Result<(), Error> {
        let (path, draft) = (self.path.join(name), self.path.join(format!("{name}.new")));
        let written = fs::write(&draft, octets).inspect_err(|_| _ = fs::remove_file(&draft));
        written.map_err(Error::at(&draft))?;
        self.sync(&draft)?;
        fs::rename(&draft, &path).map_err(Error::at(&path))?;
        self.sync(path.parent().unwrap_or(&self.path))
    }

    fn text(&self, name: &str) -> Result<Option<String>, Error> {
        let octets = read(&self.path.join(name), MAX_NOTE)?;
        Ok(octets.map(|octets| String::from_utf8_lossy(&octets).into_owned()))
    }
}

fn fsync(path: &Path) -> io::Result<()> {
    if !path.is_dir() {
        OpenOptions::new().write(true).open(path)?.sync_data()
    } else if cfg!(unix) {
        File::open(path)?.sync_all()
    } else {
        Ok(())
    }
}

fn taken(attempt: Result<(), TryLockError>, path: &Path) -> Result<bool, Error> {
    match attempt {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(Error::Io(path.to_owned(), error)),
    }
}

/// A regular file's contents, cut off one octet beyond `limit`, or `None` if there is none.
pub(crate) fn read(path: &Path, limit: u64) -> Result<Option<Vec<u8>>, Error> {
    match path.metadata() {
        Ok(metadata) if metadata.is_file() => {
            let mut octets = Vec::with_capacity(metadata.len().min(limit) as usize + 1);
            let count =
                File::open(path).and_then(|file| file.take(limit + 1).read_to_end(&mut octets));
            count.map(|_| Some(octets)).map_err(Error::at(path))
        }
        Err(error) if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Err(Error::Io(path.to_owned(), error))
        }
        _ => Ok(None),
    }
}

pub(crate) fn list(folder: &Path) -> Result<Vec<PathBuf>, Error> {
    let paths =
        fs::read_dir(folder).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
    paths.map_err(Error::at(folder))
}

/// The octets of the regular files under a folder.
pub(crate) fn size(folder: &Path) -> u64 {
    let size = |path: &PathBuf| match path.symlink_metadata() {
        Ok(metadata) if metadata.is_dir() => size(path),
        Ok(metadata) => metadata.len(),
        Err(_) => 0,
    };
    list(folder).unwrap_or_default().iter().map(size).sum()
}

/// Refuses a task that needs more octets in a folder than its disk is known to have free.
pub(crate) fn require_room(folder: &Path, octets: u64) -> Result<(), Error> {
    #[cfg(unix)]
    if let Ok(disk) = rustix::fs::statvfs(folder)
        && disk.f_blocks > 0
        && disk.f_bavail.saturating_mul(disk.f_frsize) < octets
    {
        return Err(Error::NoRoom(
            folder.parent().unwrap_or(folder).to_owned(),
            octets,
        ));
    }
    Ok(())
}

/// Copies regular files and folders. Links are left out, since they may lead anywhere.
pub(crate) fn copy_folder(from: &Path, to: &Path) -> Result<(), Error> {
    fs::create_dir_all(to).map_err(Error::at(to))?;
    for path in list(from)? {
        let target = to.join(path.file_name().unwrap_or_default());
        let kind = path.symlink_metadata().map_err(Error::at(&path))?;
        if kind.is_dir() {
            copy_folder(&path, &target)?;
        } else if kind.is_file() {
            // Not `fs::copy`, whose copy of a read-only file is read-only.
            let mut source = File::open(&path).map_err(Error::at(&path))?;
            let copied =
                File::create(&target).and_then(|mut file| io::copy(&mut source, &mut file));
            copied.map_err(Error::at(&target))?;
        }
    }
    Ok(())
}

pub(crate) fn remove_folder(path: &Path) -> Result<(), Error> {
    match fs::remove_dir_all(path) {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(Error::Io(path.to_owned(), error)),
        _ => Ok(()),
    }
}

/// Paces the attempts at something that another process is about to allow.
pub(crate) struct Patience(Instant);

impl Patience {
    pub fn new(limit: Duration) -> Self {
        Self(Instant::now() + limit)
    }

    /// Pauses, and says whether to try again.
    pub fn wait(&self) -> bool {
        std::thread::sleep(Duration::from_millis(5));
        Instant::now() < self.0
    }
}
