//! The node's memory and partial ledger in NOR flash.
//!
//! Pages are used in a ring, so they wear alike. A page opens with a record of everything, under
//! a rising sequence number, and goes on with records of what changed. The page before stays
//! until its turn comes again, so a power cut at any write or erase leaves the last saved state.
//!
//! After a restart the next page is begun. A word that was cut off may read as erased or as
//! written one day and otherwise the next, so nothing may be built on it.

mod error;
mod format_1;
mod record;

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use tiot_protocol::codec;

use crate::{Memory, PartialLedger};
pub use error::FlashError;
use error::{LEAST_PAGE, LEAST_PAGES};
pub(crate) use format_1::Parts;
use format_1::{COUNTERS, OPENING, VERSION, apply, write};
use record::{CHUNK, Reader, Writer};

#[derive(Debug)]
pub(crate) struct Store<F> {
    flash: F,
    /// The page with the last saved state.
    page: u32,
    sequence: u32,
    /// Where that page goes on, if it may.
    next: Option<u32>,
    /// How many pages after it could not be begun.
    failures: u32,
}

impl<F: NorFlash> Store<F> {
    /// Small sectors are erased several at a time.
    const PAGE: u32 = {
        assert!(CHUNK.is_multiple_of(F::WRITE_SIZE) && CHUNK.is_multiple_of(F::READ_SIZE));
        assert!(F::ERASE_SIZE.is_multiple_of(CHUNK));
        LEAST_PAGE.next_multiple_of(F::ERASE_SIZE) as u32
    };

    pub fn new(flash: F) -> Self {
        Self {
            flash,
            page: 0,
            sequence: 0,
            next: None,
            failures: 0,
        }
    }

    /// Reads the last saved state, if any. Of another identity's, only the lease is kept.
    #[inline(never)] // Its buffers must leave the stack again.
    pub fn load(
        &mut self,
        identity: [u8; 4],
        memory: &mut Memory,
        ledger: &mut PartialLedger,
    ) -> Result<(), FlashError<F::Error>> {
        let (pages, mut torn) = (self.pages()?, u32::MAX);
        let mut reader = Reader::new(&mut self.flash);
        loop {
            let mut owner = None;
            (self.page, self.sequence) = (0, 0);
            for page in 0..pages {
                if reader.open(Self::span(page))?.is_some() {
                    let Some([OPENING, VERSION, values @ ..]) = reader.item()? else {
                        return Err(FlashError::Version);
                    };
                    let mut values = codec::Reader::new(values);
                    let sequence = values.take();
                    if (self.sequence..torn).contains(&sequence) {
                        (self.page, self.sequence, owner) = (page, sequence, Some(values.take()));
                    }
                }
            }
            let mut rest = Self::span(self.page);
            while owner.is_some()
                && let Some(next) = reader.open(rest.clone())?
            {
                rest.start = next;
                while let Some(&[kind, ref values @ ..]) = reader.item()? {
                    let mut values = codec::Reader::new(values);
                    if kind == COUNTERS {
                        memory.lease = values.take();
                    }
                    if owner == Some(identity) {
                        apply(kind, &mut values, memory, ledger);
                    }
                    if values.failed() {
                        return Err(FlashError::Version);
                    }
                }
            }
            if owner.is_none() || rest != Self::span(self.page) {
                return Ok(());
            }
            // Its opening was whole at the first reading and not at the second, so it was cut off
            // at its last bit. The page before has the last saved state.
            torn = self.sequence;
        }
    }

    /// Saves the counters and `parts` atomically. After an error, call it again.
    #[inline(never)] // As above.
    pub fn save(
        &mut self,
        identity: [u8; 4],
        memory: &Memory,
        ledger: &PartialLedger,
        parts: Parts,
    ) -> Result<(), FlashError<F::Error>> {
        if let Some(next) = self.next.take() {
            let mut writer = Writer::new(&mut self.flash, next..Self::span(self.page).end);
            // If the page is full or worn out, the next may serve.
            self.next = write(&mut writer, memory, ledger, parts).ok();
            if self.next.is_some() {
                return Ok(());
            }
        }
        let pages = self.pages()?;
        let page = (self.page + 1 + self.failures % (pages - 1)) % pages;
        let span = Self::span(page);
        self.failures = self.failures.wrapping_add(1);
        // Raise it even if this write fails, since the page may be readable all the same.
        self.sequence = self.sequence.saturating_add(1);
        self.flash
            .erase(span.start, span.end)
            .map_err(FlashError::Driver)?;
        let mut writer = Writer::new(&mut self.flash, span);
        writer.item(OPENING, (VERSION, (self.sequence, identity)));
        let all = Parts {
            anchor: true,
            assignment: true,
            ledger: true,
        };
        self.next = Some(write(&mut writer, memory, ledger, all)?);
        (self.page, self.failures) = (page, 0);
        Ok(())
    }

    fn pages(&self) -> Result<u32, FlashError<F::Error>> {
        match u32::try_from(self.flash.capacity()).unwrap_or(u32::MAX) / Self::PAGE {
            pages @ LEAST_PAGES.. => Ok(pages),
            _ => Err(FlashError::TooSmall),
        }
    }

    fn span(page: u32) -> Range<u32> {
        page * Self::PAGE..(page + 1) * Self::PAGE
    }
}
