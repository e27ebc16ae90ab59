//! Reads a data folder of format 1, which kept everything in one sled database, in pages of 1 KiB.
//!
//! A key is a letter, 16 zero bits and a big-endian page number. The `l` pages have the leaves end
//! to end. The `b` pages have 16 octets for each block, of which the first 8 say where its leaf ends.
//! The indexes and the snapshot are not read, since the leaves give them.

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::database::{Database, MARGIN};
use super::folder::{self, Folder};
use super::scratch::Scratch;
use super::sealed::files::Sealed;
use super::sealed::manifest::{HEAD, JOURNAL, REPLICATED, Records};
use super::sealed::segment::number;
use super::sealed::tail::Tail;
use super::socket::Client;
use super::stored::Stored;
use crate::history::{Entry, EntryIndex, MAX_LEAF};
use crate::ledger::Error;

/// The database, and the copy of it that a start could leave when it was killed.
pub const DATABASES: [&str; 2] = [folder::VERSION_1, "ledger.spare"];
const PAGE: u64 = 1024;

pub enum Version1 {
    Copy(Database),
    /// A running gateway of that format.
    Running(Client),
}

impl Version1 {
    /// Opens a copy in a scratch folder, if there is room there for it and for its segments.
    pub fn open(
        folder: &Folder,
        signed: u64,
        scratch: impl Fn() -> Result<Scratch, Error>,
    ) -> Result<Self, Error> {
        let open = |name| {
            let (path, scratch) = (folder.path().join(name), scratch()?);
            let size = folder::size(&path);
            folder::require_room(scratch.path(), size + size / 2 + MARGIN)?;
            Database::copy(&path, scratch).map(Self::Copy)
        };
        let is_whole = |store: &Self| store.blocks().is_ok_and(|blocks| blocks >= signed);
        let [database, spare] = DATABASES;
        if folder.path().join(spare).exists() {
            for name in DATABASES {
                match open(name) {
                    Ok(store) if is_whole(&store) => return Ok(store),
                    Ok(_) | Err(Error::Damaged(_)) => {}
                    Err(error) => return Err(error),
                }
            }
        }
        open(database)
    }

    pub fn blocks(&self) -> Result<u64, Error> {
        Ok(self.get(HEAD)?.get(..8).map_or(0, number))
    }

    pub fn records(&self) -> Result<Records, Error> {
        let mut records = match self {
            Self::Copy(database) => database.scan(&[JOURNAL])?,
            Self::Running(_) => Records::new(),
        };
        for key in [HEAD, REPLICATED] {
            let value = self.get(key)?;
            records.extend((!value.is_empty()).then(|| (key.to_vec(), value)));
        }
        Ok(records)
    }

    pub fn leaves(&self, blocks: Range<u64>) -> Result<Vec<Vec<u8>>, Error> {
        let rows = self.column(b'b', blocks.start.saturating_sub(1) * 16..blocks.end * 16)?;
        let first = (blocks.start == 0).then_some(0);
        let ends: Vec<_> = first
            .into_iter()
            .chain(rows.chunks(16).map(|row| number(&row[..8])))
            .collect();
        let is_impossible = |pair: &[u64]| {
            pair[1]
                .checked_sub(pair[0])
                .is_none_or(|length| length > MAX_LEAF as u64)
        };
        if let Some(offset) = ends.windows(2).position(is_impossible) {
            let problem = "the store gives it an impossible length".into();
            return Err(Error::Altered(
                EntryIndex(blocks.start + offset as u64),
                problem,
            ));
        }
        let octets = self.column(b'l', ends[0]..ends[ends.len() - 1])?;
        let leaf = |pair: &[u64]| {
            octets[(pair[0] - ends[0]) as usize..(pair[1] - ends[0]) as usize].to_vec()
        };
        Ok(ends.windows(2).map(leaf).collect())
    }

    /// Writes its first `blocks` as segments, and gives them with their tail.
    pub fn convert(&self, blocks: u64, sealed: Sealed) -> Result<Stored, Error> {
        sealed.begin()?;
        let (mut stored, mut told) = (
            Stored::new(Arc::new(sealed), Tail::default()),
            Instant::now(),
        );
        for start in (0..blocks).step_by(256) {
            for (index, leaf) in (start..).zip(self.leaves(start..blocks.min(start + 256))?) {
                let entry = Entry::decode(&leaf)
                    .map_err(|violation| Error::Invalid(EntryIndex(index), violation))?;
                stored.push(&leaf, &entry, Entry::leaf_hash(&leaf))?;
            }
            if told.elapsed() > Duration::from_secs(2) {
                tracing::info!("converting the store of format 1: {start} of {blocks} blocks");
                told = Instant::now();
            }
        }
        Ok(stored)
    }

    fn get(&self, key: &[u8]) -> Result<Vec<u8>, Error> {
        match self {
            Self::Copy(database) => database.get(key),
            Self::Running(client) => client.get(key),
        }
    }

    fn column(&self, letter: u8, range: Range<u64>) -> Result<Vec<u8>, Error> {
        let (mut octets, mut at) = (Vec::new(), range.start);
        while at < range.end {
            let (number, start) = (at / PAGE, at % PAGE);
            let count = (range.end - at).min(PAGE - start);
            let page = self.get(&[&[letter, 0, 0], &number.to_be_bytes()[..]].concat())?;
            let short = || {
                Error::Damaged(format!(
                    "page {}{number} is missing or short",
                    char::from(letter)
                ))
            };
            octets.extend(
                page.get(start as usize..(start + count) as usize)
                    .ok_or_else(short)?,
            );
            at += count;
        }
        Ok(octets)
    }
}
