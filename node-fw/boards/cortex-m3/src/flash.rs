//! The board has no flash. The start of its PSRAM, which QEMU can keep in a file, stands in for
//! eight of the CC1310's pages.

use embedded_storage::nor_flash::{
    ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash, check_erase, check_read, check_write,
};

use crate::register::Register;

const STORE: Register = Register(0x2100_0000);
const PAGE: usize = 4096;
const PROVISIONING: usize = 0x1e000;

/// The page into which the provisioning record is loaded.
pub fn provisioning_page() -> &'static [u8] {
    // SAFETY: the page is mapped, lies outside `memory.x`, and is never written.
    unsafe { core::slice::from_raw_parts(PROVISIONING as *const u8, PAGE) }
}

/// Behaves as NOR flash does: a write only clears bits, and an erase sets a page's.
pub struct Flash;

impl ErrorType for Flash {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Flash {
    const READ_SIZE: usize = 4;

    fn read(&mut self, offset: u32, octets: &mut [u8]) -> Result<(), Self::Error> {
        check_read(self, offset, octets.len())?;
        for (index, word) in octets.as_chunks_mut().0.iter_mut().enumerate() {
            *word = STORE.at(offset as usize + 4 * index).read().to_le_bytes();
        }
        Ok(())
    }

    fn capacity(&self) -> usize {
        8 * PAGE
    }
}

impl NorFlash for Flash {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = PAGE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        check_erase(self, from, to)?;
        for word in from / 4..to / 4 {
            STORE.at(4 * word as usize).write(u32::MAX);
        }
        Ok(())
    }

    fn write(&mut self, offset: u32, octets: &[u8]) -> Result<(), Self::Error> {
        check_write(self, offset, octets.len())?;
        for (index, &word) in octets.as_chunks().0.iter().enumerate() {
            let cell = STORE.at(offset as usize + 4 * index);
            cell.write(cell.read() & u32::from_le_bytes(word));
        }
        Ok(())
    }
}
