//! Vector clocks with the delivery rule of Birman, Schiper and Stephenson.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use crate::codec::{Put, Reader, Take, Writer};
use crate::{DeviceId, MAX_EVENTS};

/// How many events of each device have been seen since a chain's last block.
///
/// Only entries above zero are kept. The gateway relays at most [`MAX_EVENTS`] events between
/// two blocks, so no more are needed however many devices the chain has.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct VectorClock(Vec<Entry, MAX_EVENTS, u8>);

/// Packed, because a node holds two dozen clocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[repr(C, packed)]
struct Entry(DeviceId, u8);

crate::codec!(VectorClock { 0 });

impl Put for Entry {
    fn put(&self, writer: &mut Writer<'_>) {
        (self.0, self.1).put(writer);
    }
}

impl Take for Entry {
    fn take(reader: &mut Reader<'_>) -> Self {
        Self(reader.take(), reader.take())
    }
}

impl VectorClock {
    /// The timestamp of an event that follows nothing since the last block.
    pub fn first(sender: DeviceId) -> Self {
        let mut clock = Self::default();
        clock.tick(sender);
        clock
    }

    /// One device's entry.
    pub fn get(&self, device: DeviceId) -> u8 {
        self.entries()
            .find(|entry| entry.0 == device)
            .map_or(0, |entry| entry.1)
    }

    /// The entries above zero.
    pub fn entries(&self) -> impl Iterator<Item = (DeviceId, u8)> {
        self.0.iter().map(|entry| (entry.0, entry.1))
    }

    /// Whether nothing has been seen.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Counts one more event of `device`.
    pub fn tick(&mut self, device: DeviceId) {
        self.raise(device, self.get(device).saturating_add(1));
    }

    /// Takes the greater of each pair of entries.
    pub fn merge(&mut self, other: &Self) {
        for (device, count) in other.entries() {
            self.raise(device, count);
        }
    }

    /// Raises one entry to at least `count`.
    pub fn raise(&mut self, device: DeviceId, count: u8) {
        if let Some(entry) = self.0.iter_mut().find(|entry| { entry.0 } == device) {
            entry.1 = entry.1.max(count);
        } else if count > 0 {
            // Only forged relays can fill the clock, and the next block resets it.
            let _ = self.0.push(Entry(device, count));
        }
    }

    /// Delivers the event that `sender` stamped so, if it is the sender's next and nothing
    /// before it is missing. Otherwise it must be held back, and the clock stays as it is.
    #[must_use]
    pub fn deliver(&mut self, sender: DeviceId, stamp: &Self) -> bool {
        let ready = self.is_ready(sender, stamp);
        if ready {
            self.tick(sender);
        }
        ready
    }

    /// Whether [`VectorClock::deliver`] would deliver the event.
    pub fn is_ready(&self, sender: DeviceId, stamp: &Self) -> bool {
        self.get(sender).checked_add(1) == Some(stamp.get(sender))
            && stamp
                .entries()
                .all(|(device, count)| device == sender || count <= self.get(device))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const M: [DeviceId; 3] = [DeviceId(1), DeviceId(2), DeviceId(3)];

    fn clock(counts: [u8; 3]) -> VectorClock {
        let mut clock = VectorClock::default();
        for (device, count) in M.into_iter().zip(counts) {
            clock.raise(device, count);
        }
        clock
    }

    /// The example in section V-C of Rahman and Saifullah's paper.
    #[test]
    fn the_papers_third_miner_waits_for_the_second() {
        let mut third = clock([0, 1, 1]);
        let from_first = clock([1, 2, 0]);
        assert!(!third.deliver(M[0], &from_first));
        assert_eq!(third, clock([0, 1, 1]));

        assert!(third.deliver(M[1], &clock([0, 2, 0])));
        assert!(third.deliver(M[0], &from_first));
        assert_eq!(M.map(|miner| third.get(miner)), [1, 2, 1]);
    }

    #[test]
    fn neither_a_repeat_nor_a_gap_is_delivered() {
        let mut receiver = clock([1, 0, 0]);
        assert!(!receiver.deliver(M[0], &clock([1, 0, 0])));
        assert!(!receiver.deliver(M[0], &clock([3, 0, 0])));
        assert!(receiver.deliver(M[0], &clock([2, 0, 0])));
    }
}
