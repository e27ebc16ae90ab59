//! Reading a ledger, whether this process writes it, another does, or none.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::folder::{Folder, Format, Patience};
use super::live::Live;
use super::scratch::Scratch;
use super::sealed::files::Sealed;
use super::sealed::manifest::Manifest;
use super::socket;
use super::stored::Stored;
use super::version_1::Version1;
use super::view::{Published, require_blocks};
use crate::history::{Archive, Entry, EntryIndex, Hash};
use crate::ledger::{Checkpoint, Error, VerifierKey, View};
use crate::lock;

/// How long a writer may take to start answering, or to let go of the folder.
const WRITER_PATIENCE: Duration = Duration::from_secs(30);

/// Gives views of a ledger. It needs no secret, and never shows what is not durable.
#[derive(Clone)]
pub struct Reader(Source);

#[derive(Clone)]
enum Source {
    Store(Arc<Published>),
    Folder(Arc<Follower>),
}

/// Follows a folder as gateways come and go.
struct Follower {
    folder: Folder,
    last: Mutex<Option<Arc<View>>>,
}

impl Reader {
    /// Reads a data folder without changing it. A gateway may be running on it, or start later.
    pub fn open(path: &Path) -> Result<Self, Error> {
        let follower = Follower {
            folder: Folder::new(path),
            last: Mutex::new(None),
        };
        follower.view()?;
        Ok(Self(Source::Folder(Arc::new(follower))))
    }

    pub(crate) fn of_store(published: Arc<Published>) -> Self {
        Self(Source::Store(published))
    }

    /// The ledger as it is now.
    pub fn view(&self) -> Result<Arc<View>, Error> {
        match &self.0 {
            Source::Store(published) => published.view(),
            Source::Folder(follower) => follower.view(),
        }
    }
}

impl Archive for Reader {
    fn entry(&self, index: EntryIndex) -> Option<Arc<Entry>> {
        match self.view().and_then(|view| view.entry(index)) {
            Ok(entry) => Some(Arc::new(entry)),
            Err(Error::NotFound(_)) => None,
            Err(error) => {
                tracing::error!("cannot read block {index}: {error}");
                None
            }
        }
    }

    fn leaf_hash(&self, index: EntryIndex) -> Option<Hash> {
        let leaf = self.view().and_then(|view| view.leaf(index));
        let leaf = leaf.inspect_err(|error| tracing::error!("cannot read block {index}: {error}"));
        Some(Entry::leaf_hash(&leaf.ok()?))
    }
}

impl Follower {
    fn view(&self) -> Result<Arc<View>, Error> {
        let mut last = lock(&self.last);
        let is_current = |view: &Arc<View>| {
            let now = self.folder.checkpoint(view.key());
            now.is_ok_and(|now| now.as_ref() == Some(view.checkpoint()))
        };
        let view = match last.take().filter(is_current) {
            Some(view) => view,
            None => Arc::new(self.load()?),
        };
        Ok(last.insert(view).clone())
    }

    fn load(&self) -> Result<View, Error> {
        let (folder, patience) = (&self.folder, Patience::new(WRITER_PATIENCE));
        loop {
            if let Some(view) = folder.while_idle(|| idle_view(folder))? {
                return Ok(view);
            }
            if let Ok(client) = socket::Client::connect(folder.path()) {
                match running_view(folder, client) {
                    Err(Error::Disconnected(_)) => {}
                    view => return view,
                }
            }
            if !patience.wait() {
                return Err(Error::InUse(folder.path().to_owned()));
            }
        }
    }
}

/// Reads a folder that no writer can change meanwhile.
pub(crate) fn idle_view(folder: &Folder) -> Result<View, Error> {
    let (format, key, checkpoint) = signed(folder)?;
    if format == Format::One {
        let old = Version1::open(folder, checkpoint.size(), Scratch::temporary)?;
        return converted_view(&old, old.blocks()?, key, checkpoint);
    }
    let sealed = Arc::new(Sealed::new(folder));
    let (Manifest { mut tail, live, .. }, mut live_damage) = (sealed.manifest()?, None);
    if let Some(number) = live {
        let recovered = Live::recover(folder, number, Scratch::temporary()?)?;
        let mut leaves = recovered.contents.iter().flat_map(|contents| &contents.2);
        leaves.try_for_each(|leaf| tail.push_leaf(leaf))?;
        live_damage = recovered.damage;
    }
    let mut view = View::load(Stored::new(sealed, tail), key, checkpoint)?;
    view.live_damage = live_damage;
    Ok(view)
}

fn running_view(folder: &Folder, client: socket::Client) -> Result<View, Error> {
    let (format, key, checkpoint) = signed(folder)?;
    if format == Format::One {
        return converted_view(
            &Version1::Running(client),
            checkpoint.size(),
            key,
            checkpoint,
        );
    }
    let unreadable = || Error::Damaged("the gateway's answer is malformed".into());
    let manifest = Manifest::decode(&client.get(socket::NEWEST)?).ok_or_else(unreadable)?;
    // The file is written first, so it may be ahead of the writer's view for a moment.
    let checkpoint = match checkpoint.size() <= manifest.tail.tree.size() {
        true => checkpoint,
        false => manifest.checkpoint.parse()?,
    };
    checkpoint.check(&key)?;
    View::load(
        Stored::new(Arc::new(Sealed::new(folder)), manifest.tail),
        key,
        checkpoint,
    )
}

/// Only a writer converts a folder of format 1 for good.
fn converted_view(
    old: &Version1,
    blocks: u64,
    key: VerifierKey,
    checkpoint: Checkpoint,
) -> Result<View, Error> {
    require_blocks(blocks, checkpoint.size())?;
    let stored = old.convert(blocks, Sealed::temporary(Scratch::temporary()?));
    View::load(
        stored.map_err(|error| error.needing(blocks.saturating_mul(500)))?,
        key,
        checkpoint,
    )
}

fn signed(folder: &Folder) -> Result<(Format, VerifierKey, Checkpoint), Error> {
    let absent = || Error::Absent(folder.path().to_owned(), "ledger");
    let (format, key) = (folder.format()?.ok_or_else(absent)?, folder.key()?);
    let unsigned = || {
        Error::Evidence("the store has no checkpoint; the gateway signs one when it starts".into())
    };
    let checkpoint = folder.checkpoint(&key)?.ok_or_else(unsigned)?;
    Ok((format, key, checkpoint))
}
