//! Semtech's SX1276 as a node's LoRa radio, on any board that has embedded-hal's traits.

mod chip;
mod error;
mod registers;
mod settings;

use std::sync::{Arc, Mutex, PoisonError};

use embedded_hal::delay::DelayNs;
use embedded_hal::digital::OutputPin;
use embedded_hal::spi::SpiDevice;
use tiot_node::{Channel, Clock, Radio, Received};
use tiot_protocol::{Frame, Instant, MAX_PACKET, Span};

pub use chip::Bus;
use chip::{Chip, Outcome};
pub use error::Error;
use settings::Settings;
pub use settings::Unsupported;

/// How often the chip is asked whether it still has its settings.
const CHECK_INTERVAL: Span = Span::secs(1);
/// A frame that is not out this long after its airtime never will be.
const SEND_TIMEOUT: Span = Span::millis(50);
const SEND_POLL: Span = Span(100);

/// When DIO0 last rose. Slots are timed from a frame's end, however late the frame is read.
#[derive(Clone, Debug, Default)]
pub struct Dio0(Arc<Mutex<Option<Instant>>>);

impl Dio0 {
    /// Notes a rising edge. Poll the device after it.
    pub fn rose(&self, at: Instant) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(at);
    }

    fn take(&self) -> Option<Instant> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// An SX1276 that transmits on PA_BOOST. It listens whenever it does not send: beside a Linux
/// board the receiver draws next to nothing, and a late wake-up would lose frames.
pub struct Sx1276<S, P, D, C> {
    bus: Bus<S, P, D>,
    dio0: Dio0,
    clock: C,
    power_dbm: i8,
    permit: Box<dyn FnMut(Span) -> bool>,
    settings: Option<Settings>,
    frame: Frame,
    /// When the last frame, either way, was dealt with.
    idle_since: Instant,
    next_check: Instant,
}

impl<S: SpiDevice, P: OutputPin, D: DelayNs, C: Clock> Sx1276<S, P, D, C> {
    /// The chip is left alone until it is tuned. `permit` is given each frame's airtime just
    /// before it starts, and says whether it may.
    pub fn new(
        bus: Bus<S, P, D>,
        dio0: Dio0,
        clock: C,
        power_dbm: i8,
        permit: impl FnMut(Span) -> bool + 'static,
    ) -> Self {
        Self {
            bus,
            dio0,
            clock,
            power_dbm,
            permit: Box::new(permit),
            settings: None,
            frame: Frame::new(),
            idle_since: Instant(0),
            next_check: Instant(0),
        }
    }

    fn chip(&mut self) -> Result<Chip<'_, S, P, D>, Error> {
        Ok(Chip {
            settings: self.settings.ok_or(Error::Untuned)?,
            bus: &mut self.bus,
        })
    }

    fn wait_until(&mut self, moment: Instant) {
        let wait = moment - self.clock.now();
        if wait > Span::ZERO {
            self.bus
                .delay
                .delay_us(wait.0.try_into().unwrap_or(u32::MAX));
        }
    }

    fn send_loaded(&mut self, airtime: Span) -> Result<(), Error> {
        self.chip()?.send()?;
        let end = self.clock.now() + airtime;
        self.wait_until(end);
        loop {
            // The time is read first, so that being descheduled does not look like a fault.
            let now = self.clock.now();
            if self.chip()?.outcome()? == Some(Outcome::Sent) {
                return Ok(());
            } else if now > end + SEND_TIMEOUT {
                // A transmitter that is stuck on must not stay so until the next tuning.
                self.chip()?.start()?;
                return Err(Error::Unresponsive);
            }
            self.wait_until(now + SEND_POLL);
        }
    }
}

impl<S: SpiDevice, P: OutputPin, D: DelayNs, C: Clock> Radio for Sx1276<S, P, D, C> {
    type Error = Error;

    fn tune(&mut self, channel: &Channel) -> Result<(), Error> {
        self.settings = Some(Settings::new(
            channel.phy,
            channel.frequency,
            self.power_dbm,
        )?);
        self.chip()?.start()?;
        self.chip()?.listen()
    }

    fn listen(&mut self, _: bool) -> Result<(), Error> {
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Error> {
        let now = self.clock.now();
        if now >= self.next_check {
            self.next_check = now + CHECK_INTERVAL;
            if !self.chip()?.is_set_up()? {
                return Err(Error::Unresponsive);
            }
        }
        let Some(outcome) = self.chip()?.outcome()? else {
            return Ok(None);
        };
        // An edge too soon after the last frame is that frame's, and was noted late.
        let earliest = self.idle_since + self.chip()?.settings.symbol() * 8;
        let end = self.dio0.take().filter(|&edge| edge >= earliest);
        self.idle_since = now;
        let Outcome::Received(frame) = outcome else {
            return Ok(None);
        };
        self.frame = frame;
        Ok(Some(Received {
            frame: &self.frame,
            end: end.or(Some(now)),
        }))
    }

    fn is_clear(&mut self) -> Result<bool, Error> {
        Ok(!self.chip()?.is_receiving()?)
    }

    fn transmit(&mut self, frame: &[u8], at: Instant, in_slot: bool) -> Result<(), Error> {
        let settings = self.chip()?.settings;
        // The next slot's frame can spare two chirps of its preamble, and the gateway stays
        // quiet for its turnaround.
        let latest = at + (settings.symbol() * 2).min(settings.phy().turnaround());
        let is_late = |clock: &C| in_slot && clock.now() > latest;
        if is_late(&self.clock) || !(1..=MAX_PACKET).contains(&frame.len()) {
            return Ok(());
        }
        self.chip()?.load(frame)?;
        self.wait_until(at);
        let airtime = settings.phy().airtime(frame.len());
        if !is_late(&self.clock) && (self.permit)(airtime) {
            self.send_loaded(airtime)?;
        }
        self.idle_since = self.clock.now();
        self.chip()?.listen()
    }
}
