//! Sees to it that the ledger records a change of the site, whether its gateway runs or not.

use std::path::Path;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::ensure;
use tiot_gateway::history::{Commit, UnixTime};
use tiot_gateway::keys::Keys;
use tiot_gateway::ledger::{Error, Reader, Store, VerifierKey};
use tiot_gateway::site::{Definition, Site, SiteFile};

use crate::cli::site::open_existing;

/// A gateway reads its site file more than once a second.
const PATIENCE: Duration = Duration::from_secs(20);
const POLL: Duration = Duration::from_millis(100);

pub(super) enum Ledger {
    /// No gateway runs, and none can start until this is dropped.
    Idle(Box<Store>),
    /// A gateway writes it.
    Running(Reader),
}

impl Ledger {
    pub fn open(data: &Path, keys: &Keys) -> Result<Self, Error> {
        match open_existing(data, keys) {
            Ok(store) => Ok(Self::Idle(Box::new(store))),
            Err(Error::InUse(_)) => {
                let reader = Reader::open(data)?;
                if *reader.view()?.key() != VerifierKey::of(&keys.signing()) {
                    return Err(Error::WrongKey(data.to_owned()));
                }
                Ok(Self::Running(reader))
            }
            Err(error) => Err(error),
        }
    }

    /// The newest version that it has recorded.
    pub fn site(&self) -> Result<Option<Arc<Site>>, Error> {
        match self {
            Self::Idle(store) => Ok(store.state().site().cloned()),
            Self::Running(reader) => Ok(reader.view()?.site().ok().cloned()),
        }
    }

    /// Returns once the ledger has `device` as the saved file `new` has it.
    pub fn record(&mut self, [old, new]: [&SiteFile; 2], device: &str) -> anyhow::Result<()> {
        if let Self::Idle(store) = self {
            // What was changed by hand since the gateway last ran gets a block of its own.
            let recorded = |store: &Store| store.state().site().cloned();
            if let Ok(site) = old.definition(recorded(store).as_deref()) {
                append(store, &site)?;
            }
            return append(store, &new.definition(recorded(store).as_deref())?);
        }
        let standing = |site: &Site| {
            let device = site.device(site.find_device(device)?)?;
            Some((device.key, device.radio.is_some()))
        };
        let (wanted, start) = (standing(new.definition(None)?.site()), Instant::now());
        while self.site()?.as_deref().and_then(standing) != wanted {
            ensure!(
                start.elapsed() < PATIENCE,
                "the running gateway has not taken the change; its log says why, unless it reads another site file"
            );
            thread::sleep(POLL);
        }
        Ok(())
    }
}

fn append(store: &mut Store, site: &Definition) -> anyhow::Result<()> {
    let (mut state, mut commit) = (store.state().clone(), Commit::default());
    if state.definition().as_ref() != Some(site) {
        commit.leaves = state.record_site(site, UnixTime::now())?;
    }
    Ok(store.write(&commit)?)
}
