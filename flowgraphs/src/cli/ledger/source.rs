//! Where a command finds the ledger.

use std::path::PathBuf;
use std::sync::Arc;

use tiot_gateway::ledger::{Error, Files, Reader, View};

use crate::cli::remote::{Credentials, Remote};

#[derive(clap::Args)]
pub(super) struct Source {
    #[command(flatten)]
    place: Place,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Place {
    /// The gateway's data folder. The gateway may be running
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// A running gateway or `tiot serve`, such as http://127.0.0.1:8470
    #[arg(long)]
    url: Option<String>,
}

pub(super) enum Ledger {
    Local(Arc<View>),
    Remote(Remote),
}

impl Source {
    pub fn open(self) -> Result<Ledger, Error> {
        match self.place.data {
            Some(data) => Ok(Ledger::Local(Reader::open(&data)?.view()?)),
            None => Ok(Ledger::Remote(Remote::with(
                &self.place.url.unwrap_or_default(),
                &self.credentials,
            )?)),
        }
    }
}

impl Ledger {
    /// The cursor of the page after the one at `this`. A server must not keep its client for ever.
    pub fn advancing(&self, this: u64, next: Option<u64>) -> Result<Option<u64>, Error> {
        match self {
            Self::Remote(remote) if next.is_some_and(|next| next <= this) => {
                Err(remote.unexpected("its pages do not advance"))
            }
            _ => Ok(next),
        }
    }

    pub fn files(&self) -> &dyn Files {
        match self {
            Self::Local(view) => &**view,
            Self::Remote(remote) => remote,
        }
    }
}

/// The parameters that have a value.
pub(super) fn query<const N: usize>(
    all: [(&'static str, Option<String>); N],
) -> Vec<(&'static str, String)> {
    all.into_iter()
        .filter_map(|(name, value)| Some((name, value?)))
        .collect()
}
