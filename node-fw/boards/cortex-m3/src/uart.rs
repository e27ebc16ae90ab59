//! The CMSDK serial ports. They hold one octet, and QEMU holds the rest until that is read.

use core::convert::Infallible;

use embedded_io::{ErrorType, Read, ReadReady, Write};
use tiot_node::serial::BAUD;

use crate::register::Register;

const DATA: usize = 0x0;
const STATE: usize = 0x4;
const CONTROL: usize = 0x8;
const CLEAR_INTERRUPT: usize = 0xc;
const DIVIDER: usize = 0x10;
const SENDING: u32 = 1;
const RECEIVED: u32 = 2;
const TRANSMITTER: u32 = 0b0001;
/// With its interrupt.
const RECEIVER: u32 = 0b1010;

/// A serial port.
#[derive(Clone, Copy)]
pub struct Uart(Register);

impl Uart {
    /// To the gateway: QEMU's first `-serial`.
    pub const LINK: Self = Self(Register(0x4000_4000));
    /// To the user: its second.
    pub const CONSOLE: Self = Self(Register(0x4000_5000));

    /// Switches it on.
    pub fn open(self) -> Self {
        self.open_for_output();
        self.0.at(CONTROL).write(TRANSMITTER | RECEIVER);
        // Reading tells QEMU to hand over the input that it has been holding.
        self.0.at(DATA).read();
        self
    }

    /// Switches it on without its receiver, so that unread input cannot prevent sleep.
    pub fn open_for_output(self) -> Self {
        self.0.at(DIVIDER).write(25_000_000 / BAUD);
        self.0.at(CONTROL).write(TRANSMITTER);
        self
    }

    /// The next octet, if it has come.
    pub fn take(self) -> Option<u8> {
        self.has_input().then(|| self.0.at(DATA).read() as u8)
    }

    /// Sends octets.
    pub fn put(self, octets: &[u8]) {
        for &octet in octets {
            while self.0.at(STATE).read() & SENDING != 0 {}
            self.0.at(DATA).write(octet.into());
        }
    }

    /// Sends a line with a label and a number, without the kilobytes that formatting takes.
    pub fn put_number(self, label: &str, number: u32) {
        self.put(label.as_bytes());
        self.put(b" ");
        let mut unit = 1_000_000_000;
        while unit > 0 {
            if number >= unit || unit == 1 {
                self.put(&[b'0' + (number / unit % 10) as u8]);
            }
            unit /= 10;
        }
        self.put(b"\n");
    }

    pub(crate) fn has_input(self) -> bool {
        self.0.at(STATE).read() & RECEIVED != 0
    }

    pub(crate) fn clear_interrupt(self) {
        self.0.at(CLEAR_INTERRUPT).write(RECEIVED);
    }
}

impl ErrorType for Uart {
    type Error = Infallible;
}

impl ReadReady for Uart {
    fn read_ready(&mut self) -> Result<bool, Infallible> {
        Ok(self.has_input())
    }
}

impl Read for Uart {
    fn read(&mut self, octets: &mut [u8]) -> Result<usize, Infallible> {
        let Some(first) = octets.first_mut() else {
            return Ok(0);
        };
        *first = loop {
            if let Some(octet) = self.take() {
                break octet;
            }
        };
        Ok(1)
    }
}

impl Write for Uart {
    fn write(&mut self, octets: &[u8]) -> Result<usize, Infallible> {
        self.put(octets);
        Ok(octets.len())
    }

    fn flush(&mut self) -> Result<(), Infallible> {
        Ok(())
    }
}
