//! Backup and migration, as tiles that owe nothing to sled's files.

use std::fs;
use std::path::{Path, PathBuf};

use super::walk::walk;
use crate::ledger::store::database::Database;
use crate::ledger::store::folder::{self, DATABASE, Folder};
use crate::ledger::store::index::{Changes, Indexer};
use crate::ledger::store::table::Key;
use crate::ledger::tlog::tiles::{CHECKPOINT, Files, Tile, VKEY};
use crate::ledger::{Error, Report, Trust, verify};

/// How many octets of leaves an import writes at a time.
const IMPORT_BATCH: u64 = 256 << 10;

/// Verifies a ledger and writes it to a folder, which must be new or empty. Nothing appears
/// there unless all of it is sound and on the disk.
pub fn export(ledger: &dyn Files, trust: &Trust, out: &Path) -> Result<Report, Error> {
    if out.exists() && !folder::list(out).is_ok_and(|files| files.is_empty()) {
        return Err(Error::Occupied(out.to_owned(), "files"));
    }
    let out = std::path::absolute(out).map_err(Error::at(out))?;
    let folder = Folder::new(&out);
    folder.create()?;
    let outcome = verify(&Copying { ledger, out: &out }, trust).and_then(|report| {
        folder.sync_all(&out)?;
        folder.write(VKEY, format!("{}\n", report.key).as_bytes())?;
        folder.write(CHECKPOINT, report.checkpoint.to_string().as_bytes())?;
        Ok(report)
    });
    if outcome.is_err() {
        folder::remove_folder(&out.join("tile"))?;
    }
    outcome
}

/// Keeps each tile that is read, so that the very octets that were verified are exported.
struct Copying<'a> {
    ledger: &'a dyn Files,
    out: &'a Path,
}

impl Files for Copying<'_> {
    fn file(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        let contents = self.ledger.file(name, limit)?;
        if let (Some(octets), Ok(_)) = (&contents, name.parse::<Tile>()) {
            let path = self.out.join(name);
            fs::create_dir_all(path.parent().unwrap_or(self.out))
                .and_then(|()| fs::write(&path, octets))
                .map_err(|error| Error::Io(path, error))?;
        }
        Ok(contents)
    }
}

/// Verifies a ledger and makes a store of it, in a folder that holds none. It needs no secret.
pub fn import(ledger: &dyn Files, trust: &Trust, data: &Path) -> Result<Report, Error> {
    let folder = Folder::new(data);
    folder.create()?;
    let lock = folder.lock()?;
    if folder.has_ledger()? {
        return Err(Error::Occupied(data.to_owned(), "a ledger"));
    }
    folder.begin()?;
    let outcome =
        Database::open(&folder, &lock).and_then(|database| fill(&database, &folder, ledger, trust));
    match outcome {
        Ok(report) => {
            // Until the checkpoint is replaced, no gateway or reader accepts these blocks.
            folder.finish(&report.key)?;
            folder.publish(&report.checkpoint)?;
            Ok(report)
        }
        Err(error) => {
            folder::remove_folder(&data.join(DATABASE))?;
            fs::remove_file(data.join(CHECKPOINT)).map_err(Error::at(data))?;
            Err(error)
        }
    }
}

fn fill(
    database: &Database,
    folder: &Folder,
    ledger: &dyn Files,
    trust: &Trust,
) -> Result<Report, Error> {
    let (mut indexer, mut changes, mut written) = (Indexer::default(), Changes::new(database), 0);
    let report = walk(ledger, trust, &mut |leaf, entry, hash| {
        indexer.push(&mut changes, leaf, entry, hash)?;
        if indexer.octets - written >= IMPORT_BATCH {
            written = indexer.octets;
            database.apply(std::mem::replace(&mut changes, Changes::new(database)).into_batch())?;
        }
        Ok(())
    })?;
    let mut batch = changes.into_batch();
    // The head has no tag, which takes the secret. The checkpoint vouches for it.
    batch.insert(&Key::HEAD.0, &report.checkpoint.size().to_be_bytes());
    database.apply(batch)?;
    database.sync(folder)?;
    folder.sync_all(&folder.path().join(DATABASE))?;
    Ok(report)
}

/// A folder that `tiot export` wrote.
pub struct Export(PathBuf);

impl Export {
    /// Refuses a folder that has none of an export's files. One that lacks only some is
    /// opened, and fails its verification.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let has = |name| path.join(name).exists();
        if has("tile") || (has(CHECKPOINT) || has(VKEY)) && !has(DATABASE) {
            Ok(Self(path.to_owned()))
        } else {
            Err(Error::Absent(path.to_owned(), "export"))
        }
    }
}

impl Files for Export {
    fn file(&self, path: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        folder::read(&self.0.join(path), limit)
    }
}
