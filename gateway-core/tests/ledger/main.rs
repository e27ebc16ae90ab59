//! The ledger, its provenance and its API, as a caller of the library meets them.

#[cfg(feature = "http")]
mod api;
mod crashes;
mod damage;
mod formats;
mod history;
#[cfg(feature = "http")]
mod outside;
mod provenance;
mod segments;
mod store;
mod tampering;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tempfile::TempDir;
use tiot_gateway::history::Body;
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

/// The example site with so many more devices that it takes several leaves.
fn large_site() -> String {
    let device = |n| format!("{{ name = 'd{n:060}', radio = 'fsk', handlers = [] }},\n");
    Author::EXAMPLE.replace(
        "device = [\n",
        &format!("device = [\n{}", (0..2000).map(device).collect::<String>()),
    )
}

/// Makes these the only files in a folder.
fn restore(folder: &Path, files: &BTreeMap<PathBuf, Vec<u8>>) {
    fs::remove_dir_all(folder).unwrap();
    for (path, octets) in files {
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, octets).unwrap();
    }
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

    /// Adds a block so large that 18 of them fill a segment.
    fn pad(&mut self) {
        self.author.append(Body::Recovery("x".repeat(60_000)));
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

/// The files of the release's store, as they would be in `folder`.
fn version_1(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let kept = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ledger/version-1/data");
    let moved =
        |(path, octets): (PathBuf, _)| (folder.join(path.strip_prefix(&kept).unwrap()), octets);
    files(&kept).into_iter().map(moved).collect()
}
