//! The radio, pins and flash of a tiot node on Linux.
//!
//! [`FileFlash`] and [`sx1276::Sx1276`] are the flash and the radio that a [`tiot_node::Device`]
//! asks for. [`pins`] opens the SPI device and the GPIO lines of the radio, sensors and actuators.
//!
//! ```
//! use embedded_storage::nor_flash::{NorFlash, ReadNorFlash};
//! use tiot_node_linux::FileFlash;
//!
//! let folder = tempfile::tempdir()?;
//! let path = folder.path().join("door.flash");
//! FileFlash::open(&path)?.write(0, b"kept")?;
//!
//! let mut octets = [0; 5];
//! FileFlash::open(&path)?.read(0, &mut octets)?;
//! assert_eq!(&octets, b"kept\xff");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod flash;
#[cfg_attr(not(target_os = "linux"), path = "no_pins.rs")]
pub mod pins;
pub mod sx1276;

use std::time::Duration;

use embedded_hal::delay::DelayNs;

pub use flash::{FileError, FileFlash};

/// A change of a line's level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edge {
    /// Whether the line went high.
    pub rising: bool,
    /// When the kernel saw it, from any origin.
    pub time: Duration,
}

/// Waits by putting the thread to sleep.
#[derive(Clone, Copy, Debug)]
pub struct Sleep;

impl DelayNs for Sleep {
    fn delay_ns(&mut self, ns: u32) {
        std::thread::sleep(Duration::from_nanos(ns.into()));
    }
}
