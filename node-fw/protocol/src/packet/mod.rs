//! Packets: a header, messages in postcard's encoding, and a tag.
//!
//! ```text
//! header     version (2 bits) | kind (3) | 0b100, a frame type that 802.15.4 stacks discard
//! uplink     header | address (varint) | low 16 bits of the counter | messages | tag (8)
//! vote       header | address (varint) | low 8 bits of the counter  |          | tag (8)
//! hello      header | key id (4)       | counter (4)                | messages | tag (8)
//! broadcast  header | messages | group tag (4)
//! direct     header | messages that stand alone
//! ```
//!
//! [`Extension`]s may follow the messages of an uplink or a broadcast.

mod downlink;
mod extension;
mod header;
mod uplink;

pub use downlink::{Bookmark, Downlink, DownlinkWriter};
pub use extension::Extension;
pub use header::{AIR_VERSION, Kind, Packet, ParseError};
pub use uplink::{Sender, Uplink, UplinkWriter};
