//! Reading a ledger, whether this process writes it, another does, or none.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::database::Database;
use super::folder::{Folder, Patience};
use super::socket;
use super::view::Stored;
use crate::history::{Archive, Entry, EntryIndex, Hash};
use crate::ledger::{Checkpoint, Error, View};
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

/// A store's newest view.
#[derive(Default)]
pub(crate) struct Published(Mutex<Option<Arc<View>>>);

/// The way to the writer, if there is one.
type Connection = Option<Arc<socket::Client>>;

/// Follows a folder as gateways come and go.
struct Follower {
    folder: Folder,
    last: Mutex<Option<(Arc<View>, Connection)>>,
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

impl Published {
    pub fn set(&self, view: View) {
        *lock(&self.0) = Some(Arc::new(view));
    }

    fn view(&self) -> Result<Arc<View>, Error> {
        let view = lock(&self.0).clone();
        view.ok_or_else(|| Error::NotFound("nothing of this ledger has arrived yet".into()))
    }
}

impl Follower {
    fn view(&self) -> Result<Arc<View>, Error> {
        let mut last = lock(&self.last);
        if let Some((view, client)) = &*last
            && client.as_ref().is_none_or(|client| client.is_connected())
            && self
                .folder
                .checkpoint(view.key())
                .is_ok_and(|now| now.as_ref() == Some(view.checkpoint()))
        {
            return Ok(view.clone());
        }
        // An old copy of the database goes before a new one is made.
        let client = last
            .take()
            .and_then(|(_, client)| client)
            .filter(|client| client.is_connected());
        let (view, client) = self.load(client)?;
        Ok(last.insert((Arc::new(view), client)).0.clone())
    }

    fn load(&self, mut client: Connection) -> Result<(View, Connection), Error> {
        let (folder, patience) = (&self.folder, Patience::new(WRITER_PATIENCE));
        loop {
            if let Some((signed, copy)) =
                folder.while_idle(|| Ok((self.signed()?, Database::copy(folder)?)))?
            {
                let stored = Stored(Arc::new(Database::open_copy(copy)?));
                return Ok((View::load(stored, signed.0, signed.1)?, None));
            }
            if let Some(client) = client
                .take()
                .or_else(|| socket::Client::connect(folder.path()).ok().map(Arc::new))
            {
                let (key, checkpoint) = self.signed()?;
                match View::load(Stored(client.clone()), key, checkpoint) {
                    Err(Error::Disconnected(_)) => {}
                    view => return Ok((view?, Some(client))),
                }
            }
            if !patience.wait() {
                return Err(Error::InUse(folder.path().to_owned()));
            }
        }
    }

    fn signed(&self) -> Result<(crate::ledger::VerifierKey, Checkpoint), Error> {
        if !self.folder.has_ledger()? {
            return Err(Error::Absent(self.folder.path().to_owned(), "ledger"));
        }
        let key = self.folder.key()?;
        let unsigned = || {
            Error::Evidence(
                "the store has no checkpoint; the gateway signs one when it starts".into(),
            )
        };
        let checkpoint = self.folder.checkpoint(&key)?.ok_or_else(unsigned)?;
        Ok((key, checkpoint))
    }
}
