//! Says what was seen, above all when nothing was decoded.

use std::cmp::Reverse;
use std::time::SystemTime;

use tiot_blocks::{Receiver, Rejection, Rejections};
use tracing::{info, warn};

use super::arguments::short;
use crate::io::iq::{Datatype, Recording, Segment};
use crate::io::spec::{Phy, Spec};

/// Noise can show many sync words, so only the commonest reasons are listed.
const MAX_REASONS: usize = 6;

/// What was decoded.
#[derive(Clone)]
pub(super) struct Tally {
    /// For each spec, the frames that did not fail.
    pub(super) good: Vec<u64>,
    pub(super) samples: u64,
}

/// What the file or the device was taken for.
pub(super) struct Stream {
    pub(super) datatype: Datatype,
    pub(super) rate: f64,
    center: Option<f64>,
    pub(super) is_live: bool,
    pub(super) samples: Option<u64>,
    pub(super) start: Option<SystemTime>,
    pub(super) segments: Vec<Segment>,
}

impl Stream {
    pub(super) fn of(recording: &Recording) -> Self {
        Self {
            datatype: recording.datatype(),
            rate: recording.rate(),
            center: recording.center(),
            // Samples from a pipe are taken to be live.
            is_live: recording.is_pipe(),
            samples: recording.samples(),
            start: recording.start(),
            segments: recording.segments().to_vec(),
        }
    }

    pub(super) fn live(rate: f64, center: f64) -> Self {
        let (center, mut segment) = (Some(center), Segment::default());
        segment.center = center;
        Self {
            datatype: Datatype::CF32,
            rate,
            center,
            is_live: true,
            samples: None,
            start: None,
            segments: vec![segment],
        }
    }
}

pub(super) fn log(specs: &[Spec], stream: &Stream, tally: &Tally, receiver: &Receiver) {
    let invalid = receiver.invalid_values();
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
        let around = stream
            .center
            .map(|hertz| format!(" around {}Hz", short(hertz)));
        warn!(
            "no frames in {:.3} s of {} at {}S/s{}",
            tally.samples as f64 / stream.rate,
            stream.datatype,
            short(stream.rate),
            around.unwrap_or_default()
        );
    }
    let mut bands = Vec::new();
    for ((spec, &good), rejections) in specs.iter().zip(&tally.good).zip(receiver.rejections()) {
        let seen = seen(&rejections);
        if let Some(band) = spec.band().filter(|_| good == 0 && seen.is_none()) {
            bands.push(band);
        } else if nothing {
            let seen = seen.unwrap_or("no preamble found".into());
            warn!("{spec}: {seen}; {}", advice(spec, stream, &rejections));
        } else {
            let plural = if good == 1 { "" } else { "s" };
            let seen = seen.map(|seen| format!("; also {seen}"));
            info!("{spec}: {good} frame{plural}{}", seen.unwrap_or_default());
        }
    }
    for silent in bands.chunk_by(|a, b| a == b) {
        info!("{}: nothing on {} of its channels", silent[0], silent.len());
    }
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

fn advice(spec: &Spec, stream: &Stream, rejections: &Rejections) -> String {
    let frequency = (stream.center.zip(spec.offset(stream.center).ok())).map(|(at, by)| at + by);
    if let (Phy::Ble(config) | Phy::Ble2M(config), Some(here)) =
        (&spec.phy, frequency.and_then(Phy::ble_channel_at))
        && config.channel != here
    {
        return format!("this frequency is BLE channel {here}, so try channel={here}");
    }
    let commonest = commonest_first(rejections)
        .first()
        .map(|&(reason, _)| reason);
    let advice = match (&spec.phy, commonest) {
        (Phy::Lora(_), Some(Rejection::OtherSyncWord(word))) => {
            return format!("try sync={word:#04x} or sync=any");
        }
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
    };
    advice.to_owned()
}
