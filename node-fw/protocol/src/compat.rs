//! Released items that have been superseded.

use crate::{Key, UplinkWriter};

impl UplinkWriter {
    /// The same as [`UplinkWriter::finish_in_place`].
    pub fn seal(&mut self, key: &Key) -> &[u8] {
        self.finish_in_place(key)
    }
}
