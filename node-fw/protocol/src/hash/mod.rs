//! SHA-256 and HMAC-SHA-256: RustCrypto's on a computer, and a small one on a microcontroller.

#[cfg(any(test, target_os = "none"))]
mod small;

#[cfg(not(target_os = "none"))]
pub(crate) use rust_crypto::{Hash, Mac};
#[cfg(target_os = "none")]
pub(crate) use small::{Hash, Mac};

#[cfg(not(target_os = "none"))]
mod rust_crypto {
    use hmac::{Hmac, Mac as _};
    use sha2::{Digest, Sha256};

    pub(crate) struct Hash(Sha256);

    impl Hash {
        pub fn new() -> Self {
            Self(Sha256::new())
        }

        pub fn update(&mut self, octets: &[u8]) {
            self.0.update(octets);
        }

        /// The digest's first octets.
        pub fn finish<const N: usize>(&mut self) -> [u8; N] {
            let digest = self.0.finalize_reset();
            core::array::from_fn(|i| digest[i])
        }
    }

    pub(crate) struct Mac(Hmac<Sha256>);

    impl Mac {
        pub fn new(key: &[u8; 32]) -> Self {
            // HMAC pads a short key with zeros; doing so here avoids a constructor that can fail.
            let mut block = [0; 64];
            block[..32].copy_from_slice(key);
            Self(Hmac::new(&block.into()))
        }

        pub fn update(&mut self, octets: &[u8]) {
            self.0.update(octets);
        }

        /// The tag's first octets.
        pub fn finish<const N: usize>(&mut self) -> [u8; N] {
            let tag = self.0.clone().finalize().into_bytes();
            core::array::from_fn(|i| tag[i])
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_small_hash_and_tag_are_rust_cryptos_at_every_length() {
        let text: [u8; 300] = core::array::from_fn(|i| (i * i + 131 * i) as u8);
        for length in 0..text.len() {
            let key = text[length % 200..].first_chunk().unwrap();
            let (mut hash, mut small_hash) = (Hash::new(), small::Hash::new());
            let (mut mac, mut small_mac) = (Mac::new(key), small::Mac::new(key));
            for part in text[..length].chunks(1 + length % 7) {
                hash.update(part);
                small_hash.update(part);
                mac.update(part);
                small_mac.update(part);
            }
            assert_eq!(small_hash.finish::<32>(), hash.finish::<32>());
            assert_eq!(small_mac.finish::<32>(), mac.finish::<32>());
        }
    }
}
