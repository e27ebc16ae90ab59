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
use tiot_protocol::{HandlerId, Value, ValueError};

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
    /// A value or a reason is empty or has over `TIOT_VALUE_SIZE - 1` octets.
    ValueLength = 12,
    /// A value or a reason has a control character.
    ValueControl = 13,
    /// The command has no value, or it is not of the kind that was asked for.
    NoValue = 14,
}

/// The octets of the longest value, with the zero that ends it.
pub const TIOT_VALUE_SIZE: usize = 33;
const _: () = assert!(TIOT_VALUE_SIZE == Value::MAX_OCTETS + 1);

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
    /// The command's number, for `tiot_done`, `tiot_fail` or `tiot_decline`.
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
        // SAFETY: the caller has ended it.
        let (handler, name) = handler
            .zip(unsafe { octets(name) })
            .ok_or(Status::NullPointer)?;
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

/// Like `tiot_report`, with a number: `units` with its last `places` digits after the point.
#[no_mangle]
pub extern "C" fn tiot_report_decimal(handler: u8, units: i32, places: u8) -> Status {
    report(handler, || Ok(Value::decimal(units, places)))
}

/// Like `tiot_report`, with a number as JSON writes it, `true` or `false`, or else text in UTF-8.
/// With `as_text` it is text whatever it looks like.
///
/// # Safety
///
/// `value` must be null or end in a zero.
#[no_mangle]
pub unsafe extern "C" fn tiot_report_value(
    handler: u8,
    value: *const c_char,
    as_text: bool,
) -> Status {
    // SAFETY: the caller has ended it.
    let spelling = unsafe { octets(value) };
    report(handler, || match spelling.ok_or(Status::NullPointer)? {
        text if as_text => Ok(Value::text(text)?),
        spelling => Ok(Value::parse(spelling)?),
    })
}

fn report(handler: u8, value: impl FnOnce() -> Result<Value, Status>) -> Status {
    with_device(|device| {
        Ok(device
            .report_value(HandlerId(handler), &value()?)
            .map(drop)?)
    })
}

/// # Safety
///
/// `text` must be null or end in a zero, and stay as it is while the result is used.
unsafe fn octets<'a>(text: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: it is not null, and the caller has ended it.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_bytes())
}

/// Says that the program asks for each command's value. Until then the node declines the commands
/// that have one. Call it after each `tiot_start`.
#[no_mangle]
pub extern "C" fn tiot_take_values() -> Status {
    with_device(|device| {
        device.take_values();
        Ok(())
    })
}

/// Copies a command's value into `spelling`, and ends it with a zero. `is_text` may be null.
///
/// # Safety
///
/// `spelling` must be null or have room for `TIOT_VALUE_SIZE` octets.
#[no_mangle]
pub unsafe extern "C" fn tiot_command_value(
    command: u32,
    spelling: *mut c_char,
    is_text: Option<&mut bool>,
) -> Status {
    with_device(|device| {
        let value = device
            .value(under_way(device, command)?)
            .ok_or(Status::NoValue)?;
        if spelling.is_null() {
            return Err(Status::NullPointer);
        }
        for (index, &octet) in value.as_bytes().iter().chain(&[0]).enumerate() {
            // SAFETY: the caller has room for the longest value and its zero.
            unsafe { spelling.add(index).write(octet as c_char) };
        }
        if let Some(is_text) = is_text {
            *is_text = value.is_text();
        }
        Ok(())
    })
}

/// Gives a command's value as `tiot_report_decimal` takes it, if it is a number that fits exactly.
#[no_mangle]
pub extern "C" fn tiot_command_decimal(
    command: u32,
    units: Option<&mut i32>,
    places: u8,
) -> Status {
    with_device(|device| {
        let (units, value) = (
            units.ok_or(Status::NullPointer)?,
            device.value(under_way(device, command)?),
        );
        *units = value
            .and_then(|it| it.to_decimal(places))
            .ok_or(Status::NoValue)?;
        Ok(())
    })
}

/// Whether an urgent command has come since this one. Decline it then, unless it has begun.
#[no_mangle]
pub extern "C" fn tiot_is_overtaken(command: u32) -> bool {
    let mut overtaken = false;
    with_device(|device| {
        overtaken = device.node().is_overtaken(under_way(device, command)?);
        Ok(())
    });
    overtaken
}

/// How many events since the start were registered without their values, because the gateway is
/// too old to take any.
#[no_mangle]
pub extern "C" fn tiot_dropped_values() -> u32 {
    let mut dropped = 0;
    with_device(|device| {
        dropped = device.node().dropped_values();
        Ok(())
    });
    dropped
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

/// Gives a command up without an event. The ledger closes it as declined.
#[no_mangle]
pub extern "C" fn tiot_decline(command: u32) -> Status {
    with_device(|device| Ok(device.decline(under_way(device, command)?).map(drop)?))
}

/// Like `tiot_decline`, for a command that was tried. The ledger closes it as failed, with the
/// `reason` unless that is null. If the reason is refused, the command stays under way.
///
/// # Safety
///
/// `reason` must be null or end in a zero.
#[no_mangle]
pub unsafe extern "C" fn tiot_fail(command: u32, reason: *const c_char) -> Status {
    with_device(|device| {
        // SAFETY: the caller has ended it.
        let reason = unsafe { octets(reason) }.map(Value::text).transpose()?;
        Ok(device
            .fail(under_way(device, command)?, reason.as_ref())
            .map(drop)?)
    })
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

impl From<ValueError> for Status {
    fn from(error: ValueError) -> Self {
        match error {
            ValueError::Length => Self::ValueLength,
            _ => Self::ValueControl,
        }
    }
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
