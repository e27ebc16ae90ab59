//! A site's `[mirror]` table, and the file of the mirror at the other end.

use std::collections::BTreeSet;

use super::Broker;
use crate::config::site::names::distinct;
use crate::config::tables::{FeedTable, MirrorFile, SiteTable};
use crate::config::text::error::Fault;
use crate::config::text::syntax;
use crate::config::text::values::{Name, Names};
use crate::config::{SiteError, SiteFile};
use crate::ledger::{VerifierKey, Witness, WitnessKey};
use crate::site::tidy;

const MAX_WITNESSES: usize = 16;
const MAX_SITES: usize = 1000;

/// Where a gateway publishes its ledger for mirrors.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FeedSettings {
    /// The broker.
    pub broker: Broker,
    /// The mirrors whose cosignatures it keeps.
    pub witnesses: Vec<WitnessKey>,
}

/// What a mirror keeps.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MirrorSettings {
    /// Its name as a witness.
    pub name: String,
    /// The broker.
    pub broker: Broker,
    /// Its share of the sites.
    pub sites: Vec<MirroredSite>,
}

/// One of a mirror's sites.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MirroredSite {
    /// Its name in the mirror's addresses and log.
    pub name: String,
    /// Its ledger's key.
    pub key: VerifierKey,
}

impl FeedSettings {
    /// Reads the `[mirror]` table of a site file, if it has one.
    pub fn read(file: &SiteFile) -> Result<Option<Self>, SiteError> {
        let resolve = |table: &FeedTable| {
            let keys = table
                .witnesses
                .as_ref()
                .map(Names::to_vec)
                .unwrap_or_default();
            if let Some(place) = keys.get(MAX_WITNESSES) {
                let problem = format!("a site has at most {MAX_WITNESSES} witnesses");
                return Err(Fault::at(place, problem));
            }
            Ok(Self {
                broker: Broker::resolve(file, table.broker())?,
                witnesses: keys.iter().map(key).collect::<Result<_, _>>()?,
            })
        };
        file.settings(|tables| tables.mirror.as_ref().map(resolve).transpose())
    }
}

impl MirrorSettings {
    /// Reads a mirror's file.
    pub fn read(file: &SiteFile) -> Result<Self, SiteError> {
        let resolve = |top: MirrorFile| {
            let name = tidy(top.name.get_ref());
            Witness::check_name(&name).map_err(|error| Fault::at(&top.name, error))?;
            distinct("site", top.site.iter().map(|site| &site.name), MAX_SITES)?;
            let mut ledgers = BTreeSet::new();
            let site = |table: &SiteTable| {
                let (name, key) = (tidy(table.name.get_ref()), key::<VerifierKey>(&table.key)?);
                if !name
                    .chars()
                    .all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_'))
                {
                    let problem =
                        "this becomes part of an address, so use only A to Z, digits, - and _";
                    return Err(Fault::at(&table.name, problem));
                } else if !ledgers.insert(key.id()) {
                    return Err(Fault::at(&table.key, "another site has this key"));
                }
                Ok(MirroredSite { name, key })
            };
            Ok(Self {
                name,
                broker: Broker::resolve(file, top.broker())?,
                sites: top.site.iter().map(site).collect::<Result<_, _>>()?,
            })
        };
        let settings = syntax::parse(file.text()).and_then(resolve);
        settings.map_err(|fault| file.locate(fault))
    }
}

fn key<K: std::str::FromStr<Err = crate::ledger::Error>>(place: &Name) -> Result<K, Fault> {
    let key = place.get_ref().trim().parse();
    key.map_err(|error| Fault::at(place, error))
}
