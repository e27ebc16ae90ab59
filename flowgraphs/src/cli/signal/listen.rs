//! `--device`: an SDR in the place of the file.

use std::thread;
use std::time::Duration;

use anyhow::anyhow;
use tiot_gateway::live::Clock;
use tiot_gateway::quantity::duration;
use tiot_gateway::site::sdr::{DeviceArgs, Sdr};
use tiot_protocol::Span;

use super::arguments::misfit;
use super::stream::Stream;
use crate::cli::failure::Failure;
use crate::cli::stop::Stop;
use crate::graphs::Source;
use crate::io::device::DeviceError;
use crate::io::plan::Plan;
use crate::io::sdr::{Connection, SdrSource, Switch};
use crate::io::spec::{Placement, Spec};

/// Nothing waits for a reply, and long reads cost less.
const LATENCY: Span = Span::millis(10);

/// The most that every SDR can do.
const SCAN_RATE: f64 = 2.4e6;

#[derive(clap::Args)]
#[command(next_help_heading = "Listening live")]
pub(super) struct Live {
    /// Listen to this SDR, as `tiot devices` names it, until Ctrl-C
    #[arg(long, value_name = "ARGS", conflicts_with_all = ["file", "format"])]
    device: Option<DeviceArgs>,
    /// Its gain in dB [default: the middle of its range]
    #[arg(
        long,
        value_name = "DB",
        conflicts_with = "file",
        allow_negative_numbers = true
    )]
    gain: Option<f64>,
    /// Its connector, such as RX2
    #[arg(long, value_name = "NAME", conflicts_with = "file")]
    antenna: Option<String>,
    /// How fast its crystal runs, in parts per million
    #[arg(long, conflicts_with = "file", allow_negative_numbers = true, value_parser = parse_ppm)]
    ppm: Option<f64>,
    /// Stop after this long, such as 30s
    #[arg(long, value_name = "DURATION", conflicts_with = "file", value_parser = duration)]
    duration: Option<Duration>,
}

fn parse_ppm(text: &str) -> Result<f64, &'static str> {
    let ppm = text.parse().ok().filter(|ppm: &f64| ppm.abs() <= 500.0);
    ppm.ok_or("it must be a number from -500 to 500")
}

impl Live {
    /// Opens the device for `specs`, and sees to it that the source ends when it should.
    pub(super) fn open(
        &self,
        specs: &[Spec],
        rate: Option<f64>,
        center: Option<f64>,
    ) -> Result<(Source, Stream), Failure> {
        if specs.is_empty() && center.is_none() {
            return Err(Failure::input(anyhow!(
                "the device must be told where to listen; pass --center"
            )));
        }
        let rate = rate.or(specs.is_empty().then_some(SCAN_RATE));
        let device = (self.device.clone()).ok_or_else(|| anyhow!("give a file or --device"))?;
        let mut sdr = Sdr::new(&device.driver.clone(), device);
        (sdr.rate, sdr.center, sdr.ppm) = (rate, center, self.ppm.unwrap_or(0.0));
        (sdr.rx.gain, sdr.rx.antenna) = (self.gain, self.antenna.clone());
        sdr.latency = LATENCY;

        let mut channels = Vec::new();
        for spec in specs {
            channels.push((spec.modem(), frequency(spec, center)?));
            if let Err(error) = spec.modem().demodulator(rate.unwrap_or(4e6)) {
                return Err(misfit(spec, center, error.into()));
            }
        }
        let plan = Plan::new(channels.iter().map(|(it, at)| (&**it, *at)), rate, center);
        plan.stream(plan.rate()).map_err(Failure::input)?;
        let switch = Switch::default();
        let mut connection = Connection::new(sdr, plan, false, switch.clone());
        let stream = match connection.open() {
            Ok(shape) => shape.rx,
            Err(error @ DeviceError::Unfit(_)) => return Err(Failure::input(error)),
            Err(error) => return Err(error.into()),
        };
        if let Some(time) = self.duration {
            let switch = switch.clone();
            thread::spawn(move || {
                thread::sleep(time);
                switch.stop();
            });
        }
        let own = switch.clone();
        Stop::calling(move || own.stop())?;
        let source = SdrSource::new(connection, stream.rate, Clock::start(), ());
        Ok((
            Source::sdr(source, switch),
            Stream::live(stream.rate, stream.center),
        ))
    }
}

fn frequency(spec: &Spec, center: Option<f64>) -> Result<f64, Failure> {
    match (spec.placement, center) {
        (Placement::Frequency(at) | Placement::Channel(at), _) => Ok(at),
        (Placement::Offset(offset), Some(center)) => Ok(center + offset),
        (Placement::Offset(_), None) => Err(Failure::input(anyhow!(
            "--phy {spec}: the device must be told where to listen; add freq= or channel=, \
             or pass --center"
        ))),
    }
}
