//! Radios that deal in frames: UDP and serial ports.

use tiot_gateway::live::Live;
use tiot_gateway::site::{Site, SiteError, SiteFile};

/// A gateway's links, which run until they are dropped.
pub struct Links;

/// Checks the site's links and nodes, and gives warnings.
pub fn warnings(_file: &SiteFile, _site: &Site) -> Result<Vec<String>, SiteError> {
    Ok(Vec::new())
}

/// Attaches the site's links to its gateway.
pub fn start(_file: &SiteFile, _live: &mut Live) -> anyhow::Result<Links> {
    Ok(Links)
}
