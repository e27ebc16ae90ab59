//! The kinds of [`Extension`](crate::Extension): values, ages, and commands that end without
//! their action.
//!
//! A node that knows them puts [`Up::More`](crate::Up::More) after its hello. A gateway that knows
//! them too tags its welcome as an [`ExtendedClaim::Welcome`].

pub(crate) mod value;

use crate::codec::{Put, Take, Writer};
use crate::{Claim, CommandNumber, DeviceId, Era, Key, Span, Tag, Welcome};
use value::Value;

/// The kinds that a node sends.
pub const UPLINK_KINDS: [u8; 3] = [Reading::KIND, Age::KIND, Ending::KIND];

/// The most octets that a request's [`Reading`] and [`Age`] add to a packet.
pub const MAX_DETAIL_OCTETS: usize = (4 + Value::MAX_OCTETS) + (3 + 10);

/// What one kind of extension holds.
pub trait Body: Put + Take {
    /// The kind's number.
    const KIND: u8;
}

/// Declares a kind, whose body is its fields in this order.
macro_rules! body {
    ($(#[$about:meta])* $kind:literal => $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$doc])* pub $field: $type,)*
        }

        impl $name {
            /// Takes its fields in their order.
            pub fn new($($field: $type),*) -> Self {
                Self { $($field),* }
            }
        }

        impl Body for $name {
            const KIND: u8 = $kind;
        }

        crate::codec!($name { $($field),* });
    };
}

crate::codec!(Span { 0 });

body! {
    /// From a node: the value of an event that the same packet requests.
    32 => Reading {
        /// The low octet of the event's counter.
        counter: u8,
        /// Its value.
        value: Value,
    }
}

body! {
    /// From a node: an event that the same packet requests has waited.
    33 => Age {
        /// The low octet of the event's counter.
        counter: u8,
        /// From the event to the packet.
        waited: Span,
    }
}

body! {
    /// From a node: a command will have no action. It is repeated until it is [`Closed`].
    34 => Ending {
        /// The command.
        number: CommandNumber,
        /// Whether the device tried and failed, or else declined.
        failed: bool,
        /// Why, in the device's words.
        reason: Option<Value>,
    }
}

body! {
    /// From the gateway: more about a device's command in the same packet, whose tag is then that
    /// of an [`ExtendedClaim::Command`].
    35 => Terms {
        /// The target.
        device: DeviceId,
        /// The command's value.
        value: Option<Value>,
        /// With an urgent command: those up to this one should not be begun any more. Otherwise 0.
        overtakes: CommandNumber,
    }
}

body! {
    /// From the gateway: the receipt for an [`Ending`].
    36 => Closed {
        /// The device.
        device: DeviceId,
        /// The command, which the ledger on the disk no longer has as open.
        number: CommandNumber,
        /// That of an [`ExtendedClaim::Closed`].
        tag: Tag,
    }
}

/// Like a [`Claim`], for a device that knows the extensions. To any other its tag is wrong.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum ExtendedClaim<'a> {
    /// A [`Claim::Welcome`] from a gateway that takes the extensions.
    Welcome(u32, &'a Welcome),
    /// A [`Claim::Command`] with its terms.
    Command(&'a Claim<'a>, &'a Terms),
    /// This command of this era is no longer open.
    Closed(Era, CommandNumber),
}

/// The first octets are those of no [`Claim`].
impl Put for ExtendedClaim<'_> {
    fn put(&self, writer: &mut Writer<'_>) {
        match *self {
            Self::Welcome(counter, welcome) => (32_u8, (counter, welcome)).put(writer),
            Self::Command(claim, terms) => (33_u8, (claim, terms)).put(writer),
            Self::Closed(era, number) => (34_u8, (era, number)).put(writer),
        }
    }
}

impl ExtendedClaim<'_> {
    /// Its tag under a device's key.
    pub fn tag(&self, key: &Key) -> Tag {
        key.tag_claim(self)
    }

    /// Whether that is this tag.
    pub fn is_vouched(&self, key: &Key, tag: &Tag) -> bool {
        self.tag(key).begins_with(&tag.0)
    }
}
