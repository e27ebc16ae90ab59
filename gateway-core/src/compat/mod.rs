//! The paths of released items that have moved or been superseded. Other modules only re-export
//! from here.

#[cfg(feature = "mqtt")]
pub mod mqtt;

pub mod site {
    pub use crate::config::{SiteFile, http, links, mqtt, nodes, sdr};
}

#[cfg(feature = "http")]
pub mod http {
    pub use crate::config::http::{DEFAULT_ADDRESS, HostName, Limits};
}

impl crate::ledger::Author {
    /// The same as [`Self::finish_block`].
    pub fn seal(&mut self) {
        self.finish_block();
    }
}
