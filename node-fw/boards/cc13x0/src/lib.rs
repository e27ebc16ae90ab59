//! The tiot node for C programs. The library holds one node, in static memory.
#![no_std]

mod board;

use core::cell::UnsafeCell;
use core::ffi::{c_char, CStr};
use core::mem::MaybeUninit;
use core::sync::atomic::{AtomicBool, Ordering};

use embedded_storage::nor_flash::NorFlashErrorKind;
use tiot_node::{
    Action, Device, DeviceError, FireError, FlashError, Handlers, Provision, ProvisionError,
};
use tiot_protocol::HandlerId;

pub use board::{Board, Channel, PhyKind, TIOT_PAGE_SIZE};
use board::{Failed, Port};

/// How a call went. After any failure the node stays usable. A later version may add failures.
#[repr(u8)]
pub enum Status {
    /// It worked.
    Ok = 0,
    /// `tiot_start` has not succeeded, or an event was not taken because the flash cannot be read.
    NotStarted = 1,
    /// Another call is under way, in another task or below this interrupt.
    Busy = 2,
    /// A pointer is null.
    NullPointer = 3,
    /// There is no provisioning record.
    NoRecord = 4,
    /// The provisioning record is damaged.
    DamagedRecord = 5,
    /// The provisioning record or the flash is in a later format.
    Version = 6,
    /// The site gives the device no such handler.
    UnknownHandler = 7,
    /// No such command is under way.
    UnknownCommand = 8,
    /// The event was not taken, because too many wait for the gateway.
    Full = 9,
    /// The radio failed.
    Radio = 10,
    /// The flash failed or is too small. Nothing is sent or carried out until it works.
    Flash = 11,
}

/// What the program does next.
#[repr(u8)]
pub enum StepKind {
    /// Poll again after `sleep_us`, or as soon as the radio has a frame.
    Sleep = 0,
    /// Carry out `handler`, then call `tiot_done`. It is never given again, even after a reset.
    Command = 1,
    /// A reset came between this command and its `tiot_done`. Find out whether it was carried
    /// out, finish it if that is safe, and call `tiot_done`.
    Interrupted = 2,
}

/// The result of `tiot_poll`.
#[repr(C)]
pub struct Step {
    /// What to do.
    pub kind: StepKind,
    /// The command's handler.
    pub handler: u8,
    /// The command's number, for `tiot_done` or `tiot_decline`.
    pub command: u32,
    /// Up to a minute.
    pub sleep_us: u32,
}

/// Zeroed at first, so that it takes no flash.
struct State {
    /// `Some` once `device` has been written.
    handlers: Option<Handlers<'static>>,
    device: MaybeUninit<Device<Port, Port, Port>>,
}

struct Shared {
    busy: AtomicBool,
    state: UnsafeCell<State>,
}

// SAFETY: `busy` lets one caller at a time reach `state`.
unsafe impl Sync for Shared {}

static SHARED: Shared = Shared {
    busy: AtomicBool::new(false),
    state: UnsafeCell::new(State {
        handlers: None,
        device: MaybeUninit::uninit(),
    }),
};

fn locked(work: impl FnOnce(&mut State) -> Result<(), Status>) -> Status {
    if SHARED.busy.swap(true, Ordering::Acquire) {
        return Status::Busy;
    }
    // SAFETY: this caller holds `busy`.
    let outcome = work(unsafe { &mut *SHARED.state.get() });
    SHARED.busy.store(false, Ordering::Release);
    outcome.err().unwrap_or(Status::Ok)
}

fn with_device(work: impl FnOnce(&mut Device<Port, Port, Port>) -> Result<(), Status>) -> Status {
    locked(|state| {
        state.handlers.ok_or(Status::NotStarted)?;
        // SAFETY: `handlers` is set only after `device` is written.
        work(unsafe { state.device.assume_init_mut() })
    })
}

