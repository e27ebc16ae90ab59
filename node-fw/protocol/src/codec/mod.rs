//! Postcard's encoding without serde, whose derived code does not fit a node's flash or stack.
//! Both ends use it on the air, and tests hold it against the postcard crate.
//!
//! Errors are sticky: after one, reading gives zeros, and the caller asks once at the end.

mod format_1;
pub(crate) mod length;

use heapless::{LenType, Vec};

/// Writes into a buffer, and goes on counting beyond its end.
#[derive(Debug)]
pub struct Writer<'a> {
    buffer: &'a mut [u8],
    length: usize,
}

impl<'a> Writer<'a> {
    /// Starts after the first `length` octets.
    pub fn new(buffer: &'a mut [u8], length: usize) -> Self {
        Self { buffer, length }
    }

    /// The buffer up to the last octet written, if all fitted.
    pub fn finish(self) -> Option<&'a [u8]> {
        self.buffer.get(..self.length)
    }

    #[inline(never)]
    fn octet(&mut self, octet: u8) {
        if let Some(place) = self.buffer.get_mut(self.length) {
            *place = octet;
        }
        self.length += 1;
    }

    #[inline(never)]
    pub(crate) fn octets(&mut self, octets: &[u8]) {
        octets.iter().for_each(|&octet| self.octet(octet));
    }

    #[inline(never)]
    fn varint(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.octet(number as u8 | 0x80);
            number >>= 7;
        }
        self.octet(number as u8);
    }
}

/// Reads from a slice.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    rest: &'a [u8],
    failed: bool,
}

impl<'a> Reader<'a> {
    /// Starts at the first octet.
    pub fn new(rest: &'a [u8]) -> Self {
        let failed = false;
        Self { rest, failed }
    }

    /// The next value, which means nothing if [`Reader::failed`] afterwards.
    pub fn take<T: Take>(&mut self) -> T {
        T::take(self)
    }

    /// Whether anything so far was cut short or out of range.
    pub fn failed(&self) -> bool {
        self.failed
    }

    /// Gives up.
    pub fn fail(&mut self) {
        (self.rest, self.failed) = (&[], true);
    }

    /// What has not been read.
    pub(crate) fn rest(&self) -> &'a [u8] {
        self.rest
    }

    #[inline(never)]
    fn octet(&mut self) -> u8 {
        let octet = self.rest.split_off_first().copied();
        self.failed |= octet.is_none();
        octet.unwrap_or(0)
    }

    #[inline(never)]
    fn octets(&mut self, octets: &mut [u8]) {
        octets.fill_with(|| self.octet());
    }

    /// A varint up to `most`.
    #[inline(never)]
    fn varint(&mut self, most: u32) -> u32 {
        let number = match self.rest {
            [0..0x80, ..] => self.octet().into(),
            _ => self.long_varint(),
        };
        if number > most.into() {
            self.fail();
            return 0;
        }
        number as u32
    }

    fn long_varint(&mut self) -> u64 {
        let (mut number, mut shift) = (0, 0);
        loop {
            let octet = self.octet();
            if shift == 63 && octet > 1 {
                self.fail();
                return 0;
            }
            number |= u64::from(octet & 0x7f) << shift;
            if octet < 0x80 {
                return number;
            }
            shift += 7;
        }
    }
}

/// A value that can be written.
pub trait Put {
    /// Appends its encoding.
    fn put(&self, writer: &mut Writer<'_>);
}

/// A value that can be read.
pub trait Take {
    /// See [`Reader::take`].
    fn take(reader: &mut Reader<'_>) -> Self;
}

/// Implements [`Put`] and [`Take`] for a struct, given all its fields in their order.
#[macro_export]
macro_rules! codec {
    ($name:ident { $($field:tt),* }) => {
        impl $crate::codec::Put for $name {
            fn put(&self, writer: &mut $crate::codec::Writer<'_>) {
                $($crate::codec::Put::put(&self.$field, writer);)*
            }
        }

        impl $crate::codec::Take for $name {
            fn take(reader: &mut $crate::codec::Reader<'_>) -> Self {
                Self { $($field: reader.take()),* }
            }
        }
    };
}

macro_rules! primitive {
    ($type:ty, |$value:ident, $writer:ident| $put:expr, |$reader:ident| $take:expr) => {
        impl Put for $type {
            fn put(&self, $writer: &mut Writer<'_>) {
                let $value = *self;
                $put
            }
        }

        impl Take for $type {
            fn take($reader: &mut Reader<'_>) -> Self {
                $take
            }
        }
    };
}

primitive!(u8, |n, w| w.octet(n), |r| r.octet());
primitive!(bool, |n, w| w.octet(n.into()), |r| r.varint(1) == 1);
primitive!(u16, |n, w| w.varint(n.into()), |r| r.varint(0xffff) as u16);
primitive!(u32, |n, w| w.varint(n.into()), |r| r.varint(u32::MAX));
primitive!(u64, |n, w| w.varint(n), |r| r.long_varint());

impl<const N: usize> Put for [u8; N] {
    fn put(&self, writer: &mut Writer<'_>) {
        writer.octets(self);
    }
}

impl<const N: usize> Take for [u8; N] {
    fn take(reader: &mut Reader<'_>) -> Self {
        let mut octets = [0; N];
        reader.octets(&mut octets);
        octets
    }
}

impl<T: Put> Put for &T {
    fn put(&self, writer: &mut Writer<'_>) {
        T::put(self, writer);
    }
}

impl<A: Put, B: Put> Put for (A, B) {
    fn put(&self, writer: &mut Writer<'_>) {
        self.0.put(writer);
        self.1.put(writer);
    }
}

impl<A: Take, B: Take> Take for (A, B) {
    fn take(reader: &mut Reader<'_>) -> Self {
        (reader.take(), reader.take())
    }
}

impl<T: Put> Put for Option<T> {
    fn put(&self, writer: &mut Writer<'_>) {
        self.is_some().put(writer);
        if let Some(value) = self {
            value.put(writer);
        }
    }
}

impl<T: Take> Take for Option<T> {
    fn take(reader: &mut Reader<'_>) -> Self {
        bool::take(reader).then(|| reader.take())
    }
}

impl<T: Put, const N: usize, L: LenType> Put for Vec<T, N, L> {
    fn put(&self, writer: &mut Writer<'_>) {
        writer.varint(self.len() as u64);
        self.iter().for_each(|item| item.put(writer));
    }
}

impl<T: Take, const N: usize, L: LenType> Take for Vec<T, N, L> {
    fn take(reader: &mut Reader<'_>) -> Self {
        let mut items = Self::new();
        for _ in 0..reader.varint(N as u32) {
            // The count is within the capacity.
            let _ = items.push(reader.take());
        }
        items
    }
}
