//! The commands that work on IQ samples alone.

mod advice;
mod arguments;
mod decode;
mod encode;
mod finds;
mod input;
mod line;
mod listen;
mod listing;
mod scan;
mod stream;
mod summary;
mod table;

pub(super) use line::Line;

use super::failure::Failure;

const SPEC_HELP: &str = "\
SPEC is name[:key=value,...]. The keys, with their defaults:
  lora       sf=9 (5 to 12, or any), bw=500k, sync=0x12 (or any), preamble=8,
             ldro=auto, invert=off, cr=4/5, crc=on, implicit=LENGTH,
             plan= (eu868 or us915)
  ble        channel=37 (or all), rate=1M (or 2M), access-address=0x8e89bed6,
             crc-init=0x555555
  oqpsk      channel= (11 to 26, or all)
  sun-oqpsk  chiprate=100k, mode=0, fcs=32
  sun-fsk    rate=50k, index=1, bit-order=lsb, fcs=32, whitening=on, fec=off,
             interleave=on, sfd=0, preamble=4
Each also takes offset= (from the centre) or freq=, and invert=on for swapped I and Q.";

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// Print the frames in an IQ recording, or those that an SDR hears
    #[command(after_help = format!("{SPEC_HELP}\n\n{}", decode::EXAMPLES))]
    Decode(decode::Args),
    /// Find out what signals a recording holds, or an SDR hears
    #[command(after_help = scan::EXAMPLES)]
    Scan(scan::Args),
    /// Write frames to an IQ recording
    #[command(after_help = format!("{SPEC_HELP}\n\n{}", encode::EXAMPLES))]
    Encode(encode::Args),
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        match self {
            Self::Decode(args) => decode::run(args),
            Self::Scan(args) => scan::run(args),
            Self::Encode(args) => encode::run(args),
        }
    }
}
