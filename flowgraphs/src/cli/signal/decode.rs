//! `tiot decode`.

use std::num::NonZero;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use tiot_blocks::flow::Report;
use tiot_blocks::{Received, Sorter};
use tiot_gateway::lock;
use tracing::{Level, info};

use super::finds::{self, Finds};
use super::input::Input;
use super::listing::{Listing, Style};
use super::stream::Stream;
use super::{advice, summary, table};
use crate::cli::failure::Failure;
use crate::cli::stop::Stop;
use crate::graphs::{self, Source};
use crate::io::iq::Recording;
use crate::io::spec::Spec;

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot decode porch.sigmf-meta
  tiot decode porch.sigmf-meta --phy lora:sf=any,bw=125k,freq=868.1M
  tiot decode hub.cs16 --rate 10M --center 2427.5M --phy oqpsk:channel=15 --phy oqpsk:channel=16
  rtl_sdr -f 868.3M -s 1M - | tiot decode - --format cu8 --rate 1M --phy sun-fsk --json
  tiot decode --device driver=uhd,type=b200 --phy ble:channel=38 --gain 45";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// What to listen for. Repeat it for several PHYs or channels [default: all that a scan finds]
    #[arg(long = "phy", value_name = "SPEC")]
    specs: Vec<Spec>,
    /// Print a JSON object for each frame
    #[arg(long)]
    json: bool,
    /// Also print the frames whose checksum failed
    #[arg(long)]
    all: bool,
    /// Write the frames to this file or pipe as pcapng, or with - to standard output
    #[arg(long, value_name = "OUT")]
    pcap: Option<PathBuf>,
    /// Share the channels among this many cores [default: 1 for a file, else as many as keep up]
    #[arg(long, value_name = "COUNT")]
    threads: Option<NonZero<usize>>,
    #[command(flatten)]
    input: Input,
}

pub(super) fn run(mut args: Args) -> Result<(), Failure> {
    let (source, stream, again, stop) = match args.input.recording()? {
        Some(recording) => {
            let (stream, again) = (Stream::of(&recording), recording.again());
            let centers = Vec::from_iter(stream.segments.iter().flat_map(|it| it.center));
            args.specs = Spec::each_channel_within(&args.specs, stream.rate, &centers)
                .map_err(Failure::input)?;
            (
                Source::recording(recording, u64::MAX),
                stream,
                again,
                Stop::soon()?,
            )
        }
        None => {
            let Input {
                rate, center, live, ..
            } = &args.input;
            args.specs = match rate.zip(*center) {
                Some((rate, center)) => Spec::each_channel_within(&args.specs, rate, &[center])
                    .map_err(Failure::input)?,
                None => Spec::each_channel(&args.specs),
            };
            let (source, stream) = live.open(&args.specs, *rate, *center)?;
            (source, stream, None, Stop::default())
        }
    };
    match again {
        _ if !args.specs.is_empty() => {
            let mut sorter = Sorter::default();
            let sort = move |report: Report| sorter.sort(report.frames, report.horizon);
            args.decode(&args.specs, source, &stream, again, &stop, sort)?;
        }
        Some(again) => args.scan_and_decode(source, again, &stream, &stop)?,
        None => args.decode_while_scanning(source, &stream, &stop)?,
    }
    stop.check()
}

impl Args {
    /// `sort` puts the reports' frames in order. If there are none, `again` is scanned for the cause.
    fn decode(
        &self,
        specs: &[Spec],
        source: Source,
        stream: &Stream,
        again: Option<Recording>,
        stop: &Stop,
        mut sort: impl FnMut(Report) -> Vec<Received> + Send + 'static,
    ) -> Result<(), Failure> {
        let channels = stream.channels(specs, self.threads.map(NonZero::get))?;
        let listing = self.listing(specs, stream)?;
        let (shared, own) = (listing.clone(), stop.clone());
        let outcome = graphs::decode::run(source, channels, move |report| {
            let position = report.position;
            lock(&shared).add(sort(report), position) && own.check().is_ok()
        })?;
        let tally = lock(&listing).finish().map_err(Failure::output)?;
        outcome.source.map_err(Failure::input)?;
        let diagnose = || {
            let wanted = tracing::enabled!(Level::WARN) && stop.check().is_ok();
            advice::diagnose(specs, again.filter(|_| wanted)?, stream, stop)
        };
        summary::log(
            specs,
            stream,
            &tally,
            &outcome.rejections,
            outcome.invalid_values,
            diagnose,
        );
        Ok(())
    }

    /// The second pass also gets frames that are too weak to show as bursts.
    fn scan_and_decode(
        &self,
        source: Source,
        again: Recording,
        stream: &Stream,
        stop: &Stop,
    ) -> Result<(), Failure> {
        let finds = Finds::scan(source, stream, &mut None, stop)?;
        stop.check()?;
        finds.warn();
        let specs = finds.specs();
        if specs.is_empty() {
            lock(&*self.listing(&[], stream)?)
                .finish()
                .map_err(Failure::output)?;
            summary::nothing_found(stream, stream.locate(finds.position).0, finds.unknown.len());
            return Ok(());
        }
        let source = Source::recording(again, u64::MAX);
        self.decode(
            &specs,
            source,
            stream,
            None,
            stop,
            finds::unique(&specs, stream),
        )?;
        table::warn_swapped(&specs);
        Ok(())
    }

    /// What can be read only once gives the frames of the scan itself.
    fn decode_while_scanning(
        &self,
        source: Source,
        stream: &Stream,
        stop: &Stop,
    ) -> Result<(), Failure> {
        let (band, listing) = (stream.band()?, self.listing(&[], stream)?);
        let missed = Arc::new(Mutex::new((0, 0)));
        let (shared, counts, stop) = (listing.clone(), missed.clone(), stop.clone());
        let outcome = graphs::scan::run(source, band, &mut None, move |findings| {
            let (mut listing, mut counts) = (lock(&shared), lock(&counts));
            *counts = (
                counts.0 + findings.unknown.len(),
                counts.1 + findings.untried,
            );
            table::warn_swapped(&findings.signals);
            for spec in findings.signals {
                info!("found {spec}");
                listing.add_spec(spec);
            }
            listing.add(findings.frames, findings.position) && stop.check().is_ok()
        })?;
        let tally = lock(&listing).finish().map_err(Failure::output)?;
        outcome.map_err(Failure::input)?;
        let (unknown, untried) = *lock(&missed);
        finds::warn_untried(untried);
        if tally.good.is_empty() {
            summary::nothing_found(stream, tally.samples, unknown);
        }
        Ok(())
    }

    fn listing(&self, specs: &[Spec], stream: &Stream) -> Result<Arc<Mutex<Listing>>, Failure> {
        let style = Style {
            json: self.json,
            all: self.all,
        };
        let mut listing = Listing::new(specs, stream, style);
        if let Some(path) = &self.pcap {
            listing.capture(path).map_err(Failure::input)?;
        }
        Ok(Arc::new(Mutex::new(listing)))
    }
}
