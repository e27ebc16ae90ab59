//! Checks a whole ledger from its tiles, believing nothing but the verifier key.

use std::sync::mpsc;
use std::thread;

use crate::history::{Body, Entry, EntryIndex, Hash, State, UnixTime};
use crate::ledger::tlog::tiles::{Bundled, Files, Tile};
use crate::ledger::tlog::tiles::{CHECKPOINT, MAX_NOTE, VKEY};
use crate::ledger::tlog::tree::Frontier;
use crate::ledger::{Checkpoint, Error, VerifierKey};

/// How many bundles, of 16 MiB at the very most, one stage may be ahead of the next.
const AHEAD: usize = 6;

/// What the verifier knows from elsewhere.
#[derive(Clone, Debug, Default)]
pub struct Trust {
    /// The ledger's key. Without it, the key that comes with the data is taken.
    pub key: Option<VerifierKey>,
    /// An earlier checkpoint, which the ledger must extend.
    pub since: Option<Checkpoint>,
}

/// What a ledger that passed verification holds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The key that the checkpoint was checked with.
    pub key: VerifierKey,
    /// The checkpoint that covers it all.
    pub checkpoint: Checkpoint,
    /// The number of events.
    pub events: u64,
    /// Each block in which the operator accepted a loss of history, with its time and reason.
    pub recoveries: Vec<(EntryIndex, UnixTime, String)>,
    /// Blocks in a store beyond the checkpoint. They were neither announced nor checked.
    pub unsigned: u64,
}

/// A valid entry with its octets and hash.
pub(crate) type Visit<'a> = &'a mut dyn FnMut(&[u8], &Entry, Hash) -> Result<(), Error>;

/// What to do with the tiles of level 0.
#[derive(Clone, Copy)]
pub(crate) enum LeafHashes {
    Compare,
    /// A store has none of its own, and would hash the same leaves to make them.
    Skip,
}

impl Trust {
    /// The key to use, once `checkpoint` and the earlier one are found to be signed with it.
    pub(crate) fn check(
        &self,
        claimed: Option<VerifierKey>,
        checkpoint: &Checkpoint,
    ) -> Result<VerifierKey, Error> {
        let key = self.key.clone().or_else(|| claimed.clone());
        let key = key.ok_or_else(|| {
            Error::Evidence("no verifier key comes with the data; give one".into())
        })?;
        checkpoint.check(&key)?;
        if claimed.is_some_and(|claimed| claimed != key) {
            return Err(Error::Evidence(
                "the verifier key that comes with the data is not the one given".into(),
            ));
        }
        let Some(since) = &self.since else {
            return Ok(key);
        };
        since.check(&key).map_err(|error| {
            Error::Evidence(format!("the earlier checkpoint does not fit: {error}"))
        })?;
        match (since.size(), checkpoint.size()) {
            (old, new) if old > new => Err(Error::Altered(
                EntryIndex(new),
                format!(
                    "rollback: the ledger has {new} blocks, but the earlier checkpoint covers {old}"
                ),
            )),
            _ => Ok(key),
        }
    }
}

pub(crate) fn fork(size: u64) -> Error {
    Error::Evidence(format!(
        "fork: the first {size} blocks are not those of the earlier checkpoint, so the ledger's key has signed two histories"
    ))
}

/// Checks the signature, every tile and every rule of history. An error names the first block
/// that is wrong.
pub fn verify(files: &dyn Files, trust: &Trust) -> Result<Report, Error> {
    walk(files, trust, LeafHashes::Compare, &mut |_, _, _| Ok(()))
}

/// Verifies, and shows each entry to `visit` as it passes.
pub(crate) fn walk(
    files: &dyn Files,
    trust: &Trust,
    hashes: LeafHashes,
    visit: Visit<'_>,
) -> Result<Report, Error> {
    let text = |path| {
        Ok::<_, Error>(
            files
                .file(path, MAX_NOTE)?
                .map(|octets| String::from_utf8_lossy(&octets).into_owned()),
        )
    };
    let checkpoint =
        text(CHECKPOINT)?.ok_or_else(|| Error::Evidence("the checkpoint is missing".into()))?;
    let checkpoint: Checkpoint = checkpoint.parse()?;
    let key = trust.check(
        text(VKEY)?
            .map(|text| VerifierKey::from_file(&text))
            .transpose()?,
        &checkpoint,
    )?;

    let (mut state, mut recoveries) = (State::default(), Vec::new());
    // Reading, hashing and the rules of history each have a thread.
    thread::scope(|scope| {
        let (reader, tiles) = mpsc::sync_channel(AHEAD);
        let (sender, bundles) = mpsc::sync_channel(AHEAD);
        let (checkpoint, since) = (&checkpoint, trust.since.as_ref());
        scope.spawn(move || read_tiles(files, checkpoint.size(), hashes, &reader));
        let hasher = scope.spawn(move || {
            check_tree(files, tiles, checkpoint, since, &|bundle| {
                sender.send(bundle).is_ok()
            })
        });
        for Bundle { octets, hashes } in bundles {
            for (leaf, hash) in Bundled(&octets).zip(hashes) {
                let index = state.next_entry();
                let invalid = |violation| Error::Invalid(index, violation);
                let entry = Entry::decode(leaf).map_err(invalid)?;
                state.apply_stored(&entry, leaf, hash).map_err(invalid)?;
                visit(leaf, &entry, hash)?;
                if let Body::Recovery(reason) = entry.body {
                    recoveries.push((index, entry.time, reason));
                }
            }
        }
        hasher
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })?;
    Ok(Report {
        key,
        checkpoint,
        events: state.next_event().0,
        recoveries,
        unsigned: 0,
    })
}

