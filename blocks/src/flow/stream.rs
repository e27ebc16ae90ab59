//! What the blocks agree on about a stream: its buffers and its tags.

use futuresdr::runtime::dev::prelude::*;

/// Samples in a stream buffer: enough to make scheduling cheap, few enough to stay in the cache.
pub(super) const BUFFER: usize = 1 << 15;

/// A stream output with a buffer of the size that these blocks work best with.
pub fn output() -> DefaultCpuWriter<Complex32> {
    let mut output = DefaultCpuWriter::default();
    output.set_min_buffer_size_in_items(BUFFER);
    output
}

/// A break in a stream. It travels as a tag on the first sample after it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Break {
    /// How many samples were lost or left out; 0 if none or unknown.
    pub missing: u64,
    /// The centre frequency from here on, if it changes.
    pub center: Option<f64>,
}

impl Break {
    /// The tag that carries it.
    pub fn tag(self) -> Tag {
        Tag::NamedAny("break".to_owned(), Box::new(self))
    }

    pub(super) fn from_tag(tag: &Tag) -> Option<Self> {
        match tag {
            Tag::NamedAny(_, value) => value.downcast_ref().copied(),
            _ => None,
        }
    }
}
