//! Folders for working copies, which go when they are dropped.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use super::folder::{self, Folder};
use crate::ledger::Error;
use crate::lock;

static TEMPORARY: Mutex<BTreeSet<PathBuf>> = Mutex::new(BTreeSet::new());

pub struct Scratch(PathBuf);

/// Removes what this process's readers have put in the system's temporary folder. Call it before
/// ending the process on a signal, since nothing is dropped then.
pub fn remove_temporary_files() {
    for path in lock(&TEMPORARY).iter() {
        // Another thread may be adding a file just now.
        let _ = (0..10).find(|_| folder::remove_folder(path).is_ok());
    }
}

impl Scratch {
    /// A reader's, which must not write to the data folder.
    pub fn temporary() -> Result<Self, Error> {
        let mut all = lock(&TEMPORARY);
        let folder = tempfile::TempDir::with_prefix("tiot-");
        // tempfile's own message names a folder that does not exist.
        let folder = folder.map_err(|error| {
            let cause = std::io::Error::new(
                error.kind(),
                format!(
                    "no temporary folder can be made here ({}); set TMPDIR",
                    error.kind()
                ),
            );
            Error::at(&std::env::temp_dir())(cause).needing(8 << 20)
        })?;
        all.insert(folder.path().to_owned());
        Ok(Self(folder.keep()))
    }

    /// A writer's. It replaces one that a killed writer left.
    pub fn within(folder: &Folder, name: &str) -> Result<Self, Error> {
        let path = folder.path().join(format!("{name}.scratch"));
        folder::remove_folder(&path)?;
        fs::create_dir(&path).map_err(Error::at(&path))?;
        Ok(Self(path))
    }

    pub fn path(&self) -> &Path {
        &self.0
    }
}

impl Drop for Scratch {
    fn drop(&mut self) {
        let _ = (0..10).find(|_| folder::remove_folder(&self.0).is_ok());
        lock(&TEMPORARY).remove(&self.0);
    }
}
