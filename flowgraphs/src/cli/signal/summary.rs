//! Says what was seen, above all when nothing was decoded.

use std::cmp::Reverse;

use tiot_blocks::{Rejection, Rejections};
use tracing::{info, warn};

use super::advice::Diagnosis;
use super::stream::Stream;
use crate::io::spec::{Phy, Spec, short};

/// Noise can show many sync words, so only the commonest reasons are listed.
const MAX_REASONS: usize = 6;

/// What was decoded.
#[derive(Clone)]
pub(super) struct Tally {
    /// For each spec, the frames that did not fail.
    pub(super) good: Vec<u64>,
    pub(super) samples: u64,
}

/// `diagnose` is called if nothing was decoded.
pub(super) fn log(
    specs: &[Spec],
    stream: &Stream,
    tally: &Tally,
    rejections: &[Rejections],
    invalid: u64,
    diagnose: impl FnOnce() -> Option<Diagnosis>,
) {
    if invalid > 0 {
        // Integers read as floats give absurd values about this often.
        let hint = match invalid > tally.samples / 50 {
            true => format!("; if the file is not {}, pass --format", stream.datatype),
            false => String::new(),
        };
        warn!("{invalid} values were NaN, infinite or out of range, and taken as zero{hint}");
    }
    let nothing = tally.good.iter().all(|&good| good == 0);
    if nothing {
        warn!("{}", no_frames(stream, tally.samples));
    }
    let (diagnosis, mut bands) = (nothing.then(diagnose).flatten(), Vec::new());
    for ((spec, &good), rejections) in specs.iter().zip(&tally.good).zip(rejections) {
        let seen = seen(rejections);
        if let Some(band) = spec.band().filter(|_| good == 0 && seen.is_none()) {
            bands.push(band);
        } else if nothing {
            let seen = seen.unwrap_or("no preamble found".into());
            match (certain_advice(spec, stream, rejections), &diagnosis) {
                (Some(advice), _) => warn!("{spec}: {seen}; {advice}"),
                (None, Some(Diagnosis::Causes(_))) => warn!("{spec}: {seen}"),
                (None, _) => warn!("{spec}: {seen}; {}", likely_advice(spec, rejections)),
            }
        } else {
            let plural = if good == 1 { "" } else { "s" };
            let seen = seen.map(|seen| format!("; also {seen}"));
            info!("{spec}: {good} frame{plural}{}", seen.unwrap_or_default());
        }
    }
    for silent in bands.chunk_by(|a, b| a == b) {
        info!("{}: nothing on {} of its channels", silent[0], silent.len());
    }
    match diagnosis {
        Some(Diagnosis::Causes(causes)) => causes.iter().for_each(|cause| warn!("{cause}")),
        Some(Diagnosis::Seen(seen)) => warn!("{seen}"),
        None if nothing => {
            warn!("`tiot scan` finds other settings, swapped I and Q, and signals off centre")
        }
        None => {}
    }
}

/// For a scan that has decoded nothing, and has seen so many `bursts`.
pub(super) fn nothing_found(stream: &Stream, samples: u64, bursts: usize) {
    let advice = match bursts {
        0 => "nothing stands out of the noise, but --phy also finds weaker frames",
        _ => "there are bursts, which `tiot scan` lists; check --rate and --format",
    };
    warn!("{}; {advice}", no_frames(stream, samples));
}

fn no_frames(stream: &Stream, samples: u64) -> String {
    let around = stream
        .center()
        .map(|hertz| format!(" around {}Hz", short(hertz)));
    format!(
        "no frames in {:.3} s of {} at {}S/s{}",
        samples as f64 / stream.rate,
        stream.datatype,
        short(stream.rate),
        around.unwrap_or_default()
    )
}

fn commonest_first(rejections: &Rejections) -> Vec<(Rejection, u64)> {
    let mut reasons: Vec<_> = rejections.iter().collect();
    reasons.sort_by_key(|&(_, count)| Reverse(count));
    reasons
}

fn seen(rejections: &Rejections) -> Option<String> {
    let reasons = commonest_first(rejections);
    let parts: Vec<_> = (reasons.iter().take(MAX_REASONS))
        .map(|(reason, count)| format!("{reason} ({count}×)"))
        .collect();
    (!parts.is_empty()).then(|| format!("saw {}", parts.join(", ")))
}

fn certain_advice(spec: &Spec, stream: &Stream, rejections: &Rejections) -> Option<String> {
    let frequency =
        (stream.center().zip(spec.offset(stream.center()).ok())).map(|(at, by)| at + by);
    if let (Phy::Ble(config) | Phy::Ble2M(config), Some(here)) =
        (&spec.phy, frequency.and_then(Phy::ble_channel_at))
        && config.channel != here
    {
        return Some(format!(
            "this frequency is BLE channel {here}, so try channel={here}"
        ));
    }
    match (&spec.phy, commonest_first(rejections).first()) {
        (Phy::Lora(_), Some((Rejection::OtherSyncWord(word), _))) => {
            Some(format!("try sync={word:#04x} or sync=any"))
        }
        _ => None,
    }
}

fn likely_advice(spec: &Spec, rejections: &Rejections) -> &'static str {
    let commonest = commonest_first(rejections)
        .first()
        .map(|&(reason, _)| reason);
    match (&spec.phy, commonest) {
        (_, Some(Rejection::Truncated)) => "the recording is too short for the frame",
        (_, Some(Rejection::Ghost)) => "the signal lies on another frequency",
        (_, Some(Rejection::UnsupportedMode(_))) => "that mode cannot be decoded",
        (Phy::Lora(_), Some(Rejection::BadHeader)) => {
            "if the frames have no header, give implicit=LENGTH, cr= and crc="
        }
        (Phy::Ble(_) | Phy::Ble2M(_), Some(_)) => {
            "check channel= and crc-init=; --all prints the failed frames"
        }
        (Phy::SunOqpsk(_), Some(_)) => "check fcs=; --all prints the failed frames",
        (Phy::SunFsk(_), Some(_)) => "check bit-order= and index=; --all prints the failed frames",
        (_, Some(_)) => "the signal may be too weak; --all prints the failed frames",
        (Phy::Lora(_), None) => {
            "check --rate, --format, bw= and offset= or freq=, or try sf=any or invert=on"
        }
        (Phy::Ble(_) | Phy::Ble2M(_), None) => {
            "check --rate, --format, channel=, rate= and access-address="
        }
        (_, None) => "check --rate, --format, the PHY's settings and offset= or freq=",
    }
}
