//! The journal's records, in format 1. A value is followed by its extensions, and a new kind of
//! record takes a new letter.
//!
//! ```text
//! key                   value
//! 'p' address (2)       a device's counters
//! 'e' FIFO number (8)   an admitted event's chain and record. Extension 4 has its details
//! 'k' digest (16)       the counter and the target of the request with this idempotency key
//! 's' handler (1)       a schedule, and the time of its last turn
//! ```

use std::collections::BTreeMap;

use tiot_protocol::{CommandNumber, Counter, DeviceId, Era};

use super::extensions::{Extensions, extended};
use super::layout::{Layout, structs};
use crate::history::additions::Detail;
use crate::history::archive::{Admitted, DeviceCounters, Journal};
use crate::history::entry::UnixTime;
use crate::history::violation::Violation;
use crate::site::{Handler, Schedule};

const DETAIL: u32 = 4;

structs! {
    DeviceCounters { key: u32, packet: u32, heard: Counter, accepted: CommandNumber, era: Era }
}

/// The journal has a record that this version cannot read. Devices may hold receipts for what is
/// in it, so a gateway does not start without it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("cannot read the journal's record {}: {reason}", hex::encode(key))]
pub struct UnreadableRecord {
    key: Vec<u8>,
    reason: String,
}

/// All that a journal holds.
#[derive(Debug, Default)]
pub(crate) struct Saved {
    pub devices: BTreeMap<DeviceId, DeviceCounters>,
    pub events: BTreeMap<u64, Admitted>,
    pub requests: Vec<([u8; 16], (Counter, Handler))>,
    pub turns: Vec<(Schedule, UnixTime)>,
}

/// Records to set or remove with the next write.
#[derive(Debug, Default)]
pub(crate) struct JournalChanges(BTreeMap<Vec<u8>, Option<Vec<u8>>>);

impl Saved {
    pub fn read(journal: &Journal) -> Result<Self, UnreadableRecord> {
        let mut saved = Self::default();
        for (key, value) in journal {
            let reason = match saved.add(key, value) {
                Ok(true) => continue,
                Ok(false) => "it is of an unknown kind; use a newer tiot".to_owned(),
                Err(violation) => violation.to_string(),
            };
            let key = key.clone();
            return Err(UnreadableRecord { key, reason });
        }
        Ok(saved)
    }

    /// Says whether the record is of a known kind.
    fn add(&mut self, key: &[u8], value: &[u8]) -> Result<bool, Violation> {
        fn id<const N: usize>(octets: &[u8]) -> Result<[u8; N], Violation> {
            octets.try_into().map_err(|_| Violation::Malformed)
        }
        match key {
            [b'p', device @ ..] => {
                let device = DeviceId(u16::from_be_bytes(id(device)?));
                self.devices.insert(device, extended(value, &[])?.0);
            }
            [b'e', sequence @ ..] => {
                let sequence = u64::from_be_bytes(id(sequence)?);
                let ((chain, record), mut extensions) = extended(value, &[DETAIL])?;
                let detail = extensions.take_as(DETAIL)?.unwrap_or_default();
                self.events.insert(
                    sequence,
                    Admitted {
                        chain,
                        record,
                        detail,
                    },
                );
            }
            [b'k', digest @ ..] => self.requests.push((id(digest)?, extended(value, &[])?.0)),
            [b's', _] => self.turns.push(extended(value, &[])?.0),
            _ => return Ok(false),
        }
        Ok(true)
    }
}

impl JournalChanges {
    pub fn device(&mut self, device: DeviceId, counters: DeviceCounters) {
        self.set(b'p', &device.0.to_be_bytes(), Some(counters));
    }

    pub fn event(&mut self, sequence: u64, event: Option<&Admitted>) {
        let value = event.map(
            |Admitted {
                 chain,
                 record,
                 detail,
             }| {
                let mut octets = chain.to_octets();
                record.write(&mut octets);
                let detail = (*detail != Detail::default()).then(|| detail.to_octets());
                Extensions::default()
                    .with(DETAIL, detail)
                    .write(&mut octets);
                octets
            },
        );
        self.0
            .insert([&b"e"[..], &sequence.to_be_bytes()].concat(), value);
    }

    pub fn request(&mut self, digest: &[u8; 16], request: Option<(Counter, Handler)>) {
        self.set(b'k', digest, request);
    }

    pub fn turn(&mut self, schedule: Schedule, time: UnixTime) {
        self.set(b's', &[schedule.handler.0], Some((schedule, time)));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Moves the changes into a [`Batch`](crate::history::Batch)'s.
    pub fn move_to(&mut self, batch: &mut BTreeMap<Vec<u8>, Option<Vec<u8>>>) {
        batch.append(&mut self.0);
    }

    fn set(&mut self, kind: u8, id: &[u8], value: Option<impl Layout>) {
        let value = value.map(|value| value.to_octets());
        self.0.insert([&[kind], id].concat(), value);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(key: &[u8], value: &[u8]) -> Result<Saved, String> {
        Saved::read(&[(key.to_vec(), value.to_vec())].into()).map_err(|error| error.to_string())
    }

    #[test]
    fn an_optional_extension_is_passed_over() {
        let saved = read(b"p\0\x04", &[1, 0xac, 2, 3, 4, 5, 101, 1, 9]).unwrap();
        assert_eq!(saved.devices[&DeviceId(4)].packet, 300);
    }

    #[test]
    fn no_record_is_left_out() {
        for (key, value, cause) in [
            (&b"e\0\0\0\0\0\0\0\x01"[..], &[0, 3][..], "malformed"),
            (b"p\0", &[1, 2, 3, 4, 5], "malformed"),
            (b"p\0\x04", &[1, 2, 3, 4, 5, 100, 0], "extension 100"),
            (b"z", &[], "unknown kind"),
        ] {
            let error = read(key, value).unwrap_err();
            assert!(error.contains(cause) && error.contains(&hex::encode(key)));
        }
    }
}
