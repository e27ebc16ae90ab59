//! The settings of a virtual air.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use tiot_blocks::Modem;
use tiot_gateway::keys::Keys;
use tiot_gateway::site::{Site, SiteRadio};

/// What an [`Air`](crate::Air) is made of.
pub struct Setup<'a> {
    /// Its radios are the air's channels, and each of its devices is simulated.
    pub site: Site,
    /// The site's secret.
    pub keys: Keys,
    /// The modem of a radio.
    pub modem: fn(&SiteRadio) -> Arc<dyn Modem>,
    /// An empty folder for the sockets, which the module is given as `air=`.
    pub folder: &'a Path,
    /// The serial numbers of the SDRs.
    pub serials: &'a [&'a str],
    /// How often the SDRs get their samples.
    pub tick: Duration,
    /// Decides noise, crystal errors and backoffs.
    pub seed: u64,
}
