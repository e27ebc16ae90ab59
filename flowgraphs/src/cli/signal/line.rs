//! A frame as text or JSON.

use std::collections::BTreeMap;
use std::io::{self, Write};

use serde::Serialize;
use tiot_blocks::{Crc, Frame};

use crate::io::spec::Spec;

#[derive(Serialize)]
pub(in crate::cli) struct Line<'a> {
    phy: &'static str,
    /// Its index in the file or stream.
    sample: u64,
    payload: String,
    crc: &'static str,
    mended: bool,
    snr_db: f32,
    level_dbfs: f32,
    cfo_hz: f32,
    /// Its length in samples.
    samples: u64,
    /// Seconds since the first sample, with those that the recording left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    time: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    global_index: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    freq_hz: Option<f64>,
    spec: &'a str,
    #[serde(flatten)]
    details: BTreeMap<&'static str, i64>,
}

impl<'a> Line<'a> {
    /// A frame that `spec` heard in a stream around `center`.
    pub(in crate::cli) fn new(spec: &'a Spec, center: Option<f64>, frame: &Frame) -> Self {
        Self {
            phy: spec.modem().name(),
            sample: frame.sample,
            payload: to_hex(&frame.payload),
            crc: match frame.crc {
                Crc::Ok => "ok",
                Crc::None => "none",
                Crc::Failed => "failed",
            },
            mended: frame.mended,
            // Adding zero turns -0 into 0.
            snr_db: (frame.snr_db * 10.0).round() / 10.0 + 0.0,
            level_dbfs: (frame.level_dbfs * 10.0).round() / 10.0 + 0.0,
            cfo_hz: frame.cfo_hz.round() + 0.0,
            samples: frame.end.saturating_sub(frame.sample),
            time: None,
            global_index: None,
            freq_hz: frequency(spec, center),
            spec: spec.as_str(),
            details: frame.details.iter().copied().collect(),
        }
    }

    /// Places it at `index` in a file, which may have left samples out.
    pub(super) fn in_file(self, index: u64, seconds: f64) -> Self {
        Self {
            sample: index,
            time: Some((seconds * 1e9).round() / 1e9),
            global_index: (self.sample != index).then_some(self.sample),
            ..self
        }
    }

    pub(in crate::cli) fn write_json(&self, out: &mut Vec<u8>) -> io::Result<()> {
        serde_json::to_writer(&mut *out, self)?;
        writeln!(out)
    }

    pub(super) fn write_text(&self, out: &mut Vec<u8>) -> io::Result<()> {
        if let Some(time) = self.time {
            write!(out, "{time:11.6} s  ")?;
        }
        write!(
            out,
            "{}  {:5.1} dB  {:+7} Hz  crc {}",
            self.spec, self.snr_db, self.cfo_hz, self.crc
        )?;
        if self.mended {
            write!(out, ", mended")?;
        }
        for (name, value) in &self.details {
            write!(out, "  {name}={value}")?;
        }
        writeln!(out, "  {}", self.payload)
    }
}

/// Where `spec` listens in a stream around `center`.
pub(super) fn frequency(spec: &Spec, center: Option<f64>) -> Option<f64> {
    Some(center? + spec.offset(center).ok()?)
}

/// `hex::encode` pushes a `char` at a time, which shows in the time of a whole run.
fn to_hex(octets: &[u8]) -> String {
    let mut digits = vec![0; 2 * octets.len()];
    hex::encode_to_slice(octets, &mut digits).expect("there are two digits for each octet");
    String::from_utf8(digits).expect("hex digits are ASCII")
}
