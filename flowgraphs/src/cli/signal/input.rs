//! The file or the SDR that `decode` and `scan` listen to.

use std::path::PathBuf;

use tiot_gateway::quantity::hertz;

use super::arguments::parse_rate;
use super::listen::Live;
use crate::cli::failure::Failure;
use crate::io::iq::{Datatype, Overrides, Recording};

#[derive(clap::Args)]
pub(super) struct Input {
    /// A recording, which may be compressed, or - for standard input
    #[arg(required_unless_present = "device")]
    file: Option<PathBuf>,
    /// cf32, cs16, cs8, cu8 or a SigMF datatype, if the file does not say
    #[arg(long)]
    format: Option<Datatype>,
    /// Samples a second, if the file does not say, or to ask of the device
    #[arg(long, value_parser = parse_rate, allow_hyphen_values = true)]
    pub rate: Option<f64>,
    /// The centre frequency, if the file does not say, or to tune the device to
    #[arg(long, alias = "centre", value_name = "FREQUENCY", value_parser = hertz)]
    pub center: Option<f64>,
    /// Swap I and Q, for a recording whose spectrum is mirrored
    #[arg(long, conflicts_with = "device")]
    pub swap_iq: bool,
    #[command(flatten)]
    pub live: Live,
}

impl Input {
    /// `None` for an SDR.
    pub(super) fn recording(&self) -> Result<Option<Recording>, Failure> {
        let overrides = Overrides {
            datatype: self.format,
            rate: self.rate,
            center: self.center,
            swap_iq: self.swap_iq,
        };
        let open = |file: &PathBuf| Recording::open(file, &overrides).map_err(Failure::input);
        self.file.as_ref().map(open).transpose()
    }
}
