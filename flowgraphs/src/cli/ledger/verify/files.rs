//! Reads the keys and proofs that the user names.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;

use anyhow::Context;
use tiot_gateway::ledger;

use crate::cli::failure::Failure;

/// A proof carries the site, which can be large.
const MAX_FILE: u64 = 64 << 20;

/// A key as an option gives it: itself, or the name of a file that holds it.
pub(super) fn read_key<K: FromStr<Err = ledger::Error>>(
    option: &'static str,
    key: &str,
) -> Result<K, Failure> {
    let is_file = Path::new(key).exists() || !key.contains('+');
    let text = if is_file {
        read(Path::new(key))?
    } else {
        key.to_owned()
    };
    text.trim().parse().context(option).map_err(Failure::Input)
}

pub(super) fn read(path: &Path) -> Result<String, Failure> {
    let mut octets = Vec::new();
    let outcome = File::open(path).and_then(|file| file.take(MAX_FILE).read_to_end(&mut octets));
    outcome
        .with_context(|| path.display().to_string())
        .map_err(Failure::Input)?;
    Ok(String::from_utf8_lossy(&octets).into_owned())
}
