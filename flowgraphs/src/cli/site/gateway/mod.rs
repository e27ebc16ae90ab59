//! `tiot gateway`, on live radios or on recordings.

mod args;
mod live;
mod reload;
mod replay;

use super::load::load;
use crate::cli::failure::Failure;
pub(super) use args::Args;

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot gateway home/site.toml --data home/data

  tiot demo --once --record rec
  tiot gateway rec/site.toml --data again --replay lora=rec/lora.sigmf-meta \\
      --replay ble=rec/ble.sigmf-meta --replay sun-fsk=rec/sun-fsk.sigmf-meta \\
      --replay sun-oqpsk=rec/sun-oqpsk.sigmf-meta";

impl Args {
    pub(super) fn run(self) -> Result<(), Failure> {
        let loaded = load(&self.site)?;
        if self.replay.is_empty() {
            self.run_live(loaded)
        } else {
            self.run_replay(loaded)
        }
    }
}
