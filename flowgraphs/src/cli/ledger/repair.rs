//! `tiot repair`.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use tiot_gateway::ledger::{self, Error, Export, Files, Reader, Remedies, Trust};

use super::verify::summary;
use crate::cli::failure::Failure;
use crate::cli::output::print;
use crate::cli::remote::{Credentials, Remote};

#[derive(clap::Args)]
pub(in crate::cli) struct Repair {
    /// The data folder. Its gateway or mirror must be stopped
    #[arg(long, value_name = "DIR")]
    data: PathBuf,
    /// Take the blocks that parity cannot restore from this export, data folder or URL
    #[arg(long, value_name = "SOURCE")]
    from: Option<PathBuf>,
    /// Give up the newest blocks, if they were not sealed yet and no copy of them can be read
    #[arg(long)]
    accept_loss: bool,
    #[command(flatten)]
    credentials: Credentials,
}

impl Repair {
    pub fn run(self) -> Result<(), Failure> {
        let source = self
            .from
            .as_deref()
            .map(|from| self.open(from))
            .transpose()?;
        let mut remedies = Remedies::default();
        (remedies.source, remedies.accept_loss) = (source.as_deref(), self.accept_loss);
        let repair = ledger::repair(&self.data, remedies)?;

        let mended = repair
            .mended
            .iter()
            .map(|path| format!("Mended {}.\n", path.display()));
        let mut text: String = mended.collect();
        if repair.fetched > 0 {
            text += &format!("Took {} blocks from the other copy.\n", repair.fetched);
        }
        if let Some(kept) = &repair.kept {
            text += &format!(
                "What was replaced is in {}, which you may delete.\n",
                kept.display()
            );
        } else if repair.mended.is_empty() && repair.lost.is_empty() {
            text += "Nothing is damaged.\n";
        }
        text.extend(
            repair
                .lost
                .iter()
                .map(|loss| format!("Not saved: {loss}.\n")),
        );
        text.extend(
            repair
                .report
                .iter()
                .map(|report| summary("Verified", report, &Trust::default())),
        );
        print(&text)?;
        match repair.report {
            None => Err(anyhow!(
                "the store is still damaged; name an export or a mirror that has those blocks with \
                 --from, or if they are the newest, give them up with --accept-loss"
            ))?,
            Some(_) if !repair.lost.is_empty() => Err(anyhow!(
                "the store can be used again, but not all of it was saved"
            ))?,
            Some(_) => Ok(()),
        }
    }

    fn open(&self, from: &Path) -> Result<Box<dyn Files>, Error> {
        if let Some(url) = from.to_str().filter(|text| text.contains("://")) {
            return Ok(Box::new(Remote::with(url, &self.credentials)?));
        }
        match Export::open(from) {
            Ok(export) => Ok(Box::new(export)),
            Err(_) => Ok(Box::new((*Reader::open(from)?.view()?).clone())),
        }
    }
}
