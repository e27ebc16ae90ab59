//! A radio on a serial line, which serves a gateway that has no SDR.

use embedded_io::{Read, ReadReady, Write};
use tiot_protocol::Instant;

use crate::serial::{Message, Wire};
use crate::{Channel, Radio};

/// The whole program of a radio dongle. It holds no keys.
#[derive(Debug)]
pub struct Dongle<P, R> {
    wire: Wire<P>,
    radio: R,
    channel: Option<Channel>,
}

/// Which side of a dongle failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DongleError<P, R> {
    /// The serial port.
    #[error("the serial port failed")]
    Port(#[source] P),
    /// The radio. It is set up anew when the gateway next names the channel.
    #[error("the radio failed")]
    Radio(#[source] R),
}

impl<P: Read + ReadReady + Write, R: Radio> Dongle<P, R> {
    /// A dongle that is silent until the gateway names a channel.
    pub fn new(port: P, radio: R) -> Self {
        Self {
            wire: Wire::new(port),
            radio,
            channel: None,
        }
    }

    /// Passes on a frame each way, if there is one. Call it whenever either side has input.
    pub fn poll(&mut self) -> Result<(), DongleError<P::Error, R::Error>> {
        let result = self.forward();
        if matches!(result, Err(DongleError::Radio(_))) {
            self.channel = None;
        }
        result
    }

    fn forward(&mut self) -> Result<(), DongleError<P::Error, R::Error>> {
        let radio = &mut self.radio;
        match self.wire.read().map_err(DongleError::Port)? {
            Some(Message::Tune(channel)) if self.channel != Some(channel) => {
                radio.tune(&channel).map_err(DongleError::Radio)?;
                self.channel = Some(channel);
            }
            Some(Message::Frame(frame)) if self.channel.is_some() => radio
                .transmit(frame, Instant(0), false)
                .map_err(DongleError::Radio)?,
            _ => {}
        }
        if self.channel.is_some() {
            radio.listen(true).map_err(DongleError::Radio)?;
            if let Some(received) = radio.receive().map_err(DongleError::Radio)? {
                self.wire.write(received.frame).map_err(DongleError::Port)?;
            }
        }
        Ok(())
    }
}
