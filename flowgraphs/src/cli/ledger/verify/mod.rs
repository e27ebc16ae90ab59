//! `tiot verify`, and what a verifier knows beforehand.

mod files;
mod witnesses;

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use tiot_gateway::ledger::{self, Checkpoint, Export, Fork, Reader, Report, Trust, VerifierKey};
use tiot_gateway::mirror;
use tiot_gateway::provenance::printable;

use crate::cli::failure::{Failure, tell};
use crate::cli::output::print;
use crate::cli::remote::{Credentials, Remote};
use files::{read, read_key};
use witnesses::Witnesses;

#[derive(clap::Args)]
pub(in crate::cli) struct Verify {
    #[command(flatten)]
    subject: Subject,
    #[command(flatten)]
    known: Known,
    #[command(flatten)]
    witnesses: witnesses::Args,
    #[command(flatten)]
    credentials: Credentials,
}

#[derive(clap::Args)]
#[group(required = true, multiple = false)]
struct Subject {
    /// A gateway's data folder. The gateway may be running
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// A folder that `tiot export` wrote
    #[arg(long, value_name = "DIR")]
    export: Option<PathBuf>,
    /// A running gateway, `tiot serve` or a mirror's site, such as http://127.0.0.1:8470
    #[arg(long)]
    url: Option<String>,
    /// A file that `tiot proof` wrote, or a mirror's proof of a fork
    #[arg(long, value_name = "FILE")]
    proof: Option<PathBuf>,
}

#[derive(clap::Args)]
pub(super) struct Known {
    /// The ledger's verifier key, or a file that holds it
    #[arg(long, value_name = "VKEY")]
    key: Option<String>,
    /// A file with an earlier checkpoint, which the ledger must extend
    #[arg(long, value_name = "CHECKPOINT")]
    since: Option<PathBuf>,
}

impl Verify {
    pub fn run(self) -> Result<(), Failure> {
        let (trust, witnesses) = (self.known.trust()?, self.witnesses.read()?);
        let mut kept = Vec::new();
        let report = match self.subject {
            Subject {
                data: Some(data), ..
            } => {
                // They are read first, or a running gateway could get them ahead of the view.
                kept = witnesses.kept(&data)?;
                verify_store(&data, &trust, &kept)?
            }
            Subject {
                export: Some(export),
                ..
            } => ledger::verify(&Export::open(&export)?, &trust)?,
            Subject {
                proof: Some(proof), ..
            } => return verify_proof(&proof, &trust, &witnesses),
            Subject { url, .. } => {
                let remote = Remote::with(&url.unwrap_or_default(), &self.credentials)?;
                ledger::verify(&remote, &trust)?
            }
        };
        warn_of_own_key(&trust, &report.key);
        let witnessed = witnesses.check(&report.checkpoint, trust.since.iter().chain(&kept))?;
        print(&(summary("Verified", &report, &trust) + &witnessed))
    }
}

/// Verifies a data folder, and that its ledger extends each checkpoint that is `kept` there.
fn verify_store(data: &Path, trust: &Trust, kept: &[Checkpoint]) -> Result<Report, Failure> {
    let view = Reader::open(data)?.view()?;
    let alarm = data.join(mirror::ALARM);
    if alarm.exists() {
        tell(&format!(
            "warning: a mirror has raised an alarm about this ledger; see {}",
            alarm.display()
        ));
    }
    let report = view.verify(trust)?;
    for checkpoint in kept {
        checkpoint.check(&report.key)?;
        let (size, witnessed) = (view.blocks(), checkpoint.size());
        if witnessed > size {
            return Err(anyhow!(
                "rollback: the ledger has {size} blocks, but a witness has seen {witnessed}"
            )
            .into());
        } else if let Some(fork) = view.fork_with(checkpoint)? {
            return Err(anyhow!(fork.finding()).into());
        }
    }
    Ok(report)
}

fn verify_proof(path: &Path, trust: &Trust, witnesses: &Witnesses) -> Result<(), Failure> {
    let text = read(path)?;
    if text.starts_with(Fork::HEADER) {
        let key = trust
            .key
            .as_ref()
            .context("the proof of a fork needs --key");
        return Err(anyhow!(Fork::check(&text, key.map_err(Failure::Input)?)?.finding()).into());
    }
    let proven = ledger::verify_proof(&text, trust)?;
    let witnessed = witnesses.check(&proven.checkpoint, &trust.since)?;
    warn_of_own_key(trust, &proven.key);
    let (name, size) = (proven.key.name(), proven.checkpoint.size());
    let finding = match proven.event {
        Some((id, time, block)) => {
            format!(
                "Verified: {} at {time} is in block {block} of the {size} blocks of ledger {name}.\n",
                printable(&id)
            )
        }
        None => {
            format!("Verified: the {size} blocks of ledger {name} extend the earlier checkpoint.\n")
        }
    };
    print(&(finding + &witnessed))
}

impl Known {
    pub fn trust(&self) -> Result<Trust, Failure> {
        let key = |key: &String| read_key("--key", key);
        Ok(Trust {
            key: self.key.as_ref().map(key).transpose()?,
            since: self.since.as_deref().map(read_checkpoint).transpose()?,
        })
    }
}

/// Reads a checkpoint that the user kept, perhaps through an editor or a shell's `$(…)`.
pub(super) fn read_checkpoint(path: &Path) -> Result<Checkpoint, Failure> {
    let text = read(path)?
        .trim_start_matches('\u{feff}')
        .trim()
        .replace("\r\n", "\n")
        + "\n";
    text.parse()
        .with_context(|| path.display().to_string())
        .map_err(Failure::Input)
}

pub(super) fn warn_of_own_key(trust: &Trust, key: &VerifierKey) {
    if trust.key.is_none() {
        tell(&format!(
            "warning: the key was taken from the data being checked, so whoever could replace the data could \
             replace the key too. Keep it elsewhere, and give it next time:\n  --key {key}"
        ));
    }
}

/// What was `done`, and all that an auditor should know of the ledger.
pub(super) fn summary(done: &str, report: &Report, trust: &Trust) -> String {
    let (events, blocks, name) = (report.events, report.checkpoint.size(), report.key.name());
    let mut text = format!("{done} {events} events in {blocks} blocks of ledger {name}.\n");
    if let Some(since) = &trust.since {
        text += &format!(
            "They extend the earlier checkpoint of {} blocks.\n",
            since.size()
        );
    }
    for (block, time, reason) in &report.recoveries {
        text += &format!(
            "Block {block}: at {time} the operator accepted a loss of history: {}\n",
            printable(reason)
        );
    }
    if report.unsigned > 0 {
        text += &format!(
            "{} later blocks are beyond that checkpoint, and were not checked.\n",
            report.unsigned
        );
    }
    text
}
