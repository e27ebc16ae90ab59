//! The one writer of a data folder, which a gateway's store and a mirror's replica both are.
//!
//! A commit goes to sled. Sealing writes a manifest with all that sled has, and starts a new
//! database. That happens at the start, after each segment, when sled is full, and at the end.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use super::folder::{self, Folder, Format, SEALED};
use super::live::Live;
use super::scratch::Scratch;
use super::scrub::Scrub;
use super::sealed::files::{MANIFEST, Sealed};
use super::sealed::manifest::{HEAD, Manifest, Records};
use super::sealed::tail::Tail;
use super::socket;
use super::stored::Stored;
use super::tag::Tagger;
use super::version_1::{self, Version1};
use super::view::{Published, require_blocks};
use crate::history::{Entry, EntryIndex, Hash, MAX_LEAF, State, Violation};
use crate::ledger::tlog::tree::{Frontier, Tree};
use crate::ledger::{Checkpoint, Error, Reader, VerifierKey, View};

pub struct Writer {
    _helpers: (Option<socket::Server>, Option<Scrub>),
    folder: Folder,
    key: VerifierKey,
    published: Arc<Published>,
    /// Whether the disk may differ from what is in memory.
    stopped: bool,
    stored: Stored,
    live: Option<Live>,
    /// What the manifest has: the number of the database, and of segments.
    generation: (Option<u64>, usize),
    checkpoint: Option<Checkpoint>,
    pub records: Records,
    pub tagger: Tagger,
    pub end: End,
    _lock: File,
}

/// Where the ledger stands, with what is about to be written.
#[derive(Clone, Default)]
pub struct End {
    pub state: State,
    pub tree: Frontier,
}

/// An entry that [`End`] has moved past, with its leaf and hash.
pub struct Checked<'a>(&'a Entry, &'a [u8], Hash);

/// What a folder holds, before it has been checked.
struct Contents {
    stored: Stored,
    snapshot: Vec<u8>,
    records: Records,
    live: Option<u64>,
    /// The leaves that only sled has.
    recent: Vec<Vec<u8>>,
}

impl Writer {
    /// Opens the ledger in a folder, and makes both if need be. `vouch` gives the checkpoint for
    /// all that is stored, if there is one yet. A ledger that is refused stays as it was.
    pub fn open(
        folder: &Folder,
        (key, tagger): (VerifierKey, Tagger),
        vouch: impl FnOnce(&Self) -> Result<Option<Checkpoint>, Error>,
    ) -> Result<Self, Error> {
        folder.create()?;
        let (lock, format) = (folder.lock()?, folder.format()?);
        let signed = match format {
            None => None,
            Some(_) if folder.key()? != key => {
                return Err(Error::WrongKey(folder.path().to_owned()));
            }
            Some(_) => {
                (folder.checkpoint(&key)).map_err(|error| Error::Damaged(error.to_string()))?
            }
        };
        let signed = signed.as_ref().map(Checkpoint::head);
        let contents = match format {
            None => Contents::begin(folder, &tagger)?,
            Some(Format::One) => Contents::convert(folder, signed.map_or(0, |head| head.0))?,
            Some(Format::Two) => Contents::read(folder)?,
        };
        let mut writer = Self {
            _helpers: (None, None),
            folder: folder.clone(),
            key,
            published: Arc::default(),
            stopped: true,
            stored: contents.stored,
            live: None,
            generation: (contents.live, 0),
            checkpoint: None,
            records: contents.records,
            tagger,
            end: End::default(),
            _lock: lock,
        };
        let started = writer.resume(&contents.snapshot, &contents.recent, signed, vouch);
        if started.is_err() && format == Some(Format::One) {
            Self::undo_conversion(folder);
        }
        started?;
        if format != Some(Format::Two) {
            folder.finish(&writer.key)?;
        }
        for name in version_1::DATABASES {
            folder::remove_folder(&folder.path().join(name))?;
        }
        if format == Some(Format::One) {
            tracing::info!("the store now has format 2");
        }
        if let Some(checkpoint) = writer.checkpoint.clone() {
            writer.publish(checkpoint)?;
        }
        let socket = socket::Server::start(folder.path(), writer.published.clone());
        let socket = socket.inspect_err(|error| {
            tracing::warn!("other processes cannot read the ledger by --data: {error}")
        });
        let scrub = Scrub::start(writer.published.clone());
        let scrub =
            scrub.inspect_err(|error| tracing::warn!("the store is not being scrubbed: {error}"));
        (writer._helpers, writer.stopped) = ((socket.ok(), scrub.ok()), false);
        Ok(writer)
    }

