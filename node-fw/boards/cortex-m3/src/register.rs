//! Memory-mapped registers.

/// A word of one of the board's peripherals.
#[derive(Clone, Copy)]
pub(crate) struct Register(pub usize);

impl Register {
    /// The register so many octets further on.
    pub const fn at(self, offset: usize) -> Self {
        Self(self.0 + offset)
    }

    pub fn read(self) -> u32 {
        // SAFETY: this crate makes a `Register` only of addresses in the board's memory map,
        // where Rust keeps nothing.
        unsafe { (self.0 as *const u32).read_volatile() }
    }

    pub fn write(self, value: u32) {
        // SAFETY: as above.
        unsafe { (self.0 as *mut u32).write_volatile(value) }
    }
}
