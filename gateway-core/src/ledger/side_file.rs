//! Small texts that others keep beside a ledger, in its data folder.

use std::path::Path;

use super::Error;
use super::folder::{self, Folder, MAX_NOTE};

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
