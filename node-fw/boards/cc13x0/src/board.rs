//! The functions that the C program provides, and the node's traits on top of them.

use core::ffi::c_void;

use embedded_storage::nor_flash::{ErrorType, NorFlash, NorFlashErrorKind, ReadNorFlash};
use rand_core::{impls, RngCore};
use tiot_node::{Clock, Radio, Received};
use tiot_protocol::{Instant, Phy};

/// The flash is erased in pages of this many octets, and written in whole 32-bit words.
pub const TIOT_PAGE_SIZE: usize = 4096;

/// A physical layer.
#[repr(u8)]
pub enum PhyKind {
    /// LoRa.
    Lora = 1,
    /// BLE advertising. A frame is the whole PDU.
    Ble = 2,
    /// 802.15.4 O-QPSK at 2450 MHz.
    Oqpsk = 3,
    /// SUN O-QPSK.
    SunOqpsk = 4,
    /// SUN FSK with four preamble octets and FCS-16.
    SunFsk = 5,
}

/// Where and how the radio works. A setting of another PHY is 0.
#[repr(C)]
pub struct Channel {
    /// The channel's centre.
    pub frequency_hz: u64,
    /// SUN FSK's bits a second.
    pub bit_rate: u32,
    /// LoRa's bandwidth.
    pub bandwidth_hz: u32,
    /// The physical layer.
    pub phy: PhyKind,
    /// LoRa's spreading factor.
    pub sf: u8,
    /// LoRa's coding rate is 4 over this.
    pub coding_rate: u8,
}

/// A board's clock, radio and flash. No function may be null, and each gets `context`.
/// Unless it says otherwise, a function gives false if it fails.
///
/// Set its members by name. A later version may add some at the end, which may then be left zero.
#[repr(C)]
pub struct Board {
    /// The board's own.
    pub context: *mut c_void,
    /// Microseconds from any origin, which run on during sleep.
    pub now_us: unsafe extern "C" fn(context: *mut c_void) -> u64,
    /// Any number that differs from start to start. It only spreads backoffs.
    pub random: unsafe extern "C" fn(context: *mut c_void) -> u32,
    /// Sets the radio up: first, and again after it has failed.
    pub tune: unsafe extern "C" fn(context: *mut c_void, channel: *const Channel) -> bool,
    /// Switches the receiver on or off. It is often asked for the state that it is in.
    pub listen: unsafe extern "C" fn(context: *mut c_void, on: bool) -> bool,
    /// Gives the next frame that passed its checksum, with its length and the time of its end,
    /// or null at once. The frame must stay until the next call.
    pub receive: unsafe extern "C" fn(
        context: *mut c_void,
        length: *mut usize,
        end_us: *mut u64,
    ) -> *const u8,
    /// Whether the channel is clear.
    pub is_clear: unsafe extern "C" fn(context: *mut c_void) -> bool,
    /// Sends a frame that starts `at_us`, and returns when it is out. If that time has passed, a
    /// frame `in_slot` is dropped, which is no failure, and any other goes at once.
    pub transmit: unsafe extern "C" fn(
        context: *mut c_void,
        frame: *const u8,
        length: usize,
        at_us: u64,
        in_slot: bool,
    ) -> bool,
    /// Reads from the node's flash.
    pub flash_read: unsafe extern "C" fn(
        context: *mut c_void,
        offset: u32,
        octets: *mut u8,
        length: usize,
    ) -> bool,
    /// Programs erased words, and returns when they would outlast a power cut.
    pub flash_write: unsafe extern "C" fn(
        context: *mut c_void,
        offset: u32,
        octets: *const u8,
        length: usize,
    ) -> bool,
    /// Erases whole pages.
    pub flash_erase: unsafe extern "C" fn(context: *mut c_void, offset: u32, length: usize) -> bool,
    /// The octets of the node's flash: at least three pages.
    pub flash_size: usize,
}

