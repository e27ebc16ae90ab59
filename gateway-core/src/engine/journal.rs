//! The gateway's keys and values in the store's journal.
//!
//! ```text
//! 'p' address (2)      a device's counters
//! 'e' FIFO number (8)  an admitted event, with its chain
//! 'k' digest (16)      a user's idempotency key, with its event's counter and target
//! 's' handler (1)      a schedule, and the time of its last turn
//! ```

use std::collections::BTreeMap;

use serde::Serialize;
use tiot_protocol::{ChainId, Counter, DeviceId, HandlerId};

use super::peer::PeerRecord;
use super::requests::RequestId;
use crate::history::{Journal, Record, UnixTime};
use crate::site::{Handler, Schedule};

pub(super) fn peer_key(device: DeviceId) -> Vec<u8> {
    [&b"p"[..], &device.0.to_be_bytes()].concat()
}

pub(super) fn event_key(sequence: u64) -> Vec<u8> {
    [&b"e"[..], &sequence.to_be_bytes()].concat()
}

pub(super) fn request_key(id: &RequestId) -> Vec<u8> {
    [&b"k"[..], id].concat()
}

pub(super) fn turn_key(schedule: HandlerId) -> Vec<u8> {
    vec![b's', schedule.0]
}

pub(super) fn value(value: &impl Serialize) -> Option<Vec<u8>> {
    Some(postcard::to_stdvec(value).expect("a Vec has room for any value"))
}

/// A stored journal. What cannot be read is left out: devices send it again.
#[derive(Debug, Default)]
pub(super) struct Saved {
    pub peers: BTreeMap<DeviceId, PeerRecord>,
    pub events: BTreeMap<u64, (ChainId, Record)>,
    pub requests: Vec<(RequestId, (Counter, Handler))>,
    pub turns: Vec<(Schedule, UnixTime)>,
}

impl From<Journal> for Saved {
    fn from(journal: Journal) -> Self {
        let mut saved = Self::default();
        for (key, value) in journal {
            match key.split_first() {
                Some((b'p', id)) => {
                    let id = id
                        .try_into()
                        .ok()
                        .map(|id| DeviceId(u16::from_be_bytes(id)));
                    saved
                        .peers
                        .extend(id.zip(postcard::from_bytes(&value).ok()));
                }
                Some((b'e', number)) => {
                    let number = number.try_into().ok().map(u64::from_be_bytes);
                    saved
                        .events
                        .extend(number.zip(postcard::from_bytes(&value).ok()));
                }
                Some((b'k', id)) => {
                    let id = RequestId::try_from(id).ok();
                    saved
                        .requests
                        .extend(id.zip(postcard::from_bytes(&value).ok()));
                }
                Some((b's', _)) => saved
                    .turns
                    .extend(postcard::from_bytes::<(Schedule, UnixTime)>(&value)),
                _ => {}
            }
        }
        saved
    }
}
