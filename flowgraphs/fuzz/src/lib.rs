//! Fuzz targets for every parser of tiot. `scripts/fuzz` runs them under libFuzzer, and
//! `cargo test` on seeded mutations. docs/testing.md lists them.
//!
//! A broken property is a panic. Where a checksum, a tag or a signature would stop mutations at the
//! door, the target puts a valid one in its place.
//!
//! ```
//! use tiot_fuzz::{Bench, Target};
//!
//! let (target, bench) = (Target::named("specs").unwrap(), Bench::default());
//! assert!(target.run(&bench, b"\0lora:sf=7\n1M"));
//! assert!(!target.run(&bench, b"\0lora:sf=77\n1M"));
//! ```

mod air;
mod input;
mod iq;
mod ledger;
mod phy;
mod specs;
mod target;

use std::path::PathBuf;
use std::sync::OnceLock;

use tempfile::TempDir;

pub use target::Target;

/// One way into the product.
pub struct Parser {
    /// Its name.
    pub name: &'static str,
    /// Feeds it an input, checks its properties, and says whether the input was accepted.
    pub run: fn(&Bench, &[u8]) -> bool,
    /// Inputs that it accepts.
    pub seeds: fn(&Bench) -> Vec<Vec<u8>>,
}

/// What runs share: a scratch folder, and the ledgers that evidence is about.
pub struct Bench {
    ledgers: OnceLock<ledger::Ledgers>,
    folder: TempDir,
}

impl Parser {
    const fn new(
        name: &'static str,
        run: fn(&Bench, &[u8]) -> bool,
        seeds: fn(&Bench) -> Vec<Vec<u8>>,
    ) -> Self {
        Self { name, run, seeds }
    }
}

impl Default for Bench {
    fn default() -> Self {
        Self {
            ledgers: OnceLock::new(),
            folder: TempDir::new().expect("a scratch folder"),
        }
    }
}

impl Bench {
    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn write(&self, name: &str, octets: &[u8]) -> PathBuf {
        let path = self.path(name);
        std::fs::write(&path, octets).expect("a scratch file");
        path
    }

    fn ledgers(&self) -> &ledger::Ledgers {
        self.ledgers
            .get_or_init(|| ledger::Ledgers::new(self.folder.path()))
    }
}
