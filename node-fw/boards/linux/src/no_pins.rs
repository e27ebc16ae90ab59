//! Other systems than Linux have no GPIO lines or SPI to open.

use std::convert::Infallible;
use std::io;
use std::path::Path;

use embedded_hal::{digital, spi};

use crate::Edge;

/// A device on an SPI bus.
#[derive(Debug)]
pub enum Spi {}

/// A line that can be driven.
#[derive(Debug)]
pub enum Pin {}

/// The edges of a line.
#[derive(Debug)]
pub enum Edges {}

fn unsupported<T>() -> io::Result<T> {
    Err(io::Error::new(
        io::ErrorKind::Unsupported,
        "GPIO lines and SPI need Linux",
    ))
}

/// Fails.
pub fn open_spi(_: &Path) -> io::Result<Spi> {
    unsupported()
}

impl Pin {
    /// Fails.
    pub fn open(_: &Path, _: u32) -> io::Result<Self> {
        unsupported()
    }
}

impl Edges {
    /// Fails.
    pub fn open(_: &Path, _: u32, _: Option<bool>) -> io::Result<Self> {
        unsupported()
    }
}

impl Iterator for Edges {
    type Item = io::Result<Edge>;

    fn next(&mut self) -> Option<Self::Item> {
        match *self {}
    }
}

impl digital::ErrorType for Pin {
    type Error = Infallible;
}

impl digital::OutputPin for Pin {
    fn set_low(&mut self) -> Result<(), Infallible> {
        match *self {}
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        match *self {}
    }
}

impl spi::ErrorType for Spi {
    type Error = Infallible;
}

impl spi::SpiDevice for Spi {
    fn transaction(&mut self, _: &mut [spi::Operation<'_, u8>]) -> Result<(), Infallible> {
        match *self {}
    }
}
