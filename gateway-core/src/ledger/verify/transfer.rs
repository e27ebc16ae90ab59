//! Backup and migration, as tiles that are independent of the store's files.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::walk::{LeafHashes, walk};
use crate::ledger::store::folder::{self, Folder, SEALED};
use crate::ledger::store::sealed::files::{MANIFEST, Sealed};
use crate::ledger::store::sealed::manifest::Manifest;
use crate::ledger::store::sealed::tail::Tail;
use crate::ledger::store::stored::Stored;
use crate::ledger::tlog::tiles::{CHECKPOINT, Files, Tile, VKEY};
use crate::ledger::{Checkpoint, Error, Report, Trust, verify};
use crate::lock;

/// Verifies a ledger and writes it to a folder, which must be new or empty. Nothing appears
/// there unless all of it is sound and on the disk.
pub fn export(ledger: &dyn Files, trust: &Trust, out: &Path) -> Result<Report, Error> {
    if out.exists() && !folder::list(out).is_ok_and(|files| files.is_empty()) {
        return Err(Error::Occupied(out.to_owned(), "files"));
    }
    let out = std::path::absolute(out).map_err(Error::at(out))?;
    let (folder, copying) = (Folder::new(&out), Copying::new(ledger, Some(&out)));
    let new_folders = missing_folders(&out);
    let outcome = folder.create().and_then(|()| {
        let report = verify(&copying, trust)?;
        folder.sync_all(&out)?;
        folder.write(VKEY, format!("{}\n", report.key).as_bytes())?;
        folder.write(CHECKPOINT, report.checkpoint.to_string().as_bytes())?;
        Ok(report)
    });
    outcome.map_err(|error| {
        let _ = folder::remove_folder(&out.join("tile"));
        let _ = fs::remove_file(out.join(VKEY));
        new_folders
            .iter()
            .for_each(|folder| _ = fs::remove_dir(folder));
        error.needing(copying.estimate())
    })
}

/// The folder and those above it that do not exist, innermost first.
fn missing_folders(path: &Path) -> Vec<&Path> {
    path.ancestors()
        .take_while(|folder| !folder.exists())
        .collect()
}

/// Measures a ledger as it is read. With `out` it keeps each tile, so that the very octets that
/// were verified are exported.
struct Copying<'a> {
    ledger: &'a dyn Files,
    out: Option<&'a Path>,
    /// The number of all blocks and of those that were read, and the octets of these.
    progress: Mutex<[u64; 3]>,
}

impl<'a> Copying<'a> {
    fn new(ledger: &'a dyn Files, out: Option<&'a Path>) -> Self {
        Self {
            ledger,
            out,
            progress: Mutex::default(),
        }
    }

    /// The room that a copy needs, with its hashes or indexes, if the other blocks are like these.
    fn estimate(&self) -> u64 {
        let [all, read, octets] = *lock(&self.progress);
        all.saturating_mul(octets / read.max(1) + 64)
            .saturating_add(2 << 20)
    }
}

impl Files for Copying<'_> {
    fn file(&self, name: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        let Some(octets) = self.ledger.file(name, limit)? else {
            return Ok(None);
        };
        let (tile, [all, read, total]) = (name.parse::<Tile>(), &mut *lock(&self.progress));
        match tile {
            Ok(tile) if tile.level.is_none() => {
                (*read, *total) = (tile.range().end, *total + octets.len() as u64)
            }
            Err(_) if name == CHECKPOINT => {
                let checkpoint = String::from_utf8_lossy(&octets).parse::<Checkpoint>();
                *all = checkpoint.map_or(0, |checkpoint| checkpoint.size());
            }
            _ => {}
        }
        if let (Some(out), Ok(_)) = (self.out, tile) {
            let path = out.join(name);
            fs::create_dir_all(path.parent().unwrap_or(out))
                .and_then(|()| fs::write(&path, &octets))
                .map_err(Error::at(&path))?;
        }
        Ok(Some(octets))
    }
}

/// Verifies a ledger and makes a store of it, in a folder that holds none. It needs no secret.
pub fn import(ledger: &dyn Files, trust: &Trust, data: &Path) -> Result<Report, Error> {
    let folder = Folder::new(data);
    let (new_folders, copying) = (missing_folders(data), Copying::new(ledger, None));
    folder.create()?;
    let _lock = folder.lock()?;
    if folder.format()?.is_some() {
        return Err(Error::Occupied(data.to_owned(), "a ledger"));
    }
    folder.begin()?;
    let report = fill(&folder, &copying, trust).map_err(|error| {
        let _ = folder::remove_folder(&data.join(SEALED));
        let _ = fs::remove_file(data.join(CHECKPOINT));
        if !new_folders.is_empty() {
            let _ = fs::remove_file(data.join(folder::LOCK));
            new_folders
                .iter()
                .for_each(|folder| _ = fs::remove_dir(folder));
        }
        error.needing(copying.estimate())
    })?;
    // Until the checkpoint is replaced, no gateway or reader accepts these blocks.
    folder.finish(&report.key)?;
    folder.publish(&report.checkpoint)?;
    Ok(report)
}

fn fill(folder: &Folder, ledger: &dyn Files, trust: &Trust) -> Result<Report, Error> {
    let mut stored = Stored::new(Arc::new(Sealed::new(folder)), Tail::default());
    stored.sealed.begin()?;
    let report = walk(
        ledger,
        trust,
        LeafHashes::Compare,
        &mut |leaf, entry, hash| stored.push(leaf, entry, hash),
    )?;
    // It has no tagged head and no snapshot, which take the secret. The checkpoint vouches for it.
    let manifest = Manifest {
        tail: stored.tail().clone(),
        key: report.key.to_string(),
        checkpoint: report.checkpoint.to_string(),
        ..Manifest::default()
    };
    stored.sealed.write(MANIFEST, &manifest.encode())?;
    Ok(report)
}

/// A folder that `tiot export` wrote.
pub struct Export(PathBuf);

impl Export {
    /// Refuses a folder that has none of an export's files. One that lacks only some is
    /// opened, and fails its verification.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let has = |name| path.join(name).exists();
        if has("tile") || (has(CHECKPOINT) || has(VKEY)) && !Folder::new(path).has_store() {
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
