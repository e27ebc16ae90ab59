//! The ledger, its provenance and its API, as a caller of the library meets them.

#[cfg(feature = "http")]
mod api;
mod crashes;
mod formats;
mod history;
mod outside;
mod provenance;
mod store;
mod tampering;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Author, Store, View};

const SMOKE: &str = "smoke-detector:smoke";

/// Every regular file under a folder.
fn files(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut all = BTreeMap::new();
    for path in fs::read_dir(folder)
        .unwrap()
        .map(|entry| entry.unwrap().path())
    {
        if path.is_dir() {
            all.extend(files(&path));
        } else if path.is_file() {
            all.insert(path.clone(), fs::read(path).unwrap());
        }
    }
    all
}

fn keys() -> Keys {
    Keys::new([7; 32])
}

/// A store in a folder of its own, and the author of its entries.
struct Fixture {
    store: Store,
    author: Author,
    folder: TempDir,
}

impl Fixture {
    fn new(author: Author) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Self {
            store: Store::open(folder.path(), &keys()).unwrap(),
            author,
            folder,
        }
    }

    /// The example site, after each of these events and all that follows from it.
    fn after(names: &[&str]) -> Self {
        let mut fixture = Self::new(Author::example());
        fixture.play(names);
        fixture
    }

    fn play(&mut self, names: &[&str]) -> Arc<View> {
        for name in names {
            self.author.fire(name);
            self.author.settle();
        }
        self.view()
    }

    /// Closes the store.
    fn close(self) -> TempDir {
        self.folder
    }

    /// Commits what the author has written.
    fn view(&mut self) -> Arc<View> {
        self.author.finish_block();
        self.store.commit(&self.author.take()).unwrap();
        self.store.reader().view().unwrap()
    }
}
