//! What the store needs of the flash, and how that can fail.

/// This holds the longest record of everything, with room to spare.
pub(super) const LEAST_PAGE: usize = 2048;
/// One to erase, the newest, and the one before in case the newest was cut off at its last bit.
pub(super) const LEAST_PAGES: u32 = 3;

/// Why a device cannot use its flash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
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
