//! The site file, and the settings in it that describe one host. docs/site.md is the reference.
//!
//! ```text
//! text ─► tables ─┬─► site                                   what the ledger records
//!                 └─► sdr, links, nodes, http, mqtt          how this host runs it
//! ```

mod file;
pub mod http;
pub mod links;
pub mod mqtt;
pub mod nodes;
pub mod sdr;
mod site;
mod tables;
mod text;

pub use crate::site::SiteError;
pub use file::SiteFile;
