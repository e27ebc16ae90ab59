//! A node on a serial line, whose sensors and actuators are a console. Typing a handler's number
//! (0 to f) reports its event, and `?` asks for the peak stack. Commands are printed.
#![no_std]
#![no_main]

use core::mem::MaybeUninit;

use tiot_cortex_m3::{self as board, Flash, Jitter, Timer, Uart};
use tiot_node::serial::Wire;
use tiot_node::{Device, DeviceError, Handlers, Provision, Step};
use tiot_protocol::{HandlerId, Span};

type Wired = Device<Wire<Uart>, Flash, Timer>;

#[inline(never)] // So that the stack keeps no second copy of the keys.
fn provision(place: &mut MaybeUninit<Wired>) -> (&mut Wired, Handlers<'static>) {
    let Ok((provision, handlers)) = &Provision::parse(board::provisioning_page()) else {
        board::fail("no sound provisioning record at 0x1e000");
    };
    let wire = Wire::new(Uart::LINK.open());
    let device = place.write(Device::new(provision, wire, Flash, Timer, &mut Jitter));
    (device, *handlers)
}

#[cortex_m_rt::entry]
fn main() -> ! {
    static mut DEVICE: MaybeUninit<Wired> = MaybeUninit::uninit();

    board::start_timers();
    board::paint_stack();
    let console = Uart::CONSOLE.open();
    let (device, handlers) = provision(DEVICE);
    let say = |what: &[u8], handler| {
        console.put(what);
        let found = handlers.iter().find(|own| own.0 == handler);
        console.put(found.map_or(b"?", |own| own.1));
    };
    for (handler, _) in handlers.iter() {
        say(b"handler ", handler);
        console.put_number("", handler.0.into());
    }

    let mut joined = false;
    loop {
        let key = console.take().map(char::from);
        let mut outcome = Ok(());
        if let Some(digit) = key.and_then(|key| key.to_digit(16)) {
            let handler = HandlerId(digit as u8);
            outcome = device.report(handler).map(|counter| {
                say(b"event ", handler);
                console.put_number("", counter.0);
            });
        } else if key == Some('?') {
            console.put_number("kept", device.node().ledger().events().len() as u32);
            console.put_number("stack", board::peak_stack());
        }
        let outcome = outcome.and_then(|()| {
            let (what, action): (&[u8], _) = match device.poll()? {
                Step::Sleep(span) => {
                    let node = device.node();
                    if let (false, true, Some(own)) = (joined, node.has_joined(), node.assignment())
                    {
                        console.put_number("joined, chains", own.seats.len() as u32);
                    }
                    joined = node.has_joined();
                    board::sleep(span);
                    return Ok(());
                }
                Step::Command(action) => (b"command ", action),
                Step::Interrupted(action) => (b"interrupted ", action),
            };
            say(what, action.handler);
            console.put_number("", action.number.0);
            device.done(action).map(drop)
        });
        match outcome {
            Ok(()) => {}
            Err(DeviceError::Refused(_)) => console.put(b"refused\n"),
            Err(DeviceError::Flash(_)) => {
                console.put(b"the flash cannot be used\n");
                board::sleep(Span::secs(10));
            }
        }
    }
}
