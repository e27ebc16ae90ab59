//! An SDR as a node's radio.

use std::convert::Infallible;
use std::time::Duration;

use tiot_gateway::live::{Clock, Gauge};
use tiot_gateway::site::{SiteRadio, sdr};
use tiot_node::{Channel, Radio, Received};
use tiot_protocol::{Frame, Instant, Span};

use super::inbox::Inbox;
use crate::graphs::radios::station::{self, Event, Station};
use crate::io::sdr::rules::Permit;
use crate::node::mailbox::Mailbox;

const OPENING: Duration = Duration::from_secs(10);
/// A host is seldom quick enough for the first slot. A late reply may collide and be asked for
/// again, but a node that dropped them all would never vote.
const PATIENCE: Span = Span::millis(100);

/// The station keeps its device open, so this never fails.
pub(in crate::node) struct Sdr {
    radio: station::Radio,
    inbox: Inbox,
    _station: Station,
}

impl Sdr {
    pub fn open(
        device: &sdr::Sdr,
        radio: &SiteRadio,
        permit: Permit,
        clock: Clock,
        mailbox: Mailbox,
    ) -> anyhow::Result<Self> {
        let (inbox, sender) = Inbox::new(mailbox);
        let channel = station::Channel {
            radio: radio.clone(),
            permit: Ok(permit),
            gauge: Gauge::default(),
            listener: Box::new(move |event| {
                if let Event::Frame(heard) = event {
                    sender.put(&heard.octets, heard.end);
                }
            }),
        };
        let station = Station::start(device.clone(), vec![channel], clock, None)?;
        station.settle(OPENING)?;
        let radio = station
            .radios()
            .next()
            .expect("a station has the channel that it was given");
        Ok(Self {
            radio,
            inbox,
            _station: station,
        })
    }
}

impl Radio for Sdr {
    type Error = Infallible;

    fn tune(&mut self, _: &Channel) -> Result<(), Infallible> {
        Ok(())
    }

    fn listen(&mut self, _: bool) -> Result<(), Infallible> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Infallible> {
        Ok(self.inbox.take())
    }

    fn is_clear(&mut self) -> Result<bool, Infallible> {
        Ok(self.radio.is_clear())
    }

    fn transmit(&mut self, frame: &[u8], at: Instant, _: bool) -> Result<(), Infallible> {
        if let Ok(frame) = Frame::from_slice(frame) {
            self.radio.send(vec![(at, frame)], PATIENCE);
        }
        Ok(())
    }
}
