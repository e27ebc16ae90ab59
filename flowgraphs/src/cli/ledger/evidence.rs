//! `tiot proof`, `export` and `import`.

use std::path::PathBuf;

use tiot_gateway::ledger::{self, Error, Files, Lookup, Report, Trust};

use super::source::{Ledger, Source};
use super::verify::{Known, read_checkpoint, summary, warn_of_own_key};
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::cli::remote::escaped;
use crate::cli::stop::Stop;

#[derive(clap::Args)]
pub(in crate::cli) struct Proof {
    /// device:handler:counter, or device:handler for its latest occurrence
    #[arg(required_unless_present = "since", conflicts_with = "since")]
    event: Option<String>,
    /// Prove instead that the ledger extends the checkpoint in this file
    #[arg(long, value_name = "CHECKPOINT")]
    since: Option<PathBuf>,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Export {
    /// A new or empty folder
    out: PathBuf,
    #[command(flatten)]
    source: Source,
}

#[derive(clap::Args)]
pub(in crate::cli) struct Import {
    /// A folder that `tiot export` wrote
    #[arg(value_name = "IN")]
    export: PathBuf,
    /// A data folder that holds no ledger yet
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    #[command(flatten)]
    known: Known,
}

impl Proof {
    pub fn run(self) -> Result<(), Failure> {
        let id = self.event.unwrap_or_default();
        let since = self.since.as_deref().map(read_checkpoint).transpose()?;
        let proof = match (self.source.open()?, since.map(|since| since.size())) {
            (Ledger::Local(view), None) => view.inclusion_proof(&Lookup::new(&view).named(&id)?)?,
            (Ledger::Local(view), Some(old)) => view.consistency_proof(old)?,
            (Ledger::Remote(remote), None) => {
                remote.text(&format!("events/{}/proof", escaped(&id)), &[])?
            }
            (Ledger::Remote(remote), Some(old)) => {
                remote.text("consistency", &[("from", old.to_string())])?
            }
        };
        print(&proof)
    }
}

impl Export {
    pub fn run(self) -> Result<(), Failure> {
        let stop = Stop::soon()?;
        let (trust, source) = (Trust::default(), self.source.open()?);
        let report = Interruptible::run(source.files(), stop, |files| {
            ledger::export(files, &trust, &self.out)
        })?;
        print(&summary("Exported", &report, &trust))
    }
}

impl Import {
    pub fn run(self) -> Result<(), Failure> {
        let trust = self.known.trust()?;
        let report = Interruptible::run(
            &ledger::Export::open(&self.export)?,
            Stop::soon()?,
            |files| ledger::import(files, &trust, &self.data),
        )?;
        warn_of_own_key(&trust, &report.key);
        print(&summary("Imported", &report, &trust))
    }
}

/// A ledger that cannot be read after a signal. What copies it then fails, and so removes its half
/// of a copy.
struct Interruptible<'a>(&'a dyn Files, Stop);

impl Interruptible<'_> {
    fn run(
        files: &dyn Files,
        stop: Stop,
        copy: impl FnOnce(&dyn Files) -> Result<Report, Error>,
    ) -> Result<Report, Failure> {
        copy(&Interruptible(files, stop.clone())).or_else(|error| {
            stop.check()?;
            Err(error.into())
        })
    }
}

impl Files for Interruptible<'_> {
    fn file(&self, path: &str, limit: u64) -> Result<Option<Vec<u8>>, Error> {
        match self.1.check() {
            Ok(()) => self.0.file(path, limit),
            Err(_) => Err(Error::Remote("interrupted".into())),
        }
    }
}
