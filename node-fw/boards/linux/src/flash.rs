//! A file that serves as a node's flash.

use std::fs::{File, OpenOptions, TryLockError};
use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};
use std::path::Path;

use embedded_storage::nor_flash::{
    self, ErrorType, NorFlash, NorFlashError, NorFlashErrorKind, ReadNorFlash,
};

/// A block of most file systems, so that writing one page cannot harm another.
const PAGE: usize = 4096;
const CAPACITY: usize = 8 * PAGE;
const ERASED: u8 = 0xff;

/// NOR flash in a file, which it locks. Each write is on the disk when it returns.
#[derive(Debug)]
pub struct FileFlash(File);

/// The file cannot be read or written.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct FileError(#[from] io::Error);

impl FileFlash {
    /// Opens the file, or makes an erased one.
    pub fn open(path: &Path) -> io::Result<Self> {
        let mut options = OpenOptions::new();
        let mut file = options
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(path)?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => {
                io::Error::new(ErrorKind::ResourceBusy, "another process runs this device")
            }
            TryLockError::Error(error) => error,
        })?;
        let mut content = Vec::new();
        (&file)
            .take(CAPACITY as u64 + 1)
            .read_to_end(&mut content)?;
        if content.len() == CAPACITY {
            // After a kill, the last write may still be in the kernel's cache alone.
            file.sync_data()?;
            return Ok(Self(file));
        } else if content.len() > CAPACITY || content.iter().any(|&octet| octet != ERASED) {
            let problem =
                format!("this should have {CAPACITY} octets; it is damaged, or not a node's");
            return Err(io::Error::new(ErrorKind::InvalidData, problem));
        }
        file.write_all(&vec![ERASED; CAPACITY - content.len()])?;
        file.sync_all()?;
        // The file's name, and its folder's, must outlast a power cut too.
        #[cfg(unix)]
        for folder in path.canonicalize()?.ancestors().skip(1).take(2) {
            File::open(folder)?.sync_all()?;
        }
        Ok(Self(file))
    }

    fn put(&mut self, offset: u32, octets: &[u8]) -> Result<(), FileError> {
        self.0.seek(SeekFrom::Start(offset.into()))?;
        self.0.write_all(octets)?;
        Ok(self.0.sync_data()?)
    }
}

impl ErrorType for FileFlash {
    type Error = FileError;
}

impl ReadNorFlash for FileFlash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, octets: &mut [u8]) -> Result<(), FileError> {
        self.0.seek(SeekFrom::Start(offset.into()))?;
        Ok(self.0.read_exact(octets)?)
    }

    fn capacity(&self) -> usize {
        CAPACITY
    }
}

impl NorFlash for FileFlash {
    const WRITE_SIZE: usize = 1;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), FileError> {
        nor_flash::check_erase(self, from, to)?;
        self.put(from, &vec![ERASED; (to - from) as usize])
    }

    fn write(&mut self, offset: u32, octets: &[u8]) -> Result<(), FileError> {
        nor_flash::check_write(self, offset, octets.len())?;
        self.put(offset, octets)
    }
}

impl NorFlashError for FileError {
    fn kind(&self) -> NorFlashErrorKind {
        NorFlashErrorKind::Other
    }
}

impl From<NorFlashErrorKind> for FileError {
    fn from(kind: NorFlashErrorKind) -> Self {
        Self(io::Error::new(ErrorKind::InvalidInput, kind.to_string()))
    }
}
