//! `tiot gateway`: radios → gateway → ledger → HTTP and MQTT.

use std::path::PathBuf;

use anyhow::anyhow;
use tiot_gateway::ledger::Store;
use tiot_gateway::live::Live;
use tiot_gateway::mqtt;
use tiot_gateway::site::{self, RadioId};
use tracing::{info, warn};

use super::reload::Watcher;
use super::{Failure, Loaded, check, create_folder, load, log_radios, numbered};
use crate::commands::Stop;
use crate::commands::access::{self, Listen};
use crate::sdr::rules::Regulator;
use crate::{link, pcap, sdr};

/// In the data folder.
const AIRTIME_FILE: &str = "airtime";

pub(super) const EXAMPLES: &str = "\
Examples:
  tiot gateway home/site.toml --data home/data

  tiot demo --once --record rec
  tiot gateway rec/site.toml --data again --replay lora=rec/lora.sigmf-meta \\
      --replay ble=rec/ble.sigmf-meta --replay sun-fsk=rec/sun-fsk.sigmf-meta \\
      --replay sun-oqpsk=rec/sun-oqpsk.sigmf-meta";

#[derive(clap::Args)]
pub(in crate::commands) struct Args {
    /// The site file, with its secret beside it
    site: PathBuf,
    /// The folder for the ledger
    #[arg(long, value_name = "DIR")]
    pub(super) data: PathBuf,
    #[command(flatten)]
    pub(super) listen: Listen,
    /// Take a radio's samples from a recording, and use no live radio. Repeat it for each radio.
    /// The gateway ends with the recordings, unless --listen is given
    #[arg(long, value_name = "RADIO=FILE", value_parser = radio_and_file)]
    pub(super) replay: Vec<(String, PathBuf)>,
    /// Write the samples that each radio hears to this folder, as SigMF
    #[arg(long, value_name = "DIR")]
    pub(super) record: Option<PathBuf>,
    /// Write all frames to this file or pipe as pcapng, or with - to standard output
    #[arg(long, value_name = "OUT")]
    pub(super) pcap: Option<PathBuf>,
}

fn radio_and_file(text: &str) -> Result<(String, PathBuf), &'static str> {
    let (radio, file) = text.split_once('=').ok_or("write it as RADIO=FILE")?;
    Ok((radio.to_owned(), file.into()))
}

impl Args {
    pub(super) fn run(self) -> Result<(), Failure> {
        let loaded = load(&self.site)?;
        if self.replay.is_empty() {
            self.run_live(loaded)
        } else {
            self.run_replay(loaded)
        }
    }

    fn run_live(&self, Loaded { file, site, keys }: Loaded) -> Result<(), Failure> {
        let file = &file;
        for warning in check(file, &site)? {
            warn!("{warning}");
        }
        if site::sdr::sdrs(file, &site)?.is_empty() && site::links::read(file, &site)?.is_empty() {
            return Err(Failure::input(anyhow!(
                "no radio has an [[sdr]] or a [[link]] in the site file; add one, or use --replay RADIO=FILE"
            )));
        }
        self.record.as_deref().map(create_folder).transpose()?;
        let store = Store::open(&self.data, &keys)?;
        let mut live = Live::new(numbered(file, site, &store)?, store, keys.clone());
        let (handle, reader) = (live.handle(), live.reader());
        Stop::calling({
            let handle = handle.clone();
            move || handle.stop()
        })?;

        if let Some(path) = &self.pcap {
            live.tap(pcap::tap(path, live.site(), true).map_err(Failure::input)?);
        }
        // SDRs and dongles are one installation, with one budget for each band.
        let permission = site::sdr::permission(file)?;
        let regulator =
            Regulator::stored(permission, &self.data.join(AIRTIME_FILE)).map_err(Failure::input)?;
        link::start(file, &mut live, &regulator).map_err(Failure::input)?;
        let _sdrs = sdr::start(file, &mut live, &regulator, self.record.as_deref())
            .map_err(Failure::input)?;
        report_idle_radios(&live);
        let _bridge = mqtt::start(
            file,
            live.site(),
            &keys,
            &self.data,
            reader.clone(),
            handle.clone(),
        )?;
        let _watcher = Watcher::start(file.clone(), live.site().clone(), handle.clone())?;
        let _server = access::serve(&self.listen, Some(file), &self.data, reader, Some(handle))?;

        info!("the gateway of {} is running", live.site().name);
        log_radios(&live.run()?);
        Ok(())
    }
}

/// A radio that nothing carries only strands its own devices.
fn report_idle_radios(live: &Live) {
    let problem = "no [[sdr]] or [[link]] carries it";
    for (id, radio) in (0..).map(RadioId).zip(&live.site().radios) {
        if !live.is_attached(id) {
            warn!("radio {}: {problem}", radio.name);
            live.port(id)
                .gauge()
                .update(|report| report.problem = Some(problem.into()));
        }
    }
}
