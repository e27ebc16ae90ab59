//! Builds a damaged store's files again from its leaves, and replaces those that differ.
//!
//! Nothing is replaced until the leaves have given the signed root, and what is replaced is kept.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::salvage::{Salvage, Source, unless_damaged};
use crate::history::UnixTime;
use crate::ledger::store::folder::{FORMAT, Folder, Format, LIVE, SEALED, VERSION_1};
use crate::ledger::store::reader::idle_view;
use crate::ledger::store::scratch::Scratch;
use crate::ledger::store::sealed::files::{MANIFEST, Sealed, segment_name};
use crate::ledger::store::sealed::manifest::{HEAD, Manifest, REPLICATED, Records};
use crate::ledger::store::sealed::segment::number;
use crate::ledger::store::sealed::tail::Tail;
use crate::ledger::tlog::tiles::{CHECKPOINT, VKEY};
use crate::ledger::{Checkpoint, Error, Files, Report, Trust, VerifierKey};

/// What a repair may use besides the store's own parity.
#[derive(Clone, Copy, Default)]
#[non_exhaustive]
pub struct Remedies<'a> {
    /// An export, a mirror or another copy of the same ledger.
    pub source: Option<&'a dyn Files>,
    /// Whether to give up the newest blocks, if they were not sealed yet and cannot be read.
    pub accept_loss: bool,
}

/// What a repair did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Repair {
    /// The files that were written again.
    pub mended: Vec<PathBuf>,
    /// The number of blocks that came from the source.
    pub fetched: u64,
    /// A sentence for each thing that could not be saved.
    pub lost: Vec<String>,
    /// The folder with the files that were replaced.
    pub kept: Option<PathBuf>,
    /// What the store holds, if it passes verification now.
    pub report: Option<Report>,
}

/// Segments and a tail that give the signed root.
struct Rebuilt {
    tail: Tail,
    /// The segments that differ from the store's. They wait in the scratch folder.
    changed: Vec<String>,
    fetched: u64,
}

enum Attempt {
    Rebuilt(Box<Rebuilt>),
    Missing(Vec<Range<u64>>),
    WrongRoot,
}

/// Mends the store in `data`, on which no gateway may be running. It needs no secret.
pub fn repair(data: &Path, remedies: Remedies<'_>) -> Result<Repair, Error> {
    repair_in(&Folder::new(data), remedies)
}

pub(crate) fn repair_in(folder: &Folder, remedies: Remedies<'_>) -> Result<Repair, Error> {
    let data = folder.path();
    if ![FORMAT, SEALED, VERSION_1]
        .iter()
        .any(|name| data.join(name).exists())
    {
        return Err(Error::Absent(data.to_owned(), "ledger"));
    }
    let _lock = folder.lock()?;
    let verify = || idle_view(folder)?.verify(&Trust::default());
    let mut repair = Repair::default();
    match verify() {
        Err(Error::Newer(..)) => {}
        outcome => repair.report = unless_damaged(outcome)?,
    }
    if repair.report.is_some() {
        return Ok(repair);
    }

    let mut source = remedies.source.map(Source::open).transpose()?;
    let own_checkpoint = |key: &VerifierKey| folder.checkpoint(key).ok().flatten();
    let signed = folder.key().ok().and_then(|key| own_checkpoint(&key));
    let salvage = Salvage::read(folder, signed.map_or(0, |signed| signed.size()))?;
    let manifest = salvage.manifest.as_ref();
    let key = folder
        .key()
        .ok()
        .or_else(|| manifest?.key.parse().ok())
        .or_else(|| source.as_ref()?.key.clone());
    let key = key.ok_or_else(|| {
        Error::Evidence(
            "no copy of the verifier key can be read; name an export or a mirror".into(),
        )
    })?;
    if source
        .as_ref()
        .is_some_and(|source| source.checkpoint.check(&key).is_err())
    {
        return Err(Error::Request("that is a copy of another ledger".into()));
    }
    let spare = manifest.and_then(|manifest| manifest.checkpoint.parse::<Checkpoint>().ok());
    let spare = spare.filter(|spare| spare.check(&key).is_ok());
    let others = spare
        .iter()
        .chain(source.as_ref().map(|source| &source.checkpoint));
    let checkpoint =
        own_checkpoint(&key).or_else(|| others.max_by_key(|other| other.size()).cloned());
    let mut checkpoint = checkpoint.ok_or_else(|| {
        Error::Evidence("no copy of the checkpoint can be read; name an export or a mirror".into())
    })?;

    let scratch = Scratch::within(folder, "repair")?;
    let staged = Sealed::new(&folder.at(scratch.path()));
    let mut attempt = rebuild(
        &salvage,
        &checkpoint,
        source.as_mut().map(|source| (source, false)),
        &staged,
    )?;
    if let (Attempt::WrongRoot, Some(source)) = (&attempt, &mut source) {
        // Leaves can be wrong under right checksums, if somebody has edited them.
        attempt = rebuild(&salvage, &checkpoint, Some((source, true)), &staged)?;
    }
    if let (Attempt::Missing(_), true, Some(spare)) = (&attempt, remedies.accept_loss, spare)
        && let Attempt::Rebuilt(rebuilt) = rebuild(
            &salvage,
            &spare,
            source.as_mut().map(|source| (source, false)),
            &staged,
        )?
    {
        repair.lost.push(format!(
            "{} were given up",
            blocks(&(rebuilt.tail.tree.size()..checkpoint.size()))
        ));
        (attempt, checkpoint) = (Attempt::Rebuilt(rebuilt), spare);
    }

    let mut installer = Installer { folder, repair };
    match attempt {
        Attempt::Rebuilt(rebuilt) => {
            installer.install(&salvage, *rebuilt, &staged, (&key, &checkpoint))?;
            installer.repair.report = Some(verify()?);
            return Ok(installer.repair);
        }
        Attempt::Missing(ranges) => {
            let sentence = |range| format!("no copy of {} can be read", blocks(range));
            installer.repair.lost.extend(ranges.iter().map(sentence));
        }
        Attempt::WrongRoot => installer
            .repair
            .lost
            .push("the blocks do not give the root that the checkpoint signs".into()),
    }
    installer.renew_parity(&salvage)?;
    Ok(installer.repair)
}

