//! How air format 1 grows: `kind (1) | length (1) | body`, after a packet's last message.

use core::iter;
use core::ops::RangeInclusive;

use crate::codec::{Reader, Take, Writer};
use crate::extended::Body;

/// A message that air format 1 lacks.
///
/// A node stops reading a packet at the first one that it does not know, so an extension from the
/// gateway costs older nodes nothing, as long as it grants no slot. A gateway refuses a packet
/// with one that it does not know, so a node sends only the kinds that it has been offered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extension<'a> {
    kind: u8,
    body: &'a [u8],
}

impl<'a> Extension<'a> {
    /// No message has these numbers, and each is a whole varint, so none is misread as one.
    pub const KINDS: RangeInclusive<u8> = 32..=127;

    /// `None` if `kind` is not among [`Self::KINDS`].
    pub fn new(kind: u8, body: &'a [u8]) -> Option<Self> {
        Self::KINDS.contains(&kind).then_some(Self { kind, body })
    }

    /// What its body means.
    pub fn kind(&self) -> u8 {
        self.kind
    }

    /// Its octets.
    pub fn body(&self) -> &'a [u8] {
        self.body
    }

    /// Writes `body` into `buffer`, and gives the extension that holds it, if it fits.
    pub fn of<B: Body>(body: &B, buffer: &'a mut [u8]) -> Option<Self> {
        let mut writer = Writer::new(buffer, 0);
        body.put(&mut writer);
        Self::new(B::KIND, writer.finish()?)
    }

    /// What it holds, if it is of that kind and well-formed.
    pub fn read<B: Body>(&self) -> Option<B> {
        let mut reader = Reader::new(self.body);
        let body = (self.kind == B::KIND).then(|| reader.take())?;
        (!reader.failed() && reader.rest().is_empty()).then_some(body)
    }

    /// Splits a packet's body into its messages and what follows the last whole one.
    pub(super) fn after_messages<M: Take>(body: &'a [u8]) -> (&'a [u8], &'a [u8]) {
        let (mut reader, mut rest) = (Reader::new(body), body);
        while !reader.failed() {
            rest = reader.rest();
            reader.take::<M>();
        }
        body.split_at(body.len() - rest.len())
    }

    /// Each extension, and then `None` if the rest is not one.
    pub(super) fn read_all(mut rest: &'a [u8]) -> impl Iterator<Item = Option<Self>> {
        iter::from_fn(move || {
            let (&kind, tail) = core::mem::take(&mut rest).split_first()?;
            let parts = tail.split_first();
            let parts = parts.and_then(|(&length, tail)| tail.split_at_checked(length.into()));
            Some(parts.and_then(|(body, tail)| {
                rest = tail;
                Self::new(kind, body)
            }))
        })
    }

    /// A body that is too long for its length octet overflows any packet.
    pub(super) fn write_all(extensions: &[Self], writer: &mut Writer<'_>) {
        for extension in extensions {
            writer.octets(&[extension.kind, extension.body.len() as u8]);
            writer.octets(extension.body);
        }
    }
}
