//! GPIO lines and SPI, through the kernel's character devices.

use std::io;
use std::path::Path;
use std::time::Duration;

use embedded_hal::digital::{self, ErrorType, OutputPin};
use linux_embedded_hal::SpidevDevice;
use linux_embedded_hal::gpio_cdev::{
    Chip, EventRequestFlags, EventType, Line, LineEventHandle, LineHandle, LineRequestFlags,
};
use linux_embedded_hal::spidev::{SpiModeFlags, Spidev, SpidevOptions};

use crate::Edge;

/// What `gpioinfo` shows as the user of a line.
const CONSUMER: &str = "tiot";
/// GPIOHANDLE_REQUEST_BIAS_PULL_UP and _DOWN of linux/gpio.h, since Linux 5.5.
const PULL_UP: u32 = 1 << 5;
const PULL_DOWN: u32 = 1 << 6;
const SPI_HERTZ: u32 = 4_000_000;

/// A device on an SPI bus.
pub type Spi = SpidevDevice;

/// Opens a spidev device in mode 0.
pub fn open_spi(path: &Path) -> io::Result<Spi> {
    let mut options = SpidevOptions::new();
    options
        .bits_per_word(8)
        .max_speed_hz(SPI_HERTZ)
        .mode(SpiModeFlags::SPI_MODE_0);
    let open = || {
        let mut spi = Spidev::open(path)?;
        spi.configure(&options)?;
        Ok(SpidevDevice(spi))
    };
    open().map_err(|error: io::Error| {
        io::Error::new(
            error.kind(),
            format!("SPI device {}: {error}", path.display()),
        )
    })
}

/// A line that can be driven. Until it first is, it stays as it was found.
#[derive(Debug)]
pub struct Pin {
    line: Line,
    handle: Option<LineHandle>,
}

/// A line cannot be driven.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct PinError(io::Error);

impl Pin {
    /// Claims a line of a GPIO chip.
    pub fn open(chip: &Path, offset: u32) -> io::Result<Self> {
        let line = line(chip, offset)?;
        let handle = line.request(LineRequestFlags::empty(), 0, CONSUMER);
        Ok(Self {
            handle: Some(handle.map_err(failure(chip, offset))?),
            line,
        })
    }

    fn drive(&mut self, level: u8) -> Result<(), PinError> {
        let outcome = match &self.handle {
            Some(handle) if handle.flags().contains(LineRequestFlags::OUTPUT) => {
                handle.set_value(level)
            }
            _ => {
                self.handle = None;
                let request = self.line.request(LineRequestFlags::OUTPUT, level, CONSUMER);
                request.map(|handle| self.handle = Some(handle))
            }
        };
        outcome
            .map_err(|error| PinError(failure(self.line.chip().path(), self.line.offset())(error)))
    }
}

impl ErrorType for Pin {
    type Error = PinError;
}

impl OutputPin for Pin {
    fn set_low(&mut self) -> Result<(), PinError> {
        self.drive(0)
    }

    fn set_high(&mut self) -> Result<(), PinError> {
        self.drive(1)
    }
}

impl digital::Error for PinError {
    fn kind(&self) -> digital::ErrorKind {
        digital::ErrorKind::Other
    }
}

/// The edges of a line. Each call waits for the next.
#[derive(Debug)]
pub struct Edges(LineEventHandle);

impl Edges {
    /// Claims a line as an input, with a resistor that pulls it high (`true`) or low.
    pub fn open(chip: &Path, offset: u32, pull_high: Option<bool>) -> io::Result<Self> {
        let bias = pull_high.map_or(0, |high| if high { PULL_UP } else { PULL_DOWN });
        let flags = LineRequestFlags::INPUT | LineRequestFlags::from_bits_retain(bias);
        let events = line(chip, offset)?.events(flags, EventRequestFlags::BOTH_EDGES, CONSUMER);
        Ok(Self(events.map_err(failure(chip, offset))?))
    }
}

impl Iterator for Edges {
    type Item = io::Result<Edge>;

    fn next(&mut self) -> Option<Self::Item> {
        let edge = self.0.get_event().map(|event| Edge {
            rising: event.event_type() == EventType::RisingEdge,
            time: Duration::from_nanos(event.timestamp()),
        });
        let line = self.0.line();
        Some(edge.map_err(|error| failure(line.chip().path(), line.offset())(error)))
    }
}

fn line(chip: &Path, offset: u32) -> io::Result<Line> {
    let line = Chip::new(chip).and_then(|mut chip| chip.get_line(offset));
    line.map_err(failure(chip, offset))
}

fn failure(chip: &Path, offset: u32) -> impl Fn(linux_embedded_hal::gpio_cdev::Error) -> io::Error {
    move |error| io::Error::other(format!("line {offset} of {}: {error}", chip.display()))
}
