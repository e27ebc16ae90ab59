//! The data folder, and a gateway's own ledger in it, which it extends and signs.
//!
//! ```text
//! Store, Replica ─ writer ─┬─ live: sled, for the journal and the newest leaves
//!                          └─ stored ─ sealed: segments and the manifest
//! Reader ─ view ──────────────┘
//! ```

mod database;
pub mod folder;
pub mod live;
pub mod reader;
pub mod replica;
pub mod scratch;
mod scrub;
pub mod sealed;
pub mod side_file;
#[cfg_attr(not(unix), path = "no_socket.rs")]
mod socket;
pub mod stored;
mod tag;
pub mod version_1;
pub mod view;
mod writer;

use std::path::Path;

use ed25519_dalek::SigningKey;

use super::{Checkpoint, Error, Reader, VerifierKey};
use crate::history::{Batch, Commit, Journal, Leaf, State};
use crate::keys::Keys;
use folder::Folder;
use sealed::manifest::JOURNAL;
use tag::Tagger;
use writer::Writer;

/// A data folder, open for writing. Dropping it seals what is still in sled, and unlocks the folder.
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
        self.write(&batch.clone().into())
    }

    /// Like [`Self::commit`], for leaves of any format.
    pub fn write(&mut self, batch: &Commit) -> Result<(), Error> {
        self.writer.change(|writer| {
            if batch.leaves.is_empty() && batch.journal.is_empty() {
                return Ok(());
            }
            let leaves: Vec<_> = batch.leaves.iter().map(Leaf::encode).collect();
            let entries = writer.end.append(
                batch
                    .leaves
                    .iter()
                    .map(Leaf::entry)
                    .zip(leaves.iter().map(Vec::as_slice)),
            )?;
            let change = |(key, value): (&Vec<u8>, &Option<Vec<u8>>)| {
                let key = [&[JOURNAL], &key[..]].concat();
                let value = value.as_ref().map(|value| writer.tagger.tag(&key, value));
                (key, value)
            };
            let changes = batch.journal.iter().map(change).collect();
            writer.write(&entries, changes)?;
            if !batch.leaves.is_empty() {
                writer.publish(sign(&self.signer, writer))?;
            }
            Ok(())
        })
    }
}

fn sign(signer: &SigningKey, writer: &Writer) -> Checkpoint {
    let tree = &writer.end.tree;
    Checkpoint::sign(signer, tree.size(), tree.root())
}

fn read_journal(writer: &Writer) -> Result<Journal, Error> {
    let open = |(key, value): (&Vec<u8>, &Vec<u8>)| {
        Some((key[1..].to_vec(), writer.tagger.check(key, value)?.to_vec()))
    };
    let records = writer.records.range(vec![JOURNAL]..vec![JOURNAL + 1]);
    records.map(open).collect::<Option<_>>().ok_or_else(|| {
        Error::Damaged("its journal has a record that this gateway did not write".into())
    })
}
