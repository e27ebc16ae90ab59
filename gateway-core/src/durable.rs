//! Small files that must outlast a power cut whole, or not be there at all.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use tempfile::{Builder, NamedTempFile};

/// A file that is whole on the disk, but has yet to get its name. Dropping it removes it.
#[derive(Debug)]
pub struct Staged {
    draft: NamedTempFile,
    path: PathBuf,
}

impl Staged {
    /// Writes what is to become the file at `path`, with the usual permissions.
    pub fn new(path: &Path, octets: &[u8]) -> io::Result<Self> {
        let mut builder = Builder::new();
        #[cfg(unix)]
        builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
        Self::with(&mut builder, path, octets)
    }

    /// Like [`Staged::new`], but only its owner can ever read it.
    pub fn private(path: &Path, octets: &[u8]) -> io::Result<Self> {
        Self::with(&mut Builder::new(), path, octets)
    }

    /// The open file, whose permissions may still be changed.
    pub fn file(&self) -> &File {
        self.draft.as_file()
    }

    /// Gives it its name, in place of any file that had it.
    pub fn replace(self) -> io::Result<()> {
        self.draft.persist(&self.path)?;
        sync_parent(&self.path)
    }

    /// Gives it its name, or fails with [`io::ErrorKind::AlreadyExists`].
    pub fn create(self) -> io::Result<()> {
        self.draft.persist_noclobber(&self.path)?;
        sync_parent(&self.path)
    }

    fn with(builder: &mut Builder<'_, '_>, path: &Path, octets: &[u8]) -> io::Result<Self> {
        if path.is_dir() {
            return Err(io::ErrorKind::IsADirectory.into());
        }
        // tempfile's message would name the draft, which means nothing to a user.
        let draft = builder.prefix(DRAFT).tempfile_in(parent(path)?);
        let mut draft = draft.map_err(|error| io::Error::from(error.kind()))?;
        draft.as_file_mut().write_all(octets)?;
        draft.as_file().sync_all()?;
        let path = path.to_owned();
        Ok(Self { draft, path })
    }
}

/// How the name of a draft begins. A crash may leave one behind.
pub(crate) const DRAFT: &str = ".draft-";

/// Replaces a file, all or nothing.
pub fn write(path: &Path, octets: &[u8]) -> io::Result<()> {
    Staged::new(path, octets)?.replace()
}

/// Makes the creation, renaming or removal of `path` durable.
pub fn sync_parent(path: &Path) -> io::Result<()> {
    // Elsewhere a folder cannot be opened as a file.
    if cfg!(unix) {
        File::open(parent(path)?)?.sync_all()?;
    }
    Ok(())
}

fn parent(path: &Path) -> io::Result<PathBuf> {
    Ok(std::path::absolute(path)?.with_file_name(""))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_file_is_replaced_only_when_that_is_asked_for() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("key");
        let create = |text: &str| Staged::private(&path, text.as_bytes())?.create();
        create("first").unwrap();
        #[cfg(unix)]
        assert_eq!(
            std::os::unix::fs::MetadataExt::mode(&path.metadata().unwrap()) & 0o077,
            0
        );
        let refusal = create("second").unwrap_err();
        assert_eq!(refusal.kind(), io::ErrorKind::AlreadyExists);
        drop(Staged::new(&path, b"third").unwrap());
        assert_eq!(fs::read(&path).unwrap(), b"first");
        write(&path, b"fourth").unwrap();
        assert_eq!(fs::read(&path).unwrap(), b"fourth");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