/// A bundle of entries, and the hashes of those that match the tree.
struct Bundle {
    octets: Vec<u8>,
    hashes: Vec<Hash>,
}

/// A bundle of entries and the tile of their hashes, each with its contents.
type Pair = ((Tile, Vec<u8>), Option<(Tile, Vec<u8>)>);

fn read_tiles(
    files: &dyn Files,
    size: u64,
    hashes: LeafHashes,
    out: &mpsc::SyncSender<Result<Pair, Error>>,
) {
    let read = |tile: Tile| {
        let missing =
            || Error::Altered(EntryIndex(tile.range().start), format!("{tile} is missing"));
        Ok((tile, tile.read(files)?.ok_or_else(missing)?))
    };
    for (bundle, tile) in Tile::all(None, size).zip(Tile::all(Some(0), size)) {
        let tile = matches!(hashes, LeafHashes::Compare).then_some(tile);
        let pair = read(bundle).and_then(|bundle| Ok((bundle, tile.map(read).transpose()?)));
        let failed = pair.is_err();
        if out.send(pair).is_err() || failed {
            break;
        }
    }
}

/// Rebuilds the tree from the entries, and compares it with the tiles and the checkpoints.
/// `pass_on` gets the leaves before the first fault, and returns `false` to stop.
fn check_tree(
    files: &dyn Files,
    tiles: mpsc::Receiver<Result<Pair, Error>>,
    checkpoint: &Checkpoint,
    since: Option<&Checkpoint>,
    pass_on: &dyn Fn(Bundle) -> bool,
) -> Result<(), Error> {
    let size = checkpoint.size();
    let (mut tree, mut levels) = (Frontier::default(), Vec::<Vec<Hash>>::new());
    let mut old_root = tree.root();
    for pair in tiles {
        let (((bundle, octets), recorded), mut hashes) = (pair?, Vec::new());
        let outcome = match recorded {
            Some((tile, recorded)) => {
                match_leaves((bundle, &octets), (tile, &recorded), &mut hashes)
            }
            None => {
                hashes.extend(Bundled(&octets).map(Entry::leaf_hash));
                Ok(())
            }
        };
        for &hash in &hashes {
            for (level, hash) in tree.push(hash).into_iter().enumerate() {
                levels.resize_with(levels.len().max(level + 1), Vec::new);
                levels[level].push(hash);
            }
            if since.is_some_and(|since| since.size() == tree.size()) {
                old_root = tree.root();
            }
        }
        if !pass_on(Bundle { octets, hashes }) {
            return Ok(());
        }
        outcome?;
    }
    if tree.root() != checkpoint.head().1 {
        let problem = "the blocks up to this one do not give the root that the checkpoint signs";
        return Err(Error::Altered(
            EntryIndex(size.saturating_sub(1)),
            problem.into(),
        ));
    }
    for (level, hashes) in Tile::levels().skip(1).zip(&levels) {
        for tile in Tile::all(level, size) {
            let right =
                hashes[tile.range().start as usize..tile.range().end as usize].as_flattened();
            if tile.read(files)?.as_deref() != Some(right) {
                return Err(Error::Evidence(format!(
                    "{tile} is missing or does not match the blocks"
                )));
            }
        }
    }
    since
        .filter(|since| since.head().1 != old_root)
        .map_or(Ok(()), |since| Err(fork(since.size())))
}

/// Collects the hashes of a bundle's leaves for as long as they are those of the tile.
fn match_leaves(
    (bundle, octets): (Tile, &[u8]),
    (tile, recorded): (Tile, &[u8]),
    hashes: &mut Vec<Hash>,
) -> Result<(), Error> {
    let (mut leaves, mut recorded) = (Bundled(octets), recorded.chunks(32));
    for index in bundle.range().map(EntryIndex) {
        let leaf = leaves
            .next()
            .ok_or_else(|| Error::Altered(index, format!("{bundle} ends before it does")))?;
        let hash = Entry::leaf_hash(leaf);
        if recorded.next() != Some(&hash) {
            return Err(Error::Altered(
                index,
                format!("its octets in {bundle} do not have the hash that {tile} records"),
            ));
        }
        hashes.push(hash);
    }
    let last = EntryIndex(bundle.range().end - 1);
    match (leaves.0, recorded.next()) {
        ([], None) => Ok(()),
        ([], Some(_)) => Err(Error::Altered(last, format!("{tile} goes on after it"))),
        _ => Err(Error::Altered(last, format!("{bundle} goes on after it"))),
    }
}
