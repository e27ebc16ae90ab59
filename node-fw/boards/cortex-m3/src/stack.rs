//! Measures the stack by filling it with a pattern and seeing how much of that is gone.

use core::arch::asm;

const PAINT: u32 = 0xa5c3_5a3c;

unsafe extern "C" {
    // cortex-m-rt's linker script puts these at the stack's lowest and highest address.
    static mut _stack_end: u32;
    static _stack_start: u32;
}

/// Fills the stack below the caller's frame.
pub fn paint_stack() {
    // SAFETY: nothing lives between the static data and the stack pointer, and no interrupt runs.
    unsafe {
        asm!(
            "2: str {paint}, [{word}], #4",
            "cmp {word}, sp",
            "blo 2b",
            paint = in(reg) PAINT,
            word = inout(reg) &raw mut _stack_end => _,
        );
    }
}

/// The most octets of stack that have been in use since [`paint_stack`].
pub fn peak_stack() -> u32 {
    let mut word = (&raw const _stack_end).addr();
    while crate::register::Register(word).read() == PAINT {
        word += 4;
    }
    ((&raw const _stack_start).addr() - word) as u32
}
