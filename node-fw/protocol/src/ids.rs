//! The numbers that name things, and their short forms on the air.

use core::fmt;

use serde::{Deserialize, Serialize};

macro_rules! number {
    ($(#[$doc:meta])* $name:ident($int:ty)) => {
        $(#[$doc])*
        #[derive(
            Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
        )]
        pub struct $name(pub $int);

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

macro_rules! sequence {
    ($(#[$doc:meta])* $name:ident) => {
        number!($(#[$doc])* $name(u32));

        impl $name {
            /// The one after this.
            #[must_use]
            pub const fn next(self) -> Self {
                Self(self.0.saturating_add(1))
            }

            /// The one before this, or 0.
            #[must_use]
            pub const fn previous(self) -> Self {
                Self(self.0.saturating_sub(1))
            }

            /// The low octet, which stands for the number on the air.
            pub const fn low(self) -> u8 {
                self.0 as u8
            }

            /// The number nearest to this one whose low octet is `low`.
            #[must_use]
            pub const fn nearest(self, low: u8) -> Self {
                Self(nearest(self.0, low as u32, 8))
            }

            /// The greatest number up to this one that ends in the `bits` bits of `low`.
            pub fn latest(self, low: u32, bits: u32) -> Option<Self> {
                let back = self.0.wrapping_sub(low) & !u32::MAX.unbounded_shl(bits);
                self.0.checked_sub(back).map(Self)
            }
        }
    };
}

number! {
    /// A device's address within its site. It is never given to another device.
    DeviceId(u16)
}
number! {
    /// A handler's position in its device's list.
    HandlerId(u8)
}
number! {
    /// A chain's number within its site. It is never given to another chain.
    ChainId(u16)
}
number! {
    /// A miner's position among its chain's miners.
    SeatNumber(u8)
}
number! {
    /// When the ledger was last recovered from a backup, in Unix seconds, or 0.
    Era(u32)
}
number! {
    /// Differs for each start of the gateway, even from a ledger that has been rolled back.
    Nonce(u32)
}
sequence! {
    /// A device's count of its own events, from 1.
    Counter
}
sequence! {
    /// The number of blocks in a chain's line. The genesis block has height 0.
    Height
}
sequence! {
    /// The count of the commands to one device, from 1.
    CommandNumber
}

/// The number nearest to `known` that ends in the `bits` bits of `low`.
pub(crate) const fn nearest(known: u32, low: u32, bits: u32) -> u32 {
    let period = 1 << bits;
    let ahead = low.wrapping_sub(known) & (period - 1);
    if ahead >= period / 2 && known >= period - ahead {
        known - (period - ahead)
    } else {
        known.saturating_add(ahead)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn short_forms_cross_the_wraps() {
        for (known, meant) in [
            (255, 256),
            (256, 255),
            (65_535, 65_600),
            (65_540, 65_500),
            (0, 200),
        ] {
            assert_eq!(Counter(known).nearest(Counter(meant).low()), Counter(meant));
        }
        assert_eq!(nearest(131_000, 131_100 & 0xffff, 16), 131_100);
        assert_eq!(Counter(u32::MAX).nearest(3), Counter(u32::MAX));
    }

    #[test]
    fn a_short_height_never_lies_in_the_future() {
        assert_eq!(Height(260).latest(250, 8), Some(Height(250)));
        assert_eq!(Height(260).latest(4, 8), Some(Height(260)));
        assert_eq!(Height(260).latest(5, 8), Some(Height(5)));
        assert_eq!(Height(3).latest(4, 8), None);
        assert_eq!(Height(70_000).latest(5, 32), Some(Height(5)));
    }
}
