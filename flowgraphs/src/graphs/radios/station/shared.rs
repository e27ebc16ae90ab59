//! What a station's threads share: its channels, and what it has learnt of the device.

use std::sync::mpsc::SyncSender;
use std::sync::{Arc, Mutex};

use tiot_blocks::Modem;
use tiot_gateway::live::{Clock, Gauge};
use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::sdr::Sdr;
use tiot_protocol::{Instant, Phy, Span};

use super::echo::{Delays, Echoes};
use crate::io::sdr::composer::{Pace, Packet};
use crate::io::sdr::rules::{Forbidden, Permit};
use crate::io::sdr::{Meter, Shape, Switch, Timeline};

/// A slower host than this is not waited for.
const LONGEST_DELAY: Span = Span::millis(500);

/// One of the radios that a station serves.
pub struct Channel {
    /// Its PHY and frequency.
    pub radio: SiteRadio,
    /// Its right to transmit.
    pub permit: Result<Permit, Forbidden>,
    /// Where the station says how it is doing.
    pub gauge: Gauge,
    /// Is told what happens, on the receiver's thread. It must not block.
    pub listener: Box<dyn Fn(Event) + Send + Sync>,
}

/// What happens on a [`Channel`].
#[derive(Clone, Debug, PartialEq)]
pub enum Event {
    /// Someone else's frame has been received.
    Frame(Heard),
    /// A frame failed its checksum.
    Corrupt,
    /// The channel's delays have changed.
    Latency(Latency),
}

/// A frame that passed its checksum.
#[derive(Clone, Debug, PartialEq)]
pub struct Heard {
    /// Its octets, without the checksum.
    pub octets: Vec<u8>,
    /// When it ended. The device's round trip is taken off once an echo has shown it, so that a
    /// reply that is timed from here keeps its distance on the air.
    pub end: Instant,
    /// Its signal-to-noise ratio.
    pub snr_db: f32,
    /// Its carrier frequency offset.
    pub cfo_hz: f32,
}

/// The time that a channel's frames spend in the host and the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Latency {
    /// How long before its start a frame should be handed over.
    pub send: Span,
    /// How long after the planned end of a slot the reply in it may be reported.
    pub receive: Span,
}

pub(super) struct Shared {
    pub sdr: Sdr,
    pub channels: Vec<Channel>,
    pub modems: Vec<Arc<dyn Modem>>,
    pub clock: Clock,
    pub switch: Switch,
    pub packets: SyncSender<Packet>,
    pub state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// `None` while the device is down.
    pub shape: Option<Shape>,
    pub timeline: Option<Timeline>,
    pub meter: Option<Meter>,
    pub echoes: Echoes,
    pub channels: Vec<ChannelState>,
}

#[derive(Default)]
pub(super) struct ChannelState {
    pub delays: Delays,
    /// When the sender of the last frame that was heard can hear again.
    pub turned_round: Instant,
    /// Whether the user has been told that the duty cycle is used up.
    pub over_budget: bool,
}

impl Shared {
    pub fn is_shared(&self) -> bool {
        self.channels.len() > 1
    }

    pub fn pace(&self) -> Pace {
        let (latency, padding) = (self.sdr.latency.seconds(), self.sdr.padding.seconds());
        let (stretch, ahead) = match self.is_shared() {
            true => (2.0 * latency, 8.0 * latency),
            false => (4.0 * latency, 0.1_f64.max(20.0 * latency)),
        };
        Pace {
            padding,
            stretch,
            ahead,
        }
    }

    pub fn latency(&self, state: &State, channel: usize) -> Latency {
        let (phy, pace) = (self.channels[channel].radio.link.phy, self.pace());
        let span = |seconds: f64| Span((seconds * 1e6) as u64);
        let mut send = Span(self.sdr.latency.0 / 2) + self.sdr.padding;
        if self.is_shared() {
            // Another channel's burst may have been written this far already.
            send = send + span(pace.ahead + pace.stretch);
        }
        let transfer = (state.shape).map(|shape| span(shape.transfer as f64 / shape.rx.rate));
        let expected = transfer.unwrap_or_default() + self.sdr.latency * 2 + report_delay(phy);
        let measured = state.channels[channel].delays.worst().min(LONGEST_DELAY);
        Latency {
            send,
            receive: expected.max(measured) + self.sdr.latency,
        }
    }

    /// Says on every channel that the device is up, or why it is not.
    pub fn report(&self, condition: Result<Shape, &str>) {
        for channel in &self.channels {
            let problem = match (condition, &channel.permit) {
                (Err(problem), _) => Some(problem.to_owned()),
                (_, Err(forbidden)) => Some(forbidden.to_string()),
                (Ok(Shape { tx: None, .. }), _) => Some("the device cannot transmit".to_owned()),
                _ => None,
            };
            let duty = channel.permit.as_ref().ok().and_then(Permit::duty);
            channel.gauge.update(|report| {
                report.driver = format!("SDR {} ({})", self.sdr.name, self.sdr.device.driver);
                (report.up, report.transmits) = (condition.is_ok(), problem.is_none());
                (report.problem, report.duty, report.spectrum) = (problem, duty, None);
            });
        }
    }
}

/// The longest that a demodulator keeps a frame after its end.
fn report_delay(phy: Phy) -> Span {
    match phy {
        Phy::Lora { sf, bandwidth, .. } => Span((2_000_000 << sf) / u64::from(bandwidth)),
        Phy::SunOqpsk => Span::millis(1),
        Phy::Ble | Phy::Oqpsk | Phy::SunFsk { .. } => Span(200),
    }
}
