//! A copy of another's ledger, which grows only by what that ledger's key has signed.

use std::path::Path;

use super::folder::Folder;
use super::sealed::manifest::REPLICATED;
use super::tag::Tagger;
use super::writer::{Writer, decode};
use crate::keys::Keys;
use crate::ledger::{Checkpoint, Error, Reader, VerifierKey};

/// A data folder that follows a gateway without its secret. Every reading command works on it.
pub struct Replica(Writer);

impl Replica {
    /// Opens the copy of the ledger that `key` signs, and makes an empty one if need be. The
    /// mirror's `own` secret tags the snapshots that spare it a replay at each start.
    pub fn open(path: &Path, key: &VerifierKey, own: &Keys) -> Result<Self, Error> {
        let identity = (key.clone(), Tagger::new(own));
        Writer::open(&Folder::new(path), identity, stored_checkpoint).map(Self)
    }

    /// The number of blocks.
    pub fn blocks(&self) -> u64 {
        self.0.end.tree.size()
    }

    /// A reader that sees each append once it is durable. Before the first, it has no view.
    pub fn reader(&self) -> Reader {
        self.0.reader()
    }

    /// Adds the next leaves, with the checkpoint that ends at the last of them. That is kept as it
    /// is, cosignatures too. Leaves or a checkpoint that do not hold change nothing.
    pub fn append(
        &mut self,
        leaves: &[impl AsRef<[u8]>],
        checkpoint: &Checkpoint,
    ) -> Result<(), Error> {
        checkpoint.check(self.0.key())?;
        let entries = decode(self.blocks(), leaves)?;
        let mut end = self.0.end.clone();
        let entries = end.append(entries.iter().zip(leaves.iter().map(AsRef::as_ref)))?;
        let tree = &end.tree;
        if checkpoint.head() != (tree.size(), tree.root()) {
            return Err(Error::Evidence(format!(
                "the {} blocks are not those that the checkpoint of {} signs",
                tree.size(),
                checkpoint.size()
            )));
        }
        // Only the gateway could sign blocks that a crash left beyond the checkpoint's file.
        let change = (REPLICATED.to_vec(), Some(checkpoint.to_string().into()));
        self.0.change(|writer| {
            writer.end = end;
            writer.write(&entries, vec![change])?;
            writer.publish(checkpoint.clone())
        })
    }
}

fn stored_checkpoint(writer: &Writer) -> Result<Option<Checkpoint>, Error> {
    let tree = &writer.end.tree;
    let Some(octets) = writer.records.get(REPLICATED) else {
        return match tree.size() {
            0 => Ok(None),
            _ => Err(Error::Occupied(
                writer.path().to_owned(),
                "a ledger that is no mirror's copy",
            )),
        };
    };
    let checkpoint = String::from_utf8_lossy(octets).parse::<Checkpoint>().ok();
    let fits = |checkpoint: &Checkpoint| {
        checkpoint.head() == (tree.size(), tree.root()) && checkpoint.check(writer.key()).is_ok()
    };
    let unfit = || Error::Damaged("its blocks are not those that its checkpoint signs".into());
    checkpoint.filter(fits).map(Some).ok_or_else(unfit)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::history::Entry;
    use crate::ledger::{Author, Store, Trust};

    #[test]
    fn it_takes_only_what_is_signed_and_outlasts_a_lost_checkpoint_file() {
        let folder = tempfile::tempdir().unwrap();
        let (path, own) = (folder.path().join("copy"), Keys::new([8; 32]));
        let mut store = Store::open(&folder.path().join("gateway"), &Keys::new([7; 32])).unwrap();
        let mut author = Author::example();
        let [first, second] = [(); 2].map(|()| {
            author.fire("smoke-detector:smoke");
            author.settle();
            let batch = author.take();
            store.commit(&batch).unwrap();
            let leaves: Vec<_> = batch.entries.iter().map(Entry::encode).collect();
            (leaves, store.reader().view().unwrap().checkpoint().clone())
        });
        let key = store.reader().view().unwrap().key().clone();

        let mut replica = Replica::open(&path, &key, &own).unwrap();
        assert!(replica.reader().view().is_err());
        let (size, root) = first.1.head();
        let forged = Checkpoint::sign(&own.signing(), size, root);
        assert!(replica.append(&first.0, &forged).is_err());
        assert!(replica.append(&first.0, &second.1).is_err());
        assert!(replica.append(&second.0, &second.1).is_err());
        replica.append(&first.0, &first.1).unwrap();
        replica.append(&second.0, &second.1).unwrap();
        drop(replica);

        std::fs::write(path.join("checkpoint"), first.1.to_string()).unwrap();
        let view = Replica::open(&path, &key, &own)
            .unwrap()
            .reader()
            .view()
            .unwrap();
        assert_eq!(view.checkpoint(), &second.1);
        assert_eq!(view.verify(&Trust::default()).unwrap().events, 10);
    }
}
