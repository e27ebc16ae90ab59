//! The one writer of a data folder, which a gateway's store and a mirror's replica both are.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use super::database::Database;
use super::folder::{self, DATABASE, Folder};
use super::index::{Changes, Indexer};
use super::reader::Published;
use super::socket;
use super::table::{Key, Table};
use super::tag::Tagger;
use super::view::Stored;
use crate::history::{Entry, EntryIndex, MAX_LEAF, State, Violation};
use crate::ledger::tlog::tree::{self, Frontier, Tree};
use crate::ledger::{Checkpoint, Error, Reader, VerifierKey, View};

/// A snapshot follows this many octets of leaves, or its own length if that is more. This
/// bounds both the replay at start-up and the share of the writes that snapshots take.
const SNAPSHOT_INTERVAL: u64 = 1 << 20;

pub(crate) struct Writer {
    _socket: Option<socket::Server>,
    folder: Folder,
    key: VerifierKey,
    published: Arc<Published>,
    stopped: bool,
    pub database: Arc<Database>,
    pub tagger: Tagger,
    pub end: End,
}

/// Where the ledger stands, with what is about to be written.
#[derive(Clone)]
pub(crate) struct End {
    pub state: State,
    pub indexer: Indexer,
    /// The length of the leaves at which the next snapshot is due.
    next_snapshot: u64,
}

impl Writer {
    /// Opens the ledger in a folder, and makes both if need be. `vouch` gives the checkpoint for
    /// all that is stored, if there is one yet.
    pub fn open(
        folder: &Folder,
        (key, tagger): (VerifierKey, Tagger),
        vouch: impl FnOnce(&Self) -> Result<Option<Checkpoint>, Error>,
    ) -> Result<Self, Error> {
        folder.create()?;
        let lock = folder.lock()?;
        if !folder.has_ledger()? {
            folder.begin()?;
            let database = Database::open(folder, &lock)?;
            let mut batch = sled::Batch::default();
            batch.insert(&Key::HEAD.0, tagged_head(&tagger, &Frontier::default()));
            database.apply(batch)?;
            database.sync(folder)?;
            folder.sync_all(&folder.path().join(DATABASE))?;
            folder.finish(&key)?;
            return Self::resume(folder, (key, tagger), database, None)?.start(vouch);
        } else if folder.key()? != key {
            return Err(Error::WrongKey(folder.path().to_owned()));
        }
        let signed = folder
            .checkpoint(&key)
            .map_err(|error| Error::Damaged(error.to_string()))?;
        Database::check_present(folder)?;
        undoing_damage(folder, || {
            let database = Database::open(folder, &lock)?;
            Self::resume(folder, (key, tagger), database, signed)?.start(vouch)
        })
    }

    /// Checks the end of the stored ledger against the last checkpoint, and folds its state.
    fn resume(
        folder: &Folder,
        (key, tagger): (VerifierKey, Tagger),
        database: Database,
        signed: Option<Checkpoint>,
    ) -> Result<Self, Error> {
        let database = Arc::new(database);
        let stored = Stored(database.clone());
        let size = stored.size_covering(signed.as_ref().map_or(0, Checkpoint::size))?;
        let tree = Frontier::load(&stored, size)?;
        // Blocks beyond the checkpoint are from a commit that was cut short after its sync.
        let tagged = database
            .get(Key::HEAD)?
            .is_some_and(|head| head == tagged_head(&tagger, &tree));
        let vouched = match signed.as_ref().map(Checkpoint::head) {
            Some((old, root)) if old < size => tagged && stored.hash(0..old)? == root,
            Some((_, root)) => tree.root() == root,
            None => tagged,
        };
        if !vouched {
            return Err(Error::Damaged(
                "its blocks are not those that this gateway wrote".into(),
            ));
        }
        let (state, replayed) = fold(&stored, &tagger, &tree)?;
        let (octets, events) = stored.end_of(size)?;
        if events != state.next_event().0 {
            return Err(Error::Damaged("its count of events is wrong".into()));
        }

        // After a kill, what was just read may still be in the kernel's cache alone.
        database.sync(folder)?;
        folder.sync_all(&folder.path().join(DATABASE))?;
        Ok(Self {
            _socket: None,
            folder: folder.clone(),
            key,
            published: Arc::default(),
            stopped: false,
            database,
            tagger,
            end: End {
                state,
                indexer: Indexer {
                    tree,
                    octets,
                    events,
                },
                next_snapshot: octets + SNAPSHOT_INTERVAL.saturating_sub(replayed),
            },
        })
    }

