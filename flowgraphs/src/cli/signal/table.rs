//! A scan's finds as text or JSON.

use std::fmt::Write as _;

use serde_json::{Value, json};
use tracing::{info, warn};

use super::finds::{Finds, Signal};
use super::stream::Stream;
use crate::cli::failure::Failure;
use crate::cli::output::{self, print};
use crate::graphs::scan::Unknown;
use crate::io::spec::{Spec, short};

/// Further kinds of burst are counted, and not described.
const MAX_KINDS: usize = 256;

/// Bursts of about one width at one frequency.
pub(super) struct Kind<'a> {
    /// The strongest of them.
    pub example: &'a Unknown,
    pub count: usize,
    center: Option<f64>,
}

impl Kind<'_> {
    pub(super) fn place(&self) -> String {
        place(self.center, self.example.offset)
    }

    pub(super) fn width(&self) -> String {
        format!("{}Hz", short((self.example.bandwidth / 1e3).ceil() * 1e3))
    }

    fn seconds(&self, stream: &Stream) -> f64 {
        (self.example.samples.end - self.example.samples.start) as f64 / stream.rate
    }
}

/// The strongest first.
pub(super) fn kinds<'a>(finds: &'a Finds, stream: &Stream) -> Vec<Kind<'a>> {
    let mut bursts: Vec<_> = finds.unknown.iter().collect();
    bursts.sort_by(|a, b| b.snr_db.total_cmp(&a.snr_db));
    let mut kinds: Vec<Kind<'_>> = Vec::new();
    for example in bursts {
        let center = stream.locate(example.samples.start).1.center;
        match kinds
            .iter()
            .position(|it| it.center == center && it.example.is_like(example))
        {
            Some(index) => kinds[index].count += 1,
            None if kinds.len() < MAX_KINDS => kinds.push(Kind {
                example,
                count: 1,
                center,
            }),
            None => {}
        }
    }
    kinds
}

fn signals<'a>(finds: &'a Finds, stream: &Stream) -> Vec<(&'a Signal, f64)> {
    let mut signals: Vec<_> = finds
        .heard()
        .map(|it| (it, it.offset(stream.center())))
        .collect();
    signals.sort_by(|a, b| a.1.total_cmp(&b.1));
    signals
}

/// A frequency to the nearest kilohertz, or an offset with its sign.
pub(super) fn place(center: Option<f64>, offset: f64) -> String {
    let at = ((center.unwrap_or(0.0) + offset) / 1e3).round() * 1e3;
    let sign = if center.is_none() && at > 0.0 {
        "+"
    } else {
        ""
    };
    format!("{sign}{}Hz", short(at))
}

pub(super) fn print_text(finds: &Finds, stream: &Stream) -> Result<(), Failure> {
    let (mut text, kinds) = (String::new(), kinds(finds, stream));
    let mut row = |count: String, place: String, width: String, snr: String, what: String| {
        writeln!(
            text,
            "{count:>6}  {place:>12}  {width:>9}  {snr:>6}  {what}"
        )
    };
    if finds.heard().count() + kinds.len() > 0 {
        let at = if stream.center().is_some() {
            "frequency"
        } else {
            "offset"
        };
        row(
            "count".into(),
            at.into(),
            "width".into(),
            "SNR".into(),
            "signal".into(),
        )?;
    }
    for (signal, offset) in signals(finds, stream) {
        let (width, snr) = (
            format!("{}Hz", short(signal.width)),
            format!("{:.0} dB", signal.mean_snr_db()),
        );
        row(
            signal.frames.to_string(),
            place(stream.center(), offset),
            width,
            snr,
            signal.spec.to_string(),
        )?;
    }
    for kind in &kinds {
        let mut what = format!("not decoded, {:.1} ms long", kind.seconds(stream) * 1e3);
        if let Some(phy) = &kind.example.likeness {
            write!(what, ", begins like {phy}")?;
        }
        let snr = format!("{:.0} dB", kind.example.snr_db);
        row(
            kind.count.to_string(),
            kind.place(),
            kind.width(),
            snr,
            what,
        )?;
    }
    print(&text)
}

pub(super) fn print_json(finds: &Finds, stream: &Stream, all: bool) -> Result<(), Failure> {
    let print = |mut line: Value, center: Option<f64>, offset: f64, width: f64, snr_db: f64| {
        line["offset_hz"] = (offset.round() + 0.0).into();
        if let Some(center) = center {
            line["freq_hz"] = (center + offset).round().into();
        }
        line["bandwidth_hz"] = width.round().into();
        line["snr_db"] = ((snr_db * 10.0).round() / 10.0).into();
        output::print_json(&line)
    };
    for (signal, offset) in signals(finds, stream) {
        let line = json!({
            "spec": signal.spec.as_str(),
            "frames": signal.frames,
            "phy": signal.spec.modem().name(),
            "inverted": signal.spec.is_inverted(),
        });
        print(
            line,
            stream.center(),
            offset,
            signal.width,
            signal.mean_snr_db(),
        )?;
    }
    for kind in kinds(finds, stream).iter().filter(|_| all) {
        let burst = kind.example;
        let line = json!({
            "spec": null,
            "frames": 0,
            "bursts": kind.count,
            "duration_s": kind.seconds(stream),
            "like": burst.likeness,
        });
        print(
            line,
            kind.center,
            burst.offset,
            burst.bandwidth,
            burst.snr_db.into(),
        )?;
    }
    Ok(())
}

/// Sums it up in the log.
pub(super) fn remark(finds: &Finds, stream: &Stream) {
    let frames: u64 = finds.heard().map(|signal| signal.frames).sum();
    let (bursts, seconds) = (finds.unknown.len(), stream.seconds(finds.position));
    info!("in {seconds:.3} s: frames decoded: {frames}; other bursts: {bursts}");
    warn_swapped(&finds.specs());
}

pub(super) fn warn_swapped(specs: &[Spec]) {
    // LoRaWAN's downlinks are inverted on purpose.
    if specs
        .iter()
        .any(|spec| spec.is_inverted() && spec.modem().name() != "lora")
    {
        warn!("I and Q are swapped, so frequencies are mirrored about the centre; try --swap-iq");
    }
}
