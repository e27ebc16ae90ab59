//! Arm's MPS2 board with the AN385 image, as QEMU emulates it: two serial ports, timers, and
//! memory that stands in for flash. Interrupts stay masked and only end a sleep, so no handler
//! ever needs stack.
#![no_std]

mod flash;
mod pins;
mod register;
mod stack;
mod time;
mod uart;

pub use flash::{Flash, provisioning_page};
pub use pins::{Button, Led};
pub use stack::{paint_stack, peak_stack};
pub use time::{Jitter, Timer, instructions, now, sleep, start_timers};
pub use uart::Uart;

/// No interrupt is ever taken, so cortex-m-rt's table of 240 handlers is replaced.
#[used]
#[unsafe(no_mangle)]
#[unsafe(link_section = ".vector_table.interrupts")]
static __INTERRUPTS: [usize; 1] = [0];

/// Says why the program cannot go on, and stops for good.
pub fn fail(why: &str) -> ! {
    Uart::CONSOLE.open().put(why.as_bytes());
    Uart::CONSOLE.put(b"\n");
    time::halt()
}

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    fail("panic")
}
