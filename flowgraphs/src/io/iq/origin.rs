//! The way to a recording's bytes, for formats that have to go over them twice.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::path::PathBuf;

use super::codec::{Codec, Reader};

/// Bytes that can be read again, as those of a pipe cannot.
#[derive(Clone, Debug)]
pub(super) enum Origin {
    File(PathBuf),
    Unpacked(Box<Origin>, Codec),
    /// A member of an archive: its offset and its length.
    Part(Box<Origin>, u64, u64),
}

impl Origin {
    pub(super) fn part(&self, offset: u64, length: u64) -> Self {
        Self::Part(Box::new(self.clone()), offset, length)
    }

    pub(super) fn unpacked(self, codec: Codec) -> Self {
        Self::Unpacked(Box::new(self), codec)
    }

    /// How many bytes there are, if that can be told without reading them.
    pub(super) fn length(&self) -> Option<u64> {
        match self {
            Self::File(path) => Some(path.metadata().ok()?.len()),
            Self::Unpacked(..) => None,
            Self::Part(whole, offset, length) => {
                let present = whole.length().map(|all| all.saturating_sub(*offset));
                Some(present.map_or(*length, |present| present.min(*length)))
            }
        }
    }

    pub(super) fn open(&self) -> io::Result<Reader> {
        Ok(match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::Unpacked(packed, codec) => codec.unpack(packed.open()?),
            Self::Part(whole, offset, length) => {
                let mut walk = whole.walk(*length)?;
                walk.skip(*offset)?;
                Box::new(walk.take(*length))
            }
        })
    }

    /// A pass from header to header, which fails once it has read more than `allowance` bytes.
    pub(super) fn walk(&self, allowance: u64) -> io::Result<Walk> {
        let input = match self {
            Self::File(path) => Input::File(File::open(path)?),
            _ => Input::Stream(self.open()?),
        };
        Ok(Walk {
            input,
            position: 0,
            allowance,
        })
    }
}

/// Reads a little and skips much. It only goes forward.
pub(super) struct Walk {
    input: Input,
    position: u64,
    /// Bounds what a small compressed file can make its reader keep.
    allowance: u64,
}

enum Input {
    File(File),
    Stream(Reader),
}

impl Walk {
    /// Going past the end is no error: the next read gives nothing.
    pub(super) fn skip(&mut self, bytes: u64) -> io::Result<()> {
        self.position = self.position.saturating_add(bytes);
        match &mut self.input {
            Input::File(file) => {
                let end = file.metadata()?.len();
                file.seek(SeekFrom::Start(self.position.min(end)))
            }
            Input::Stream(reader) => io::copy(&mut reader.take(bytes), &mut io::sink()),
        }
        .map(drop)
    }
}

impl Read for Walk {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = match &mut self.input {
            Input::File(file) => file.read(buffer)?,
            Input::Stream(reader) => reader.read(buffer)?,
        };
        self.position = self.position.saturating_add(count as u64);
        self.allowance = (self.allowance.checked_sub(count as u64))
            .ok_or_else(|| io::Error::other("its headers are too large"))?;
        Ok(count)
    }
}

impl Seek for Walk {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let SeekFrom::Current(ahead @ 0..) = to else {
            return Err(io::ErrorKind::NotSeekable.into());
        };
        self.skip(ahead.cast_unsigned())?;
        Ok(self.position)
    }
}
