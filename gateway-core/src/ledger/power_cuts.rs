//! The real store on a model of a disk that drops what was not synced.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use rand::prelude::*;
use rand_chacha::ChaCha8Rng;

use super::store::folder::{self, Folder};
use super::verify::repair::{Remedies, repair_in};
use crate::history::Body;
use crate::keys::Keys;
use crate::ledger::{Author, Checkpoint, Error, Store, Trust};

const BLOCK: usize = 4096;

/// What the syncs so far have made durable.
struct Disk {
    root: PathBuf,
    /// By inode. The open file keeps the number from being used again.
    contents: HashMap<u64, (File, Vec<u8>)>,
    names: HashMap<PathBuf, Vec<(PathBuf, u64, bool)>>,
    /// The power fails at the start of the sync that finds this at 0.
    syncs_left: usize,
    /// A file whose syncs do nothing.
    liar: Option<&'static str>,
    /// Each checkpoint that could be read at any time.
    signed: Vec<Checkpoint>,
}

fn listing(path: &Path) -> Vec<(PathBuf, u64, bool)> {
    let describe = |path: PathBuf| {
        path.metadata()
            .ok()
            .map(|meta| (path, meta.ino(), meta.is_dir()))
    };
    folder::list(path)
        .unwrap_or_default()
        .into_iter()
        .filter_map(describe)
        .collect()
}

impl Disk {
    /// A disk on which all of a folder is durable, and that folder.
    fn under(root: &Path, signed: Vec<Checkpoint>) -> (Arc<Mutex<Self>>, Folder) {
        let (contents, names) = Default::default();
        let disk = Arc::new(Mutex::new(Self {
            root: root.to_owned(),
            contents,
            names,
            syncs_left: usize::MAX,
            liar: None,
            signed,
        }));
        let shared = disk.clone();
        let folder = Folder::with_syncer(
            root,
            Arc::new(move |path| shared.lock().unwrap().sync(path)),
        );
        folder.sync_all(root).unwrap();
        (disk, folder)
    }

    fn sync(&mut self, path: &Path) -> io::Result<()> {
        let texts =
            ["checkpoint", "checkpoint.new"].map(|name| fs::read_to_string(self.root.join(name)));
        self.signed
            .extend(texts.into_iter().filter_map(|text| text.ok()?.parse().ok()));
        self.syncs_left = self
            .syncs_left
            .checked_sub(1)
            .ok_or(io::Error::other("the power is off"))?;
        if path.is_dir() {
            self.names.insert(path.to_owned(), listing(path));
        } else if self.liar.is_none_or(|name| !path.ends_with(name)) {
            self.contents
                .insert(path.metadata()?.ino(), (File::open(path)?, fs::read(path)?));
        }
        Ok(())
    }

    /// Writes out what a restart finds. Each unsynced block and list of names has reached the
    /// disk with probability `luck`.
    fn image(&self, from: &Path, to: &Path, luck: f64, random: &mut impl Rng) {
        fs::create_dir_all(to).unwrap();
        let synced = self.names.get(from).cloned().unwrap_or_default();
        for (path, inode, is_folder) in if random.random_bool(luck) {
            listing(from)
        } else {
            synced
        } {
            let target = to.join(path.file_name().unwrap());
            if is_folder {
                self.image(&path, &target, luck, random);
                continue;
            }
            let mut octets = self
                .contents
                .get(&inode)
                .map(|(_, octets)| octets.clone())
                .unwrap_or_default();
            let is_same_file = path.metadata().is_ok_and(|meta| meta.ino() == inode);
            let cached = fs::read(&path)
                .ok()
                .filter(|_| is_same_file)
                .unwrap_or_default();
            // sled syncs a snapshot of its own before it gives it its name.
            let is_snapshot = path
                .file_name()
                .unwrap()
                .to_string_lossy()
                .starts_with("snap.");
            let luck = if is_snapshot { 1.0 } else { luck };
            for (number, block) in cached
                .chunks(BLOCK)
                .enumerate()
                .filter(|_| random.random_bool(luck))
            {
                let end = number * BLOCK + block.len();
                octets.resize(octets.len().max(end), 0);
                octets[number * BLOCK..end].copy_from_slice(block);
            }
            fs::write(target, octets).unwrap();
        }
    }
}

/// Commits until the disk fails. `announced` follows the entries of the commits that returned.
fn work(folder: &Folder, random: &mut impl Rng, announced: &mut u64) -> Result<(), Error> {
    let mut store = Store::open_in(folder, &Keys::new([7; 32]))?;
    let mut author = match store.state().site() {
        Some(_) => Author::resume(store.state().clone()),
        None => Author::example(),
    };
    loop {
        for _ in 0..random.random_range(1..12) {
            author.fire(
                ["smoke-detector:smoke", "door:unlock", "thermometer:cold"]
                    .choose(random)
                    .unwrap(),
            );
            author.settle();
        }
        // Enough to fill a segment every few commits.
        for _ in 0..random.random_range(0..8) {
            author.append(Body::Recovery("x".repeat(60_000)));
        }
        let (mut batch, size) = (author.take(), author.state().next_entry().0);
        batch
            .journal
            .insert(b"size".into(), Some(size.to_string().into()));
        store.commit(&batch)?;
        *announced = size;
    }
}

