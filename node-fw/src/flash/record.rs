//! Records in NOR flash, which count wholly or not at all.
//!
//! ```text
//! for each item: length (1), item | 0 | CRC-32 of all before (4) | 0xFF up to a whole word
//! ```

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use tiot_protocol::codec::{self, Put};

use super::error::FlashError;
use crate::checksum::Checksum;

/// Flash is read and written through this many octets of RAM.
pub(super) const CHUNK: usize = 32;
/// Room for the longest item, which is a full assignment.
type ItemBuffer = [u8; 88];

/// Some drivers program from whole words only.
#[repr(align(4))]
struct Chunk([u8; CHUNK]);

/// Writes one record into erased flash. After a failure it writes no more.
pub(super) struct Writer<'a, F: NorFlash> {
    sink: Sink<'a, F>,
    item: ItemBuffer,
}

struct Sink<'a, F: NorFlash> {
    flash: &'a mut F,
    room: Range<u32>,
    checksum: Checksum,
    chunk: Chunk,
    filled: usize,
    outcome: Result<(), FlashError<F::Error>>,
}

impl<'a, F: NorFlash> Writer<'a, F> {
    #[inline(always)] // Then it is built in place.
    pub fn new(flash: &'a mut F, room: Range<u32>) -> Self {
        let sink = Sink {
            flash,
            room,
            checksum: Checksum::new(),
            chunk: Chunk([0xff; CHUNK]),
            filled: 0,
            outcome: Ok(()),
        };
        Self { sink, item: [0; _] }
    }

    pub fn item(&mut self, kind: u8, value: impl Put) {
        self.item[0] = kind;
        let mut writer = codec::Writer::new(&mut self.item, 1);
        value.put(&mut writer);
        self.sink.item(writer.finish());
    }

    /// Makes the record count, and gives the address after it.
    pub fn commit(&mut self) -> Result<u32, FlashError<F::Error>> {
        let sink = &mut self.sink;
        sink.item(Some(&[]));
        sink.put(&sink.checksum.octets());
        sink.flush();
        core::mem::replace(&mut sink.outcome, Ok(())).map(|()| sink.room.start)
    }
}

impl<F: NorFlash> Sink<'_, F> {
    #[inline(never)]
    fn item(&mut self, item: Option<&[u8]>) {
        let Some(item) = item else {
            return self.outcome = Err(FlashError::TooSmall);
        };
        self.put(&[item.len() as u8]);
        self.put(item);
    }

    #[inline(never)]
    fn put(&mut self, octets: &[u8]) {
        self.checksum.add(octets);
        for &octet in octets {
            if self.filled == CHUNK {
                self.flush();
            }
            self.chunk.0[self.filled % CHUNK] = octet;
            self.filled += 1;
        }
    }

    fn flush(&mut self) {
        let length = self.filled.next_multiple_of(F::WRITE_SIZE).min(CHUNK);
        if self.outcome.is_ok() {
            self.outcome = match length <= self.room.len() {
                true => (self.flash.write(self.room.start, &self.chunk.0[..length]))
                    .map_err(FlashError::Driver),
                false => Err(FlashError::TooSmall),
            };
            self.room.start += length as u32;
        }
        (self.chunk, self.filled) = (Chunk([0xff; CHUNK]), 0);
    }
}

/// Reads records.
pub(super) struct Reader<'a, F> {
    flash: &'a mut F,
    rest: Range<u32>,
    chunk: Chunk,
    /// The address of `chunk`.
    cached: Option<u32>,
    item: ItemBuffer,
}

impl<'a, F: NorFlash> Reader<'a, F> {
    #[inline(always)] // As above.
    pub fn new(flash: &'a mut F) -> Self {
        Self {
            flash,
            rest: 0..0,
            chunk: Chunk([0; CHUNK]),
            cached: None,
            item: [0; _],
        }
    }

    /// Turns to the record at the start of `rest`. If it is whole, gives the address after it.
    pub fn open(&mut self, rest: Range<u32>) -> Result<Option<u32>, FlashError<F::Error>> {
        let (start, mut checksum) = (rest.start, Checksum::new());
        self.rest = rest;
        while let Some(item) = self.item()? {
            checksum.add(&[item.len() as u8]);
            checksum.add(item);
            if item.is_empty() {
                let whole = self.octets(4)? == Some(&checksum.octets());
                let end = core::mem::replace(&mut self.rest.start, start);
                return Ok(whole.then(|| end.next_multiple_of(F::WRITE_SIZE as u32)));
            }
        }
        Ok(None)
    }

    /// The next item, which is empty at the end of the record. `None` if there is no record.
    pub fn item(&mut self) -> Result<Option<&[u8]>, FlashError<F::Error>> {
        match self.octets(1)? {
            Some(&[length]) => self.octets(length),
            _ => Ok(None),
        }
    }

    fn octets(&mut self, count: u8) -> Result<Option<&[u8]>, FlashError<F::Error>> {
        let Some(octets) = self.item.get_mut(..count.into()) else {
            return Ok(None);
        };
        for octet in &mut *octets {
            let Some(address) = self.rest.next() else {
                return Ok(None);
            };
            let start = address - address % CHUNK as u32;
            if self.cached != Some(start) {
                let read = self.flash.read(start, &mut self.chunk.0);
                read.map_err(FlashError::Driver)?;
                self.cached = Some(start);
            }
            *octet = self.chunk.0[address as usize % CHUNK];
        }
        Ok(Some(octets))
    }
}
