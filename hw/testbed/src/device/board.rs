//! The radio, flash, clock and randomness that a simulated device gives its firmware.

use std::cell::{Cell, RefCell};
use std::convert::Infallible;
use std::rc::Rc;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use rand::rand_core::{RngCore, impls};
use tiot_node::{Channel, Clock, Radio, Received};
use tiot_protocol::{Frame, Instant};

/// Each new page saves the partial ledger too, so this size decides what a device knows after a
/// reset, and with that how some seeds run.
const PAGE: usize = 8192;
const PAGES: usize = 3;

/// A radio that the world fills before each poll, and empties after it.
#[derive(Debug, Default)]
pub(super) struct Transceiver {
    pub frame: Vec<u8>,
    pub has_frame: bool,
    pub is_clear: bool,
    /// The frames of one packet, each with its start, and whether that is a slot.
    pub sent: Vec<(Instant, Frame)>,
    pub in_slot: bool,
}

impl Radio for Transceiver {
    type Error = Infallible;

    fn tune(&mut self, _: &Channel) -> Result<(), Infallible> {
        Ok(())
    }

    /// The world asks the node when it listens, and so need not wake it for each change.
    fn listen(&mut self, _: bool) -> Result<(), Infallible> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Infallible> {
        let (frame, end) = (&self.frame[..], None);
        Ok(std::mem::take(&mut self.has_frame).then_some(Received { frame, end }))
    }

    fn is_clear(&mut self) -> Result<bool, Infallible> {
        Ok(self.is_clear)
    }

    fn transmit(&mut self, frame: &[u8], at: Instant, in_slot: bool) -> Result<(), Infallible> {
        self.sent.push((at, frame.iter().copied().collect()));
        self.in_slot = in_slot;
        Ok(())
    }
}

/// NOR flash. Clones share their contents, which so outlast the firmware.
#[derive(Clone, Debug)]
pub(super) struct Flash(pub Rc<RefCell<Chip>>);

#[derive(Debug)]
pub(super) struct Chip {
    octets: Vec<u8>,
    /// Whether it has been written since this was last cleared.
    pub written: bool,
    /// It takes writes and erases, and does nothing.
    pub forgetful: bool,
}

impl Flash {
    pub fn erased() -> Self {
        Self(Rc::new(RefCell::new(Chip {
            octets: vec![0xff; PAGES * PAGE],
            written: false,
            forgetful: false,
        })))
    }
}

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, octets: &mut [u8]) -> Result<(), Self::Error> {
        octets.copy_from_slice(&self.0.borrow().octets[offset as usize..][..octets.len()]);
        Ok(())
    }

    fn capacity(&self) -> usize {
        PAGES * PAGE
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        let chip = &mut *self.0.borrow_mut();
        if !chip.forgetful {
            chip.octets[from as usize..to as usize].fill(0xff);
        }
        Ok(())
    }

    fn write(&mut self, offset: u32, octets: &[u8]) -> Result<(), Self::Error> {
        let chip = &mut *self.0.borrow_mut();
        chip.written = true;
        if !chip.forgetful {
            let cells = chip.octets[offset as usize..][..octets.len()].iter_mut();
            // A write can only clear bits.
            cells.zip(octets).for_each(|(cell, octet)| *cell &= octet);
        }
        Ok(())
    }
}

/// The simulated time, which is set before each call of the firmware.
#[derive(Clone, Debug, Default)]
pub(super) struct Timer(pub Rc<Cell<Instant>>);

impl Clock for Timer {
    fn now(&self) -> Instant {
        self.0.get()
    }
}

/// The one random word that the firmware draws at each start.
#[derive(Debug)]
pub(super) struct Seed(pub u32);

impl RngCore for Seed {
    fn next_u32(&mut self) -> u32 {
        self.0
    }

    fn next_u64(&mut self) -> u64 {
        impls::next_u64_via_u32(self)
    }

    fn fill_bytes(&mut self, octets: &mut [u8]) {
        impls::fill_bytes_via_next(self, octets);
    }
}
