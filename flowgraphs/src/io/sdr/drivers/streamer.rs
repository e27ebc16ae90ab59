//! One direction of a seify device: its tuning and its stream.

use std::time::{Duration, Instant};

use seify::Direction::{self, Rx, Tx};
use seify::{
    AgcControl, AntennaControl, Args, BandwidthControl, DynDevice, DynRxStreamer, DynTxStreamer,
    Error, FrequencyControl, GainControl, SampleRateControl,
};
use tiot_blocks::Complex32;
use tiot_gateway::site::sdr::Path;

use crate::io::device::{DeviceError, Input, Output, Read, Request, read_size};
use crate::io::plan::Stream;

/// A device that takes no sample for this long is broken.
const WRITE_TIMEOUT: Duration = Duration::from_secs(1);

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
    pub device: DynDevice,
    pub direction: Direction,
    pub frontend: usize,
    pub settings: Path,
}

/// One direction, tuned but not yet running.
pub(super) struct Antenna<T> {
    pub port: T,
    pub side: Side,
    pub stream: Stream,
}

impl Side {
    pub fn receiver(self, request: Request<'_>) -> Result<Antenna<Receiver>, DeviceError> {
        let stream = self.tune(request)?;
        let make = |args| self.device.rx_streamer_with_args(&[self.frontend], args);
        let mut streamer = make(Args::new()).map_err(failed)?;
        // UHD hands over whole packets, which by default last up to 2 ms. An N210 cannot make
        // them longer than its default, so they are only ever shortened.
        let wanted = read_size(request.sdr, stream.rate);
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

    pub fn transmitter(self, request: Request<'_>) -> Result<Antenna<Transmitter>, DeviceError> {
        let stream = self.tune(request)?;
        let streamer = self.device.tx_streamer(&[self.frontend]).map_err(failed)?;
        let mtu = streamer.mtu().map_err(failed)?.max(1);
        Ok(Antenna {
            port: Transmitter { streamer, mtu },
            side: self,
            stream,
        })
    }

    pub fn set_rate(&self, request: Request<'_>) -> Result<(), DeviceError> {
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

pub(super) fn is_native(driver: &str) -> bool {
    matches!(driver, "hackrf" | "rtlsdr")
}

pub(super) fn with(mut args: Args, (key, value): (impl Into<String>, impl Into<String>)) -> Args {
    args.set(key, value);
    args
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
pub(super) fn one_line(error: &Error) -> String {
    let text = error.to_string();
    let inner = (text.strip_prefix("driver error (Soapy (")).and_then(|it| it.strip_suffix("))"));
    let words: Vec<_> = inner.unwrap_or(&text).split_whitespace().collect();
    words.join(" ")
}
