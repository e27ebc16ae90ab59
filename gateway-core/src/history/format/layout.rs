//! The encoding of numbers, text and lists in every stored layout. It is postcard's, except that a
//! value has exactly one encoding, since two would give one entry two hashes.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tiot_protocol::puzzle::{Challenge, Solution};
use tiot_protocol::{
    Causes, ChainId, CommandNumber, Counter, DeviceId, Era, HandlerId, Height, Link, Place, Span,
    Tag,
};

/// The most items for which room is made on the word of a stored length alone.
const RESERVED: usize = 256;

pub(super) trait Layout: Sized {
    fn write(&self, out: &mut Vec<u8>);

    /// Takes a value from the front of `input`, or gives `None` if that is malformed.
    fn read(input: &mut &[u8]) -> Option<Self>;

    fn to_octets(&self) -> Vec<u8> {
        let mut octets = Vec::new();
        self.write(&mut octets);
        octets
    }

    /// Reads a value that fills all of `octets`.
    fn from_octets(mut octets: &[u8]) -> Option<Self> {
        Self::read(&mut octets).filter(|_| octets.is_empty())
    }
}

/// Takes from the front of `input` whatever type is wanted.
pub(super) fn next<T: Layout>(input: &mut &[u8]) -> Option<T> {
    T::read(input)
}

/// Gives structs their layouts: the named fields, of the named types, one after another.
macro_rules! structs {
    ($($name:ident { $($field:tt: $type:ty),* $(,)? })*) => {$(
        impl $crate::history::format::layout::Layout for $name {
            fn write(&self, out: &mut Vec<u8>) {
                $(<$type as $crate::history::format::layout::Layout>::write(&self.$field, out);)*
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                Some(Self {
                    $($field: <$type as $crate::history::format::layout::Layout>::read(input)?),*
                })
            }
        }
    )*};
}
pub(super) use structs;

/// Gives enums without fields their layouts: one octet.
macro_rules! choices {
    ($($name:ident { $($octet:literal: $variant:ident),* $(,)? })*) => {$(
        impl Layout for $name {
            fn write(&self, out: &mut Vec<u8>) {
                out.push(match self { $(Self::$variant => $octet),* });
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                match u8::read(input)? {
                    $($octet => Some(Self::$variant),)*
                    _ => None,
                }
            }
        }
    )*};
}
pub(super) use choices;

structs! {
    DeviceId { 0: u16 }
    HandlerId { 0: u8 }
    ChainId { 0: u16 }
    Era { 0: u32 }
    Counter { 0: u32 }
    Height { 0: u32 }
    CommandNumber { 0: u32 }
    Span { 0: u64 }
    Link { 0: [u8; 8] }
    Tag { 0: [u8; 8] }
    Challenge { 0: [u8; 3] }
    Solution { 0: u16 }
    Place { chain: ChainId, height: Height, position: u8 }
}

impl Layout for u8 {
    fn write(&self, out: &mut Vec<u8>) {
        out.push(*self);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        input.split_off_first().copied()
    }
}

/// Seven bits to an octet, the lowest first. The top bit says that more follow.
impl Layout for u64 {
    fn write(&self, out: &mut Vec<u8>) {
        let mut rest = *self;
        while rest >= 0x80 {
            out.push(rest as u8 | 0x80);
            rest >>= 7;
        }
        out.push(rest as u8);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let mut value = 0;
        for shift in (0..Self::BITS).step_by(7) {
            let octet = u8::read(input)?;
            value |= Self::from(octet & 0x7f) << shift;
            if octet < 0x80 {
                let is_padded = octet == 0 && shift > 0;
                return (!is_padded && value >> shift == Self::from(octet)).then_some(value);
            }
        }
        None
    }
}

macro_rules! narrower {
    ($($int:ty),*) => {$(
        impl Layout for $int {
            fn write(&self, out: &mut Vec<u8>) {
                (*self as u64).write(out);
            }

            fn read(input: &mut &[u8]) -> Option<Self> {
                u64::read(input)?.try_into().ok()
            }
        }
    )*};
}
narrower!(u16, u32, usize);

impl Layout for bool {
    fn write(&self, out: &mut Vec<u8>) {
        out.push((*self).into());
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        u8::read(input)?.try_into().ok()
    }
}

impl<const N: usize> Layout for [u8; N] {
    fn write(&self, out: &mut Vec<u8>) {
        out.extend(self);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        input.split_off(..N)?.try_into().ok()
    }
}

impl Layout for String {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        out.extend(self.as_bytes());
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let length = usize::read(input)?;
        Some(str::from_utf8(input.split_off(..length)?).ok()?.to_owned())
    }
}

impl<T: Layout> Layout for Option<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.is_some().write(out);
        self.iter().for_each(|value| value.write(out));
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        match bool::read(input)? {
            true => T::read(input).map(Some),
            false => Some(None),
        }
    }
}

impl<T: Layout> Layout for Arc<T> {
    fn write(&self, out: &mut Vec<u8>) {
        T::write(self, out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        T::read(input).map(Self::new)
    }
}

impl<A: Layout, B: Layout> Layout for (A, B) {
    fn write(&self, out: &mut Vec<u8>) {
        self.0.write(out);
        self.1.write(out);
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Some((A::read(input)?, B::read(input)?))
    }
}

impl<T: Layout> Layout for Vec<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let length = usize::read(input)?;
        let mut items = Self::with_capacity(length.min(RESERVED));
        for _ in 0..length {
            items.push(T::read(input)?);
        }
        Some(items)
    }
}

impl Layout for Causes {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        self.iter().for_each(|place| place.write(out));
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let mut causes = Self::new();
        for _ in 0..usize::read(input)? {
            causes.push(Place::read(input)?).ok()?;
        }
        Some(causes)
    }
}

impl<T: Layout + Ord> Layout for BTreeSet<T> {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        self.iter().for_each(|item| item.write(out));
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        Vec::read(input).map(Self::from_iter)
    }
}

/// A list of pairs, in the order of their keys.
impl<K: Layout + Ord, V: Layout> Layout for BTreeMap<K, V> {
    fn write(&self, out: &mut Vec<u8>) {
        self.len().write(out);
        for (key, value) in self {
            key.write(out);
            value.write(out);
        }
    }

    fn read(input: &mut &[u8]) -> Option<Self> {
        let pairs = Vec::<(K, V)>::read(input)?;
        let is_sorted = pairs.is_sorted_by(|a, b| a.0 < b.0);
        is_sorted.then(|| pairs.into_iter().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    proptest::proptest! {
        #[test]
        fn values_are_written_as_postcard_writes_them(
            value: (Vec<(u64, Option<u16>)>, (BTreeMap<u32, String>, (bool, [u8; 3]))),
        ) {
            let octets = value.to_octets();
            assert_eq!(octets, postcard::to_stdvec(&value).unwrap());
            assert_eq!(Layout::from_octets(&octets), Some(value));
        }
    }

    #[test]
    fn a_number_has_one_encoding() {
        assert_eq!(u64::from_octets(&[0x81, 0]), None);
        assert_eq!(u16::from_octets(&[0x80, 0x80, 4]), None);
        let mut largest = u64::MAX.to_octets();
        assert_eq!(u64::from_octets(&largest), Some(u64::MAX));
        largest[9] = 3;
        assert_eq!(u64::from_octets(&largest), None);
    }
}
