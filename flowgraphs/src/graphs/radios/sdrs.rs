//! Joins a site's SDRs to its gateway.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Context;
use tiot_gateway::live::{Handle, Live, Port, Signal, Transmitter};
use tiot_gateway::site::sdr::{self, DeviceArgs, Sdr};
use tiot_gateway::site::{RadioId, Site, SiteError, SiteFile};
use tiot_protocol::{Frame, Span};

use super::station::{self, Channel, Event, Radio, Station};
use crate::io::plan::Misfit;
use crate::io::sdr::drivers;
use crate::io::sdr::rules::{self, Forbidden, Regulator};

/// How long the start waits for the devices. A USRP that loads its FPGA comes up later.
const OPENING: Duration = Duration::from_secs(10);

/// A gateway's SDRs, which run until they are dropped.
pub struct Sdrs {
    _stations: Vec<Station>,
}

/// Checks the site's region and SDRs, and gives warnings.
pub fn warnings(file: &SiteFile, site: &Site) -> Result<Vec<String>, SiteError> {
    let (permission, sdrs) = (sdr::permission(file)?, sdr::sdrs(file, site)?);
    let mut warnings = Vec::new();
    if !permission.transmit && !sdrs.is_empty() {
        warnings.push(format!("{}, so no device can join", Forbidden::Off));
    }
    warnings.extend(
        permission
            .region
            .map_or_else(Vec::new, |region| rules::warnings(region, site)),
    );
    for sdr in &sdrs {
        let problems = crate::io::zmq::check_sdr(sdr)
            .and_then(|()| Ok(problems(sdr, site, permission.transmit)?));
        let problems = problems.map_err(|problem| SiteError {
            path: Some(file.path().to_owned()),
            line: None,
            message: format!("SDR {}: {problem}", sdr.name),
        })?;
        warnings.extend(problems.iter().map(|it| format!("SDR {}: {it}", sdr.name)));
    }
    Ok(warnings)
}

/// A device that this build lacks is only a warning, since another build may run the site.
fn problems(sdr: &Sdr, site: &Site, transmit: bool) -> Result<Vec<String>, Misfit> {
    let plan = station::plan(sdr, sdr.radios.iter().map(|id| &site.radios[id.0]));
    let stream = plan.stream(plan.rate())?;
    let refusals = sdr.devices().filter_map(|args| drivers::check(args).err());
    let mut problems: Vec<_> = refusals.map(|error| error.to_string()).collect();
    // Samples from another program have no DC offset of ours to avoid.
    if !plan.is_clear(stream) && sdr.device.driver != "zmq" {
        problems.push(format!(
            "at {} MS/s around {} MHz a channel lies on DC or at the stream's edge, which costs \
             sensitivity; leave rate and center out, or raise the rate",
            stream.rate / 1e6,
            stream.center / 1e6
        ));
    }
    problems.extend(sdr.devices().filter(|args| broadcasts(args)).map(|args| {
        format!(
            "UHD will search the network for {args} at every opening; add type=b200 for a B200 \
             or B210, which also gets it more USB buffers, or addr= for a networked USRP"
        )
    }));
    let alone = match driver(&sdr.device) {
        _ if !transmit || sdr.tx_device.is_some() => None,
        "rtlsdr" => Some("an RTL-SDR cannot transmit; name a tx_device for it"),
        "hackrf" => Some(
            "a HackRF must turn round over USB, and will likely miss the replies that follow its \
             packets; receive with another device, and name the HackRF as its tx_device",
        ),
        _ => None,
    };
    problems.extend(alone.map(str::to_owned));
    Ok(problems)
}

fn driver(args: &DeviceArgs) -> &str {
    args.keys.get("soapy_driver").unwrap_or(&args.driver)
}

/// Whether UHD is told neither an address nor a type of USB device.
fn broadcasts(args: &DeviceArgs) -> bool {
    let kind = args.keys.get("type").map(String::as_str);
    let placed = |key: &String| key.contains("addr") || key == "resource";
    driver(args) == "uhd"
        && !matches!(kind, Some("b200" | "b100" | "usrp1"))
        && !args.keys.keys().any(placed)
}

/// Attaches the site's SDRs to its gateway.
pub fn start(
    file: &SiteFile,
    live: &mut Live,
    regulator: &Regulator,
    record: Option<&Path>,
) -> anyhow::Result<Sdrs> {
    let mut stations = Vec::new();
    for sdr in sdr::sdrs(file, live.site())? {
        let (name, ids) = (format!("SDR {}", sdr.name), sdr.radios.clone());
        let channel = |&id: &RadioId| {
            let (radio, port, handle) = (&live.site().radios[id.0], live.port(id), live.handle());
            Channel {
                radio: radio.clone(),
                permit: regulator.permit(radio),
                gauge: port.gauge().clone(),
                listener: Box::new(move |event| pass_on(event, id, &port, &handle)),
            }
        };
        let channels = ids.iter().map(channel).collect();
        let station = Station::start(sdr, channels, live.clock(), record).context(name.clone())?;
        for (id, radio) in ids.into_iter().zip(station.radios()) {
            live.attach(id, radio)?;
        }
        stations.push((name, station));
    }
    let deadline = Instant::now() + OPENING;
    let settled = |(name, station): (String, Station)| {
        let time = deadline.saturating_duration_since(Instant::now());
        station.settle(time).context(name).map(|()| station)
    };
    Ok(Sdrs {
        _stations: stations
            .into_iter()
            .map(settled)
            .collect::<Result<_, _>>()?,
    })
}

fn pass_on(event: Event, radio: RadioId, port: &Port, gateway: &Handle) {
    match event {
        Event::Frame(heard) => {
            let mut signal = Signal::default();
            (signal.snr_db, signal.cfo_hz) = (Some(heard.snr_db), Some(heard.cfo_hz));
            port.heard(heard.octets, signal);
        }
        Event::Corrupt => port.corrupt(),
        // A gateway that is too busy for this keeps the old figures until the next change.
        Event::Latency(new) => {
            drop(gateway.call(move |gateway, _| gateway.set_latency(radio, new.send, new.receive)));
        }
    }
}

impl Transmitter for Radio {
    fn latency(&self) -> Span {
        let latency = Radio::latency(self);
        latency.send.max(latency.receive)
    }

    fn send(&mut self, frames: Vec<(tiot_protocol::Instant, Frame)>) {
        // Nodes time their slots from the packet, so a late one is of use until the retry is due.
        let patience = Radio::latency(self).receive + Span::millis(50);
        Radio::send(self, frames, patience);
    }
}
