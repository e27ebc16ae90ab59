//! The cosignatures that `tiot verify` requires.

use std::path::Path;
use std::time::Duration;

use anyhow::{anyhow, bail};
use tiot_gateway::history::UnixTime;
use tiot_gateway::ledger::{Checkpoint, WitnessKey};
use tiot_gateway::quantity;

use super::files::read_key;
use crate::cli::failure::Failure;

/// How far a witness's clock may be ahead of ours, for `--max-age`.
const CLOCK_SKEW: Duration = Duration::from_secs(300);

#[derive(clap::Args)]
pub(super) struct Args {
    /// Require a cosignature by this witness: its key, or a file that holds it. Repeat it to
    /// require several
    #[arg(long, value_name = "VKEY")]
    witness: Vec<String>,
    /// Allow this many blocks after the last that a witness has cosigned
    #[arg(long, value_name = "N", requires = "witness", default_value_t = 0)]
    unwitnessed: u64,
    /// Refuse a cosignature older than this, such as 1h, since the ledger may have been rolled
    /// back to it
    #[arg(long, value_name = "DURATION", requires = "witness", value_parser = quantity::duration)]
    max_age: Option<Duration>,
}

pub(super) struct Witnesses {
    keys: Vec<WitnessKey>,
    args: Args,
}

impl Args {
    pub fn read(self) -> Result<Witnesses, Failure> {
        let keys = self.witness.iter().map(|key| read_key("--witness", key));
        Ok(Witnesses {
            keys: keys.collect::<Result<_, _>>()?,
            args: self,
        })
    }
}

impl Witnesses {
    /// The checkpoints that a gateway has kept from them. Nothing in them is checked yet.
    pub fn kept(&self, data: &Path) -> Result<Vec<Checkpoint>, Failure> {
        let kept = self
            .keys
            .iter()
            .filter_map(|key| key.kept(data).transpose());
        Ok(kept.collect::<Result<_, _>>()?)
    }

    /// Checks that each vouches for `newest`, or for one of the `earlier` checkpoints, which
    /// that has been found to extend. Gives a line on each.
    pub fn check<'a>(
        &self,
        newest: &'a Checkpoint,
        earlier: impl IntoIterator<Item = &'a Checkpoint>,
    ) -> Result<String, Failure> {
        let checkpoints: Vec<_> = earlier.into_iter().chain([newest]).collect();
        let lines = self
            .keys
            .iter()
            .map(|key| self.check_one(key, &checkpoints, newest.size()));
        Ok(lines.collect::<anyhow::Result<_>>()?)
    }

    fn check_one(
        &self,
        key: &WitnessKey,
        checkpoints: &[&Checkpoint],
        size: u64,
    ) -> anyhow::Result<String> {
        let (name, mut best) = (key.name(), None);
        for checkpoint in checkpoints {
            best = best.max(
                key.cosigned(checkpoint)?
                    .map(|time| (checkpoint.size(), time)),
            );
        }
        let (covered, time) = best.ok_or_else(|| {
            anyhow!("there is no cosignature by {name}; give its mirror's checkpoint with --since")
        })?;
        let (rest, now) = (size - covered, UnixTime::now());
        let span =
            |from: UnixTime, to: UnixTime| Duration::from_micros(to.0.saturating_sub(from.0));
        if rest > self.args.unwitnessed {
            bail!(
                "{name} has cosigned only the first {covered} of {size} blocks; --unwitnessed {rest} accepts that"
            );
        } else if let Some(most) = self.args.max_age
            && (span(time, now) > most || span(now, time) > CLOCK_SKEW)
        {
            bail!("the cosignature by {name} is of {time}, which is not within --max-age of now");
        }
        Ok(match rest {
            0 => format!("{name} cosigned all {size} blocks at {time}.\n"),
            _ => format!(
                "{name} cosigned the first {covered} blocks at {time}; the last {rest} have no such witness.\n"
            ),
        })
    }
}
