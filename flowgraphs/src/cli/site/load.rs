//! Loads a site file and opens its store.

use std::path::Path;

use anyhow::Context;
use tiot_gateway::engine::Gateway;
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{self, Store};
use tiot_gateway::mqtt;
use tiot_gateway::site::{Definition, Site, SiteError, SiteFile};
use tracing::info;

use crate::cli::access;
use crate::cli::failure::Failure;
use crate::graphs::radios::sdrs;
use crate::io::links;

/// A site file that is valid by itself, its site, and the secret beside it.
pub(in crate::cli) struct Loaded {
    pub file: SiteFile,
    pub site: Site,
    pub keys: Keys,
}

pub(in crate::cli) fn load(path: &Path) -> Result<Loaded, Failure> {
    let file = SiteFile::read(path)?;
    let site = Site::clone(file.definition(None)?.site());
    let keys = Keys::load(&file.key_path())
        .context("the site's secret, which `tiot init` makes, is needed")
        .map_err(Failure::input)?;
    Ok(Loaded { file, site, keys })
}

/// Checks the rest of the file that `site` came from, and gives what is unwise in it.
pub(in crate::cli) fn check(file: &SiteFile, site: &Site) -> Result<Vec<String>, SiteError> {
    let warnings = [
        sdrs::warnings(file, site)?,
        links::warnings(file, site)?,
        access::warnings(file)?,
        mqtt::check(file, site)?,
    ];
    Ok(warnings.concat())
}

/// Opens a store, but begins no second ledger in a folder whose name is mistyped.
pub(in crate::cli) fn open_existing(data: &Path, keys: &Keys) -> Result<Store, ledger::Error> {
    let absent = || ledger::Error::Absent(data.to_owned(), "ledger");
    if let Ok(false) = data.join("format").try_exists() {
        return Err(absent());
    }
    let store = Store::open(data, keys)?;
    store.state().site().ok_or_else(absent)?;
    Ok(store)
}

/// The file's site, with the numbers that the store's ledger has given to its parts.
pub(super) fn numbered(file: &SiteFile, store: &Store) -> Result<Definition, SiteError> {
    file.definition(store.state().site().map(AsRef::as_ref))
}

pub(super) fn create_folder(path: &Path) -> Result<(), Failure> {
    let context = || format!("cannot create the folder {}", path.display());
    std::fs::create_dir_all(path)
        .with_context(context)
        .map_err(Failure::input)
}

pub(super) fn log_radios(gateway: &Gateway) {
    for (radio, counts) in gateway.site().radios.iter().zip(gateway.radio_counts()) {
        info!("radio {}: {counts}", radio.name);
    }
}
