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

mod ballot;
mod claim;
mod clock;
pub mod codec;
mod compat;
mod down;
mod event;
pub mod extended;
mod framing;
mod hash;
mod ids;
mod limits;
mod packet;
mod phy;
pub mod puzzle;
mod tag;
mod time;
mod up;

pub use ballot::BallotDigest;
pub use claim::Claim;
pub use clock::VectorClock;
pub use codec::length::encoded_len;
pub use down::{Anchor, Assignment, Command, Down, Seat, Welcome};
pub use event::{Causes, Event, Head, Link, PackedEvent, Place};
pub use extended::value::{Value, ValueError};
pub use framing::{Frame, Reassembler, Whole, advertisement};
pub use ids::{
    ChainId, CommandNumber, Counter, DeviceId, Era, HandlerId, Height, Nonce, SeatNumber,
};
pub use limits::{
    MAX_CAUSES, MAX_CUT, MAX_EVENTS, MAX_HANDLERS, MAX_MINERS, MAX_PACKET, MAX_SEATS, quorum,
};
pub use packet::{
    AIR_VERSION, Bookmark, Downlink, DownlinkWriter, Extension, Kind, Packet, ParseError, Sender,
    Uplink, UplinkWriter,
};
pub use phy::{Access, Phy, Radio};
pub use tag::{Key, KeyId, Tag};
pub use time::{Instant, Span};
pub use up::{Hello, Objection, Origin, Proposal, Request, Up};
