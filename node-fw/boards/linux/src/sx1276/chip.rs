//! The SX1276's LoRa modem, over SPI.

use embedded_hal::delay::DelayNs;
use embedded_hal::digital::OutputPin;
use embedded_hal::spi::SpiDevice;
use tiot_protocol::{Frame, MAX_PACKET};

use super::error::Error;
use super::registers as reg;
use super::settings::Settings;

/// The datasheet gives about 10 ms.
const CALIBRATION_MS: u32 = 100;

/// What made the chip raise DIO0.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Outcome {
    Received(Frame),
    /// A frame came without a good checksum.
    Corrupt,
    Sent,
}

/// The wires to an SX1276, apart from DIO0, and a way to wait.
#[derive(Debug)]
pub struct Bus<S, P, D> {
    /// In mode 0, at up to 10 MHz.
    pub spi: S,
    /// NSS, if it is a plain pin and not the SPI controller's. It must start high.
    pub select: Option<P>,
    /// NRESET.
    pub reset: P,
    /// Waits.
    pub delay: D,
}

pub(super) struct Chip<'a, S, P, D> {
    pub bus: &'a mut Bus<S, P, D>,
    pub settings: Settings,
}

impl<S: SpiDevice, P: OutputPin, D: DelayNs> Chip<'_, S, P, D> {
    /// Resets the chip, and leaves it set up and in standby.
    pub fn start(&mut self) -> Result<(), Error> {
        // Section 7.2.2: low for over 100 µs, then 5 ms until it is ready.
        self.bus.reset.set_low().map_err(Error::bus)?;
        self.bus.delay.delay_ms(1);
        self.bus.reset.set_high().map_err(Error::bus)?;
        self.bus.delay.delay_ms(6);
        match self.read(reg::VERSION)? {
            reg::SILICON => {}
            other => return Err(Error::Absent(other)),
        }
        self.write(reg::FRF, &self.settings.frf())?;
        self.calibrate()?;
        // The modem can only be changed in sleep.
        self.write(reg::OP_MODE, &[reg::SLEEP])?;
        self.set_mode(reg::SLEEP)?;
        self.set_mode(reg::STANDBY)?;
        // The crystal starts in 250 µs.
        self.bus.delay.delay_ms(1);
        let detect = self.read(reg::DETECT_OPTIMIZE)? & !reg::AUTOMATIC_IF_ON;
        let automatic = if self.settings.is_wide() {
            reg::AUTOMATIC_IF_ON
        } else {
            0
        };
        self.write(reg::DETECT_OPTIMIZE, &[detect | automatic])?;
        for (register, value) in self.settings.writes() {
            self.write(register, &[value])?;
        }
        self.is_set_up()?.then_some(()).ok_or(Error::Unresponsive)
    }

    /// At reset the chip calibrates its image rejection for 434 MHz only. This takes the FSK
    /// modem's standby, in which a reset leaves it.
    fn calibrate(&mut self) -> Result<(), Error> {
        let control = self.read(reg::IMAGE_CAL)?;
        self.write(reg::IMAGE_CAL, &[control | reg::IMAGE_CAL_START])?;
        for _ in 0..CALIBRATION_MS {
            self.bus.delay.delay_ms(1);
            if self.read(reg::IMAGE_CAL)? & reg::IMAGE_CAL_RUNNING == 0 {
                return Ok(());
            }
        }
        Err(Error::Unresponsive)
    }

    /// False once a dip in its supply has reset it, or it no longer answers.
    pub fn is_set_up(&mut self) -> Result<bool, Error> {
        Ok(self.read(reg::OP_MODE)? & !reg::MODE == self.modem())
    }

    pub fn listen(&mut self) -> Result<(), Error> {
        self.write(reg::DIO_MAPPING_1, &[reg::DIO0_RX_DONE])?;
        self.set_mode(reg::RX_CONTINUOUS)
    }

    /// Whether a frame is coming in.
    pub fn is_receiving(&mut self) -> Result<bool, Error> {
        Ok(self.read(reg::MODEM_STAT)? & reg::RECEIVING != 0)
    }

    /// Stops listening, and gets a frame ready so that [`Chip::send`] takes one write.
    pub fn load(&mut self, frame: &[u8]) -> Result<(), Error> {
        self.set_mode(reg::STANDBY)?;
        // A stale flag would hold DIO0 high, and hide the next edge.
        self.write(reg::IRQ_FLAGS, &[0xff])?;
        self.write(reg::DIO_MAPPING_1, &[reg::DIO0_TX_DONE])?;
        self.write(reg::PAYLOAD_LENGTH, &[frame.len() as u8])?;
        self.write(reg::FIFO_ADDR_PTR, &[0])?;
        self.write(reg::FIFO, frame)
    }

    /// Sends the loaded frame. After it the chip is in standby.
    pub fn send(&mut self) -> Result<(), Error> {
        self.set_mode(reg::TX)
    }

    /// What has finished since the last call.
    pub fn outcome(&mut self) -> Result<Option<Outcome>, Error> {
        let flags = self.read(reg::IRQ_FLAGS)?;
        if flags & (reg::RX_DONE | reg::TX_DONE) == 0 {
            return Ok(None);
        }
        self.write(reg::IRQ_FLAGS, &[flags])?;
        if flags & reg::TX_DONE != 0 {
            return Ok(Some(Outcome::Sent));
        }
        // A frame whose header says that it has no checksum raises no error flag.
        let checked = self.read(reg::HOP_CHANNEL)? & reg::CRC_ON_PAYLOAD != 0;
        let length = usize::from(self.read(reg::RX_NB_BYTES)?);
        if flags & reg::PAYLOAD_CRC_ERROR != 0 || !checked || length > MAX_PACKET {
            return Ok(Some(Outcome::Corrupt));
        }
        let start = self.read(reg::FIFO_RX_CURRENT_ADDR)?;
        self.write(reg::FIFO_ADDR_PTR, &[start])?;
        let mut buffer = [0; 1 + MAX_PACKET];
        buffer[0] = reg::FIFO;
        let transfer = &mut buffer[..=length];
        self.transfer(transfer)?;
        Ok(Some(Outcome::Received(
            transfer[1..].iter().copied().collect(),
        )))
    }

    fn modem(&self) -> u8 {
        reg::LONG_RANGE
            | if self.settings.is_low_band() {
                reg::LOW_FREQUENCY
            } else {
                0
            }
    }

    fn set_mode(&mut self, mode: u8) -> Result<(), Error> {
        self.write(reg::OP_MODE, &[self.modem() | mode])
    }

    fn read(&mut self, register: u8) -> Result<u8, Error> {
        let mut transfer = [register, 0];
        self.transfer(&mut transfer)?;
        Ok(transfer[1])
    }

    fn write(&mut self, register: u8, values: &[u8]) -> Result<(), Error> {
        self.transfer(&mut [&[register | reg::WRITE], values].concat())
    }

    fn transfer(&mut self, octets: &mut [u8]) -> Result<(), Error> {
        let Bus { spi, select, .. } = &mut self.bus;
        select
            .as_mut()
            .map(P::set_low)
            .transpose()
            .map_err(Error::bus)?;
        let outcome = spi.transfer_in_place(octets).map_err(Error::bus);
        select
            .as_mut()
            .map(P::set_high)
            .transpose()
            .map_err(Error::bus)?;
        outcome
    }
}
