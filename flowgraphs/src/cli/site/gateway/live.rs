//! `tiot gateway`: radios → gateway → ledger → HTTP and MQTT.

use anyhow::anyhow;
use tiot_gateway::ledger::Store;
use tiot_gateway::live::Live;
use tiot_gateway::mqtt;
use tiot_gateway::site::{self, RadioId};
use tracing::{info, warn};

use super::args::Args;
use super::reload::Reloader;
use crate::cli::access;
use crate::cli::failure::Failure;
use crate::cli::site::load::{Loaded, check, create_folder, log_radios, numbered};
use crate::cli::stop::Stop;
use crate::graphs::radios::sdrs;
use crate::io::sdr::rules::Regulator;
use crate::io::{links, pcap};

/// In the data folder.
const AIRTIME_FILE: &str = "airtime";

impl Args {
    pub(super) fn run_live(&self, Loaded { file, site, keys }: Loaded) -> Result<(), Failure> {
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
        let mut live = Live::with_log(numbered(file, &store)?, store, keys.clone());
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
        links::start(file, &mut live, &regulator).map_err(Failure::input)?;
        let _sdrs = sdrs::start(file, &mut live, &regulator, self.record.as_deref())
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
        let _reloader = Reloader::start(file.clone(), live.site().clone(), handle.clone())?;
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
