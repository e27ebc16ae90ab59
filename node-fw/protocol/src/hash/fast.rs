//! ring's assembly, for a gateway that checks every tag of a site and a simulator that runs them all.

use ring::{digest, hmac};

pub(crate) struct Hash(digest::Context);

impl Hash {
    pub fn new() -> Self {
        Self(digest::Context::new(&digest::SHA256))
    }

    pub fn update(&mut self, octets: &[u8]) {
        self.0.update(octets);
    }

    /// The digest's first octets.
    pub fn finish<const N: usize>(self) -> [u8; N] {
        let digest = self.0.finish();
        core::array::from_fn(|i| digest.as_ref()[i])
    }
}

/// A key with its two padded blocks already hashed, which halves the work of a short tag.
#[derive(Clone)]
pub(crate) struct Secret([u8; 32], hmac::Key);

impl Secret {
    pub fn new(octets: [u8; 32]) -> Self {
        Self(octets, hmac::Key::new(hmac::HMAC_SHA256, &octets))
    }

    pub const fn octets(&self) -> &[u8; 32] {
        &self.0
    }
}

pub(crate) struct Mac(hmac::Context);

impl Mac {
    pub fn new(key: &Secret) -> Self {
        Self(hmac::Context::with_key(&key.1))
    }

    pub fn update(&mut self, octets: &[u8]) {
        self.0.update(octets);
    }

    /// The tag's first octets.
    pub fn finish<const N: usize>(self) -> [u8; N] {
        let tag = self.0.sign();
        core::array::from_fn(|i| tag.as_ref()[i])
    }
}
