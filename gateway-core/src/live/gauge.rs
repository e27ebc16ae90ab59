//! What a radio's driver says of itself.

use std::sync::{Arc, Mutex};

use tiot_protocol::Span;

use crate::lock;

/// A [`RadioReport`] that a driver writes and the gateway reads.
#[derive(Clone, Debug, Default)]
pub struct Gauge(Arc<Mutex<RadioReport>>);

/// The condition of one radio. Counts run from the gateway's start.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RadioReport {
    /// What carries its frames, such as an SDR's name or a serial port. Empty if nothing does.
    pub driver: String,
    /// Whether it is working.
    pub up: bool,
    /// Why it is not, or why it does not transmit.
    pub problem: Option<String>,
    /// Whether it may transmit.
    pub transmits: bool,
    /// How often its device was opened again after a fault.
    pub reopened: u64,
    /// How often its device lost samples.
    pub overflows: u64,
    /// Frames that were heard, and dropped because the gateway had too many waiting.
    pub unread: u64,
    /// Frames that were not sent: too late, forbidden, over budget, or with the device down.
    pub unsent: u64,
    /// Its share of the air, where the region limits it.
    pub duty: Option<Duty>,
    /// What it heard lately, if it deals in samples.
    pub spectrum: Option<Spectrum>,
}

/// A sub-band's airtime in the last hour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Duty {
    /// What this transmitter has used.
    pub used: Span,
    /// What it may use.
    pub allowed: Span,
}

/// Power over frequency.
#[derive(Clone, Debug, PartialEq)]
pub struct Spectrum {
    /// The frequency of its middle.
    pub center_hz: f64,
    /// The width of all its bins together.
    pub span_hz: f64,
    /// Each bin's power against full scale, from the lowest frequency up.
    pub power_db: Vec<f32>,
}

impl Gauge {
    /// Changes the report. The gateway's thread may wait for `change`, so keep it short.
    pub fn update(&self, change: impl FnOnce(&mut RadioReport)) {
        change(&mut lock(&self.0));
    }

    /// The report as it stands.
    pub fn read(&self) -> RadioReport {
        lock(&self.0).clone()
    }
}
