//! Live radios on SDRs.

use std::path::Path;

use tiot_gateway::live::Live;
use tiot_gateway::site::{Site, SiteError, SiteFile};

/// A gateway's SDRs, which run until they are dropped.
pub struct Sdrs;

/// Checks the site's region and SDRs, and gives warnings.
pub fn warnings(_file: &SiteFile, _site: &Site) -> Result<Vec<String>, SiteError> {
    Ok(Vec::new())
}

/// Attaches the site's SDRs to its gateway.
pub fn start(_file: &SiteFile, _live: &mut Live, _record: Option<&Path>) -> anyhow::Result<Sdrs> {
    Ok(Sdrs)
}
