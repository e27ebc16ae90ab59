//! Publishes to an MQTT broker, and takes commands and triggers from it.

use std::path::Path;

use crate::ledger::Reader;
use crate::live::Handle;
use crate::site::{Site, SiteError, SiteFile};

/// A gateway's connection to its broker, until it is dropped.
pub struct Bridge;

/// Checks the site's `[mqtt]` table, and gives warnings.
pub fn check(_file: &SiteFile, _site: &Site) -> Result<Vec<String>, SiteError> {
    Ok(Vec::new())
}

/// Connects a gateway to the broker that its site names.
pub fn start(
    _file: &SiteFile,
    _site: &Site,
    _data: &Path,
    _reader: Reader,
    _gateway: Handle,
) -> Result<Option<Bridge>, SiteError> {
    Ok(None)
}
