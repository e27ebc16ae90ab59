//! The clock and sleep, on two CMSDK timers that count down at 25 MHz.

use core::arch::asm;
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use rand_core::{RngCore, impls};
use tiot_node::Clock;
use tiot_protocol::{Instant, Span};

use crate::Uart;
use crate::register::Register;

const CLOCK: Register = Register(0x4000_0000);
const ALARM: Register = Register(0x4000_1000);
const CONTROL: usize = 0x0;
const VALUE: usize = 0x4;
const RELOAD: usize = 0x8;
const CLEAR_INTERRUPT: usize = 0xc;
const ENABLE: u32 = 1;
const INTERRUPT: u32 = 8;

const NVIC_ENABLE: Register = Register(0xe000_e100);
const NVIC_CLEAR_PENDING: Register = Register(0xe000_e280);
/// The receivers of the two serial ports, and the alarm.
const WAKERS: u32 = 1 << 0 | 1 << 2 | 1 << 9;

const TICKS_A_MICROSECOND: u32 = 25;
/// With `-icount shift=0`, an instruction takes a nanosecond.
const INSTRUCTIONS_A_TICK: u32 = 1000 / TICKS_A_MICROSECOND;

/// The last reading of the clock, and how often it has wrapped.
static LAST: AtomicU32 = AtomicU32::new(0);
static WRAPS: AtomicU32 = AtomicU32::new(0);

/// Starts the clock. Call it first.
pub fn start_timers() {
    // SAFETY: masking interrupts touches no memory.
    unsafe { asm!("cpsid i", options(nomem, nostack)) };
    CLOCK.at(RELOAD).write(u32::MAX);
    CLOCK.at(CONTROL).write(ENABLE);
    NVIC_ENABLE.write(WAKERS);
}

fn ticks() -> u32 {
    !CLOCK.at(VALUE).read()
}

/// The time since the start. It must be read every 171 s, which a device's sleeps see to.
#[inline(never)]
pub fn now() -> Instant {
    let ticks = ticks();
    let wraps = WRAPS.load(Relaxed) + u32::from(ticks < LAST.load(Relaxed));
    WRAPS.store(wraps, Relaxed);
    LAST.store(ticks, Relaxed);
    Instant((u64::from(wraps) << 32 | u64::from(ticks)) / u64::from(TICKS_A_MICROSECOND))
}

/// [`now`] as a device's clock.
pub struct Timer;

impl Clock for Timer {
    fn now(&self) -> Instant {
        now()
    }
}

/// A wrapping count of instructions, in steps of 40. It holds between sleeps.
pub fn instructions() -> u32 {
    ticks().wrapping_mul(INSTRUCTIONS_A_TICK)
}

/// Sleeps for up to `span`, or until a serial port has input.
pub fn sleep(span: Span) {
    if span == Span::ZERO {
        return;
    }
    let micros = u32::try_from(span.0).unwrap_or(u32::MAX);
    ALARM.at(CONTROL).write(0);
    ALARM.at(CLEAR_INTERRUPT).write(1);
    Uart::LINK.clear_interrupt();
    Uart::CONSOLE.clear_interrupt();
    NVIC_CLEAR_PENDING.write(WAKERS);
    ALARM
        .at(RELOAD)
        .write(micros.saturating_mul(TICKS_A_MICROSECOND));
    ALARM.at(CONTROL).write(ENABLE | INTERRUPT);
    // What comes after this check leaves an interrupt pending, which ends the sleep.
    if !Uart::LINK.has_input() && !Uart::CONSOLE.has_input() {
        wait_for_interrupt();
    }
}

/// Stops for good.
pub(crate) fn halt() -> ! {
    NVIC_ENABLE.at(0x80).write(WAKERS);
    loop {
        wait_for_interrupt();
    }
}

fn wait_for_interrupt() {
    // SAFETY: waiting touches no memory.
    unsafe { asm!("wfi", options(nostack)) };
}

/// The board has no source of randomness. The clock will do for backoffs, which a wire lacks.
pub struct Jitter;

impl RngCore for Jitter {
    fn next_u32(&mut self) -> u32 {
        ticks()
    }

    fn next_u64(&mut self) -> u64 {
        impls::next_u64_via_u32(self)
    }

    fn fill_bytes(&mut self, octets: &mut [u8]) {
        impls::fill_bytes_via_next(self, octets);
    }
}
