//! HackRF and RTL-SDR through seify's own drivers, and all else through its SoapySDR driver.

use std::time::{Duration, Instant};

use seify::Direction::{self, Rx, Tx};
use seify::{
    AgcControl, AntennaControl, Args, BandwidthControl, DynDevice, DynRxStreamer, DynTxStreamer,
    Error, FrequencyControl, GainControl, SampleRateControl,
};
use tiot_blocks::Complex32;
use tiot_gateway::site::sdr::{DeviceArgs, Path};

use super::half_duplex::{self, Antenna};
use super::{DeviceError, Input, Opened, Output, Read, Request};
use crate::sdr::Stream;

/// A device that takes no sample for this long is broken.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);
/// UHD's default of 16 USB transfers would hold only 4 ms of the small packets that we ask for.
const B200_TRANSFERS: &str = "256";

pub(super) struct Receiver {
    pub streamer: DynRxStreamer,
    transfer: usize,
}

pub(super) struct Transmitter {
    pub streamer: DynTxStreamer,
    mtu: usize,
}

/// One direction of an open device.
#[derive(Clone)]
pub(super) struct Side {
    device: DynDevice,
    direction: Direction,
    frontend: usize,
    settings: Path,
}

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

fn with(mut args: Args, (key, value): (impl Into<String>, impl Into<String>)) -> Args {
    args.set(key, value);
    args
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

fn is_native(driver: &str) -> bool {
    matches!(driver, "hackrf" | "rtlsdr")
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

impl Side {
    fn receiver(self, request: Request<'_>) -> Result<Antenna<Receiver>, DeviceError> {
        let stream = self.tune(request)?;
        let make = |args| self.device.rx_streamer_with_args(&[self.frontend], args);
        let mut streamer = make(Args::new()).map_err(failed)?;
        // UHD hands over whole packets, which by default last up to 2 ms. An N210 cannot make
        // them longer than its default, so they are only ever shortened.
        let wanted = crate::sdr::source::read_size(request.sdr, stream.rate);
        if streamer.mtu().map_err(failed)? > wanted && !is_native(&request.args.driver) {
            drop(streamer);
            streamer = make(with(Args::new(), ("spp", wanted.to_string()))).map_err(failed)?;
        }
        let transfer = streamer.mtu().map_err(failed)?;
        Ok(Antenna {
            port: Receiver { streamer, transfer },
            side: self,
            stream,
        })
    }

    fn transmitter(self, request: Request<'_>) -> Result<Antenna<Transmitter>, DeviceError> {
        let stream = self.tune(request)?;
        let streamer = self.device.tx_streamer(&[self.frontend]).map_err(failed)?;
        let mtu = streamer.mtu().map_err(failed)?.max(1);
        Ok(Antenna {
            port: Transmitter { streamer, mtu },
            side: self,
            stream,
        })
    }

    fn set_rate(&self, request: Request<'_>) -> Result<(), DeviceError> {
        let (device, direction, frontend) = (&self.device, self.direction, self.frontend);
        // SoapySDR's drivers round by themselves. A B200 lists only the rates of its present master
        // clock, but makes others too.
        let mut rate = request.plan.rate().round();
        if let Ok(range) = device.get_sample_rate_range(direction, frontend) {
            rate = rate.max(range.min());
            // The channels may still fit an RTL-SDR's highest rate.
            if request.sdr.rate.is_none() && is_native(&request.args.driver) {
                rate = rate.min(range.max());
            }
        }
        (device.set_sample_rate(direction, frontend, rate)).map_err(failed)
    }

    /// Applies all settings but the rate, and gives the stream that the device really has.
    fn tune(&self, request: Request<'_>) -> Result<Stream, DeviceError> {
        let (device, direction, frontend) = (&self.device, self.direction, self.frontend);
        let rate = device.sample_rate(direction, frontend).map_err(failed)?;
        let crystal = 1.0 + request.sdr.ppm * 1e-6 * f64::from(request.receive);
        let wanted = (request.plan.stream(rate)?.center / crystal).round();
        if let Some(name) = &self.settings.antenna {
            self.select(name)?;
        }
        (device.set_frequency(direction, frontend, wanted, Args::new())).map_err(failed)?;
        let tuned = device.frequency(direction, frontend).map_err(failed)?;
        // UHD tunes to the nearest frequency that it has, without an error.
        let error = (tuned - wanted).abs();
        if error.is_nan() || error > rate / 100.0 {
            return Err(DeviceError::Unfit(format!(
                "the device cannot tune to {} MHz; it went to {} MHz",
                wanted / 1e6,
                tuned / 1e6
            )));
        }
        // Not every device has a filter that can be set. A B200's starts wide open.
        if let Ok(range) = device.get_bandwidth_range(direction, frontend)
            && let Some(width) = range.at_least(rate)
        {
            (device.set_bandwidth(direction, frontend, width)).map_err(failed)?;
        }
        // A gain that follows one channel's bursts would spoil the others'.
        if device.agc_available(direction, frontend).unwrap_or(false) {
            (device.set_agc_enabled(direction, frontend, false)).map_err(failed)?;
        }
        self.set_gain()?;
        Ok(Stream {
            rate: rate * crystal,
            center: tuned * crystal,
        })
    }

    fn select(&self, name: &str) -> Result<(), DeviceError> {
        let (device, direction, frontend) = (&self.device, self.direction, self.frontend);
        let names = device.antennas(direction, frontend).map_err(failed)?;
        let same = |known: &&String| known.eq_ignore_ascii_case(name.trim());
        let known = names.iter().find(same).ok_or_else(|| {
            let (key, names) = (self.key("antenna"), names.join(", "));
            DeviceError::Unfit(format!("{key} cannot be {name:?}; the device has {names}"))
        })?;
        (device.set_antenna(direction, frontend, known)).map_err(failed)
    }

    /// Sets the user's gain, or else the middle of the range.
    pub fn set_gain(&self) -> Result<(), DeviceError> {
        let (device, direction, frontend) = (&self.device, self.direction, self.frontend);
        let range = device.gain_range(direction, frontend).map_err(failed)?;
        let (least, most) = (range.min(), range.max());
        let gain = self.settings.gain.unwrap_or((least + most) / 2.0);
        if !(least..=most).contains(&gain) {
            let key = self.key("gain");
            let problem = format!("{key} cannot be {gain}; the device has {least} to {most} dB");
            return Err(DeviceError::Unfit(problem));
        }
        (device.set_gain(direction, frontend, range.closest(gain))).map_err(failed)
    }

    fn key(&self, name: &str) -> String {
        match self.direction {
            Rx => name.to_owned(),
            Tx => format!("tx_{name}"),
        }
    }
}

impl Input for Receiver {
    fn read(&mut self, samples: &mut [Complex32], timeout: Duration) -> Result<Read, DeviceError> {
        let room = samples.len();
        match (self.streamer).read(&mut [samples], timeout.as_micros() as i64) {
            Ok(count) => Ok(Read::Samples(count.min(room))),
            Err(Error::Timeout) => Ok(Read::Samples(0)),
            Err(Error::Overrun) => Ok(Read::Overflow),
            Err(error) => Err(failed(error)),
        }
    }

    fn transfer(&self) -> usize {
        self.transfer
    }
}

impl Output for Transmitter {
    fn write(&mut self, mut samples: &[Complex32], end_of_burst: bool) -> Result<(), DeviceError> {
        let mut progress = Instant::now();
        while !samples.is_empty() {
            // Some drivers take one packet at most, and would end the burst with it.
            let part = &samples[..samples.len().min(self.mtu)];
            let last = end_of_burst && part.len() == samples.len();
            let timeout = WRITE_TIMEOUT.as_micros() as i64;
            match self.streamer.write(&[part], None, last, timeout) {
                Ok(count @ 1..) => {
                    samples = &samples[count.min(part.len())..];
                    progress = Instant::now();
                }
                Ok(0) | Err(Error::Timeout | Error::Underrun) => {
                    if progress.elapsed() >= WRITE_TIMEOUT {
                        return Err(DeviceError::Failed("it takes no samples".into()));
                    }
                }
                Err(error) => return Err(failed(error)),
            }
        }
        Ok(())
    }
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

pub(super) fn failed(error: Error) -> DeviceError {
    match error {
        Error::OutOfRange { name, range, value } => DeviceError::Unfit(format!(
            "the device's {name} cannot be {value}; it has {} to {}",
            range.min(),
            range.max()
        )),
        other => DeviceError::Failed(one_line(&other)),
    }
}

/// UHD's messages have several lines, and seify wraps them twice.
fn one_line(error: &Error) -> String {
    let text = error.to_string();
    let inner = (text.strip_prefix("driver error (Soapy (")).and_then(|it| it.strip_suffix("))"));
    let words: Vec<_> = inner.unwrap_or(&text).split_whitespace().collect();
    words.join(" ")
}
