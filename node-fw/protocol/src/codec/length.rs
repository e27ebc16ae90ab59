//! Sizes, for planning a packet.

use serde::Serialize;

/// The octets that a message or a part of one takes.
pub fn encoded_len(value: &impl Serialize) -> usize {
    postcard::serialize_with_flavor(value, postcard::ser_flavors::Size::default())
        .unwrap_or(usize::MAX)
}
