//! A gateway's own ledger, which it extends and signs.

pub mod database;
pub mod folder;
pub mod index;
pub mod outline;
#[cfg(all(test, unix))]
mod power_cuts;
pub mod reader;
pub mod replica;
pub mod side_file;
#[cfg_attr(not(unix), path = "no_socket.rs")]
mod socket;
pub mod table;
mod tag;
pub mod view;
mod writer;

use std::path::Path;

use ed25519_dalek::SigningKey;

use super::{Checkpoint, Error, Reader, VerifierKey};
use crate::history::{Batch, Journal, State};
use crate::keys::Keys;
use folder::Folder;
use table::Key;
use tag::Tagger;
use writer::Writer;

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

    pub(crate) fn open_in(folder: &Folder, keys: &Keys) -> Result<Self, Error> {
        let signer = keys.signing();
        let writer = Writer::open(
            folder,
            (VerifierKey::of(&signer), Tagger::new(keys)),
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
                .append((&writer.database, &writer.tagger), entries)?;
            for (key, value) in &batch.journal {
                let key = [&[Key::JOURNAL], &key[..]].concat();
                match value {
                    Some(value) => writes.insert(&key[..], writer.tagger.tag(&key, value)),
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
        Some((
            key[1..].to_vec(),
            writer.tagger.check(&key, &value)?.to_vec(),
        ))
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
