//! Small texts that others keep beside a ledger, in its data folder.

use std::path::Path;

use super::folder::{self, Folder};
use crate::ledger::tlog::tiles::MAX_NOTE;
use crate::ledger::{Checkpoint, Error, WitnessKey};

/// Makes the folder durably, if need be.
pub fn create_folder(data: &Path) -> Result<(), Error> {
    Folder::new(data).create()
}

/// The text, if the file exists.
pub fn read(data: &Path, name: &str) -> Result<Option<String>, Error> {
    let octets = folder::read(&data.join(name), MAX_NOTE)?;
    Ok(octets.map(|octets| String::from_utf8_lossy(&octets).into_owned()))
}

/// Replaces the file durably, all or nothing.
pub fn write(data: &Path, name: &str, text: &str) -> Result<(), Error> {
    Folder::new(data).write(name, text.as_bytes())
}

impl WitnessKey {
    /// The checkpoint with its cosignature that a gateway keeps in its data folder.
    pub fn kept(&self, data: &Path) -> Result<Option<Checkpoint>, Error> {
        let text = read(data, &self.file_name())?;
        text.map(|text| text.parse()).transpose()
    }

    /// Keeps a checkpoint that it has cosigned, unless a later one is kept already.
    pub fn keep(&self, data: &Path, checkpoint: &Checkpoint) -> Result<(), Error> {
        let rank =
            |checkpoint: &Checkpoint| Some((checkpoint.size(), self.cosigned(checkpoint).ok()??));
        let kept = self.kept(data).ok().flatten();
        if rank(checkpoint) <= kept.as_ref().and_then(rank) {
            return Ok(());
        }
        write(data, &self.file_name(), &checkpoint.to_string())
    }

    fn file_name(&self) -> String {
        format!("cosigned-{}", hex::encode(self.0.id()))
    }
}
