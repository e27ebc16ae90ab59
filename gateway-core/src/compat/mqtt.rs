//! One call for both of a gateway's brokers.

use std::path::Path;

use crate::config::SiteFile;
pub use crate::config::mqtt::check;
use crate::config::mqtt::{FeedSettings, Settings};
use crate::keys::Keys;
use crate::ledger::Reader;
use crate::live::Handle;
use crate::mqtt::{Connection, StartError};
use crate::site::Site;

/// A gateway's connections to its brokers, until it is dropped.
pub struct Bridge {
    _site: Option<Connection>,
    #[cfg(feature = "mirror")]
    _mirrors: Option<crate::mirror::Publication>,
}

/// Connects a gateway to the brokers that its site names. It does not wait for them.
pub fn start(
    file: &SiteFile,
    site: &Site,
    keys: &Keys,
    data: &Path,
    reader: Reader,
    gateway: Handle,
) -> Result<Bridge, StartError> {
    let (own, feed) = (Settings::read(file, site)?, FeedSettings::read(file)?);
    if feed.is_some() && !cfg!(feature = "mirror") {
        return Err(std::io::Error::other("[mirror] needs the cargo feature `mirror`").into());
    }
    let connect = |settings| Connection::start(&settings, keys, data, reader.clone(), &gateway);
    Ok(Bridge {
        _site: own.map(connect).transpose()?,
        #[cfg(feature = "mirror")]
        _mirrors: feed
            .map(|feed| crate::mirror::Publication::start(&feed, keys, data, reader, &gateway))
            .transpose()?,
    })
}
