//! A view as tiles, as updates for a mirror, and against another checkpoint.

use ed25519_dalek::SigningKey;

use crate::history::EntryIndex;
use crate::ledger::tlog::tiles::{Bundled, CHECKPOINT, VKEY, length};
use crate::ledger::tlog::tree::{self, Tree};
use crate::ledger::tlog::update::{MAX_LEAVES, MAX_OCTETS, peaks};
use crate::ledger::{Checkpoint, Error, Files, Fork, Tile, Update, View};

impl View {
    /// The fork between this view and a checkpoint, no longer than it, that its key has signed.
    pub fn fork_with(&self, other: &Checkpoint) -> Result<Option<Fork>, Error> {
        Fork::find(&self.stored, self.checkpoint(), other)
    }

    /// The blocks from `start` on, as many as one message takes. If they end before the view
    /// does, the ledger's `signer` signs a checkpoint for that place.
    pub fn update(&self, start: u64, signer: &SigningKey) -> Result<Update, Error> {
        let (mut leaves, mut octets) = (Vec::new(), 0);
        for index in (start..self.blocks()).take(MAX_LEAVES) {
            let leaf = self.leaf(EntryIndex(index))?;
            octets += leaf.len();
            if octets > MAX_OCTETS {
                break;
            }
            leaves.push(leaf);
        }
        if leaves.is_empty() {
            return Err(Error::NotFound(format!("there is no block {start}")));
        }
        let end = start + leaves.len() as u64;
        let edge = peaks(start).map(|peak| self.stored.hash(peak));
        let edge = edge.collect::<Result<_, _>>()?;
        let mut update = Update::new(start, edge, leaves, self.checkpoint().clone());
        let root = update.hash(0..end)?;
        // Old blocks are not verified at start-up, and an edit of them must not get a signature.
        let path = self.stored.consistency(end, self.blocks())?;
        if !tree::extends(self.checkpoint().head(), (end, root), &path) {
            let problem = format!("blocks {start} to {} do not match its checkpoint", end - 1);
            return Err(Error::Damaged(problem));
        }
        if end < self.blocks() {
            update.checkpoint = Checkpoint::sign(signer, end, root);
        }
        Ok(update)
    }
}

impl Tile {
    /// Its contents, if the view reaches to its end.
    pub fn contents(self, view: &View) -> Result<Option<Vec<u8>>, Error> {
        if self.range().end > length(self.level, view.blocks()) {
            return Ok(None);
        }
        if let Some(level) = self.level {
            return Ok(Some(
                view.stored.level(level, self.range())?.into_flattened(),
            ));
        }
        let leaves = view.stored.leaves(self.range())?;
        Ok(Some(Bundled::join(leaves.iter())))
    }
}

impl Files for View {
    fn file(&self, path: &str, _: u64) -> Result<Option<Vec<u8>>, Error> {
        match path {
            CHECKPOINT => Ok(Some(self.checkpoint().to_string().into())),
            VKEY => Ok(Some(format!("{}\n", self.key()).into())),
            _ => path.parse::<Tile>()?.contents(self),
        }
    }
}
