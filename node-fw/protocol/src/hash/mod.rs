//! SHA-256 and HMAC-SHA-256: ring's with that feature, or else a small one for microcontrollers.

#[cfg(any(test, feature = "ring"))]
mod fast;
#[cfg(any(test, not(feature = "ring")))]
mod small;

#[cfg(feature = "ring")]
pub(crate) use fast::{Hash, Mac, Secret};
#[cfg(not(feature = "ring"))]
pub(crate) use small::{Hash, Mac, Secret};

#[cfg(test)]
mod tests {
    use super::fast::{Hash, Mac, Secret};
    use super::small;

    #[test]
    fn the_small_hash_and_tag_are_rings_at_every_length() {
        let text: [u8; 300] = core::array::from_fn(|i| (i * i + 131 * i) as u8);
        for length in 0..text.len() {
            let key = *text[length % 200..].first_chunk().unwrap();
            let (key, small_key) = (Secret::new(key), small::Secret::new(key));
            assert_eq!(small_key.octets(), key.octets());
            let (mut hash, mut small_hash) = (Hash::new(), small::Hash::new());
            let (mut mac, mut small_mac) = (Mac::new(&key), small::Mac::new(&small_key));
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
