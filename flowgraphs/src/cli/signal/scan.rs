//! `tiot scan`.

use std::fs::File;
use std::io::BufWriter;
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};

use super::finds::Finds;
use super::input::Input;
use super::stream::Stream;
use super::table;
use crate::cli::failure::Failure;
use crate::cli::output::unwritable;
use crate::cli::stop::Stop;
use crate::graphs::Source;
use crate::graphs::scan::{Outline, Picture};
use crate::io::iq::{Annotation, Annotator};

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot scan porch.sigmf-meta --png porch.png --annotate porch.sigmf-meta
  tiot scan hub.cs16 --rate 10M --center 2427.5M --json
  tiot scan --device driver=rtlsdr --center 868.3M --rate 2M --duration 1min";

#[derive(clap::Args)]
pub(in crate::cli) struct Args {
    /// Print a JSON object for each signal
    #[arg(long)]
    json: bool,
    /// With --json, also print the kinds of burst that were not decoded
    #[arg(long)]
    all: bool,
    /// Draw a spectrogram, with frames outlined in green and other bursts in white
    #[arg(long, value_name = "OUT.png", alias = "spectrogram")]
    png: Option<PathBuf>,
    /// Add the frames and bursts to this SigMF metadata, which may be the recording's own
    #[arg(long, value_name = "OUT.sigmf-meta", conflicts_with = "device")]
    annotate: Option<PathBuf>,
    #[command(flatten)]
    input: Input,
}

pub(super) fn run(args: Args) -> Result<(), Failure> {
    // A slip of the shell must not put a picture in the place of a recording.
    if let Some(path) = &args.png
        && !path
            .extension()
            .is_some_and(|it| it.eq_ignore_ascii_case("png"))
    {
        let path = path.display();
        return Err(Failure::input(anyhow!(
            "--png {path}: give a name that ends in .png"
        )));
    }
    let (mut annotator, mut again) = (None, None);
    let (source, stream, stop) = match args.input.recording()? {
        Some(recording) => {
            let open = |path: &PathBuf| Annotator::new(path, &recording).map_err(Failure::input);
            annotator = args.annotate.as_ref().map(open).transpose()?;
            again = recording.again();
            let stream = Stream::of(&recording);
            (
                Source::recording(recording, u64::MAX),
                stream,
                Stop::soon()?,
            )
        }
        None => {
            let (source, stream) = args
                .input
                .live
                .open(&[], args.input.rate, args.input.center)?;
            (source, stream, Stop::default())
        }
    };
    let mut picture = args.png.is_some().then(Picture::default);
    let mut finds = Finds::scan(source, &stream, &mut picture, &stop)?;
    let mut outcome = Ok(());
    if let Some(again) = again.filter(|_| finds.heard().count() > 0 && stop.check().is_ok()) {
        outcome = finds.recount(Source::recording(again, u64::MAX), &stream, &stop);
    }
    finds.warn();
    if let Some((path, picture)) = args.png.as_ref().zip(picture) {
        draw(path, &picture, &finds, &stream).with_context(|| unwritable(path))?;
    }
    if let Some(annotator) = annotator {
        annotator.write(annotations(&finds, &stream, args.input.swap_iq))?;
    }
    match args.json {
        true => table::print_json(&finds, &stream, args.all)?,
        false => table::print_text(&finds, &stream)?,
    }
    table::remark(&finds, &stream);
    outcome.and(stop.check())
}

/// Each frame and each other burst, with a label and a comment.
fn outlines(finds: &Finds) -> impl Iterator<Item = (Outline, String, String)> {
    let outline = |samples: &std::ops::Range<u64>, offset: f64, width: f64, decoded| Outline {
        samples: samples.clone(),
        band: offset - width / 2.0..offset + width / 2.0,
        decoded,
    };
    let frames = finds.frames.iter().map(move |frame| {
        let signal = &finds.signals[frame.signal];
        let comment = format!("{} {}", signal.spec, hex::encode(&frame.payload));
        let outline = outline(&frame.samples, frame.offset, signal.width, true);
        (outline, signal.spec.modem().name().to_owned(), comment)
    });
    frames.chain(finds.unknown.iter().map(move |burst| {
        let outline = outline(&burst.samples, burst.offset, burst.bandwidth, false);
        (
            outline,
            "unknown".to_owned(),
            format!("SNR {:.0} dB", burst.snr_db),
        )
    }))
}

fn draw(path: &Path, picture: &Picture, finds: &Finds, stream: &Stream) -> std::io::Result<()> {
    let (mut out, outlines) = (
        BufWriter::new(File::create(path)?),
        outlines(finds).map(|it| it.0),
    );
    picture.write(
        &mut out,
        stream.rate,
        stream.center().unwrap_or(0.0),
        outlines,
    )?;
    std::io::Write::flush(&mut out)
}

fn annotations(finds: &Finds, stream: &Stream, swapped: bool) -> impl Iterator<Item = Annotation> {
    outlines(finds).map(move |(Outline { samples, band, .. }, label, comment)| {
        let (start, segment) = stream.locate(samples.start);
        // They describe the file as it is.
        let band = if swapped {
            -band.end..-band.start
        } else {
            band
        };
        let center = segment.center.unwrap_or(0.0);
        Annotation {
            samples: start..start + (samples.end - samples.start),
            band: center + band.start..center + band.end,
            label,
            comment,
        }
    })
}
