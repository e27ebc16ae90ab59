//! Keys, and the truncated HMAC-SHA-256 tags made with them.

use core::fmt;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;

use crate::BallotDigest;
use crate::hash::{Mac, Secret};

/// A device's own key, or a site's group key.
#[derive(Clone)]
pub struct Key(Secret);

/// Names a key without giving it away. A device goes by it until it has an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct KeyId(pub [u8; 4]);

/// The first 64 bits of an HMAC-SHA-256.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tag(pub [u8; 8]);

/// The first octet of a tag's input, so that a tag for one purpose serves no other.
#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    KeyId,
    Uplink,
    Broadcast,
    Claim,
}

impl Key {
    /// A key from 32 random octets.
    pub fn new(secret: [u8; 32]) -> Self {
        Self(Secret::new(secret))
    }

    /// The secret, for writing to a device.
    pub const fn expose(&self) -> &[u8; 32] {
        self.0.octets()
    }

    /// The key's public name.
    pub fn id(&self) -> KeyId {
        let [a, b, c, d, ..] = self.tag_of(Purpose::KeyId, &[], &[]).0;
        KeyId([a, b, c, d])
    }

    #[inline(never)] // So that the hash is on a node's stack only while it is needed.
    pub(crate) fn tag_of(
        &self,
        purpose: Purpose,
        parts: &[&[u8]],
        ballots: &[BallotDigest],
    ) -> Tag {
        let mut mac = Mac::new(&self.0);
        mac.update(&[purpose as u8]);
        parts.iter().for_each(|part| mac.update(part));
        ballots.iter().for_each(|ballot| mac.update(&ballot.0));
        Tag(mac.finish())
    }
}

impl Tag {
    /// Compares in constant time.
    pub(crate) fn begins_with(&self, octets: &[u8]) -> bool {
        let own = self.0.get(..octets.len());
        own.is_some_and(|own| own.ct_eq(octets).into())
    }
}

impl fmt::Debug for Key {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Key(..)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Claim, Counter, Era};

    #[test]
    fn tags_are_plain_hmac_sha_256() {
        // Python: hmac.digest(bytes(range(32)), b"\x01abc", "sha256")[:8]
        let key = Key::new(core::array::from_fn(|i| i as u8));
        assert_eq!(
            hex::encode(key.tag_of(Purpose::Uplink, &[b"a", b"bc"], &[]).0),
            "4befc27d483bc3db"
        );
    }

    #[test]
    fn a_tag_serves_one_claim_under_one_key() {
        let receipt = |heard| Claim::Receipt {
            era: Era(0),
            heard: Counter(heard),
            seal: None,
        };
        let key = Key::new([1; 32]);
        let tag = key.tag(&receipt(3));
        assert!(key.vouches(&receipt(3), &tag));
        assert!(!key.vouches(&receipt(3 + 256), &tag));
        assert!(!Key::new([2; 32]).vouches(&receipt(3), &tag));
    }
}
