//! Events as miners see them, and the hash links that make a line of their blocks.

use heapless::Vec;
use serde::{Deserialize, Serialize};

use crate::hash::Hash;
use crate::{ChainId, Counter, DeviceId, HandlerId, Height, MAX_CAUSES};

/// Where a registered event stands in its chain's line of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    /// The chain.
    pub chain: ChainId,
    /// The block's height in that chain.
    pub height: Height,
    /// The event's position among the block's events of that chain.
    pub position: u8,
}

/// The direct causes of an event.
pub type Causes = Vec<Place, MAX_CAUSES>;

/// What miners order and vote on.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Event {
    /// Where it happened.
    pub device: DeviceId,
    /// What happened.
    pub handler: HandlerId,
    /// The device's count of its events.
    pub counter: Counter,
    /// The events that made a rule command it. A root event has none.
    pub causes: Causes,
}

/// The first 64 bits of the SHA-256 of a block's events in one chain, and of the link before.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Link(pub [u8; 8]);

impl Link {
    /// See [`Head::tip`].
    pub fn tip(self) -> u8 {
        self.0[0]
    }
}

/// The end of a chain's line of blocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Head {
    /// The chain.
    pub chain: ChainId,
    /// The last block's height.
    pub height: Height,
    /// The last block's link.
    pub link: Link,
}

impl Head {
    /// The start of a chain's line.
    pub fn genesis(chain: ChainId) -> Self {
        Self {
            chain,
            height: Height(0),
            link: Link::default(),
        }
    }

    /// The head after a block with these events.
    #[must_use]
    pub fn extended<'a>(&self, events: impl IntoIterator<Item = &'a Event>) -> Self {
        let height = self.height.next();
        let mut hash = Hash::new();
        hash.update(b"tiot link");
        hash.update(&self.link.0);
        hash.update(&self.chain.0.to_be_bytes());
        hash.update(&height.0.to_be_bytes());
        for event in events {
            hash.update(&event.device.0.to_be_bytes());
            hash.update(&[event.handler.0]);
            hash.update(&event.counter.0.to_be_bytes());
            hash.update(&[event.causes.len() as u8]);
            for cause in &event.causes {
                hash.update(&cause.chain.0.to_be_bytes());
                hash.update(&cause.height.0.to_be_bytes());
                hash.update(&[cause.position]);
            }
        }
        Self {
            chain: self.chain,
            height,
            link: Link(hash.finish()),
        }
    }

    /// The octet that stands for it among the few heads that a miner could take it for.
    pub fn tip(&self) -> u8 {
        self.link.tip()
    }

    /// The place of an event in the last block.
    pub fn place(&self, position: u8) -> Place {
        Place {
            chain: self.chain,
            height: self.height,
            position,
        }
    }
}

/// Causes on the air, where the usual ones take one octet.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum PackedCauses {
    /// A root event.
    None,
    /// Just the first event of the block before.
    Previous,
    /// Any others.
    Listed(Causes),
}

impl PackedCauses {
    /// The short form, for an event that follows `head`.
    pub fn pack(causes: &Causes, head: &Head) -> Self {
        match causes.as_slice() {
            [] => Self::None,
            [only] if *only == head.place(0) => Self::Previous,
            _ => Self::Listed(causes.clone()),
        }
    }

    /// The causes of an event that follows `head`.
    pub fn unpack(self, head: &Head) -> Causes {
        match self {
            Self::None => Causes::new(),
            Self::Previous => Causes::from_array([head.place(0)]),
            Self::Listed(causes) => causes,
        }
    }
}

/// An [`Event`] on the air.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PackedEvent(
    pub(crate) DeviceId,
    pub(crate) HandlerId,
    pub(crate) Counter,
    pub(crate) PackedCauses,
);

impl PackedEvent {
    /// The short form of an event that follows `head`.
    pub fn pack(event: &Event, head: &Head) -> Self {
        let causes = PackedCauses::pack(&event.causes, head);
        Self(event.device, event.handler, event.counter, causes)
    }

    /// The event, given that it follows `head`.
    pub fn unpack(self, head: &Head) -> Event {
        Event {
            device: self.0,
            handler: self.1,
            counter: self.2,
            causes: self.3.unpack(head),
        }
    }
}

#[cfg(test)]
mod tests {
    use sha2::{Digest, Sha256};

    use super::*;

    fn event(device: u16, causes: &[Place]) -> Event {
        Event {
            device: DeviceId(device),
            handler: HandlerId(1),
            counter: Counter(70_000),
            causes: Causes::from_slice(causes).unwrap(),
        }
    }

    #[test]
    fn a_link_is_the_documented_hash() {
        let first = Head::genesis(ChainId(3)).extended([&event(2, &[])]);
        let input = hex::decode(concat!(
            "74696f74206c696e6b",
            "0000000000000000",
            "0003",
            "00000001",
            "0002",
            "01",
            "00011170",
            "00"
        ));
        assert_eq!(first.link.0, Sha256::digest(input.unwrap())[..8]);
    }

    #[test]
    fn a_link_depends_on_order_causes_and_history() {
        let head = Head::genesis(ChainId(0));
        let (a, b) = (event(2, &[]), event(3, &[]));
        assert_ne!(head.extended([&a, &b]), head.extended([&b, &a]));
        assert_ne!(
            head.extended([&a]),
            head.extended([&event(2, &[head.place(0)])])
        );
        assert_ne!(
            head.extended([&a]).extended([&a]),
            head.extended([&b]).extended([&a])
        );
    }

    #[test]
    fn packing_loses_nothing() {
        let head = Head::genesis(ChainId(0)).extended([]);
        for causes in [
            &[][..],
            &[head.place(0)],
            &[head.place(1)],
            &[head.place(0), head.place(2)],
        ] {
            let event = event(9, causes);
            assert_eq!(PackedEvent::pack(&event, &head).unpack(&head), event);
        }
    }
}
