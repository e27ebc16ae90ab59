//! An SDR at the level of frames: frames in, timed frames out, and carrier sense.

mod radio;
mod run;

use std::path::Path;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tiot_blocks::Modem;
use tiot_gateway::live::{Clock, Gauge};
use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::sdr::Sdr;
use tiot_protocol::{Instant, Phy, Span};

pub use self::radio::Radio;
use super::composer::{Pace, Packet};
use super::device::{self, DeviceError};
use super::echo::{Delays, Echoes};
use super::meter::Meter;
use super::rules::{Forbidden, Permit};
use super::{Connection, Plan, Shape, Switch, Timeline};
use crate::radio::modem;

/// Packets on their way to the transmitting thread.
const MAX_PACKETS: usize = 256;
/// A slower host than this is not waited for.
const LONGEST_DELAY: Span = Span::millis(500);

/// One of the radios that a [`Station`] serves.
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

/// A running SDR. Dropping it ends the frame on the air, and closes the device.
pub struct Station {
    shared: Arc<Shared>,
    first_attempt: Receiver<Result<(), DeviceError>>,
    thread: Option<JoinHandle<()>>,
}

struct Shared {
    sdr: Sdr,
    channels: Vec<Channel>,
    modems: Vec<Arc<dyn Modem>>,
    clock: Clock,
    switch: Switch,
    packets: SyncSender<Packet>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// `None` while the device is down.
    shape: Option<Shape>,
    timeline: Option<Timeline>,
    meter: Option<Meter>,
    echoes: Echoes,
    channels: Vec<ChannelState>,
}

#[derive(Default)]
struct ChannelState {
    delays: Delays,
    /// When the sender of the last frame that was heard can hear again.
    turned_round: Instant,
    /// Whether the user has been told that the duty cycle is used up.
    over_budget: bool,
}

/// The plan for an SDR that serves these radios.
pub(super) fn plan<'a>(sdr: &Sdr, radios: impl Iterator<Item = &'a SiteRadio>) -> Plan {
    let modems: Vec<_> = radios.map(|it| (modem(it), it.frequency as f64)).collect();
    let channels = modems.iter().map(|(modem, at)| (modem.as_ref(), *at));
    Plan::new(channels, sdr.rate, sdr.center)
}

impl Station {
    /// Opens the device in the background, and keeps it open. With `record`, all that it hears is
    /// written to that folder. Frames are timed on `clock`.
    pub fn start(
        sdr: Sdr,
        channels: Vec<Channel>,
        clock: Clock,
        record: Option<&Path>,
    ) -> Result<Self, DeviceError> {
        let plan = plan(&sdr, channels.iter().map(|channel| &channel.radio));
        plan.stream(plan.rate())?;
        sdr.devices().try_for_each(device::check)?;
        let (packets, to_send) = mpsc::sync_channel(MAX_PACKETS);
        let (switch, name) = (Switch::default(), format!("sdr {}", sdr.name));
        let transmit = channels.iter().any(|channel| channel.permit.is_ok());
        let connection = Connection::new(sdr.clone(), plan, transmit, switch.clone());
        let shared = Arc::new(Shared {
            state: Mutex::new(State {
                channels: channels.iter().map(|_| ChannelState::default()).collect(),
                ..State::default()
            }),
            modems: channels.iter().map(|it| modem(&it.radio)).collect(),
            sdr,
            channels,
            clock,
            switch,
            packets,
        });
        shared.report(Err("the device is being opened"));
        let (outcome, first_attempt) = mpsc::sync_channel(1);
        let (runner, record) = (shared.clone(), record.map(Path::to_owned));
        let thread = thread::Builder::new()
            .name(name.replace('\0', ""))
            .spawn(move || runner.run(connection, to_send, record.as_deref(), &outcome))
            .map_err(|error| DeviceError::Failed(error.to_string()))?;
        Ok(Self {
            shared,
            first_attempt,
            thread: Some(thread),
        })
    }

    /// Waits up to `time` for the first attempt at opening the device. It is an error only if
    /// the settings do not suit the device: one that is absent may come later.
    pub fn settle(&self, time: Duration) -> Result<(), DeviceError> {
        match self.first_attempt.recv_timeout(time) {
            Ok(Err(unfit @ DeviceError::Unfit(_))) => Err(unfit),
            _ => Ok(()),
        }
    }

    /// Its channels, in the order in which they were given.
    pub fn radios(&self) -> impl Iterator<Item = Radio> {
        (0..self.shared.channels.len()).map(|channel| Radio {
            shared: self.shared.clone(),
            channel,
        })
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        self.shared.switch.stop();
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Shared {
    fn is_shared(&self) -> bool {
        self.channels.len() > 1
    }

    fn pace(&self) -> Pace {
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

    fn latency(&self, state: &State, channel: usize) -> Latency {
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
    fn report(&self, condition: Result<Shape, &str>) {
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