fn blocks(range: &Range<u64>) -> String {
    format!("blocks {} to {}", range.start, range.end.saturating_sub(1))
}

/// The number of blocks that go with these records.
fn blocks_of(records: &Records) -> Option<u64> {
    records.get(HEAD)?.get(..8).map(number)
}

/// `source` comes with whether its leaves go before the store's own.
fn rebuild(
    salvage: &Salvage,
    checkpoint: &Checkpoint,
    mut source: Option<(&mut Source<'_>, bool)>,
    staged: &Sealed,
) -> Result<Attempt, Error> {
    staged.begin()?;
    let size = salvage
        .records
        .as_ref()
        .and_then(blocks_of)
        .unwrap_or(0)
        .max(checkpoint.size());
    let mut rebuilt = Rebuilt {
        tail: Tail::default(),
        changed: Vec::new(),
        fetched: 0,
    };
    let (mut own, mut missing) = (salvage.leaves().peekable(), Vec::<Range<u64>>::new());
    let mut signed_root = rebuilt.tail.tree.root();
    for index in 0..size {
        while own.next_if(|leaf| leaf.0 < index).is_some() {}
        let mut leaf = own.next_if(|leaf| leaf.0 == index).map(|leaf| leaf.1);
        if let Some((source, goes_first)) = &mut source
            && (*goes_first || leaf.is_none())
            && let Some(theirs) = source.leaf(index)?
        {
            rebuilt.fetched += u64::from(leaf.as_ref() != Some(&theirs));
            leaf = Some(theirs);
        }
        match (leaf, missing.last_mut()) {
            (None, Some(range)) if range.end == index => range.end += 1,
            (None, _) => missing.push(index..index + 1),
            (Some(_), Some(_)) => {}
            (Some(leaf), None) if rebuilt.tail.push_leaf(&leaf).is_err() => {
                return Ok(Attempt::WrongRoot);
            }
            (Some(_), None) => {}
        }
        if index >= checkpoint.size() && !missing.is_empty() {
            // No signature bounds the size from here on.
            break;
        } else if index + 1 == checkpoint.size() {
            signed_root = rebuilt.tail.tree.root();
        }
        if rebuilt.tail.is_full() {
            let (name, (contents, next)) = (
                segment_name(rebuilt.tail.segments.len()),
                rebuilt.tail.cut(),
            );
            let stored = unless_damaged(salvage.sealed.whole(&name))?;
            if stored.as_ref() != Some(&contents) || salvage.sealed.is_damaged(&name) {
                staged.write(&name, &contents)?;
                rebuilt.changed.push(name);
            }
            rebuilt.tail = next;
        }
    }
    Ok(match missing.is_empty() {
        false => Attempt::Missing(missing),
        true if signed_root != checkpoint.head().1 => Attempt::WrongRoot,
        true => Attempt::Rebuilt(rebuilt.into()),
    })
}

struct Installer<'a> {
    folder: &'a Folder,
    repair: Repair,
}

