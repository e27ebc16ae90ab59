//! Flash format 1: the items of a record. It is frozen, and tests/firmware/flash_1.hex has its
//! octets. Requests, anchors, assignments and heads are laid out as in air format 1.
//!
//! Anything new is an item of a new kind. Firmware passes over an optional kind that it does not
//! know, and refuses to start on any other.

use embedded_storage::nor_flash::NorFlash;
use tiot_protocol::Value;
use tiot_protocol::codec::{self, Put, Reader, Take};

use super::error::FlashError;
use super::record::Writer;
use crate::node::extras::Subject;
use crate::{Action, Kept, Memory, PartialLedger};

pub(super) const VERSION: u8 = 1;

// An item is one of these kinds, and then its values in postcard's encoding.
/// The version, sequence number and identity. It opens a page, in this and every later version.
pub(super) const OPENING: u8 = 0;
/// The lease, event counter and command number. It is in every record, and is followed by the
/// whole outbox and all actions under way.
pub(super) const COUNTERS: u8 = 1;
const REQUEST: u8 = 2;
const ACTION: u8 = 3;
/// The anchor, and whether it is disputed.
const ANCHOR: u8 = 4;
const ASSIGNMENT: u8 = 5;
/// The number of kept events. It is followed by all heads and kept events.
const LEDGER: u8 = 6;
const HEAD: u8 = 7;
const KEPT: u8 = 8;
/// Since release 0.1.0: what it is about, as the index in [`SUBJECTS`], a counter or a command's
/// number, and a value or a reason, if any. All of them follow the counters.
const EXTRA: u8 = 9;
const SUBJECTS: [Subject; 4] = [
    Subject::Event,
    Subject::Command,
    Subject::Declined,
    Subject::Failed,
];
/// From here up, an item is one that a device can do without.
const FIRST_OPTIONAL: u8 = 128;
/// An event's counter, and when it happened, in microseconds of the board's time of day.
const TIME: u8 = 128;

/// What has to be saved besides the counters.
#[derive(Clone, Copy)]
pub(crate) struct Parts {
    pub anchor: bool,
    pub assignment: bool,
    pub ledger: bool,
}

tiot_protocol::codec! { Action { handler, chain, number, era } }

impl Put for Kept {
    fn put(&self, writer: &mut codec::Writer<'_>) {
        (self.place(), self.link).put(writer);
        (self.device, (self.handler, self.counter)).put(writer);
        self.causes.iter().for_each(|cause| cause.put(writer));
    }
}

impl Take for Kept {
    fn take(reader: &mut Reader<'_>) -> Self {
        Self {
            chain: reader.take(),
            height: reader.take(),
            position: reader.take(),
            link: reader.take(),
            device: reader.take(),
            handler: reader.take(),
            counter: reader.take(),
            causes: core::array::from_fn(|_| reader.take()),
            used: 0,
        }
    }
}

/// Writes the counters and `parts`, ends the record, and gives the address after it.
pub(super) fn write<F: NorFlash>(
    writer: &mut Writer<'_, F>,
    memory: &Memory,
    ledger: &PartialLedger,
    parts: Parts,
) -> Result<u32, FlashError<F::Error>> {
    writer.item(COUNTERS, (memory.lease, (memory.counter, memory.command)));
    for request in &memory.outbox {
        writer.item(REQUEST, request);
    }
    for action in &memory.under_way {
        writer.item(ACTION, action);
    }
    let epoch = memory.extras.epoch;
    for extra in &memory.extras.list {
        if extra.subject != Subject::Event || extra.value.is_some() {
            writer.item(EXTRA, (extra.subject as u8, (extra.number, &extra.value)));
        }
        if extra.is_timed && epoch != 0 {
            writer.item(TIME, (extra.number, extra.time.wrapping_add(epoch)));
        }
    }
    if parts.anchor {
        writer.item(ANCHOR, (&memory.anchor, memory.disputed));
    }
    if let (true, Some(assignment)) = (parts.assignment, &memory.assignment) {
        writer.item(ASSIGNMENT, assignment);
    }
    if parts.ledger {
        writer.item(LEDGER, ledger.events.len() as u8);
        for head in &ledger.heads {
            writer.item(HEAD, head);
        }
        for kept in &ledger.events {
            writer.item(KEPT, kept);
        }
    }
    writer.commit()
}

/// Takes up one item. The lists had room for it when it was saved.
pub(super) fn apply(
    kind: u8,
    values: &mut Reader<'_>,
    memory: &mut Memory,
    ledger: &mut PartialLedger,
) {
    match kind {
        TIME if memory.extras.epoch != 0 => {
            let (counter, time): (_, u64) = values.take();
            memory
                .extras
                .set_time(counter, time.wrapping_sub(memory.extras.epoch));
        }
        OPENING | FIRST_OPTIONAL.. => {}
        COUNTERS => {
            (memory.counter, memory.command) = (values.take(), values.take());
            memory.outbox.clear();
            memory.under_way.clear();
            memory.extras.list.clear();
        }
        EXTRA => match SUBJECTS.get(usize::from(values.take::<u8>())) {
            Some(&subject) => {
                let (number, value): (_, Option<Value>) = values.take();
                memory.extras.add(subject, number, value.as_ref());
            }
            None => values.fail(),
        },
        REQUEST => _ = memory.outbox.push(values.take()),
        ACTION => _ = memory.under_way.push(values.take()),
        ANCHOR => (memory.anchor, memory.disputed) = (values.take(), values.take()),
        ASSIGNMENT => memory.assignment = Some(values.take()),
        LEDGER => ledger.clear(),
        HEAD => _ = ledger.heads.push(values.take()),
        KEPT => _ = ledger.events.push(values.take()),
        _ => values.fail(),
    }
}
