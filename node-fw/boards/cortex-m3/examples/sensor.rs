//! A door contact, with the handlers `opened` and `closed`.
#![no_std]
#![no_main]

use embedded_hal::digital::InputPin;
use tiot_cortex_m3::{self as board, Button, Flash, Jitter, Timer, Uart};
use tiot_node::serial::Wire;
use tiot_node::{Device, DeviceError, Provision, Step};
use tiot_protocol::Span;

#[cortex_m_rt::entry]
fn main() -> ! {
    board::start_timers();
    let Ok((provision, handlers)) = Provision::parse(board::provisioning_page()) else {
        board::fail("not provisioned");
    };
    let Ok([opened, closed]) = handlers.declare(["opened", "closed"]) else {
        board::fail("the site must give this device the handlers opened and closed");
    };
    let radio = Wire::new(Uart::LINK.open());
    let mut device = Device::new(&provision, radio, Flash, Timer, &mut Jitter);

    let (mut contact, mut reported) = (Button::open(), false);
    loop {
        let Ok(open) = contact.is_high();
        if open != reported {
            match device.report(if open { opened } else { closed }) {
                // As when the outbox is full. The change is reported once it can be taken.
                Err(DeviceError::Refused(_)) => {}
                // After a flash error the device still holds the event.
                _ => reported = open,
            }
        }
        match device.poll() {
            // The contact's interrupt ends a sleep too.
            Ok(Step::Sleep(span)) => board::sleep(span),
            // A user or a rule may command any handler, but a contact has nothing to do.
            Ok(Step::Command(action) | Step::Interrupted(action)) => _ = device.done(action),
            Err(_) => board::sleep(Span::secs(1)),
        }
    }
}
