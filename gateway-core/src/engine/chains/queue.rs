//! One chain's admitted events, in FIFO order, with their vector timestamps.

use std::collections::VecDeque;

use tiot_protocol::{
    Counter, DeviceId, Head, MAX_EVENTS, PackedEvent, Span, VectorClock, encoded_len,
};

use crate::history::{Admitted, Detail, Record, UnixTime};

/// The octets of events that a ballot carries, unless the first alone needs more.
const WINDOW_OCTETS: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct Pending {
    /// Its FIFO number.
    pub sequence: u64,
    pub record: Record,
    pub detail: Detail,
    /// It is ordered after every event up to this FIFO number: those that its vector names, and
    /// all that were on the air before it was admitted. The vector alone is not enough, since a
    /// block, a reset or a forged broadcast may have emptied it.
    pub barrier: u64,
    /// The record's time, by the clock as it is set now.
    admitted: UnixTime,
}

/// An event that miners may be told about now.
#[derive(Clone, Debug)]
pub(super) struct Offered<'a> {
    pub pending: &'a Pending,
    pub stamp: VectorClock,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    pending: VecDeque<Pending>,
    /// The number of the newest event that has been on the air.
    relayed: u64,
}

impl Pending {
    /// How long it has waited by this time of day.
    pub fn age(&self, time: UnixTime) -> Span {
        Span(time.0.saturating_sub(self.admitted.0))
    }
}

impl Queue {
    pub fn len(&self) -> usize {
        self.pending.len()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Pending> {
        self.pending.iter()
    }

    pub fn push(&mut self, sequence: u64, Admitted { record, detail, .. }: Admitted) {
        let is_named = |pending: &&Pending| {
            record
                .after
                .contains(&(pending.record.event.device, pending.record.event.counter))
        };
        let named = self.iter().filter(is_named).map(|pending| pending.sequence);
        let barrier = named.fold(self.relayed, u64::max);
        self.pending.push_back(Pending {
            sequence,
            admitted: record.time,
            record,
            detail,
            barrier,
        });
    }

    /// Adds an event from before a restart. Any device may have seen it, so later events follow it.
    pub fn restore(&mut self, sequence: u64, event: Admitted) {
        self.push(sequence, event);
        self.relayed = sequence;
    }

    /// Keeps the events' ages when the clock is set from `before` to `after`.
    pub fn follow_clock(&mut self, before: UnixTime, after: UnixTime) {
        for pending in &mut self.pending {
            pending.admitted = UnixTime(after.0.saturating_sub(pending.age(before).0));
        }
    }

    pub fn mark_relayed(&mut self, sequence: u64) {
        self.relayed = self.relayed.max(sequence);
    }

    pub fn remove(&mut self, sequence: u64) -> Option<Pending> {
        let position = self.iter().position(|it| it.sequence == sequence)?;
        self.pending.remove(position)
    }

    /// The events that a request's vector timestamp names. Claims of more than is pending
    /// are cut down, so that a lying device cannot make its event wait for nothing.
    pub fn named_by(&self, clock: &VectorClock) -> Vec<(DeviceId, Counter)> {
        let last = |(device, count): (DeviceId, u8)| {
            let events = self.iter().map(|pending| &pending.record.event);
            let event = events
                .filter(|event| event.device == device)
                .take(count.into())
                .last()?;
            Some((device, event.counter))
        };
        clock.entries().filter_map(last).collect()
    }

    /// The oldest events that fit one block after `head`, stamped relative to it.
    pub fn window(&self, head: &Head) -> Vec<Offered<'_>> {
        let (mut window, mut octets) = (Vec::<Offered<'_>>::new(), 0);
        for pending in self.iter().take(MAX_EVENTS) {
            let event = &pending.record.event;
            let mut stamp = VectorClock::default();
            for earlier in &window {
                let other = &earlier.pending.record.event;
                if other.device == event.device || earlier.pending.sequence <= pending.barrier {
                    stamp.raise(other.device, earlier.stamp.get(other.device));
                }
            }
            stamp.tick(event.device);
            octets += 3 + encoded_len(&PackedEvent::pack(event, head));
            if stamp != VectorClock::first(event.device) {
                octets += 1 + encoded_len(&stamp);
            }
            if octets > WINDOW_OCTETS && !window.is_empty() {
                break;
            }
            window.push(Offered { pending, stamp });
        }
        window
    }
}
