//! A ledger as the files of c2sp.org/tlog-tiles, with its verifier key in `vkey`.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use super::tree::TILE_HEIGHT;
use crate::history::MAX_LEAF;
use crate::ledger::Error;

pub(crate) const CHECKPOINT: &str = "checkpoint";
pub(crate) const VKEY: &str = "vkey";
/// More than any checkpoint or key needs.
pub(crate) const MAX_NOTE: u64 = 64 << 10;
/// The hashes or entries of a full tile.
pub(crate) const WIDTH: u64 = 1 << TILE_HEIGHT;
const MAX_LEVEL: u8 = 7;

/// Anything that gives those files: a store, an export or a server.
pub trait Files: Sync {
    /// The file at a path such as `checkpoint` or `tile/0/001`, or `None` if there is none.
    /// A file of over `limit` octets may be cut off anywhere beyond that.
    fn file(&self, path: &str, limit: u64) -> Result<Option<Vec<u8>>, Error>;
}

/// The name of a tile of hashes, or of a bundle of entries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tile {
    /// `None` for entries.
    pub(crate) level: Option<u8>,
    number: u64,
    width: u64,
}

impl Tile {
    /// All the tiles of one level in a tree of `size`.
    pub(crate) fn all(level: Option<u8>, size: u64) -> impl Iterator<Item = Self> + use<> {
        (0..length(level, size).div_ceil(WIDTH))
            .map(move |number| Self::numbered(level, size, number))
    }

    /// One of those.
    pub(crate) fn numbered(level: Option<u8>, size: u64, number: u64) -> Self {
        let width = WIDTH.min(length(level, size) - number * WIDTH);
        Self {
            level,
            number,
            width,
        }
    }

    /// The levels of hashes, from the leaves' upwards.
    pub(crate) fn levels() -> impl Iterator<Item = Option<u8>> {
        (0..=MAX_LEVEL).map(Some)
    }

    /// The positions in its level that it holds.
    pub(crate) fn range(self) -> Range<u64> {
        self.number * WIDTH..self.number * WIDTH + self.width
    }

    pub(crate) fn read(self, files: &dyn Files) -> Result<Option<Vec<u8>>, Error> {
        let each = if self.level.is_some() {
            32
        } else {
            2 + MAX_LEAF as u64
        };
        files.file(&self.to_string(), self.width * each)
    }
}

/// How many hashes or entries a level has in a tree of `size`.
pub(crate) fn length(level: Option<u8>, size: u64) -> u64 {
    size >> (TILE_HEIGHT * u32::from(level.unwrap_or(0)))
}

impl fmt::Display for Tile {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.level {
            Some(level) => write!(f, "tile/{level}/")?,
            None => f.write_str("tile/entries/")?,
        }
        for group in (1..=self.number.max(1).ilog(1000)).rev() {
            write!(f, "x{:03}/", self.number / 1000_u64.pow(group) % 1000)?;
        }
        write!(f, "{:03}", self.number % 1000)?;
        if self.width < WIDTH {
            write!(f, ".p/{}", self.width)?;
        }
        Ok(())
    }
}

impl FromStr for Tile {
    type Err = Error;

    fn from_str(path: &str) -> Result<Self, Error> {
        let read = || {
            let (level, rest) = path.strip_prefix("tile/")?.split_once('/')?;
            let (groups, width) = rest.split_once(".p/").unwrap_or((rest, "256"));
            let tile = Self {
                level: level.parse().ok().filter(|&level| level <= MAX_LEVEL),
                number: groups
                    .replace(['x', '/'], "")
                    .parse()
                    .ok()
                    .filter(|&n| n < u64::MAX / WIDTH)?,
                width: width
                    .parse()
                    .ok()
                    .filter(|width| (1..=WIDTH).contains(width))?,
            };
            (tile.to_string() == path).then_some(tile)
        };
        read().ok_or_else(|| Error::NotFound(format!("{path:?} is not the path of a tile")))
    }
}

/// The leaves of a bundle, up to where it is cut short.
pub(crate) struct Bundled<'a>(pub &'a [u8]);

impl<'a> Iterator for Bundled<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        let (length, rest) = self.0.split_first_chunk()?;
        let (leaf, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        self.0 = rest;
        Some(leaf)
    }
}

impl<'a> Bundled<'a> {
    /// The bundle of these leaves.
    pub fn join(leaves: impl IntoIterator<Item = &'a [u8]>) -> Vec<u8> {
        let mut bundle = Vec::new();
        for leaf in leaves {
            bundle.extend((leaf.len() as u16).to_be_bytes());
            bundle.extend(leaf);
        }
        bundle
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tile_has_one_path() {
        let tile = Tile {
            level: Some(0),
            number: 1_234_067,
            width: 8,
        };
        assert_eq!(tile.to_string(), "tile/0/x001/x234/067.p/8");
        for path in [
            "tile/0/x001/x234/067.p/8",
            "tile/entries/000",
            "tile/2/x001/000.p/255",
        ] {
            assert_eq!(path.parse::<Tile>().unwrap().to_string(), path);
        }
        let paths = [
            "0/1",
            "0/x000/001",
            "00/000",
            "8/000",
            "0/000.p/0",
            "0/000.p/256",
            "0/../../vkey",
            "0/001/000",
        ];
        assert!(
            paths
                .iter()
                .all(|path| format!("tile/{path}").parse::<Tile>().is_err())
        );
    }

    /// The example of 70,000 entries in c2sp.org/tlog-tiles.
    #[test]
    fn a_tree_has_full_tiles_and_one_partial_tile_a_level() {
        let last = |level| Tile::all(level, 70_000).last().map(|tile| tile.to_string());
        let paths: Vec<_> = Tile::levels().filter_map(last).collect();
        assert_eq!(
            paths,
            ["tile/0/273.p/112", "tile/1/001.p/17", "tile/2/000.p/1"]
        );
    }
}
