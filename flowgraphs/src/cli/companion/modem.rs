//! `tiot modem`: the far end of the pipes in grc/gr_tiot/modem.py.
//!
//! ```text
//! request   length (4, little-endian) | cf32 samples, none for a break  | or a payload
//! answer    length (4) | 0            | a line of JSON for each frame   | or cf32 samples
//! refusal   length (4) | 1            | the reason
//! ```
//!
//! The first answer comes unasked, and says whether the settings will do.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;

use anyhow::{Context, bail, ensure};
use tiot_blocks::air::Burst;
use tiot_blocks::{Complex32, Receiver, Tuning};

use crate::cli::failure::Failure;
use crate::cli::signal::Line;
use crate::io::spec::{Spec, SpecError};

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot modem --protocol 1 --phy oqpsk --rate 4e6 receive
  tiot modem --protocol 1 --phy oqpsk --rate 4e6 transmit --amplitude 0.7 --padding 0.001";

/// Raise it when blocks from an earlier install would no longer work.
const PROTOCOL: u32 = 1;
const MAX_REQUEST: usize = 8 << 20;
/// Half a gigabyte.
const MAX_BURST: f64 = (1 << 26) as f64;

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// The version of the protocol that the block speaks
    #[arg(long)]
    protocol: u32,
    /// What to listen for or send
    // Parsed later, so that the block gets to raise the error.
    #[arg(long = "phy")]
    specs: Vec<String>,
    /// Samples a second
    #[arg(long)]
    rate: f64,
    /// The centre frequency
    #[arg(long)]
    center: Option<f64>,
    #[command(subcommand)]
    role: Role,
}

#[derive(clap::Subcommand)]
enum Role {
    /// Answer samples with frames
    #[command(after_help = EXAMPLES)]
    Receive,
    /// Answer payloads with samples
    #[command(after_help = EXAMPLES)]
    Transmit {
        /// Of full scale
        #[arg(long)]
        amplitude: f64,
        /// Seconds of silence at each end
        #[arg(long)]
        padding: f64,
    },
}

type Service = Box<dyn FnMut(&[u8]) -> anyhow::Result<Vec<u8>>>;

impl Args {
    pub(super) fn run(self) -> Result<(), Failure> {
        // `Stdout` would look for line ends in the samples.
        let mut answers = File::from(io::stdout().as_fd().try_clone_to_owned()?);
        let mut service = match self.service() {
            Ok(service) => service,
            Err(refusal) => return answer(&mut answers, Err(refusal)),
        };
        answer(&mut answers, Ok(Vec::new()))?;
        let (mut requests, mut request) = (io::stdin().lock(), Vec::new());
        while read(&mut requests, &mut request).map_err(Failure::input)? {
            answer(&mut answers, service(&request))?;
        }
        Ok(())
    }

    fn service(self) -> anyhow::Result<Service> {
        ensure!(
            self.protocol == PROTOCOL,
            "these blocks are from another version of tiot; run `tiot install gnuradio` again"
        );
        let (mut specs, mut tunings) = (Vec::new(), Vec::new());
        for text in &self.specs {
            let spec: Spec = text.parse().with_context(|| text.clone())?;
            let tuning = match spec.tuning(self.center) {
                Err(SpecError::NoCenter) => {
                    bail!("{text}: freq= needs the block's centre frequency; or use offset=")
                }
                other => other.with_context(|| text.clone())?,
            };
            tuning.check(self.rate).with_context(|| text.clone())?;
            specs.push(spec);
            tunings.push(tuning);
        }
        match (self.role, &tunings[..]) {
            (Role::Receive, [_, ..]) => receiver(specs, &tunings, self.rate, self.center),
            (Role::Transmit { amplitude, padding }, [tuning]) => {
                transmitter(tuning.clone(), self.rate, amplitude, padding)
            }
            _ => bail!("a receiver takes at least one PHY, and a transmitter just one"),
        }
    }
}

fn receiver(
    specs: Vec<Spec>,
    tunings: &[Tuning],
    rate: f64,
    center: Option<f64>,
) -> anyhow::Result<Service> {
    let mut receiver = Receiver::new(rate, tunings)?;
    Ok(Box::new(move |request| {
        ensure!(request.len() % size_of::<Complex32>() == 0, "half a sample");
        let mut samples = vec![Complex32::ZERO; request.len() / size_of::<Complex32>()];
        bytemuck::cast_slice_mut(&mut samples).copy_from_slice(request);
        let (mut frames, mut lines) = (Vec::new(), Vec::new());
        match request {
            [] => receiver.gap(0, &mut frames),
            _ => receiver.push(&samples, &mut frames),
        }
        frames.sort_by_key(|received| received.frame.end);
        for received in frames {
            let line = Line::new(&specs[received.tuning], center, &received.frame);
            line.write_json(&mut lines)?;
        }
        Ok(lines)
    }))
}

fn transmitter(tuning: Tuning, rate: f64, amplitude: f64, padding: f64) -> anyhow::Result<Service> {
    ensure!(amplitude.is_finite(), "{amplitude} is no amplitude");
    ensure!(
        (0.0..=10.0).contains(&padding),
        "the padding must be 0 to 10 seconds, not {padding}"
    );
    // No payload suits every PHY, but a fault in the settings shows with any.
    if let Err(tiot_blocks::PayloadError::Config(error)) = tuning.modem.waveform(&[0, 1, 0]) {
        bail!(error);
    }
    let padding = (padding * rate).round();
    Ok(Box::new(move |payload| {
        let burst = Burst {
            amplitude,
            carrier: tuning.offset,
            ..Burst::new(tuning.modem.waveform(payload)?, padding / rate)
        };
        // Rounding must not add a sample to a burst of a whole number of them.
        let length = (burst.end() * rate - 1e-6).ceil() + padding;
        ensure!(
            length <= MAX_BURST,
            "its {length} samples are over {MAX_BURST}; use a lower sample rate"
        );
        let mut samples = vec![Complex32::ZERO; length as usize];
        burst.add_to(&mut samples, 0, rate);
        Ok(bytemuck::cast_slice(&samples).to_vec())
    }))
}

/// Returns whether there was another request.
fn read(requests: &mut impl Read, request: &mut Vec<u8>) -> anyhow::Result<bool> {
    let mut length = [0; 4];
    match requests.read_exact(&mut length) {
        Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(false),
        other => other?,
    }
    let length = u32::from_le_bytes(length) as usize;
    ensure!(length <= MAX_REQUEST, "a request of {length} octets");
    request.resize(length, 0);
    requests.read_exact(request).context("half a request")?;
    Ok(true)
}

fn answer(answers: &mut File, outcome: anyhow::Result<Vec<u8>>) -> Result<(), Failure> {
    let (status, body) = match outcome {
        Ok(body) => (0, body),
        Err(refusal) => (1, format!("{refusal:#}").into_bytes()),
    };
    let [a, b, c, d] = (body.len() as u32 + 1).to_le_bytes();
    (answers.write_all(&[a, b, c, d, status]))
        .and_then(|()| answers.write_all(&body))
        .map_err(Failure::output)
}