impl Installer<'_> {
    /// Each file is replaced whole, in an order after any part of which a repair can run again.
    fn install(
        &mut self,
        salvage: &Salvage,
        rebuilt: Rebuilt,
        staged: &Sealed,
        (key, checkpoint): (&VerifierKey, &Checkpoint),
    ) -> Result<(), Error> {
        let (folder, sealed) = (self.folder, &salvage.sealed);
        folder.at(&folder.path().join(SEALED)).create()?;
        self.repair.fetched = rebuilt.fetched;
        for name in &rebuilt.changed {
            let path = self.replacing(sealed.path(name))?;
            fs::rename(staged.path(name), &path).map_err(Error::at(&path))?;
        }
        folder.sync(&folder.path().join(SEALED))?;
        if folder.key().ok().as_ref() != Some(key) {
            self.replacing(folder.path().join(VKEY))?;
            folder.write(VKEY, format!("{key}\n").as_bytes())?;
        }
        if folder.checkpoint(key).ok().flatten().as_ref() != Some(checkpoint) {
            self.replacing(folder.path().join(CHECKPOINT))?;
            folder.write(CHECKPOINT, checkpoint.to_string().as_bytes())?;
        }
        let manifest = Manifest {
            key: key.to_string(),
            checkpoint: checkpoint.to_string(),
            records: self.records(salvage, rebuilt.tail.tree.size(), checkpoint),
            snapshot: salvage
                .manifest
                .iter()
                .flat_map(|old| old.snapshot.clone())
                .collect(),
            tail: rebuilt.tail,
            live: None,
        }
        .encode();
        if salvage
            .manifest
            .as_ref()
            .is_none_or(|old| old.encode() != manifest)
            || sealed.is_damaged(MANIFEST)
        {
            self.replacing(sealed.path(MANIFEST))?;
            sealed.write(MANIFEST, &manifest)?;
        }
        if !matches!(folder.format(), Ok(Some(Format::Two))) {
            self.replacing(folder.path().join(FORMAT))?;
            folder.finish(key)?;
        }
        for name in [LIVE, VERSION_1] {
            let path = folder.path().join(name);
            if path.exists() {
                fs::rename(&path, self.keeping()?.join(name)).map_err(Error::at(&path))?;
            }
        }
        Ok(())
    }

    /// A journal that is older than the blocks could have an event registered twice, so it goes.
    fn records(&mut self, salvage: &Salvage, size: u64, checkpoint: &Checkpoint) -> Records {
        let of_manifest = salvage
            .manifest
            .as_ref()
            .map(|manifest| manifest.tail.tree.size());
        let is_current = |records: &Records| blocks_of(records).or(of_manifest) == Some(size);
        let waiting = "events that were admitted but not yet registered";
        let Some(records) = salvage.records.clone().filter(is_current) else {
            self.repair
                .lost
                .push(format!("the journal is lost, and with it any {waiting}"));
            return [(REPLICATED.to_vec(), checkpoint.to_string().into())].into();
        };
        if salvage.live_damage.is_some() {
            self.repair.lost.push(format!(
                "the journal's last changes may be lost, such as {waiting}"
            ));
        }
        records
    }

    /// Where the whole cannot be saved, the files that parity covers still get their pages back.
    fn renew_parity(&mut self, salvage: &Salvage) -> Result<(), Error> {
        let (sealed, names) = (
            &salvage.sealed,
            salvage.segments.iter().copied().map(segment_name),
        );
        for name in names.chain([MANIFEST.into()]) {
            if sealed.is_damaged(&name)
                && let Some(contents) = unless_damaged(sealed.whole(&name))?
            {
                self.replacing(sealed.path(&name))?;
                sealed.write(&name, &contents)?;
            }
        }
        Ok(())
    }

    /// Keeps a file that is about to be replaced.
    fn replacing(&mut self, path: PathBuf) -> Result<PathBuf, Error> {
        if path.is_file() {
            let kept = self.keeping()?.join(path.file_name().unwrap_or_default());
            (fs::hard_link(&path, &kept).or_else(|_| fs::copy(&path, &kept).map(drop)))
                .map_err(Error::at(&kept))?;
        }
        self.repair.mended.push(path.clone());
        Ok(path)
    }

    fn keeping(&mut self) -> Result<PathBuf, Error> {
        let name = || format!("damaged/{}", UnixTime::now().to_string().replace(':', ""));
        let path = self
            .repair
            .kept
            .get_or_insert_with(|| self.folder.path().join(name()));
        self.folder.at(path).create()?;
        Ok(path.clone())
    }
}
