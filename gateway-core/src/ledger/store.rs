//! A gateway's own ledger, which it extends and signs.

use std::path::Path;

use ed25519_dalek::SigningKey;

use super::folder::Folder;
use super::seal::Seal;
use super::table::Key;
use super::writer::Writer;
use super::{Checkpoint, Error, Reader, VerifierKey};
use crate::history::{Batch, Journal, State};
use crate::keys::Keys;

/// A data folder, open for writing. The folder stays locked until the store and all the readers
/// that came from it are dropped.
pub struct Store {
    writer: Writer,
    signer: SigningKey,
}

impl Store {
    /// Opens the ledger in a folder, and makes both if need be.
    pub fn open(path: &Path, keys: &Keys) -> Result<Self, Error> {
        Self::open_in(&Folder::new(path), keys)
    }

    pub(super) fn open_in(folder: &Folder, keys: &Keys) -> Result<Self, Error> {
        let signer = keys.signing();
        let writer = Writer::open(
            folder,
            (VerifierKey::of(&signer), Seal::new(keys)),
            |writer| {
                read_journal(writer)?;
                Ok(Some(sign(&signer, writer)))
            },
        )?;
        Ok(Self { writer, signer })
    }

    /// The state after the last entry.
    pub fn state(&self) -> &State {
        &self.writer.end.state
    }

    /// The journal, as of the last commit.
    pub fn journal(&self) -> Result<Journal, Error> {
        read_journal(&self.writer)
    }

    /// A reader that sees each commit once it is durable.
    pub fn reader(&self) -> Reader {
        self.writer.reader()
    }

    /// Checks a batch and writes it, all or nothing. On return it is on the disk, under a signed
    /// checkpoint. After an error the store takes no more batches.
    pub fn commit(&mut self, batch: &Batch) -> Result<(), Error> {
        self.writer.change(|writer| {
            if batch.entries.is_empty() && batch.journal.is_empty() {
                return Ok(());
            }
            let entries = batch.entries.iter().map(|entry| (entry, entry.encode()));
            let mut writes = writer
                .end
                .append((&writer.database, &writer.seal), entries)?;
            for (key, value) in &batch.journal {
                let key = [&[Key::JOURNAL], &key[..]].concat();
                match value {
                    Some(value) => writes.insert(&key[..], writer.seal.close(&key, value)),
                    None => writes.remove(key),
                }
            }
            writer.write(writes)?;
            if !batch.entries.is_empty() {
                writer.publish(sign(&self.signer, writer))?;
            }
            Ok(())
        })
    }
}

fn sign(signer: &SigningKey, writer: &Writer) -> Checkpoint {
    let tree = &writer.end.indexer.tree;
    Checkpoint::sign(signer, tree.size(), tree.root())
}

fn read_journal(writer: &Writer) -> Result<Journal, Error> {
    let open = |(key, value): (sled::IVec, sled::IVec)| {
        Some((key[1..].to_vec(), writer.seal.open(&key, &value)?.to_vec()))
    };
    let records = writer.database.scan(Key::JOURNAL)?;
    records
        .into_iter()
        .map(open)
        .collect::<Option<_>>()
        .ok_or_else(|| {
            Error::Damaged("its journal has a record that this gateway did not write".into())
        })
}
