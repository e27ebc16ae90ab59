//! The node's memory and partial ledger in NOR flash.
//!
//! Pages are used in a ring, so they wear alike. A page opens with a record of everything, under
//! a rising sequence number, and goes on with records of what changed. The page before stays
//! until its turn comes again, so a power cut at any write or erase leaves the last saved state.
//!
//! After a restart the next page is begun. A word that was cut off may read as erased or as
//! written one day and otherwise the next, so nothing may be built on it.

mod record;

use core::ops::Range;

use embedded_storage::nor_flash::NorFlash;
use serde::{Deserialize, Serialize};
use tiot_protocol::{Anchor, Assignment, CommandNumber, Counter, Head, Request};

use self::record::{CHUNK, ItemBuffer, Reader, Stop, Writer};
use crate::{Action, Kept, Memory, PartialLedger};

const VERSION: u8 = 1;
/// This holds the longest record of everything, with room to spare.
const LEAST_PAGE: usize = 2048;
/// One to erase, the newest, and the one before in case the newest was cut off at its last bit.
const LEAST_PAGES: u32 = 3;

/// Why a device cannot use its flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum FlashError<E> {
    /// Reading, writing or erasing failed.
    #[error("the flash failed")]
    Driver(#[source] E),
    /// There is too little of it.
    #[error("the flash needs {LEAST_PAGES} pages of at least {LEAST_PAGE} octets")]
    TooSmall,
    /// It was written in a later format. Starting afresh would use counters a second time.
    #[error("the flash was written by a later version")]
    Version,
}

/// What a record holds, in postcard's encoding. The order of the variants is part of the format.
#[derive(Serialize, Deserialize)]
enum Item {
    /// Opens a page, in this and every later version.
    Page {
        version: u8,
        sequence: u32,
        identity: [u8; 4],
    },
    /// Is in every record, and followed by the whole outbox and all actions under way.
    Counters {
        lease: u32,
        counter: Counter,
        command: CommandNumber,
    },
    Request(Request),
    Action(Action),
    Anchor {
        anchor: Option<Anchor>,
        disputed: bool,
    },
    Assignment(Assignment),
    /// Is followed by all heads and kept events.
    Ledger,
    Head(Head),
    Kept(Kept),
}

/// What has to be saved besides the counters.
#[derive(Clone, Copy)]
pub(crate) struct Parts {
    pub anchor: bool,
    pub assignment: bool,
    pub ledger: bool,
}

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
        let mut owner = None;
        for page in 0..self.pages()? {
            let Some(mut reader) = Reader::open(&mut self.flash, Self::span(page))? else {
                continue;
            };
            match Item::read(&mut reader)? {
                Some(Item::Page {
                    version: VERSION,
                    sequence,
                    identity,
                }) => {
                    if sequence >= self.sequence {
                        (self.page, self.sequence, owner) = (page, sequence, Some(identity));
                    }
                }
                _ => return Err(FlashError::Version),
            }
        }
        let mut rest = Self::span(self.page);
        while owner.is_some()
            && let Some(mut reader) = Reader::open(&mut self.flash, rest.clone())?
        {
            rest.start = reader.end();
            while let Some(item) = Item::read(&mut reader)? {
                if let Item::Counters { lease, .. } = item {
                    memory.lease = lease;
                }
                if owner == Some(identity) {
                    item.apply(memory, ledger);
                }
            }
        }
        Ok(())
    }

    /// Saves the counters and `parts` in one step. After an error, call it again.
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
        // A write that is reported as failed may yet count, so no number is used twice.
        self.sequence = self.sequence.saturating_add(1);
        self.flash
            .erase(span.start, span.end)
            .map_err(FlashError::Driver)?;
        let mut writer = Writer::new(&mut self.flash, span);
        let opening = Item::Page {
            version: VERSION,
            sequence: self.sequence,
            identity,
        };
        opening.write(&mut writer)?;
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

fn write<F: NorFlash>(
    writer: &mut Writer<'_, F>,
    memory: &Memory,
    ledger: &PartialLedger,
    parts: Parts,
) -> Result<u32, Stop<F::Error>> {
    let counters = Item::Counters {
        lease: memory.lease,
        counter: memory.counter,
        command: memory.command,
    };
    counters.write(writer)?;
    for request in &memory.outbox {
        Item::Request(request.clone()).write(writer)?;
    }
    for &action in &memory.under_way {
        Item::Action(action).write(writer)?;
    }
    if parts.anchor {
        let (anchor, disputed) = (memory.anchor, memory.disputed);
        Item::Anchor { anchor, disputed }.write(writer)?;
    }
    if let (true, Some(assignment)) = (parts.assignment, &memory.assignment) {
        Item::Assignment(assignment.clone()).write(writer)?;
    }
    if parts.ledger {
        Item::Ledger.write(writer)?;
        for &head in &ledger.heads {
            Item::Head(head).write(writer)?;
        }
        for &kept in &ledger.events {
            Item::Kept(kept).write(writer)?;
        }
    }
    writer.commit()
}

impl Item {
    fn write<F: NorFlash>(&self, writer: &mut Writer<'_, F>) -> Result<(), Stop<F::Error>> {
        let mut buffer: ItemBuffer = [0; _];
        writer.item(postcard::to_slice(self, &mut buffer).map_err(|_| Stop::Full)?)
    }

    fn read<F: NorFlash>(reader: &mut Reader<'_, F>) -> Result<Option<Self>, FlashError<F::Error>> {
        match reader.item(&mut [0; _])? {
            None | Some([]) => Ok(None),
            Some(item) => postcard::take_from_bytes(item)
                .map(|taken| Some(taken.0))
                .map_err(|_| FlashError::Version),
        }
    }

    /// The lists had room for these items when they were saved.
    fn apply(self, memory: &mut Memory, ledger: &mut PartialLedger) {
        match self {
            Self::Page { .. } => {}
            Self::Counters {
                counter, command, ..
            } => {
                (memory.counter, memory.command) = (counter, command);
                memory.outbox.clear();
                memory.under_way.clear();
            }
            Self::Request(request) => _ = memory.outbox.push(request),
            Self::Action(action) => _ = memory.under_way.push(action),
            Self::Anchor { anchor, disputed } => {
                (memory.anchor, memory.disputed) = (anchor, disputed);
            }
            Self::Assignment(assignment) => memory.assignment = Some(assignment),
            Self::Ledger => ledger.clear(),
            Self::Head(head) => _ = ledger.heads.push(head),
            Self::Kept(kept) => _ = ledger.events.push(kept),
        }
    }
}
