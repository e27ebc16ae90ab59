//! A file as pages of 4 KiB, each with a checksum, followed by pages of Reed-Solomon parity.
//!
//! ```text
//! data (4088) | the length of the whole contents (4) | CRC-32 (4)
//! ```
//!
//! The CRC also covers the file's name and the page's number, so a page in a wrong place fails it.

use std::collections::BTreeMap;
use std::ops::Range;

pub const PAGE: usize = 4096;
const DATA: usize = PAGE - 8;
/// The code takes 32,768 pages with any amount of parity.
const MAX_CONTENTS: usize = DATA << 15;
pub const MAX_FILE: u64 = 2 * MAX_CONTENTS as u64;

/// The contents of a file.
pub struct Decoded {
    pub contents: Vec<u8>,
    /// The pages that are wrong, missing or in excess.
    pub damaged: usize,
}

/// The numbers of data pages and of parity pages. Damage of 4 KiB can touch two pages.
fn counts(length: usize) -> (usize, usize) {
    let data = length.div_ceil(DATA).max(1);
    (data, 2 + data / 64)
}

fn checksum(name: &str, number: usize, page: &[u8]) -> [u8; 4] {
    let mut crc = crc32fast::Hasher::new();
    crc.update(name.as_bytes());
    crc.update(&(number as u32).to_be_bytes());
    crc.update(page);
    crc.finalize().to_be_bytes()
}

/// The data of a sound page, and the length of its file's contents.
fn open<'a>(name: &str, number: usize, page: &'a [u8]) -> Option<(&'a [u8], usize)> {
    let (covered, crc) = page.split_last_chunk::<4>()?;
    let (data, length) = covered.split_last_chunk::<4>()?;
    (page.len() == PAGE && checksum(name, number, covered) == *crc)
        .then_some((data, u32::from_be_bytes(*length) as usize))
}

/// The file with these contents, unless they are too long.
pub fn encode(name: &str, contents: &[u8]) -> Option<Vec<u8>> {
    let length = Some(contents.len()).filter(|&length| length <= MAX_CONTENTS)?;
    let (data, parity) = counts(length);
    let mut padded = contents.to_vec();
    padded.resize(data * DATA, 0);
    let recovery = reed_solomon_simd::encode(data, parity, padded.chunks(DATA)).ok()?;
    let mut file = Vec::with_capacity((data + parity) * PAGE);
    let shards = padded
        .chunks(DATA)
        .chain(recovery.iter().map(Vec::as_slice));
    for (number, shard) in shards.enumerate() {
        file.extend(shard);
        file.extend((length as u32).to_be_bytes());
        let crc = checksum(name, number, &file[number * PAGE..]);
        file.extend(crc);
    }
    Some(file)
}

/// The contents of a file, unless it has more damaged pages than parity pages.
pub fn decode(name: &str, file: &[u8]) -> Option<Decoded> {
    let pages = file.chunks(PAGE).enumerate();
    let sound: Vec<_> = pages
        .filter_map(|(number, page)| Some((number, open(name, number, page)?)))
        .collect();
    let (_, (_, length)) = *sound.first().filter(|page| page.1.1 <= MAX_CONTENTS)?;
    let (data, parity) = counts(length);
    let sound: BTreeMap<_, _> = sound
        .into_iter()
        .filter(|&(number, (_, claimed))| claimed == length && number < data + parity)
        .map(|(number, (shard, _))| (number, shard))
        .collect();
    let mut restored = BTreeMap::new();
    if sound.len() < data {
        return None;
    } else if sound.range(..data).count() < data {
        let originals = sound.range(..data).map(|(&number, shard)| (number, shard));
        let recovery = sound
            .range(data..)
            .map(|(&number, shard)| (number - data, shard));
        restored = reed_solomon_simd::decode(data, parity, originals, recovery).ok()?;
    }
    let mut contents = Vec::with_capacity(data * DATA);
    for number in 0..data {
        let mended = || restored.get(&number).map(Vec::as_slice);
        contents.extend(sound.get(&number).copied().or_else(mended)?);
    }
    contents.truncate(length);
    let damaged = file.len().div_ceil(PAGE).max(data + parity) - sound.len();
    Some(Decoded { contents, damaged })
}

/// The octets of the file that hold a range of its contents.
pub fn covering(range: &Range<usize>) -> Range<usize> {
    range.start / DATA * PAGE..range.end.div_ceil(DATA) * PAGE
}

/// That range out of those octets, unless a page of them is damaged.
pub fn extract(name: &str, range: &Range<usize>, pages: &[u8]) -> Option<Vec<u8>> {
    let mut octets = Vec::with_capacity(range.len().min(pages.len()));
    for (number, page) in (range.start / DATA..).zip(pages.chunks(PAGE)) {
        let (data, _) = open(name, number, page)?;
        let start = range.start.saturating_sub(number * DATA);
        octets.extend(data.get(start..DATA.min(range.end.checked_sub(number * DATA)?))?);
    }
    (octets.len() == range.len()).then_some(octets)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_four_kibibytes_are_mended_and_more_than_the_parity_is_refused() {
        for length in [1, DATA, 5 * DATA + 7] {
            let contents: Vec<_> = (0..length).map(|at| (at * 7 % 251) as u8).collect();
            let good = encode("a", &contents).unwrap();
            assert_eq!(decode("a", &good).unwrap().damaged, 0);
            assert!(decode("b", &good).is_none());
            for start in (0..good.len()).step_by(1024) {
                let mut bad = good.clone();
                (bad[start..].iter_mut().take(PAGE)).for_each(|octet| *octet = !*octet);
                let decoded = decode("a", &bad).unwrap();
                assert!(decoded.contents == contents && (1..=2).contains(&decoded.damaged));
            }
            let shorter = |pages| decode("a", &good[..good.len() - pages * PAGE]);
            assert_eq!(shorter(2).unwrap().damaged, 2);
            assert!(shorter(3).is_none());
            let range = length / 3..length;
            let part = extract("a", &range, &good[covering(&range)]);
            assert_eq!(part.as_deref(), Some(&contents[range]));
        }
    }
}
