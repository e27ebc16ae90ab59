//! Finds whatever can still be read in a damaged data folder, and in another copy of its ledger.

use crate::ledger::store::folder::{self, Folder, Format, SEALED, VERSION_1};
use crate::ledger::store::live::Live;
use crate::ledger::store::scratch::Scratch;
use crate::ledger::store::sealed::files::{Sealed, segment_name};
use crate::ledger::store::sealed::manifest::{Manifest, Records};
use crate::ledger::store::sealed::segment::Segment;
use crate::ledger::store::version_1::Version1;
use crate::ledger::tlog::tiles::{Bundled, CHECKPOINT, MAX_NOTE, VKEY, WIDTH};
use crate::ledger::{Checkpoint, Error, Files, Tile, VerifierKey};

pub struct Salvage {
    pub sealed: Sealed,
    pub manifest: Option<Manifest>,
    /// The newest that are whole.
    pub records: Option<Records>,
    /// Why those may not be the last.
    pub live_damage: Option<String>,
    /// The numbers of the segments that have a file.
    pub segments: Vec<usize>,
    /// sled's leaves, with the index of the first.
    recent: (u64, Vec<Vec<u8>>),
    version_1: Option<Version1>,
}

/// Another copy of the ledger. Nothing of it is believed until it gives the signed root.
pub struct Source<'a> {
    files: &'a dyn Files,
    pub key: Option<VerifierKey>,
    pub checkpoint: Checkpoint,
    /// The bundle that was read last, by its number.
    bundle: Option<(u64, Vec<Vec<u8>>)>,
}

/// Damage gives `None`. Other errors, such as a lack of room, say nothing about the store.
pub fn unless_damaged<T>(outcome: Result<T, Error>) -> Result<Option<T>, Error> {
    match outcome {
        Err(Error::Damaged(_) | Error::Invalid(..) | Error::Altered(..) | Error::Evidence(_)) => {
            Ok(None)
        }
        outcome => outcome.map(Some),
    }
}

impl Salvage {
    pub fn read(folder: &Folder, signed: u64) -> Result<Self, Error> {
        let has = |name| folder.path().join(name).exists();
        let scratch = || Scratch::within(folder, "copy");
        let mut salvage = Self {
            sealed: Sealed::new(folder),
            manifest: None,
            records: None,
            live_damage: None,
            segments: Vec::new(),
            recent: (0, Vec::new()),
            version_1: None,
        };
        let format = folder.format();
        if has(VERSION_1) && (matches!(format, Ok(Some(Format::One))) || !has(SEALED)) {
            if let Err(error @ Error::Newer(..)) = format {
                return Err(error);
            }
            salvage.version_1 = unless_damaged(Version1::open(folder, signed, scratch))?;
            salvage.records = salvage
                .version_1
                .as_ref()
                .and_then(|old| old.records().ok());
            return Ok(salvage);
        }
        salvage.manifest = unless_damaged(salvage.sealed.manifest())?;
        if let (None, Err(error @ Error::Newer(..))) = (&salvage.manifest, format) {
            return Err(error);
        }
        let files = folder::list(&folder.path().join(SEALED)).unwrap_or_default();
        salvage.segments.extend(
            files
                .iter()
                .filter_map(|path| path.file_name()?.to_str()?.parse::<usize>().ok()),
        );
        salvage.segments.sort_unstable();
        salvage.records = salvage
            .manifest
            .as_ref()
            .map(|manifest| manifest.records.clone());
        let live = salvage
            .manifest
            .as_ref()
            .map_or_else(|| Live::newest(folder), |manifest| manifest.live);
        if let Some(number) = live {
            let recovered = Live::recover(folder, number, scratch()?)?;
            salvage.live_damage = recovered.damage;
            if let Some((records, first, leaves)) = recovered.contents {
                (salvage.records, salvage.recent) = (Some(records), (first, leaves));
            }
        }
        Ok(salvage)
    }

    /// The leaves that can be read, with their indices. Those rise, but for repeats.
    pub fn leaves(&self) -> impl Iterator<Item = (u64, Vec<u8>)> {
        let owned = |segment: &Segment| {
            Vec::from_iter(segment.leaves().map(|(index, leaf)| (index, leaf.to_vec())))
        };
        let read =
            |&number: &usize| Segment::decode(&self.sealed.whole(&segment_name(number)).ok()?);
        let segments = self
            .segments
            .iter()
            .filter_map(read)
            .flat_map(move |segment| owned(&segment));
        let tail = self
            .manifest
            .iter()
            .flat_map(move |manifest| owned(&manifest.tail.open));
        let recent = (self.recent.0..u64::MAX).zip(self.recent.1.iter().cloned());
        let old = self.version_1.iter().flat_map(|old| {
            let blocks = 0..old.blocks().unwrap_or(0).min(1 << 32);
            blocks.filter_map(|index| Some((index, old.leaves(index..index + 1).ok()?.pop()?)))
        });
        segments.chain(tail).chain(recent).chain(old)
    }
}

impl<'a> Source<'a> {
    pub fn open(files: &'a dyn Files) -> Result<Self, Error> {
        let text = |name| {
            Ok::<_, Error>(
                String::from_utf8_lossy(&files.file(name, MAX_NOTE)?.unwrap_or_default())
                    .into_owned(),
            )
        };
        let key = VerifierKey::from_file(&text(VKEY)?).ok();
        Ok(Self {
            files,
            key,
            checkpoint: text(CHECKPOINT)?.parse()?,
            bundle: None,
        })
    }

    pub fn leaf(&mut self, index: u64) -> Result<Option<Vec<u8>>, Error> {
        let number = index / WIDTH;
        if index >= self.checkpoint.size() {
            return Ok(None);
        } else if self.bundle.as_ref().is_none_or(|bundle| bundle.0 != number) {
            let octets = unless_damaged(
                Tile::numbered(None, self.checkpoint.size(), number).read(self.files),
            )?;
            let leaves = Bundled(&octets.flatten().unwrap_or_default())
                .take(WIDTH as usize)
                .map(<[u8]>::to_vec)
                .collect();
            self.bundle = Some((number, leaves));
        }
        Ok(self
            .bundle
            .as_ref()
            .and_then(|bundle| bundle.1.get((index % WIDTH) as usize).cloned()))
    }
}
