//! An SDR at the level of frames: frames in, timed frames out, and carrier sense.

mod echo;
mod radio;
mod run;
mod shared;

use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tiot_gateway::live::Clock;
use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::sdr::Sdr;

use crate::io::device::DeviceError;
use crate::io::plan::Plan;
use crate::io::sdr::{Connection, Switch, drivers};
use crate::io::spec::modem;
pub use radio::Radio;
pub use shared::{Channel, Event, Heard, Latency};
use shared::{ChannelState, Shared, State};

/// Packets on their way to the transmitting thread.
const MAX_PACKETS: usize = 256;

/// A running SDR. Dropping it ends the frame on the air, and closes the device.
pub struct Station {
    shared: Arc<Shared>,
    first_attempt: Receiver<Result<(), DeviceError>>,
    thread: Option<JoinHandle<()>>,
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
        sdr.devices().try_for_each(drivers::check)?;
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
