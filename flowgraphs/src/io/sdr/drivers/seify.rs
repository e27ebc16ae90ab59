//! HackRF and RTL-SDR through seify's own drivers, and all else through its SoapySDR driver.

use seify::Direction::{Rx, Tx};
use seify::{Args, DynDevice, Error};
use tiot_gateway::site::sdr::{DeviceArgs, Path};

use super::half_duplex;
use super::streamer::{Side, failed, is_native, one_line, with};
use crate::io::device::{DeviceError, Opened, Request};

/// UHD's default of 16 USB transfers would hold only 4 ms of the small packets that we ask for.
const B200_TRANSFERS: &str = "256";

/// The devices that match `args`, or with `None` all that any driver finds, also on the network.
/// Each comes with its label.
pub fn probe(args: Option<&DeviceArgs>) -> Result<Vec<(DeviceArgs, String)>, DeviceError> {
    let mut filter = args.map(arguments).transpose()?.unwrap_or_default();
    let found = if args.is_some_and(|args| is_native(&args.driver)) {
        seify::enumerate_with_args(filter)
    } else {
        // Unlike its opening, seify's search hands `driver` to SoapySDR as it is.
        if let Some(driver) = filter.remove("soapy_driver") {
            filter.set("driver", driver);
        }
        search_soapy(&filter)
    };
    Ok(found.map_err(failed)?.iter().map(describe).collect())
}

#[cfg(feature = "soapy")]
fn search_soapy(filter: &Args) -> Result<Vec<Args>, Error> {
    seify::impls::Soapy::probe(filter)
}

#[cfg(not(feature = "soapy"))]
fn search_soapy(_: &Args) -> Result<Vec<Args>, Error> {
    Ok(Vec::new())
}

/// The fewest arguments that name a device that was found, and its label.
fn describe(found: &Args) -> (DeviceArgs, String) {
    let get = |key: &str| found.map().get(key).filter(|value| !value.is_empty());
    let keep = |key: &str| Some((key.to_owned(), get(key)?.clone()));
    let mut args = DeviceArgs {
        driver: get("driver").cloned().unwrap_or_default(),
        keys: (["type", "addr", "uri", "remote", "air", "serial"].into_iter())
            .filter_map(keep)
            .collect(),
    };
    match (args.driver.as_str(), get("soapy_driver")) {
        (_, Some(name)) if is_native(name) || name != &name.to_lowercase() => {
            args.keys.extend(keep("soapy_driver"));
        }
        (_, Some(name)) => args.driver.clone_from(name),
        ("hackrf", None) => {
            let serial = found.get::<u128>("serial").unwrap_or(0);
            args.keys.insert("serial".into(), format!("{serial:x}"));
        }
        // Most RTL-SDRs leave the factory with this serial number.
        (_, None) if get("serial").is_none_or(|serial| serial == "00000001") => {
            args.keys = keep("index").into_iter().collect();
        }
        _ => {}
    }
    let label = ["label", "product", "description"]
        .into_iter()
        .find_map(get);
    (args, label.cloned().unwrap_or_default())
}

/// The arguments as seify wants them.
pub(super) fn arguments(device: &DeviceArgs) -> Result<Args, DeviceError> {
    let unfit = |problem: &str| Err(DeviceError::Unfit(format!("{device}: {problem}")));
    let (mut args, driver) = (device.keys.iter().fold(Args::new(), with), &device.driver);
    if let ("hackrf", Some(serial)) = (driver.as_str(), device.keys.get("serial")) {
        // hackrf_info prints it in hexadecimal, and seify reads it in decimal.
        match u128::from_str_radix(serial.trim_start_matches("0x"), 16) {
            Ok(serial) => args.set("serial", serial.to_string()),
            Err(_) => return unfit("a HackRF's serial number is hexadecimal"),
        };
    }
    if is_native(driver) {
        return Ok(with(args, ("driver", driver)));
    } else if driver != "soapy" {
        args.set("soapy_driver", driver);
    } else if !device.keys.contains_key("soapy_driver") {
        return unfit("say which of SoapySDR's drivers with soapy_driver=");
    }
    if !cfg!(feature = "soapy") {
        return unfit(
            "this tiot was built without SoapySDR, and drives only hackrf, rtlsdr and zmq; \
             install libsoapysdr-dev and build it with --features soapy",
        );
    }
    Ok(with(args, ("driver", "soapy")))
}

pub(super) fn open(request: Request<'_>) -> Result<Opened, DeviceError> {
    let mut args = arguments(request.args)?;
    let is_b200 = args.map().get("type").is_some_and(|kind| kind == "b200");
    if is_b200 && !args.map().contains_key("num_recv_frames") {
        args.set("num_recv_frames", B200_TRANSFERS);
    }
    let device = DynDevice::from_args(args).map_err(|error| unopened(request.args, &error))?;
    let side = |direction, wanted: bool, settings: &Path| {
        let count = device.num_channels(direction).map_err(failed)?;
        // The number is that of the first device's front end.
        let frontend = request.sdr.frontend * usize::from(request.receive);
        if wanted && (1..=frontend).contains(&count) {
            let problem = format!("the device has no frontend {frontend}; it has {count}, from 0");
            return Err(DeviceError::Unfit(problem));
        }
        Ok((wanted && count > 0).then(|| Side {
            device: device.clone(),
            direction,
            frontend,
            settings: settings.clone(),
        }))
    };
    let rx = side(Rx, request.receive, &request.sdr.rx)?;
    let tx = side(Tx, request.transmit, &request.sdr.tx)?;
    // On a B200 either rate can move the master clock, so both are set before one is read.
    for side in rx.iter().chain(&tx) {
        side.set_rate(request)?;
    }
    let rx = rx.map(|side| side.receiver(request)).transpose()?;
    let tx = tx.map(|side| side.transmitter(request)).transpose()?;
    if tx.is_some() && !device.full_duplex().map_err(failed)? {
        return half_duplex::share(rx, tx);
    }
    let mut opened = Opened::default();
    if let Some(mut tx) = tx {
        tx.port.streamer.activate().map_err(failed)?;
        opened.output = Some((Box::new(tx.port), tx.stream));
    }
    if let Some(mut rx) = rx {
        rx.port.streamer.activate().map_err(failed)?;
        opened.input = Some((Box::new(rx.port), rx.stream));
    }
    Ok(opened)
}

fn unopened(args: &DeviceArgs, error: &Error) -> DeviceError {
    // SoapySDR's words for a driver that no module has registered.
    if error.to_string().contains("make() no match") {
        let driver = args.keys.get("soapy_driver").unwrap_or(&args.driver);
        return DeviceError::Unfit(format!(
            "SoapySDR has no driver {driver:?}; check the name, or install its module, \
             such as soapysdr-module-uhd"
        ));
    }
    let cause = one_line(error);
    DeviceError::Failed(format!("cannot open {args}: {cause}; try `tiot devices`"))
}
