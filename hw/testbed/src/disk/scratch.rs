//! A disk for runs whose ledger would not fit in memory.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use tiot_gateway::history::{Archive, Batch, Entry, EntryIndex, Journal};

use super::{Disk, Stored, update};
use crate::Failure;

/// So many entries go to the file, and come back, at a time.
const PAGE: usize = 64;
/// So many of the newest stay in memory too, which is about as far as a gateway reads back.
const RECENT: usize = 1024;

/// A disk in temporary files, which vanish with its last clone. Clones share their contents.
#[derive(Clone, Debug)]
pub struct ScratchDisk(Arc<Mutex<Contents>>);

#[derive(Debug)]
struct Contents {
    /// Each entry of each full page, as a 32-bit length and a leaf.
    leaves: File,
    /// For each full page, where it starts in `leaves` and how long it is, in 64 bits each.
    pages: File,
    count: u64,
    recent: VecDeque<Arc<Entry>>,
    /// The page that was last read, and its number.
    read: Option<(u64, Vec<Arc<Entry>>)>,
    journal: Journal,
}

impl ScratchDisk {
    /// An empty disk in the system's folder for temporary files.
    pub fn new() -> io::Result<Self> {
        Ok(Self(Arc::new(Mutex::new(Contents {
            leaves: tempfile::tempfile()?,
            pages: tempfile::tempfile()?,
            count: 0,
            recent: VecDeque::with_capacity(RECENT),
            read: None,
            journal: Journal::new(),
        }))))
    }

    /// The ledger, read as it is needed.
    pub fn entries(&self) -> impl Iterator<Item = Result<Arc<Entry>, Failure>> {
        (0..).map_while(|index| self.contents().get(index).transpose())
    }

    fn contents(&self) -> MutexGuard<'_, Contents> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Contents {
    fn push(&mut self, entry: Entry) -> io::Result<()> {
        if self.recent.len() == RECENT {
            self.recent.pop_front();
        }
        self.recent.push_back(Arc::new(entry));
        self.count += 1;
        if !self.count.is_multiple_of(PAGE as u64) {
            return Ok(());
        }
        let mut page = Vec::new();
        for entry in self.recent.range(self.recent.len() - PAGE..) {
            let leaf = entry.encode();
            page.extend((leaf.len() as u32).to_le_bytes());
            page.extend(leaf);
        }
        let place = [self.leaves.seek(SeekFrom::End(0))?, page.len() as u64];
        self.leaves.write_all(&page)?;
        self.pages.seek(SeekFrom::End(0))?;
        self.pages
            .write_all(place.map(u64::to_le_bytes).as_flattened())
    }

    fn get(&mut self, index: u64) -> Result<Option<Arc<Entry>>, Failure> {
        if let Some(position) = index.checked_sub(self.count - self.recent.len() as u64) {
            let position = usize::try_from(position).unwrap_or(usize::MAX);
            return Ok(self.recent.get(position).cloned());
        }
        let (number, position) = (index / PAGE as u64, index % PAGE as u64);
        let page = match self.read.take() {
            Some((last, page)) if last == number => page,
            _ => self.read_page(number)?,
        };
        let (_, page) = self.read.insert((number, page));
        Ok(page.get(position as usize).cloned())
    }

    fn read_page(&mut self, number: u64) -> Result<Vec<Arc<Entry>>, Failure> {
        let mut place = [[0; 8]; 2];
        self.pages.seek(SeekFrom::Start(16 * number))?;
        self.pages.read_exact(place.as_flattened_mut())?;
        let [start, length] = place.map(u64::from_le_bytes);
        let mut page = vec![0; length.try_into()?];
        self.leaves.seek(SeekFrom::Start(start))?;
        self.leaves.read_exact(&mut page)?;

        let (mut entries, mut rest) = (Vec::with_capacity(PAGE), &page[..]);
        while let Some((length, tail)) = rest.split_first_chunk() {
            let parts = tail.split_at_checked(u32::from_le_bytes(*length) as usize);
            let (leaf, tail) = parts.ok_or("a page of the scratch disk is cut short")?;
            entries.push(Arc::new(Entry::decode(leaf)?));
            rest = tail;
        }
        Ok(entries)
    }
}

impl Archive for ScratchDisk {
    fn entry(&self, index: EntryIndex) -> Option<Arc<Entry>> {
        self.contents().get(index.0).ok()?
    }
}

impl Disk for ScratchDisk {
    fn open(&mut self) -> Result<Stored, Failure> {
        let journal = self.contents().journal.clone();
        Stored::replay(self.entries(), journal, self.clone())
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Failure> {
        let mut contents = self.contents();
        for entry in &batch.entries {
            contents.push(entry.clone())?;
        }
        update(&mut contents.journal, batch);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use tiot_gateway::history::{Body, UnixTime};

    use super::*;

    #[test]
    fn every_entry_comes_back_in_any_order_and_between_writes() {
        let entry = |index: u64| Entry {
            previous: [0; 32],
            time: UnixTime(index),
            body: Body::Recovery("x".repeat(index as usize % 200)),
        };
        let mut disk = ScratchDisk::new().unwrap();
        for index in 0..3000 {
            let batch = Batch {
                entries: vec![entry(index)],
                ..Batch::default()
            };
            disk.write(&batch).unwrap();
            let old = index * 7919 % 3001 % (index + 1);
            assert_eq!(*disk.entry(EntryIndex(old)).unwrap(), entry(old));
            assert_eq!(disk.entry(EntryIndex(index + 1)), None);
        }
        let all = disk.entries().map(|read| Entry::clone(&read.unwrap()));
        assert!(all.eq((0..3000).map(entry)));
    }
}