    fn undo_conversion(folder: &Folder) {
        let _ = folder::remove_folder(&folder.path().join(SEALED));
        let _ = Live::remove_others(folder, None);
    }

    /// Folds the state, checks the end of the ledger against the `signed` one, and then seals it.
    fn resume(
        &mut self,
        snapshot: &[u8],
        recent: &[Vec<u8>],
        signed: Option<(u64, Hash)>,
        vouch: impl FnOnce(&Self) -> Result<Option<Checkpoint>, Error>,
    ) -> Result<(), Error> {
        let tree = self.stored.tail().tree.clone();
        self.end = match self.tagger.state(snapshot, &tree.root()) {
            Some(state) => End { state, tree },
            None => End::replay(&self.stored, &tree)?,
        };
        let (first, old) = (self.end.tree.size(), signed.map_or(0, |head| head.0));
        require_blocks(first + recent.len() as u64, old)?;
        let entries = decode(first, recent).map_err(as_damage)?;
        let mut entries = entries.iter().zip(recent.iter().map(Vec::as_slice));
        let signed_entries = entries.by_ref().take(old.saturating_sub(first) as usize);
        let mut checked = self.end.append(signed_entries).map_err(as_damage)?;
        let old_root = match old < first {
            true => self.stored.hash(0..old)?,
            false => self.end.tree.root(),
        };
        checked.extend(self.end.append(entries).map_err(as_damage)?);
        // Blocks beyond the checkpoint are from a commit that was cut short after its sync.
        let is_ours = self.records.get(HEAD) == Some(&self.tagger.head(&self.end.tree));
        let vouched = match signed {
            Some((_, root)) => old_root == root && (old == self.end.tree.size() || is_ours),
            None => is_ours,
        };
        if !vouched {
            return Err(Error::Damaged(
                "its blocks are not those that this gateway wrote".into(),
            ));
        }
        self.checkpoint = vouch(self)?;
        self.push(&checked)?;
        self.seal(true)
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
        if self.stored.tail().segments.len() > self.generation.1
            || self.live.as_ref().is_some_and(Live::is_full)
        {
            self.seal(true)?;
        }
        self.stopped = false;
        Ok(())
    }