/// Says what a restart has lost or contradicts, if anything.
fn inspect(
    path: &Path,
    announced: u64,
    signed: &[Checkpoint],
) -> Result<(), Box<dyn std::error::Error>> {
    let store = Store::open_in(
        &Folder::with_syncer(path, Arc::new(|_| Ok(()))),
        &Keys::new([7; 32]),
    )?;
    let view = store.reader().view()?;
    let noted = store.journal()?.remove(&b"size"[..]).unwrap_or(b"0".into());
    if view.blocks() < announced || noted != view.blocks().to_string().as_bytes() {
        return Err(format!(
            "{} blocks of {announced}, and the journal says {noted:?}",
            view.blocks()
        )
        .into());
    }
    view.verify(&Trust::default())?;
    for old in signed {
        let trust = Trust {
            key: Some(view.key().clone()),
            since: Some(old.clone()),
        };
        crate::ledger::verify_proof(&view.consistency_proof(old.size())?, &trust)?;
    }
    Ok(())
}

/// Cuts the power again and again under one ledger.
fn cut(seed: u64, cuts: usize, liar: Option<&'static str>) -> Result<(), String> {
    let (scratch, mut random) = (
        tempfile::tempdir().unwrap(),
        ChaCha8Rng::seed_from_u64(seed),
    );
    let (mut announced, mut signed) = (0, Vec::new());
    for boot in 0..cuts {
        let [root, next, probe] =
            [boot, boot + 1, cuts + 1].map(|name| scratch.path().join(name.to_string()));
        fs::create_dir_all(&root).unwrap();
        let (disk, folder) = Disk::under(&root, signed);
        disk.lock().unwrap().syncs_left = random.random_range(0..60);
        disk.lock().unwrap().liar = liar;

        let error = work(&folder, &mut random, &mut announced).unwrap_err();
        if !matches!(&error, Error::Io(_, cause) if cause.to_string() == "the power is off") {
            return Err(format!("seed {seed}, boot {boot}: {error}"));
        }
        let mut disk = disk.lock().unwrap();
        let luck = *[0.0, 0.0, 0.5, 0.9].choose(&mut random).unwrap();
        disk.image(&root, &next, luck, &mut random);
        signed = std::mem::take(&mut disk.signed);
        signed.dedup();
        // On a copy, so that the next boot meets the torn files too.
        folder::copy_folder(&next, &probe).unwrap();
        inspect(&probe, announced, &signed)
            .map_err(|error| format!("seed {seed}, cut {boot}: {error}"))?;
        [root, probe]
            .iter()
            .for_each(|path| folder::remove_folder(path).unwrap());
    }
    Ok(())
}

#[test]
fn two_hundred_power_cuts_lose_no_commit_and_contradict_no_checkpoint() {
    for seed in 0..50 {
        cut(seed, 4, None).unwrap();
    }
}

#[test]
fn the_model_notices_a_missing_sync() {
    for liar in ["db", "manifest.new", "00000000.new"] {
        assert!(
            (0..9).any(|seed| cut(seed, 4, Some(liar)).is_err()),
            "{liar}"
        );
    }
}

/// Runs `task` on copies of a folder, with a cut at each of its syncs in turn, and checks what is left.
fn cut_each_sync(
    original: &Path,
    task: impl Fn(&Folder) -> Result<(), Error>,
    check: impl Fn(&Path),
) {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    for syncs in 0.. {
        let scratch = tempfile::tempdir().unwrap();
        let root = scratch.path().join("data");
        folder::copy_folder(original, &root).unwrap();
        let (disk, folder) = Disk::under(&root, Vec::new());
        disk.lock().unwrap().syncs_left = syncs;
        let is_done = task(&folder).is_ok() && disk.lock().unwrap().syncs_left > 0;
        // With all the luck, it is a kill.
        for luck in [0.0, 0.5, 1.0] {
            let image = scratch.path().join(luck.to_string());
            disk.lock().unwrap().image(&root, &image, luck, &mut random);
            check(&image);
        }
        if is_done {
            return assert!(syncs > 5);
        }
    }
}

fn assert_holds(path: &Path, events: u64) {
    let folder = Folder::with_syncer(path, Arc::new(|_| Ok(())));
    let store = Store::open_in(&folder, &Keys::new([7; 32])).unwrap();
    assert_eq!(store.journal().unwrap()[&b"note"[..]], b"kept");
    let report = store.reader().view().unwrap().verify(&Trust::default());
    assert_eq!(report.unwrap().events, events);
}

#[test]
fn a_cut_anywhere_in_a_conversion_or_a_clean_stop_loses_nothing() {
    let released = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/ledger/version-1/data");
    let open = |folder: &Folder| Store::open_in(folder, &Keys::new([7; 32])).map(drop);
    cut_each_sync(&released, open, |path| assert_holds(path, 12));
}

#[test]
fn a_cut_anywhere_in_a_repair_leaves_it_to_be_run_again() {
    let (damaged, mut author) = (tempfile::tempdir().unwrap(), Author::example());
    let running = tempfile::tempdir().unwrap();
    let mut store = Store::open(running.path(), &Keys::new([7; 32])).unwrap();
    (0..18).for_each(|_| author.append(Body::Recovery("x".repeat(60_000))));
    store.commit(&author.take()).unwrap();
    author.fire("smoke-detector:smoke");
    author.settle();
    let mut batch = author.take();
    batch.journal.insert("note".into(), Some("kept".into()));
    store.commit(&batch).unwrap();
    folder::copy_folder(running.path(), damaged.path()).unwrap();
    for name in [
        "sealed/00000000",
        "sealed/manifest",
        "vkey",
        "checkpoint",
        "format",
    ] {
        let mut octets = fs::read(damaged.path().join(name)).unwrap();
        octets[8] ^= 1;
        fs::write(damaged.path().join(name), octets).unwrap();
    }
    let repair = |folder: &Folder| repair_in(folder, Remedies::default());
    cut_each_sync(
        damaged.path(),
        |folder| repair(folder).map(drop),
        |path| {
            let again = repair(&Folder::with_syncer(path, Arc::new(|_| Ok(())))).unwrap();
            assert_eq!(again.lost, [""; 0]);
            assert_holds(path, 5);
        },
    );
}