    fn start(
        mut self,
        vouch: impl FnOnce(&Self) -> Result<Option<Checkpoint>, Error>,
    ) -> Result<Self, Error> {
        if let Some(checkpoint) = vouch(&self)? {
            self.publish(checkpoint)?;
        }
        self._socket = socket::Server::start(self.folder.path(), &self.database)
            .inspect_err(|error| {
                tracing::warn!("other processes cannot read the ledger by --data: {error}")
            })
            .ok();
        Ok(self)
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    pub fn key(&self) -> &VerifierKey {
        &self.key
    }

    pub fn reader(&self) -> Reader {
        Reader::of_store(self.published.clone())
    }

    /// Runs `change`. If that fails, what is on the disk is unknown, so no other is run.
    pub fn change(
        &mut self,
        change: impl FnOnce(&mut Self) -> Result<(), Error>,
    ) -> Result<(), Error> {
        if std::mem::replace(&mut self.stopped, true) {
            return Err(Error::Stopped);
        }
        change(self)?;
        self.stopped = false;
        Ok(())
    }

    /// Applies a batch, all or nothing. On return it is on the disk.
    pub fn write(&self, batch: sled::Batch) -> Result<(), Error> {
        self.database.apply(batch)?;
        self.database.sync(&self.folder)
    }

    /// Makes the checkpoint of all that is written durable, and then shows it to readers.
    pub fn publish(&self, checkpoint: Checkpoint) -> Result<(), Error> {
        self.folder.publish(&checkpoint)?;
        self.published.set(View::new(
            Stored(self.database.clone()),
            self.key.clone(),
            checkpoint,
            self.end.indexer.events,
            self.end.state.site().cloned(),
        ));
        Ok(())
    }
}

impl End {
    /// Checks entries, each with its leaf, and moves past them. Gives the writes that add them.
    /// After an error it is of no further use.
    pub fn append<'a>(
        &mut self,
        (database, tagger): (&Database, &Tagger),
        entries: impl IntoIterator<Item = (&'a Entry, impl AsRef<[u8]>)>,
    ) -> Result<sled::Batch, Error> {
        let (mut changes, before) = (Changes::new(database), self.indexer.octets);
        for (entry, leaf) in entries {
            let (index, leaf) = (self.state.next_entry(), leaf.as_ref());
            if leaf.len() > MAX_LEAF {
                return Err(Error::Invalid(index, Violation::TooLong));
            }
            let hash = Entry::leaf_hash(leaf);
            self.state
                .apply(entry, hash)
                .map_err(|violation| Error::Invalid(index, violation))?;
            self.indexer.push(&mut changes, leaf, entry, hash)?;
        }
        let mut writes = changes.into_batch();
        if self.indexer.octets > before {
            writes.insert(&Key::HEAD.0, tagged_head(tagger, &self.indexer.tree));
        }
        if self.indexer.octets >= self.next_snapshot {
            let length = tagger.save_snapshot(&self.state, &mut writes);
            self.next_snapshot = self.indexer.octets + SNAPSHOT_INTERVAL.max(length);
        }
        Ok(writes)
    }
}

fn tagged_head(tagger: &Tagger, tree: &Frontier) -> Vec<u8> {
    tagger.tag(
        &Key::HEAD.0,
        &[&tree.size().to_be_bytes()[..], &tree.root()].concat(),
    )
}

/// The state at the end of `tree`, and the octets of leaves that were replayed to reach it.
fn fold(stored: &Stored, tagger: &Tagger, tree: &Frontier) -> Result<(State, u64), Error> {
    let size = tree.size();
    let snapshot = tagger
        .snapshot(&*stored.0)
        .filter(|state| state.next_entry().0 <= size);
    let (mut state, mut replayed) = (snapshot.unwrap_or_default(), 0);
    while state.next_entry().0 < size {
        let start = state.next_entry().0;
        for (index, leaf) in (start..).zip(stored.leaves(start..size.min(start + 256))?.iter()) {
            Entry::decode(leaf)
                .and_then(|entry| state.apply(&entry, Entry::leaf_hash(leaf)))
                .map_err(|violation| {
                    Error::Damaged(Error::Invalid(EntryIndex(index), violation).to_string())
                })?;
            replayed += leaf.len() as u64;
        }
    }
    // Each leaf holds the hash of the one before, so the last vouches for all that were replayed.
    if let Some(last) = state.last() {
        let path = stored.inclusion(last.index.0, size)?;
        if !tree::includes((size, tree.root()), (last.index.0, last.hash), &path) {
            return Err(Error::Damaged(format!(
                "block {} is not the one in the tree",
                last.index
            )));
        }
    }
    Ok((state, replayed))
}

/// sled takes damage for a torn write, and erases all that follows it. So its files are copied
/// before they are opened, and put back if the store turns out to be damaged.
fn undoing_damage<T>(folder: &Folder, open: impl FnOnce() -> Result<T, Error>) -> Result<T, Error> {
    let (path, spare) = (
        folder.path().join(DATABASE),
        folder.path().join("ledger.spare"),
    );
    folder::remove_folder(&spare)?;
    if let Err(error) = folder::copy_folder(&path, &spare) {
        tracing::warn!(
            "opening the store without a spare copy, for which there may be no room: {error}"
        );
        folder::remove_folder(&spare)?;
        return open();
    }
    let outcome = open();
    if let Err(Error::Damaged(_)) = outcome {
        folder.sync_all(&spare)?;
        folder::remove_folder(&path)?;
        fs::rename(&spare, &path).map_err(Error::at(&path))?;
        folder.sync(folder.path())?;
    }
    folder::remove_folder(&spare)?;
    outcome
}