    /// Adds the entries that `end` has moved past, and changes records, all or nothing. On return
    /// that is on the disk.
    pub fn write(
        &mut self,
        entries: &[Checked<'_>],
        mut changes: Vec<(Vec<u8>, Option<Vec<u8>>)>,
    ) -> Result<(), Error> {
        if !entries.is_empty() {
            changes.push((HEAD.to_vec(), Some(self.tagger.head(&self.end.tree))));
        }
        let (live, leaves) = (
            self.live.as_mut().ok_or(Error::Stopped)?,
            entries.iter().map(|entry| entry.1),
        );
        live.commit(&self.folder, leaves, &mut self.records, changes)?;
        self.push(entries)
    }

    /// Makes the checkpoint of all that is written durable, and then shows it to readers.
    pub fn publish(&mut self, checkpoint: Checkpoint) -> Result<(), Error> {
        self.folder.publish(&checkpoint)?;
        self.checkpoint = Some(checkpoint.clone());
        let (events, site) = (
            self.end.state.next_event().0,
            self.end.state.site().cloned(),
        );
        self.published.set(View::new(
            self.stored.clone(),
            self.key.clone(),
            checkpoint,
            events,
            site,
        ));
        Ok(())
    }

    fn push(&mut self, entries: &[Checked<'_>]) -> Result<(), Error> {
        (entries.iter())
            .try_for_each(|&Checked(entry, leaf, hash)| self.stored.push(leaf, entry, hash))
    }

    /// The old database counts until the new manifest has its name, and the new one from then on.
    fn seal(&mut self, goes_on: bool) -> Result<(), Error> {
        let number = goes_on.then(|| self.generation.0.map_or(0, |number| number.wrapping_add(1)));
        let create =
            |number| Live::create(&self.folder, number, self.end.tree.size(), &self.records);
        self.live = number.map(create).transpose()?;
        let manifest = Manifest {
            tail: self.stored.tail().clone(),
            key: self.key.to_string(),
            checkpoint: self.checkpoint.iter().map(Checkpoint::to_string).collect(),
            records: self.records.clone(),
            snapshot: self.tagger.snapshot(&self.end.state, &self.end.tree.root()),
            live: number,
        };
        self.stored.sealed.write(MANIFEST, &manifest.encode())?;
        self.generation = (number, manifest.tail.segments.len());
        Live::remove_others(&self.folder, number)
    }
}

/// After a clean stop every octet of the ledger and the journal is under parity.
impl Drop for Writer {
    fn drop(&mut self) {
        if !self.stopped
            && let Err(error) = self.seal(false)
        {
            tracing::warn!("the store is left for the next start to seal: {error}");
        }
    }
}

impl Contents {
    fn of(stored: Stored, records: Records) -> Self {
        Self {
            stored,
            snapshot: Vec::new(),
            records,
            live: None,
            recent: Vec::new(),
        }
    }

    fn begin(folder: &Folder, tagger: &Tagger) -> Result<Self, Error> {
        folder.begin()?;
        let sealed = Sealed::new(folder);
        sealed.begin()?;
        let records = [(HEAD.to_vec(), tagger.head(&Frontier::default()))].into();
        Ok(Self::of(
            Stored::new(Arc::new(sealed), Tail::default()),
            records,
        ))
    }

    /// Until the `format` file is replaced, the old database counts, and this starts afresh.
    fn convert(folder: &Folder, signed: u64) -> Result<Self, Error> {
        tracing::info!(
            "converting the store in {} from format 1, with its {signed} blocks",
            folder.path().display()
        );
        let old = Version1::open(folder, signed, || Scratch::within(folder, "copy"))?;
        let (blocks, records) = (old.blocks()?, old.records()?);
        require_blocks(blocks, signed)?;
        let stored = old
            .convert(blocks, Sealed::new(folder))
            .inspect_err(|_| Writer::undo_conversion(folder));
        Ok(Self::of(stored.map_err(as_damage)?, records))
    }

    fn read(folder: &Folder) -> Result<Self, Error> {
        let sealed = Arc::new(Sealed::new(folder));
        let Manifest {
            tail,
            mut records,
            snapshot,
            live,
            ..
        } = sealed.manifest()?;
        let mut recent = Vec::new();
        if let Some(number) = live {
            // After a kill, the manifest's new name may be in the kernel's cache alone.
            folder.sync(&folder.path().join(SEALED))?;
            let recovered = Live::recover(folder, number, Scratch::within(folder, "copy")?)?;
            match (recovered.contents, recovered.damage) {
                (Some(contents), None) => (records, _, recent) = contents,
                (_, damage) => return Err(Error::Damaged(damage.unwrap_or_default())),
            }
        }
        Ok(Self {
            stored: Stored::new(sealed, tail),
            snapshot,
            records,
            live,
            recent,
        })
    }
}

impl End {
    /// Checks entries, each with its leaf, and moves past them. After an error it is of no further use.
    pub fn append<'a>(
        &mut self,
        entries: impl IntoIterator<Item = (&'a Entry, &'a [u8])>,
    ) -> Result<Vec<Checked<'a>>, Error> {
        let check = |(entry, leaf): (&'a Entry, &'a [u8])| {
            let (index, hash) = (self.state.next_entry(), Entry::leaf_hash(leaf));
            if leaf.len() > MAX_LEAF {
                return Err(Error::Invalid(index, Violation::TooLong));
            }
            self.state
                .apply_stored(entry, leaf, hash)
                .map_err(|violation| Error::Invalid(index, violation))?;
            self.tree.push(hash);
            Ok(Checked(entry, leaf, hash))
        };
        entries.into_iter().map(check).collect()
    }

    /// Without a snapshot, as after an import, the state comes from all the leaves of `tree`.
    fn replay(stored: &Stored, tree: &Frontier) -> Result<Self, Error> {
        let mut end = Self::default();
        for start in (0..tree.size()).step_by(256) {
            let leaves = stored.leaves(start..tree.size().min(start + 256))?;
            let leaves: Vec<_> = leaves.iter().collect();
            let entries = decode(start, &leaves).map_err(as_damage)?;
            end.append(entries.iter().zip(leaves)).map_err(as_damage)?;
        }
        let mismatch = || Error::Damaged("its blocks are not those of its tree".into());
        Some(end)
            .filter(|end| end.tree == *tree)
            .ok_or_else(mismatch)
    }
}

/// The entries of the leaves from block `first` on.
pub fn decode(first: u64, leaves: &[impl AsRef<[u8]>]) -> Result<Vec<Entry>, Error> {
    let decode = |(index, leaf): (u64, &[u8])| {
        Entry::decode(leaf).map_err(|violation| Error::Invalid(EntryIndex(index), violation))
    };
    (first..)
        .zip(leaves.iter().map(AsRef::as_ref))
        .map(decode)
        .collect()
}

/// A stored block was valid when it was written.
fn as_damage(error: Error) -> Error {
    match error {
        Error::Invalid(_, Violation::Version(_) | Violation::Extension(_)) => error,
        Error::Invalid(..) | Error::Altered(..) => Error::Damaged(error.to_string()),
        other => other,
    }
}
