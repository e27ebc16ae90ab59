//! A button and an LED. QEMU shows neither, so the console stands in for them.

use core::convert::Infallible;

use embedded_hal::digital::{ErrorType, InputPin, OutputPin};

use crate::Uart;

/// A switch that each space typed at the console flips.
pub struct Button(Uart, bool);

impl Button {
    /// It starts low.
    pub fn open() -> Self {
        Self(Uart::CONSOLE.open(), false)
    }
}

impl ErrorType for Button {
    type Error = Infallible;
}

impl InputPin for Button {
    fn is_high(&mut self) -> Result<bool, Infallible> {
        self.1 ^= self.0.take() == Some(b' ');
        Ok(self.1)
    }

    fn is_low(&mut self) -> Result<bool, Infallible> {
        self.is_high().map(|high| !high)
    }
}

/// An LED that says on the console what it does.
pub struct Led(Uart);

impl Led {
    /// It starts dark.
    pub fn open() -> Self {
        Self(Uart::CONSOLE.open_for_output())
    }
}

impl ErrorType for Led {
    type Error = Infallible;
}

impl OutputPin for Led {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.0.put(b"LED off\n");
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.0.put(b"LED on\n");
        Ok(())
    }
}
