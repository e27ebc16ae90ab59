//! Records in NOR flash, which count wholly or not at all.
//!
//! ```text
//! for each item: length (1), item | 0 | CRC-32 of all before (4) | 0xFF up to a whole word
//! ```

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;

use super::FlashError;
use crate::checksum::Checksum;

/// Flash is read and written through this many octets of RAM.
pub(super) const CHUNK: usize = 32;
/// Room for the longest item, which is a full assignment.
pub(super) type ItemBuffer = [u8; 88];

/// Some drivers program from whole words only.
#[repr(align(4))]
struct Chunk([u8; CHUNK]);

/// Why a record was not written whole.
pub(super) enum Stop<E> {
    Full,
    Failed(E),
}

impl<E> From<Stop<E>> for FlashError<E> {
    fn from(stop: Stop<E>) -> Self {
        match stop {
            Stop::Full => Self::TooSmall,
            Stop::Failed(error) => Self::Driver(error),
        }
    }
}

/// Writes one record into erased flash.
pub(super) struct Writer<'a, F> {
    flash: &'a mut F,
    room: Range<u32>,
    checksum: Checksum,
    chunk: Chunk,
    filled: usize,
}

impl<'a, F: NorFlash> Writer<'a, F> {
    pub fn new(flash: &'a mut F, room: Range<u32>) -> Self {
        Self {
            flash,
            room,
            checksum: Checksum::new(),
            chunk: Chunk([0xff; CHUNK]),
            filled: 0,
        }
    }

    pub fn item(&mut self, item: &[u8]) -> Result<(), Stop<F::Error>> {
        for part in [&[item.len() as u8], item] {
            self.checksum.add(part);
            self.put(part)?;
        }
        Ok(())
    }

    /// Makes the record count, and gives the address after it.
    pub fn commit(&mut self) -> Result<u32, Stop<F::Error>> {
        self.item(&[])?;
        self.put(&self.checksum.octets())?;
        self.flush()?;
        Ok(self.room.start)
    }

    fn put(&mut self, octets: &[u8]) -> Result<(), Stop<F::Error>> {
        for &octet in octets {
            if self.filled == CHUNK {
                self.flush()?;
            }
            self.chunk.0[self.filled % CHUNK] = octet;
            self.filled += 1;
        }
        Ok(())
    }

    fn flush(&mut self) -> Result<(), Stop<F::Error>> {
        let length = self.filled.next_multiple_of(F::WRITE_SIZE).min(CHUNK);
        if length > self.room.len() {
            return Err(Stop::Full);
        }
        self.flash
            .write(self.room.start, &self.chunk.0[..length])
            .map_err(Stop::Failed)?;
        self.room.start += length as u32;
        (self.chunk, self.filled) = (Chunk([0xff; CHUNK]), 0);
        Ok(())
    }
}

/// Reads one record.
pub(super) struct Reader<'a, F> {
    flash: &'a mut F,
    rest: Range<u32>,
    chunk: Chunk,
    /// The address of `chunk`.
    cached: Option<u32>,
}

impl<'a, F: NorFlash> Reader<'a, F> {
    /// The record at the start of `rest`, if there is a whole one.
    pub fn open(flash: &'a mut F, rest: Range<u32>) -> Result<Option<Self>, FlashError<F::Error>> {
        let start = rest.start;
        let mut reader = Self {
            flash,
            rest,
            chunk: Chunk([0; CHUNK]),
            cached: None,
        };
        let (mut checksum, mut buffer) = (Checksum::new(), [0; _]);
        while let Some(item) = reader.item(&mut buffer)? {
            checksum.add(&[item.len() as u8]);
            checksum.add(item);
            if item.is_empty() {
                let mut stored = [0; 4];
                let whole = reader.fill(&mut stored)? && stored == checksum.octets();
                reader.rest = start..reader.rest.start;
                return Ok(whole.then_some(reader));
            }
        }
        Ok(None)
    }

    /// Where the next record would start.
    pub fn end(&self) -> u32 {
        self.rest.end.next_multiple_of(F::WRITE_SIZE as u32)
    }

    /// The next item, which is empty at the end of the record. `None` if there is no record.
    pub fn item<'b>(
        &mut self,
        buffer: &'b mut ItemBuffer,
    ) -> Result<Option<&'b [u8]>, FlashError<F::Error>> {
        let mut length = [u8::MAX];
        self.fill(&mut length)?;
        let Some(item) = buffer.get_mut(..length[0].into()) else {
            return Ok(None);
        };
        Ok(self.fill(item)?.then_some(item))
    }

    /// Says whether the page had that many octets left.
    fn fill(&mut self, octets: &mut [u8]) -> Result<bool, FlashError<F::Error>> {
        for octet in octets {
            let Some(address) = self.rest.next() else {
                return Ok(false);
            };
            let start = address - address % CHUNK as u32;
            if self.cached != Some(start) {
                self.flash
                    .read(start, &mut self.chunk.0)
                    .map_err(FlashError::Driver)?;
                self.cached = Some(start);
            }
            *octet = self.chunk.0[address as usize % CHUNK];
        }
        Ok(true)
    }
}
