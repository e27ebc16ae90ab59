//! All that tiot's gateway and nodes share: names, the air format, tags, vector clocks, the
//! hash links between blocks, and puzzles. It needs neither `std` nor an allocator.
//!
//! ```
//! use tiot_protocol::{Key, Up, Uplink, UplinkWriter, DeviceId};
//!
//! let key = Key::new([7; 32]);
//! let mut writer = UplinkWriter::new(DeviceId(5), 41, 20);
//! assert!(writer.push(&Up::More));
//! let packet = writer.finish(&key);
//!
//! let uplink = Uplink::parse(&packet)?;
//! assert!(uplink.is_authentic(&key, uplink.counter(40), &[]));
//! assert_eq!(uplink.messages().next(), Some(Up::More));
//! # Ok::<(), tiot_protocol::ParseError>(())
//! ```
#![no_std]

mod clock;
pub mod codec;
mod down;
mod event;
mod framing;
mod hash;
mod ids;
mod packet;
mod phy;
pub mod puzzle;
mod tag;
mod time;
mod up;

pub use clock::VectorClock;
pub use down::{Anchor, Assignment, Command, Down, Seat, Welcome};
pub use event::{Causes, Event, Head, Link, PackedEvent, Place};
pub use framing::{Frame, Reassembler, Whole, advertisement};
pub use ids::{
    ChainId, CommandNumber, Counter, DeviceId, Era, HandlerId, Height, Nonce, SeatNumber,
};
pub use packet::{
    Bookmark, Downlink, DownlinkWriter, Kind, Packet, ParseError, Sender, Uplink, UplinkWriter,
    encoded_len,
};
pub use phy::{Access, Phy, Radio};
pub use tag::{Claim, Key, KeyId, Tag};
pub use time::{Instant, Span};
pub use up::{BallotDigest, Hello, Objection, Origin, Proposal, Request, Up};

/// The version of the air format, which every frame carries.
pub const AIR_VERSION: u8 = 1;

/// The longest packet. With its FCS it fits a 127-octet 802.15.4 frame.
pub const MAX_PACKET: usize = 120;
/// The most events that one block adds to one chain.
pub const MAX_EVENTS: usize = 6;
/// The most causes of one event, and so the most triggers of an all-of rule.
pub const MAX_CAUSES: usize = 4;
/// The most chains that one device mines.
pub const MAX_SEATS: usize = 8;
/// The most miners of one chain.
pub const MAX_MINERS: usize = 32;
/// The most events in a node's partial ledger.
pub const MAX_CUT: usize = 20;
/// The most handlers of one device.
pub const MAX_HANDLERS: usize = 16;

/// The fewest votes that are at least 51% of `miners`.
pub const fn quorum(miners: usize) -> usize {
    (miners * 51).div_ceil(100)
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_quorum_is_more_than_half() {
        assert_eq!(
            [1, 2, 3, 4, 5, 10, 32].map(super::quorum),
            [1, 2, 2, 3, 3, 6, 17]
        );
    }
}
