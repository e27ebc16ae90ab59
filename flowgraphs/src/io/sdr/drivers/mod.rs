//! Hands a device to its driver.

mod half_duplex;
mod seify;
mod streamer;

use tiot_gateway::site::sdr::{DeviceArgs, Sdr};

pub use self::seify::probe;
use crate::io::device::{DeviceError, Opened, Request};
use crate::io::plan::Plan;
use crate::io::zmq;

fn open_one(request: Request<'_>) -> Result<Opened, DeviceError> {
    match request.args.driver.as_str() {
        "zmq" => zmq::open(request),
        _ => self::seify::open(request),
    }
}

/// Checks a device's arguments without opening it.
pub(crate) fn check(args: &DeviceArgs) -> Result<(), DeviceError> {
    match args.driver.as_str() {
        "zmq" => zmq::check(args),
        _ => self::seify::arguments(args).map(drop),
    }
}

/// Opens an SDR's device, and the one that transmits for it.
pub(super) fn open(sdr: &Sdr, plan: &Plan, transmit: bool) -> Result<Opened, DeviceError> {
    let request = Request {
        args: &sdr.device,
        sdr,
        plan,
        receive: true,
        transmit: transmit && sdr.tx_device.is_none(),
    };
    let mut opened = open_one(request)?;
    if let Some(args) = sdr.tx_device.as_ref().filter(|_| transmit) {
        let second = open_one(Request {
            args,
            receive: false,
            transmit: true,
            ..request
        })?;
        let problem = || DeviceError::Unfit(format!("{args} cannot transmit"));
        opened.output = Some(second.output.ok_or_else(problem)?);
    }
    Ok(opened)
}
