//! `tiot encode`.

use std::io::{ErrorKind, IsTerminal};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, anyhow};
use tiot_blocks::flow::TransmitterBlock;
use tiot_gateway::quantity::{duration, hertz};
use tracing::info;

use super::arguments::{misfit, parse_rate};
use crate::cli::failure::Failure;
use crate::graphs;
use crate::io::iq::{Datatype, FileSink, IqError, Layout, Problem};
use crate::io::spec::{Spec, short};

pub(super) const EXAMPLES: &str = "\
Example:
  tiot encode hello.sigmf-meta --phy lora:sf=7,bw=125k --rate 1M --payload 48656c6c6f";

/// Leaves room below full scale for the peaks of shaped pulses.
const AMPLITUDE: f64 = 0.7;

const MAX_GAP: Duration = Duration::from_secs(3600);

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The file to write: SigMF (.sigmf-meta, .sigmf), WAV or raw, or - for standard output
    out: PathBuf,
    /// What to send
    #[arg(long = "phy", value_name = "SPEC")]
    spec: Spec,
    /// Samples a second
    #[arg(long, value_parser = parse_rate, allow_hyphen_values = true)]
    rate: f64,
    /// One frame for each, without its checksum. For BLE it starts with the two header octets
    #[arg(long = "payload", value_name = "HEX", required = true, num_args = 1.., value_parser = parse_payload)]
    payloads: Vec<Box<[u8]>>,
    /// cf32, cs16, cs8, cu8 or a SigMF datatype [default: as OUT's extension says, or cf32]
    #[arg(long)]
    format: Option<Datatype>,
    /// The centre frequency [default: that of the signal]
    #[arg(long, alias = "centre", value_name = "FREQUENCY", value_parser = hertz)]
    center: Option<f64>,
    /// The silence between frames. Half of it also lies at each end
    #[arg(long, value_name = "DURATION", default_value = "2ms", value_parser = parse_gap)]
    gap: Duration,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    if args.out == Path::new("-") && std::io::stdout().is_terminal() {
        let advice = "standard output is a terminal; name a file, or pipe the samples somewhere";
        return Err(Failure::input(anyhow!(advice)));
    }
    let center = args.center.or(args.spec.frequency());
    let tuning = args.spec.tuning(center).map_err(Failure::input)?;
    let mut transmitter = TransmitterBlock::new(tuning, args.rate)
        .map_err(|error| misfit(&args.spec, center, error))?
        .amplitude(AMPLITUDE)
        .padding(args.gap.as_secs_f64() / 2.0);
    // Every payload is checked before the file is touched.
    let mut samples = 0;
    for (number, payload) in (1..).zip(&args.payloads) {
        samples += (transmitter.send(payload))
            .with_context(|| format!("cannot send payload {number} with --phy {}", args.spec))
            .map_err(Failure::input)?;
    }
    let layout = Layout {
        datatype: args.format,
        rate: args.rate,
        center,
        description: args.spec.to_string(),
        samples,
    };
    let sink = FileSink::create(&args.out, &layout).map_err(Failure::input)?;
    match graphs::encode::run(transmitter, sink)? {
        Err(IqError {
            problem: Problem::Io(error),
            ..
        }) if error.kind() == ErrorKind::BrokenPipe => return Err(Failure::ReaderLeft),
        outcome => outcome?,
    }
    info!("wrote {samples} samples at {}S/s", short(args.rate));
    Ok(())
}

fn parse_payload(text: &str) -> Result<Box<[u8]>, String> {
    let digits = text.to_lowercase().replace("0x", "");
    let digits = digits.replace([' ', ':', '-', '_', ',', '\n', '\r', '\t'], "");
    match hex::decode(digits) {
        Ok(octets) => Ok(octets.into()),
        Err(error) => Err(format!(
            "{error}; give two hex digits an octet, as in 48656c6c6f"
        )),
    }
}

fn parse_gap(text: &str) -> Result<Duration, String> {
    match duration(text) {
        Ok(gap) if gap <= MAX_GAP => Ok(gap),
        Ok(_) => Err("the gap can be an hour at most".into()),
        Err(error) => Err(error.to_string()),
    }
}