/// A board that the caller of `tiot_start` has vouched for.
#[derive(Clone, Copy)]
pub(crate) struct Port(pub &'static Board);

macro_rules! call {
    ($port:ident.$function:ident($($argument:expr),*)) => {{
        // SAFETY: the board's functions do as `Board` says, which is `tiot_start`'s condition,
        // and each pointer comes from a reference that outlives the call.
        unsafe { ($port.0.$function)($port.0.context $(, $argument)*) }
    }};
}

/// The board's function gave false.
pub(crate) struct Failed;

impl Clock for Port {
    fn now(&self) -> Instant {
        Instant(call!(self.now_us()))
    }
}

impl RngCore for Port {
    fn next_u32(&mut self) -> u32 {
        call!(self.random())
    }

    fn next_u64(&mut self) -> u64 {
        impls::next_u64_via_u32(self)
    }

    fn fill_bytes(&mut self, octets: &mut [u8]) {
        impls::fill_bytes_via_next(self, octets);
    }
}

impl Radio for Port {
    type Error = Failed;

    fn tune(&mut self, channel: &tiot_node::Channel) -> Result<(), Failed> {
        let (phy, bit_rate, bandwidth_hz, sf, coding_rate) = match channel.phy {
            Phy::Lora {
                sf,
                bandwidth,
                coding_rate,
            } => (PhyKind::Lora, 0, bandwidth, sf, coding_rate),
            Phy::Ble => (PhyKind::Ble, 0, 0, 0, 0),
            Phy::Oqpsk => (PhyKind::Oqpsk, 0, 0, 0, 0),
            Phy::SunOqpsk => (PhyKind::SunOqpsk, 0, 0, 0, 0),
            Phy::SunFsk { rate } => (PhyKind::SunFsk, rate, 0, 0, 0),
        };
        let channel = Channel {
            frequency_hz: channel.frequency,
            bit_rate,
            bandwidth_hz,
            phy,
            sf,
            coding_rate,
        };
        call!(self.tune(&channel)).then_some(()).ok_or(Failed)
    }

    fn listen(&mut self, on: bool) -> Result<(), Failed> {
        call!(self.listen(on)).then_some(()).ok_or(Failed)
    }

    fn receive(&mut self) -> Result<Option<Received<'_>>, Failed> {
        let (mut length, mut end) = (0, 0);
        let frame = call!(self.receive(&mut length, &mut end));
        Ok((!frame.is_null()).then(|| Received {
            // SAFETY: the board keeps the frame until the next call, which this borrow prevents.
            frame: unsafe { core::slice::from_raw_parts(frame, length) },
            end: Some(Instant(end)),
        }))
    }

    fn is_clear(&mut self) -> Result<bool, Failed> {
        Ok(call!(self.is_clear()))
    }

    fn transmit(&mut self, frame: &[u8], at: Instant, in_slot: bool) -> Result<(), Failed> {
        let sent = call!(self.transmit(frame.as_ptr(), frame.len(), at.0, in_slot));
        sent.then_some(()).ok_or(Failed)
    }
}

impl ErrorType for Port {
    type Error = NorFlashErrorKind;
}

impl ReadNorFlash for Port {
    const READ_SIZE: usize = 1;

    fn read(&mut self, offset: u32, octets: &mut [u8]) -> Result<(), Self::Error> {
        checked(call!(self.flash_read(
            offset,
            octets.as_mut_ptr(),
            octets.len()
        )))
    }

    fn capacity(&self) -> usize {
        self.0.flash_size
    }
}

impl NorFlash for Port {
    const WRITE_SIZE: usize = 4;
    const ERASE_SIZE: usize = TIOT_PAGE_SIZE;

    fn erase(&mut self, from: u32, to: u32) -> Result<(), Self::Error> {
        checked(call!(self.flash_erase(from, (to - from) as usize)))
    }

    fn write(&mut self, offset: u32, octets: &[u8]) -> Result<(), Self::Error> {
        checked(call!(self.flash_write(
            offset,
            octets.as_ptr(),
            octets.len()
        )))
    }
}

fn checked(worked: bool) -> Result<(), NorFlashErrorKind> {
    worked.then_some(()).ok_or(NorFlashErrorKind::Other)
}
