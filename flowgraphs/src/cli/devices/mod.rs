//! `tiot devices`: lists SDRs, and explains what keeps one from being found.

mod advice;
mod host;

use std::fmt::Write as _;

use serde_json::json;
use tiot_gateway::site::sdr::DeviceArgs;

use super::failure::Failure;
use super::output::{print, print_json};
use crate::io::device::DeviceError;
use crate::io::sdr::probe;
use host::Host;

const EXAMPLES: &str = "\
Examples:
  tiot devices
  tiot devices driver=uhd,addr=192.168.10.2";

const NATIVE: [&str; 2] = ["driver=hackrf", "driver=rtlsdr"];
/// SoapySDR's drivers that look no further than this computer.
const LOCAL: [&str; 6] = [
    "driver=uhd,type=b200",
    "driver=airspy",
    "driver=bladerf",
    "driver=lime",
    "driver=sdrplay",
    "driver=tiot_virtual",
];

#[derive(clap::Subcommand)]
pub(super) enum Command {
    /// List the SDRs on this computer, and say what is missing to use them
    #[command(after_help = EXAMPLES)]
    Devices {
        /// Look only for devices that match, such as driver=uhd,addr=192.168.10.2
        #[arg(value_name = "ARGS")]
        only: Option<DeviceArgs>,
        /// Ask every SoapySDR driver, also those that search the network
        #[arg(long, conflicts_with = "only")]
        network: bool,
        /// Print one JSON object, with `devices` and `advice`
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub(super) fn run(self) -> Result<(), Failure> {
        let Self::Devices {
            only,
            network,
            json,
        } = self;
        let (mut found, mut advice) = (Vec::new(), Vec::new());
        for search in searches(only.as_ref(), network)? {
            match probe(search.as_ref()) {
                Ok(devices) => found.extend(devices),
                Err(error @ DeviceError::Unfit(_)) if only.is_some() => {
                    return Err(Failure::input(error));
                }
                Err(error) => {
                    let driver = search.as_ref().map_or("SoapySDR", |args| &args.driver);
                    advice.push(format!("The search by {driver} failed: {error}."));
                }
            }
        }
        // SoapySDR has loaded its modules by now.
        let driver = only.as_ref().map(|args| args.driver.as_str());
        advice.extend(advice::of(&Host::inspect(), driver, found.is_empty()));
        if found.is_empty() && only.is_none() && !network && cfg!(feature = "soapy") {
            advice.push("Networked devices, such as an N210, show with --network.".into());
        }

        if json {
            let entry = |(args, label): &(DeviceArgs, _)| json!({ "device": args.to_string(), "label": label });
            let devices: Vec<_> = found.iter().map(entry).collect();
            return print_json(&json!({ "devices": devices, "advice": advice }));
        }
        let mut text = String::new();
        for (args, label) in &found {
            let label: String = label.chars().filter(|c| !c.is_control()).collect();
            writeln!(text, "device = {:?}  # {label}", args.to_string())?;
        }
        if found.is_empty() {
            text += "No SDR was found.\n";
        }
        advice
            .iter()
            .try_for_each(|line| writeln!(text, "{line}"))?;
        print(&text)
    }
}

/// `None` stands for all of SoapySDR.
fn searches(only: Option<&DeviceArgs>, network: bool) -> Result<Vec<Option<DeviceArgs>>, Failure> {
    if only.is_some() {
        return Ok(vec![only.cloned()]);
    }
    let soapy = cfg!(feature = "soapy");
    let mut searches = Vec::new();
    for text in NATIVE
        .iter()
        .chain(LOCAL.iter().filter(|_| soapy && !network))
    {
        searches.push(Some(text.parse()?));
    }
    searches.extend((soapy && network).then_some(None));
    Ok(searches)
}
