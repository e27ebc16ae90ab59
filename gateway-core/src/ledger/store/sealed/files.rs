//! Reads and writes the sealed files. Damage that parity covers is mended in memory, and noted.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use super::manifest::Manifest;
use super::pages::{self, MAX_FILE, PAGE};
use super::segment::{Column, HEADER};
use crate::ledger::Error;
use crate::ledger::store::folder::{self, Folder, SEALED};
use crate::ledger::store::scratch::Scratch;
use crate::lock;

pub const MANIFEST: &str = "manifest";
/// The most octets and items that are kept in memory.
const CACHE: (usize, usize) = (6 << 20, 128);

/// What is kept in memory of a segment.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Piece {
    Header,
    Column(Column),
    /// All of one that needed mending.
    Whole,
}

type Cached = ((usize, Piece), Arc<Vec<u8>>);

/// The sealed files of one data folder.
pub struct Sealed {
    folder: Folder,
    /// The most recently used first.
    cache: Mutex<Vec<Cached>>,
    /// By file name.
    damage: Mutex<BTreeMap<String, String>>,
    _temporary: Option<Scratch>,
}

pub fn segment_name(number: usize) -> String {
    format!("{number:08}")
}

impl Sealed {
    pub fn new(folder: &Folder) -> Self {
        Self {
            folder: folder.clone(),
            cache: Mutex::default(),
            damage: Mutex::default(),
            _temporary: None,
        }
    }

    /// Files that go when this does, and so need no syncs.
    pub fn temporary(scratch: Scratch) -> Self {
        let folder = Folder::with_syncer(scratch.path(), Arc::new(|_| Ok(())));
        Self {
            _temporary: Some(scratch),
            ..Self::new(&folder)
        }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(SEALED).join(name)
    }

    /// Makes their folder, without any files that it had.
    pub fn begin(&self) -> Result<(), Error> {
        let path = self.folder.path().join(SEALED);
        folder::remove_folder(&path)?;
        fs::create_dir(&path).map_err(Error::at(&path))?;
        self.folder.sync(self.folder.path())
    }

    /// Writes a file durably, all or nothing.
    pub fn write(&self, name: &str, contents: &[u8]) -> Result<(), Error> {
        let too_large =
            || Error::TooLarge(format!("{} would be too large", self.path(name).display()));
        let file = pages::encode(name, contents).ok_or_else(too_large)?;
        self.folder.write(&format!("{SEALED}/{name}"), &file)?;
        lock(&self.damage).remove(name);
        Ok(())
    }

    /// A sentence for each file that was found damaged.
    pub fn damage(&self) -> Vec<String> {
        lock(&self.damage).values().cloned().collect()
    }

    pub fn is_damaged(&self, name: &str) -> bool {
        lock(&self.damage).contains_key(name)
    }

    pub fn manifest(&self) -> Result<Manifest, Error> {
        Manifest::decode(&self.whole(MANIFEST)?).ok_or_else(|| self.lost(MANIFEST, "is malformed"))
    }

    /// A file's contents. This checks all its pages, those of parity too.
    pub fn whole(&self, name: &str) -> Result<Vec<u8>, Error> {
        let path = self.path(name);
        let file = match read_despite_bad_sectors(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(self.lost(name, "is missing"));
            }
            file => file.map_err(Error::at(&path))?,
        };
        let decoded = pages::decode(name, &file);
        let decoded =
            decoded.ok_or_else(|| self.lost(name, "has more damage than its parity covers"))?;
        match decoded.damaged {
            0 => {}
            1 => _ = self.note(name, "has a damaged page, which its parity covers"),
            count => {
                _ = self.note(
                    name,
                    &format!("has {count} damaged pages, which its parity covers"),
                )
            }
        }
        Ok(decoded.contents)
    }

    /// All of a column.
    pub fn column(&self, number: usize, column: Column) -> Result<Arc<Vec<u8>>, Error> {
        self.cached((number, Piece::Column(column)), || {
            self.read(number, self.place(number, column)?)
        })
    }

    /// A range of a segment's leaves.
    pub fn leaves(&self, number: usize, range: Range<usize>) -> Result<Vec<u8>, Error> {
        let place = self.place(number, Column::Leaves)?;
        if range.start > range.end || range.end > place.len() {
            return Err(self.lost(&segment_name(number), "is malformed"));
        }
        self.read(number, place.start + range.start..place.start + range.end)
    }

    fn place(&self, number: usize, column: Column) -> Result<Range<usize>, Error> {
        let header = self.cached((number, Piece::Header), || self.read(number, 0..HEADER))?;
        let place = column
            .place(&header)
            .filter(|place| place.end as u64 <= MAX_FILE);
        place.ok_or_else(|| self.lost(&segment_name(number), "is malformed"))
    }

    fn read(&self, number: usize, range: Range<usize>) -> Result<Vec<u8>, Error> {
        let name = segment_name(number);
        let sound =
            File::open(self.path(&name)).and_then(|file| read_at(&file, pages::covering(&range)));
        if let Some(octets) = sound
            .ok()
            .and_then(|octets| pages::extract(&name, &range, &octets))
        {
            return Ok(octets);
        }
        let whole = self.cached((number, Piece::Whole), || self.whole(&name))?;
        let octets = whole.get(range).map(<[u8]>::to_vec);
        octets.ok_or_else(|| self.lost(&name, "is malformed"))
    }

    fn cached(
        &self,
        key: (usize, Piece),
        read: impl FnOnce() -> Result<Vec<u8>, Error>,
    ) -> Result<Arc<Vec<u8>>, Error> {
        let mut cache = lock(&self.cache);
        if let Some(position) = cache.iter().position(|(known, _)| *known == key) {
            cache[..=position].rotate_right(1);
            return Ok(cache[0].1.clone());
        }
        drop(cache);
        let octets = Arc::new(read()?);
        let (mut cache, mut total) = (lock(&self.cache), 0);
        cache.truncate(CACHE.1);
        cache.retain(|(_, octets)| {
            total += octets.len();
            total <= CACHE.0
        });
        cache.insert(0, (key, octets.clone()));
        Ok(octets)
    }

    fn note(&self, name: &str, problem: &str) -> String {
        let sentence = format!("{} {problem}", self.path(name).display());
        if lock(&self.damage)
            .insert(name.to_owned(), sentence.clone())
            .is_none()
        {
            tracing::warn!("the store is damaged: {sentence}");
        }
        sentence
    }

    fn lost(&self, name: &str, problem: &str) -> Error {
        Error::Damaged(self.note(name, problem))
    }
}

fn read_at(mut file: &File, range: Range<usize>) -> io::Result<Vec<u8>> {
    let mut octets = vec![0; range.len()];
    file.seek(SeekFrom::Start(range.start as u64))?;
    file.read_exact(&mut octets).map(|()| octets)
}

/// A page that the disk cannot give is read as zeros, which fail its checksum.
fn read_despite_bad_sectors(path: &Path) -> io::Result<Vec<u8>> {
    let metadata = path.metadata()?;
    if !metadata.is_file() {
        return Err(ErrorKind::NotFound.into());
    }
    let (file, length) = (File::open(path)?, metadata.len().min(MAX_FILE) as usize);
    read_at(&file, 0..length).or_else(|_| {
        let page = |start| read_at(&file, start..start + PAGE).unwrap_or_else(|_| vec![0; PAGE]);
        Ok((0..length).step_by(PAGE).flat_map(page).collect())
    })
}