/// Starts the node, or starts it afresh as a reset would. `record` is the provisioning record,
/// or the page that begins with it.
///
/// # Safety
///
/// The board and the `length` octets at `record` must stay unchanged for as long as the node is
/// used, and the board's functions must do as described.
#[no_mangle]
pub unsafe extern "C" fn tiot_start(
    board: *const Board,
    record: *const u8,
    length: usize,
) -> Status {
    locked(|state| {
        state.handlers = None;
        if board.is_null() || record.is_null() {
            return Err(Status::NullPointer);
        }
        // SAFETY: neither is null, and the caller keeps both.
        let (mut port, record) =
            unsafe { (Port(&*board), core::slice::from_raw_parts(record, length)) };
        let (provision, handlers) = Provision::parse(record).map_err(|error| match error {
            ProvisionError::Missing => Status::NoRecord,
            ProvisionError::Version(_) => Status::Version,
            _ => Status::DamagedRecord,
        })?;
        state
            .device
            .write(Device::new(&provision, port, port, port, &mut port));
        state.handlers = Some(handlers);
        Ok(())
    })
}

/// Finds the number of the handler that has this name in the site file.
///
/// # Safety
///
/// `name` must be null or end in a zero.
#[no_mangle]
pub unsafe extern "C" fn tiot_find_handler(
    name: *const c_char,
    handler: Option<&mut u8>,
) -> Status {
    locked(|state| {
        let handlers = state.handlers.ok_or(Status::NotStarted)?;
        let handler = handler
            .filter(|_| !name.is_null())
            .ok_or(Status::NullPointer)?;
        // SAFETY: it is not null, and the caller has ended it.
        let name = unsafe { CStr::from_ptr(name) }.to_bytes();
        *handler = handlers.find(name).ok_or(Status::UnknownHandler)?.0;
        Ok(())
    })
}

/// Reports an event that happened by itself. On success it is in flash, and will reach the
/// ledger exactly once. After `TIOT_STATUS_FLASH` it is still held, so do not report it again.
#[no_mangle]
pub extern "C" fn tiot_report(handler: u8) -> Status {
    with_device(|device| Ok(device.report(HandlerId(handler)).map(drop)?))
}

/// Does a piece of the protocol's work, and says what the program should do. Call it in a loop.
#[no_mangle]
pub extern "C" fn tiot_poll(step: Option<&mut Step>) -> Status {
    with_device(|device| {
        let step = step.ok_or(Status::NullPointer)?;
        let (kind, action, sleep_us) = match device.poll()? {
            tiot_node::Step::Sleep(span) => (StepKind::Sleep, None, span.0 as u32),
            tiot_node::Step::Command(action) => (StepKind::Command, Some(action), 0),
            tiot_node::Step::Interrupted(action) => (StepKind::Interrupted, Some(action), 0),
        };
        let (handler, command) = action.map_or((0, 0), |a| (a.handler.0, a.number.0));
        *step = Step {
            kind,
            handler,
            command,
            sleep_us,
        };
        Ok(())
    })
}

/// Reports that a command has been carried out, however much later.
#[no_mangle]
pub extern "C" fn tiot_done(command: u32) -> Status {
    with_device(|device| Ok(device.done(under_way(device, command)?).map(drop)?))
}

/// Gives a command up, which frees its place. No event is reported.
#[no_mangle]
pub extern "C" fn tiot_decline(command: u32) -> Status {
    with_device(|device| Ok(device.decline(under_way(device, command)?).map(drop)?))
}

fn under_way(device: &Device<Port, Port, Port>, command: u32) -> Result<Action, Status> {
    let mut actions = device.node().under_way().iter().copied();
    let found = actions.find(|action| action.number.0 == command);
    found.ok_or(Status::UnknownCommand)
}

/// Whether the gateway has welcomed the device since it started.
#[no_mangle]
pub extern "C" fn tiot_has_joined() -> bool {
    let mut joined = false;
    with_device(|device| {
        joined = device.node().has_joined();
        Ok(())
    });
    joined
}

impl From<DeviceError<Failed, NorFlashErrorKind>> for Status {
    fn from(error: DeviceError<Failed, NorFlashErrorKind>) -> Self {
        match error {
            DeviceError::Radio(Failed) => Self::Radio,
            DeviceError::Flash(FlashError::Version) => Self::Version,
            DeviceError::Flash(_) => Self::Flash,
            DeviceError::Refused(FireError::Full) => Self::Full,
            DeviceError::Refused(FireError::UnknownHandler) => Self::UnknownHandler,
            DeviceError::Refused(_) => Self::NotStarted,
        }
    }
}

/// Nothing in the library leads here, which `scripts/firmware` checks.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    extern "C" {
        fn abort() -> !;
    }
    // SAFETY: the C library's `abort` has no conditions.
    unsafe { abort() }
}
