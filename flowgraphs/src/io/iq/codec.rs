//! Compressed streams, which are unpacked as they are read.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use flate2::CrcReader;
use ruzstd::decoding::errors::{FrameDecoderError, ReadFrameHeaderError};
use ruzstd::decoding::{BlockDecodingStrategy, FrameDecoder};

pub(super) type Reader = Box<dyn Read + Send>;

/// The endings of compressed files' names.
pub(super) const ENDINGS: [&str; 4] = ["gz", "xz", "zst", "bz2"];

/// Four times what `xz -9` needs. A header could ask for 4 GiB.
const XZ_MEMORY_KIB: u32 = 256 << 10;

#[derive(Clone, Copy, Debug)]
pub(super) enum Codec {
    Gzip,
    Xz,
    Zstd,
    Bzip2,
    /// A member of a zip archive, with its CRC-32.
    Deflate(u32),
}

impl Codec {
    /// The codec of a stream that starts with `head`.
    pub(super) fn of(head: &[u8]) -> Option<Self> {
        match head {
            [0x1f, 0x8b, 8, ..0x20, ..] => Some(Self::Gzip),
            [0xfd, b'7', b'z', b'X', b'Z', ..] => Some(Self::Xz),
            // pzstd starts with a frame that is to be skipped.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, ..] => Some(Self::Zstd),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            _ => None,
        }
    }

    pub(super) fn unpack(self, packed: Reader) -> Reader {
        let packed = BufReader::new(packed);
        let (name, reader): (_, Reader) = match self {
            Self::Gzip => (
                "gzip",
                Box::new(flate2::bufread::MultiGzDecoder::new(packed)),
            ),
            Self::Xz => {
                let reader = lzma_rust2::XzReader::new_mem_limit(packed, true, XZ_MEMORY_KIB);
                ("xz", Box::new(reader))
            }
            Self::Zstd => ("zstd", Box::new(Zstd(packed, FrameDecoder::new()))),
            Self::Bzip2 => (
                "bzip2",
                Box::new(bzip2::bufread::MultiBzDecoder::new(packed)),
            ),
            Self::Deflate(crc) => {
                let reader = CrcReader::new(flate2::bufread::DeflateDecoder::new(packed));
                ("zip", Box::new(Checked(reader, crc)))
            }
        };
        Box::new(Named(reader, name))
    }
}

/// Says in its errors that they come from unpacking.
struct Named(Reader, &'static str);

impl Read for Named {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer).map_err(|error| match error.kind() {
            ErrorKind::Interrupted => error,
            _ => io::Error::other(format!(
                "its compressed data ({}) is damaged or cut short: {error}",
                self.1
            )),
        })
    }
}

/// Compares a CRC-32 at the end.
struct Checked<R>(CrcReader<R>, u32);

impl<R: Read> Read for Checked<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.0.read(buffer)? {
            0 if !buffer.is_empty() && self.0.crc().sum() != self.1 => Err(bad_checksum()),
            count => Ok(count),
        }
    }
}

/// ruzstd's own reader ends after one frame, and leaves its checksum to the caller.
struct Zstd(BufReader<Reader>, FrameDecoder);

impl Read for Zstd {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Self(packed, decoder) = self;
        while decoder.can_collect() == 0 {
            if !decoder.is_finished() {
                (decoder.decode_blocks(&mut *packed, BlockDecodingStrategy::UptoBlocks(1)))
                    .map_err(io::Error::other)?;
                continue;
            }
            let stated = decoder.get_checksum_from_data();
            if stated.is_some() && stated != decoder.get_calculated_checksum() {
                return Err(bad_checksum());
            }
            if packed.fill_buf()?.is_empty() {
                return Ok(0);
            }
            match decoder.reset(&mut *packed) {
                Err(FrameDecoderError::ReadFrameHeaderError(ReadFrameHeaderError::SkipFrame {
                    length,
                    ..
                })) => drop(io::copy(&mut packed.take(length.into()), &mut io::sink())?),
                other => other.map_err(io::Error::other)?,
            }
        }
        decoder.read(buffer)
    }
}

fn bad_checksum() -> io::Error {
    io::Error::other("the checksum does not match")
}
