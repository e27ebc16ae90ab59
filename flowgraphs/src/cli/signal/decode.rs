//! `tiot decode`: a file or an SDR → receiver → listing.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use anyhow::Context;
use futuresdr::prelude::{Flowgraph, connect};
use tiot_blocks::flow::{self, ReceiverBlock};
use tiot_blocks::{Receiver, Tuning};
use tiot_gateway::quantity::hertz;

use super::arguments::{misfit, parse_rate};
use super::listing::{Listing, Style};
use super::{listen, summary};
use crate::cli::failure::Failure;
use crate::cli::stop::Stop;
use crate::io::iq::{Datatype, FileSource, Overrides, Recording};
use crate::io::spec::Spec;

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot decode porch.sigmf-meta --phy lora:sf=any,bw=125k,freq=868.1M
  tiot decode hub.cs16 --rate 10M --center 2427.5M --phy oqpsk:channel=15 --phy oqpsk:channel=16
  rtl_sdr -f 868.3M -s 1M - | tiot decode - --format cu8 --rate 1M --phy sun-fsk --json
  tiot decode --device driver=uhd,type=b200 --phy ble:channel=38 --gain 45";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// A recording, which may be compressed, or - for standard input
    #[arg(required_unless_present = "device")]
    file: Option<PathBuf>,
    /// What to listen for. Repeat it for several PHYs or channels
    #[arg(long = "phy", value_name = "SPEC", required = true)]
    specs: Vec<Spec>,
    /// cf32, cs16, cs8, cu8 or a SigMF datatype, if the file does not say
    #[arg(long)]
    format: Option<Datatype>,
    /// Samples a second, if the file does not say, or to ask of the device
    #[arg(long, value_parser = parse_rate, allow_hyphen_values = true)]
    rate: Option<f64>,
    /// The centre frequency, if the file does not say, or to tune the device to
    #[arg(long, alias = "centre", value_name = "FREQUENCY", value_parser = hertz)]
    center: Option<f64>,
    /// Swap I and Q, for a recording whose spectrum is mirrored
    #[arg(long, conflicts_with = "device")]
    swap_iq: bool,
    /// Print a JSON object for each frame
    #[arg(long)]
    json: bool,
    /// Also print the frames whose checksum failed
    #[arg(long)]
    all: bool,
    /// Write the frames to this file or pipe as pcapng, or with - to standard output
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    #[command(flatten)]
    live: listen::Live,
}

pub(super) fn run(mut args: Args) -> Result<(), Failure> {
    let mut graph = Flowgraph::new();
    let mut stop = Stop::default();
    let (stream, listing, receiver, file_source) = match &args.file {
        Some(file) => {
            let overrides = Overrides {
                datatype: args.format,
                rate: args.rate,
                center: args.center,
                swap_iq: args.swap_iq,
            };
            let recording = Recording::open(file, &overrides).map_err(Failure::input)?;
            let stream = summary::Stream::of(&recording);
            let centers = Vec::from_iter(recording.segments().iter().flat_map(|it| it.center));
            args.specs = Spec::each_channel_within(&args.specs, recording.rate(), &centers)
                .map_err(Failure::input)?;
            let receiver = receiver(&args.specs, &recording)?;
            stop = Stop::soon()?;
            let (listing, receiver) = args.listed(receiver, &stream, stop.clone())?;
            let source = FileSource::new(recording);
            connect!(graph, source > receiver);
            (stream, listing, receiver, Some(source))
        }
        None => {
            args.specs = match args.rate.zip(args.center) {
                Some((rate, center)) => Spec::each_channel_within(&args.specs, rate, &[center])
                    .map_err(Failure::input)?,
                None => Spec::each_channel(&args.specs),
            };
            let (source, receiver, stream) = args.live.open(&args.specs, args.rate, args.center)?;
            let (listing, receiver) = args.listed(receiver, &stream, stop.clone())?;
            connect!(graph, source > receiver);
            (stream, listing, receiver, None)
        }
    };
    let mut graph = flow::runtime(1).run(graph)?;

    let mut listing = tiot_gateway::lock(&listing);
    let tally = listing.finish().map_err(Failure::output)?;
    if let Some(source) = file_source {
        (source.with_mut(&mut graph, FileSource::outcome)?).map_err(Failure::input)?;
    }
    receiver.with(&graph, |block| {
        summary::log(&args.specs, &stream, &tally, block.receiver());
    })?;
    stop.check()
}

impl Args {
    /// `receiver` as a block, and the listing that gets its frames until `stop`.
    fn listed(
        &self,
        receiver: Receiver,
        stream: &summary::Stream,
        stop: Stop,
    ) -> Result<(Arc<Mutex<Listing>>, ReceiverBlock), Failure> {
        let style = Style {
            json: self.json,
            all: self.all,
        };
        let mut listing = Listing::new(&self.specs, stream, style);
        if let Some(path) = &self.pcap {
            listing.capture(path).map_err(Failure::input)?;
        }
        let listing = Arc::new(Mutex::new(listing));
        let (specs, lister) = (self.specs.clone(), Arc::clone(&listing));
        let block = ReceiverBlock::new(receiver, move |report| {
            lister.lock().is_ok_and(|mut listing| listing.add(report)) && stop.check().is_ok()
        })
        .retuning(move |center| {
            let offsets = specs.iter().flat_map(|spec| spec.offset(Some(center)));
            offsets.collect()
        });
        Ok((listing, block))
    }
}

/// The source's first tag retunes it to the first segment, whichever it starts with.
fn receiver(specs: &[Spec], recording: &Recording) -> Result<Receiver, Failure> {
    let place = |spec| place(spec, recording);
    let tunings: Vec<Tuning> = specs.iter().map(place).collect::<Result<_, _>>()?;
    Receiver::new(recording.rate(), &tunings).map_err(|error| {
        let refuses = |spec: &&Spec| spec.modem().demodulator(recording.rate()).is_err();
        misfit(specs.iter().find(refuses).unwrap_or(&specs[0]), None, error)
    })
}

/// `spec` in the first segment that holds its channel.
fn place(spec: &Spec, recording: &Recording) -> Result<Tuning, Failure> {
    let within = |center: Option<f64>| {
        let tuning = spec.tuning(center).with_context(|| format!("--phy {spec}"));
        let tuning = tuning.map_err(Failure::input)?;
        match tuning.check(recording.rate()) {
            Ok(_) => Ok(tuning),
            Err(error) => Err(misfit(spec, center, error)),
        }
    };
    let mut segments = recording.segments().iter();
    let fitting = segments.find_map(|segment| within(segment.center).ok());
    fitting.map_or_else(|| within(recording.center()), Ok)
}
