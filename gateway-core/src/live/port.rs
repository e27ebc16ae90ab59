//! What passes between a running gateway and the driver of one of its radios.

use std::sync::mpsc::{SyncSender, TrySendError};

use tiot_protocol::{Frame, Instant, Span};

use super::{Clock, Gauge};
use crate::engine::{Found, Strength};
use crate::history::UnixTime;
use crate::site::{RadioId, SiteRadio};

/// What the gateway's thread wakes for.
pub(super) enum Input {
    /// It has no octets if its checksum failed.
    Frame(RadioId, Option<Vec<u8>>, Signal),
    Written(Result<(), crate::ledger::Error>),
    Found(Found),
    Call,
}

/// The sending half of a radio.
pub trait Transmitter: Send {
    /// How long a frame takes between the host and the air, either way.
    fn latency(&self) -> Span;

    /// Queues frames, each with the moment at which it should start on the air. This runs on
    /// the gateway's thread and must not block. The protocol repeats what cannot be sent.
    fn send(&mut self, frames: Vec<(Instant, Frame)>);
}

/// The receiving half of a radio, through which its driver reaches the gateway.
#[derive(Clone)]
pub struct Port {
    pub(super) radio: RadioId,
    pub(super) inputs: SyncSender<Input>,
    pub(super) gauge: Gauge,
    pub(super) clock: Clock,
}

/// How a frame arrived, as far as its receiver can tell.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Signal-to-noise ratio.
    pub snr_db: Option<f32>,
    /// Carrier frequency offset.
    pub cfo_hz: Option<f32>,
    /// Received power, from a calibrated receiver.
    pub rssi_dbm: Option<f32>,
}

impl From<Signal> for Strength {
    fn from(signal: Signal) -> Self {
        Self {
            snr_db: signal.snr_db,
            rssi_dbm: signal.rssi_dbm,
        }
    }
}

impl From<Strength> for Signal {
    fn from(Strength { snr_db, rssi_dbm }: Strength) -> Self {
        Self {
            snr_db,
            cfo_hz: None,
            rssi_dbm,
        }
    }
}

/// A frame that the gateway heard or sent.
#[derive(Clone, Copy, Debug)]
pub struct Traffic<'a> {
    /// Its channel.
    pub radio: &'a SiteRadio,
    /// When it was heard, or is to start on the air.
    pub time: UnixTime,
    /// How it arrived, or `None` if the gateway sent it.
    pub signal: Option<Signal>,
    /// Its octets, without the checksum.
    pub octets: &'a [u8],
}

/// Sees every good frame. It runs on the gateway's thread and must not block.
pub type Tap = Box<dyn FnMut(Traffic<'_>) + Send>;

impl Port {
    /// Hands over a frame that passed its checksum. It never blocks.
    pub fn heard(&self, octets: Vec<u8>, signal: Signal) {
        self.offer(Input::Frame(self.radio, Some(octets), signal));
    }

    /// Counts a frame whose checksum failed.
    pub fn corrupt(&self) {
        self.offer(Input::Frame(self.radio, None, Signal::default()));
    }

    /// Where the driver says how its radio is doing.
    pub fn gauge(&self) -> &Gauge {
        &self.gauge
    }

    /// The gateway's clock.
    pub fn clock(&self) -> Clock {
        self.clock
    }

    fn offer(&self, input: Input) {
        if let Err(TrySendError::Full(_)) = self.inputs.try_send(input) {
            self.gauge.update(|report| report.unread += 1);
        }
    }
}
