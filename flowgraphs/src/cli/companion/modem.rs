//! `tiot modem`: the far end of the pipes in grc/gr_tiot/modem.py.
//!
//! ```text
//! request   length (4, little-endian) | position (8), count (8); 0 is a break  | or a payload
//! answer    length (4) | 0            | for each frame, length (4) and its PDU | or cf32 samples
//! refusal   length (4) | 1            | the reason
//! ```
//!
//! The first answer comes unasked, and says whether the settings will do. A receiver's samples are at
//! the start of a file that both sides have open, which costs less than passing them down the pipe.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use tiot_blocks::air::Burst;
use tiot_blocks::{Complex32, Crc, Receiver, Tuning};

use crate::cli::failure::Failure;
use crate::cli::signal::Line;
use crate::io::pmt;
use crate::io::spec::{Spec, SpecError};

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot modem --protocol 2 --phy oqpsk --rate 4e6 receive --samples /dev/fd/3
  tiot modem --protocol 2 --phy oqpsk --rate 4e6 transmit --amplitude 0.7 --padding 0.001";

/// Raise it when blocks from an earlier install would no longer work.
const PROTOCOL: u32 = 2;
const MAX_REQUEST: usize = 8 << 20;
const MAX_SAMPLES: u64 = 1 << 20;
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
    Receive {
        /// Also give the frames whose checksum failed
        #[arg(long)]
        failed: bool,
        /// The file that holds each request's samples, as cf32
        #[arg(long)]
        samples: Option<PathBuf>,
    },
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
        let parse = |text: &String| text.parse().with_context(|| text.clone());
        let specs: Vec<Spec> = self.specs.iter().map(parse).collect::<Result<_, _>>()?;
        let specs = Spec::each_channel_within(&specs, self.rate, self.center.as_slice())?;
        let mut tunings = Vec::new();
        for spec in &specs {
            let text = spec.to_string();
            let tuning = match spec.tuning(self.center) {
                Err(SpecError::NoCenter) => {
                    bail!("{text}: freq= needs the block's centre frequency; or use offset=")
                }
                other => other.with_context(|| text.clone())?,
            };
            tuning.check(self.rate).with_context(|| text.clone())?;
            tunings.push(tuning);
        }
        match (self.role, &tunings[..]) {
            (Role::Receive { failed, samples }, [_, ..]) => {
                let file = File::open(samples.context("a receiver needs --samples")?)?;
                receiver(specs, &tunings, self.rate, self.center, failed, file)
            }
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
    failed: bool,
    file: File,
) -> anyhow::Result<Service> {
    let (mut receiver, mut room) = (Receiver::new(rate, tunings)?, Vec::new());
    Ok(Box::new(move |request| {
        let ([position, count], []) = request.as_chunks() else {
            bail!("a request is a position and a count");
        };
        let [position, count] = [*position, *count].map(u64::from_le_bytes);
        ensure!(count <= MAX_SAMPLES, "a request of {count} samples");
        room.resize(room.len().max(count as usize), Complex32::ZERO);
        let samples = &mut room[..count as usize];
        file.read_exact_at(bytemuck::cast_slice_mut(samples), 0)?;
        let missing = position.saturating_sub(receiver.position());
        let (mut frames, mut pdus) = (Vec::new(), Vec::new());
        if missing > 0 || samples.is_empty() {
            receiver.gap(missing, &mut frames);
        }
        receiver.push(samples, &mut frames);
        frames.retain(|received| failed || received.frame.crc != Crc::Failed);
        frames.sort_by_key(|received| received.frame.end);
        for received in frames {
            let mut meta =
                serde_json::to_value(Line::new(&specs[received.tuning], center, &received.frame))?;
            meta.as_object_mut().map(|keys| keys.remove("payload"));
            let pdu = pmt::pdu(&meta, &received.frame.payload);
            pdus.extend((pdu.len() as u32).to_le_bytes());
            pdus.extend_from_slice(&pdu);
        }
        Ok(pdus)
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
