//! A lamp, with the handlers `on` and `off`.
#![no_std]
#![no_main]

use embedded_hal::digital::OutputPin;
use tiot_cortex_m3::{self as board, Flash, Jitter, Led, Timer, Uart};
use tiot_node::serial::Wire;
use tiot_node::{Device, Provision, Step};
use tiot_protocol::Span;

#[cortex_m_rt::entry]
fn main() -> ! {
    board::start_timers();
    let Ok((provision, handlers)) = Provision::parse(board::provisioning_page()) else {
        board::fail("not provisioned");
    };
    let Ok([on, off]) = handlers.declare(["on", "off"]) else {
        board::fail("the site must give this device the handlers on and off");
    };
    let radio = Wire::new(Uart::LINK.open());
    let mut device = Device::new(&provision, radio, Flash, Timer, &mut Jitter);

    let mut lamp = Led::open();
    loop {
        match device.poll() {
            // Switching a lamp twice does no harm, so an interrupted command is simply finished.
            // A feeder or a dosing pump would look at what had happened first.
            Ok(Step::Command(action) | Step::Interrupted(action)) => {
                let Ok(()) = match action.handler {
                    handler if handler == on => lamp.set_high(),
                    handler if handler == off => lamp.set_low(),
                    // The site has gained a handler since this device was provisioned.
                    _ => {
                        _ = device.decline(action);
                        continue;
                    }
                };
                // This is what enters the ledger. After a flash error the next poll saves it.
                _ = device.done(action);
            }
            Ok(Step::Sleep(span)) => board::sleep(span),
            Err(_) => board::sleep(Span::secs(1)),
        }
    }
}
