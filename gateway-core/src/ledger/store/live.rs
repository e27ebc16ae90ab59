//! The live end: a sled database with the records, and the leaves since the manifest was written.
//!
//! Each manifest gets a new database, which bounds sled's size. One that was left by a crash is only
//! ever read through a copy, because sled takes damage for a torn write and erases what follows.

use std::fs::{self, File};
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};

use super::database::Database;
use super::folder::{self, Folder, LIVE};
use super::scratch::Scratch;
use super::sealed::manifest::Records;
use super::sealed::segment::number;
use crate::ledger::Error;
use crate::ledger::tlog::tiles::Bundled;

/// Stands before the position of a part of the leaves, which follow each other as in a tile.
const LEAVES: u8 = b'l';
/// sled keeps up to 17 values in a node, and a node of over 128 KiB in a file of its own.
const PART: usize = 4000;
/// The key of a [`Tally`].
const TALLY: &[u8] = b"c";
/// A file with the number of commits. It is written after each and never synced, so it may lag.
/// If sled has fewer, it has lost some.
const COMMITS: &str = "commits";
/// By how much the database may grow.
const GROWTH: u64 = 4 << 20;

pub struct Live {
    database: Database,
    commits: File,
    tally: Tally,
    limit: u64,
}

/// What a database must hold, so that a value that sled drops is missed.
#[derive(Default, PartialEq, serde::Serialize, serde::Deserialize)]
struct Tally {
    commits: u64,
    first_block: u64,
    octets: u64,
    /// The exclusive or of the records' checksums.
    records: u32,
}

/// What a database held when its writer died.
#[derive(Default)]
pub struct Recovered {
    /// The records as of one commit, with the index of the first leaf and the leaves up to then.
    pub contents: Option<(Records, u64, Vec<Vec<u8>>)>,
    /// Why that may not be the last commit.
    pub damage: Option<String>,
}

fn path_of(folder: &Folder, number: u64) -> PathBuf {
    folder.path().join(LIVE).join(number.to_string())
}

fn checksum(key: &[u8], value: &[u8]) -> u32 {
    crc32fast::hash(&[key, value].concat())
}

impl Live {
    /// Makes database `number` durably, with these records, for the blocks from `first_block` on.
    pub fn create(
        folder: &Folder,
        number: u64,
        first_block: u64,
        records: &Records,
    ) -> Result<Self, Error> {
        let path = path_of(folder, number);
        folder::remove_folder(&path)?;
        fs::create_dir_all(&path).map_err(Error::at(&path))?;
        let mut live = Self {
            database: Database::open(&path)?,
            commits: File::create(path.join(COMMITS)).map_err(Error::at(&path))?,
            tally: Tally {
                first_block,
                ..Tally::default()
            },
            limit: 0,
        };
        let changes = records
            .iter()
            .map(|(key, value)| (key.clone(), Some(value.clone())));
        live.commit(folder, [], &mut Records::new(), changes)?;
        live.limit = live.database.size() + GROWTH;
        folder.sync_all(&path)?;
        folder.sync(&folder.path().join(LIVE))?;
        folder.sync(folder.path())?;
        Ok(live)
    }

    pub fn is_full(&self) -> bool {
        self.database.size() >= self.limit
    }

    /// Adds leaves and changes `records`, all or nothing. On return that is on the disk.
    pub fn commit<'a>(
        &mut self,
        folder: &Folder,
        leaves: impl IntoIterator<Item = &'a [u8]>,
        records: &mut Records,
        changes: impl IntoIterator<Item = (Vec<u8>, Option<Vec<u8>>)>,
    ) -> Result<(), Error> {
        let (mut batch, tally) = (sled::Batch::default(), &mut self.tally);
        for part in Bundled::join(leaves).chunks(PART) {
            batch.insert([&[LEAVES], &tally.octets.to_be_bytes()[..]].concat(), part);
            tally.octets += part.len() as u64;
        }
        for (key, value) in changes {
            tally.records ^= records.remove(&key).map_or(0, |old| checksum(&key, &old));
            let Some(value) = value else {
                batch.remove(key);
                continue;
            };
            tally.records ^= checksum(&key, &value);
            batch.insert(&key[..], &value[..]);
            records.insert(key, value);
        }
        tally.commits += 1;
        batch.insert(
            TALLY,
            postcard::to_stdvec(tally).expect("a Vec has room for a tally"),
        );
        self.database.commit(folder, batch)?;
        let count = [tally.commits, !tally.commits].map(u64::to_be_bytes);
        (self.commits.rewind())
            .and_then(|()| self.commits.write_all(count.as_flattened()))
            .map_err(Error::at(self.database.path()))
    }

    /// Removes every database but this one.
    pub fn remove_others(folder: &Folder, number: Option<u64>) -> Result<(), Error> {
        let live = folder.path().join(LIVE);
        let Some(kept) = number.map(|number| path_of(folder, number)) else {
            return folder::remove_folder(&live);
        };
        let mut others = folder::list(&live)?
            .into_iter()
            .filter(|path| *path != kept);
        others.try_for_each(|path| folder::remove_folder(&path))
    }

    /// The number of the newest database in a folder.
    pub fn newest(folder: &Folder) -> Option<u64> {
        let paths = folder::list(&folder.path().join(LIVE)).ok()?;
        paths
            .iter()
            .filter_map(|path| path.file_name()?.to_str()?.parse().ok())
            .max()
    }

    /// Reads database `number`, through a copy in `scratch`.
    pub fn recover(folder: &Folder, number: u64, scratch: Scratch) -> Result<Recovered, Error> {
        let path = path_of(folder, number);
        let damaged = |problem: &str| Some(format!("{}: {problem}", path.display()));
        let values = match Database::copy(&path, scratch).and_then(|copy| copy.scan(&[])) {
            Err(Error::Damaged(problem)) => {
                return Ok(Recovered {
                    contents: None,
                    damage: damaged(&problem),
                });
            }
            values => values?,
        };
        let Some((tally, records, leaves)) = sort(values) else {
            return Ok(Recovered {
                contents: None,
                damage: damaged("some of its values are missing"),
            });
        };
        let damage = match counted_commits(&path)?.saturating_sub(tally.commits) {
            0 => None,
            lost => damaged(&format!("the last {lost} of its commits cannot be read")),
        };
        Ok(Recovered {
            contents: Some((records, tally.first_block, leaves)),
            damage,
        })
    }
}

/// Tells the leaves from the records, if they are all there.
fn sort(mut records: Records) -> Option<(Tally, Records, Vec<Vec<u8>>)> {
    let tally: Tally = postcard::from_bytes(&records.remove(TALLY)?).ok()?;
    let parts = records.extract_if(.., |key, _| key.first() == Some(&LEAVES));
    let bundle = parts.map(|(_, part)| part).collect::<Vec<_>>().concat();
    let sum = records
        .iter()
        .fold(0, |sum, (key, value)| sum ^ checksum(key, value));
    let leaves = Bundled(&bundle).map(<[u8]>::to_vec).collect();
    ((bundle.len() as u64, sum) == (tally.octets, tally.records))
        .then_some((tally, records, leaves))
}

/// How many commits there were at least.
fn counted_commits(database: &Path) -> Result<u64, Error> {
    let octets = folder::read(&database.join(COMMITS), 16)?.unwrap_or_default();
    let halves = octets
        .split_at_checked(8)
        .map(|(count, inverse)| (number(count), !number(inverse)));
    Ok(halves
        .filter(|(count, again)| count == again)
        .map_or(0, |halves| halves.0))
}
