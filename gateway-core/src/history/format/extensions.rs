//! What a later version adds to a frozen layout.
//!
//! Each extension is a tag, a length and so many octets. They follow in the order of their tags,
//! up to the end of the leaf, record or snapshot. A reader that does not know an odd tag may pass
//! over it. An even tag changes the meaning of what it extends, so such a reader must refuse.

use std::collections::BTreeMap;

use super::layout::Layout;
use crate::history::Violation;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Extensions(BTreeMap<u32, Vec<u8>>);

impl Extensions {
    /// Reads all that follows a frozen part, for a reader that knows the tags in `known`.
    pub fn read(mut octets: &[u8], known: &[u32]) -> Result<Self, Violation> {
        let mut all = BTreeMap::new();
        while !octets.is_empty() {
            let (tag, value): (u32, _) = Layout::read(&mut octets).ok_or(Violation::Malformed)?;
            if all.last_key_value().is_some_and(|(&last, _)| last >= tag) {
                return Err(Violation::Malformed);
            } else if tag % 2 == 0 && !known.contains(&tag) {
                return Err(Violation::Extension(tag));
            }
            all.insert(tag, value);
        }
        Ok(Self(all))
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        for (tag, value) in &self.0 {
            tag.write(out);
            value.write(out);
        }
    }

    pub fn with(mut self, tag: u32, value: Option<Vec<u8>>) -> Self {
        self.0.extend(value.map(|value| (tag, value)));
        self
    }

    pub fn take(&mut self, tag: u32) -> Option<Vec<u8>> {
        self.0.remove(&tag)
    }

    /// Takes an extension that holds a `T`.
    pub fn take_as<T: Layout>(&mut self, tag: u32) -> Result<Option<T>, Violation> {
        let read = |value: Vec<u8>| T::from_octets(&value).ok_or(Violation::Malformed);
        self.take(tag).map(read).transpose()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Reads a frozen part, and the extensions after it.
pub(super) fn extended<T: Layout>(
    mut octets: &[u8],
    known: &[u32],
) -> Result<(T, Extensions), Violation> {
    let frozen = T::read(&mut octets).ok_or(Violation::Malformed)?;
    Ok((frozen, Extensions::read(octets, known)?))
}
