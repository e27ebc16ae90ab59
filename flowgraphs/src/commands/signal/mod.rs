//! The commands that work on IQ samples alone.

mod decode;
mod encode;
mod line;
mod listen;
mod listing;
mod summary;

use anyhow::anyhow;
use tiot_blocks::TuningError;
use tiot_gateway::quantity::hertz;

pub(super) use line::Line;

use super::Failure;
use crate::spec::Spec;

const SPEC_HELP: &str = "\
SPEC is name[:key=value,...]. The keys, with their defaults:
  lora       sf=9 (or any), bw=500k, sync=0x12 (or any), preamble=8, ldro=auto,
             invert=off, cr=4/5, crc=on, implicit=LENGTH
  ble        channel=37, access-address=0x8e89bed6, crc-init=0x555555
  oqpsk      channel= (11 to 26)
  sun-oqpsk  chiprate=100k, mode=0, fcs=32
  sun-fsk    rate=50k, index=1, bit-order=lsb, fcs=32, whitening=on, fec=off,
             interleave=on, sfd=0, preamble=4
Each also takes offset= (from the centre) or freq=.";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the frames in an IQ recording, or those that an SDR hears
    #[command(after_help = format!("{SPEC_HELP}\n\n{}", decode::EXAMPLES))]
    Decode(decode::Args),
    /// Write frames to an IQ recording
    #[command(after_help = format!("{SPEC_HELP}\n\n{}", encode::EXAMPLES))]
    Encode(encode::Args),
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Decode(args) => decode::run(args),
            Self::Encode(args) => encode::run(args),
        }
    }
}

fn parse_rate(text: &str) -> Result<f64, String> {
    match hertz(text) {
        Ok(rate) if rate > 0.0 => Ok(rate),
        Ok(_) => Err("a sample rate must be above zero".into()),
        Err(error) => Err(error.to_string()),
    }
}

/// A quantity as one would type it, such as `868.3M`.
fn short(value: f64) -> String {
    let (scale, prefix) = match value.abs() {
        1e6.. => (1e6, "M"),
        1e3.. => (1e3, "k"),
        _ => (1.0, ""),
    };
    format!("{}{prefix}", value.round() / scale)
}

/// Says why `spec` does not fit a stream around `center`, and what to pass instead.
fn misfit(spec: &Spec, center: Option<f64>, error: TuningError) -> Failure {
    let reason = match error {
        TuningError::RateTooLow { rate, needed, .. } => format!(
            "the sample rate {} is too low: this signal needs --rate {} or more",
            short(rate),
            short(needed)
        ),
        TuningError::OutsideStream {
            offset,
            rate,
            needed,
            ..
        } => {
            let at = |offset: f64| short(center.unwrap_or(0.0) + offset);
            format!(
                "the channel at {}Hz reaches outside the recording, which spans {}Hz to {}Hz; \
                 check --center and the channel=, freq= or offset= key (offset=0 is the centre), \
                 or use --rate {} or more",
                at(offset),
                at(-rate / 2.0),
                at(rate / 2.0),
                short(needed)
            )
        }
        TuningError::BadRate(rate) => format!("{rate:e} is not a usable sample rate; pass --rate"),
        other => other.to_string(),
    };
    Failure::input(anyhow!("--phy {spec}: {reason}"))
}
