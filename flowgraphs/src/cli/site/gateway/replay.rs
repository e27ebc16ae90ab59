//! `tiot gateway --replay`: recordings → receivers → gateway → ledger.

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use tiot_gateway::history::UnixTime;
use tiot_gateway::ledger::Store;
use tiot_gateway::live;
use tiot_gateway::site::Site;
use tracing::{info, warn};

use super::args::Args;
use crate::cli::access;
use crate::cli::failure::Failure;
use crate::cli::site::load::{Loaded, create_folder, log_radios, numbered};
use crate::cli::stop::Stop;
use crate::graphs::radios::Replay;
use crate::io::iq::{Overrides, Recording};
use crate::io::pcap;

impl Args {
    pub(super) fn run_replay(&self, Loaded { file, site, keys }: Loaded) -> Result<(), Failure> {
        let mut replay = self.open_recordings(&site)?;
        let tap = self.pcap.as_ref().map(|path| pcap::tap(path, &site, false));
        let tap = tap.transpose().map_err(Failure::input)?;
        let stop = Stop::soon()?;
        let mut store = Store::open(&self.data, &keys)?;
        let before = store.state().next_event();
        let epoch = UnixTime::from(replay.start());
        let site = numbered(&file, &store)?;
        let mut gateway = live::Replay::new(site, &mut store, keys, epoch, tap)?;
        while stop.check().is_ok()
            && let Some(heard) = replay.next_frame().map_err(Failure::input)?
        {
            gateway.hear(
                heard.time,
                heard.radio,
                heard.octets.as_deref(),
                heard.signal,
            )?;
        }

        let gateway = gateway.finish();
        log_radios(&gateway);
        info!(
            "{} events registered",
            store.state().next_event().0 - before.0
        );
        stop.check()?;
        if gateway.pending().count() > 0 {
            warn!(
                "the recordings lack the votes for {} more",
                gateway.pending().count()
            );
        }
        if self.listen.address.is_some() {
            let _server =
                access::serve(&self.listen, Some(&file), &self.data, store.reader(), None)?;
            stop.wait();
        }
        gateway
            .alarm()
            .map_or(Ok(()), |alarm| Err(anyhow!("{alarm}").into()))
    }

    fn open_recordings(&self, site: &Site) -> Result<Replay, Failure> {
        let names: Vec<_> = site
            .radios
            .iter()
            .map(|radio| radio.name.as_str())
            .collect();
        let bad = |problem: String| {
            Failure::input(anyhow!(
                "{problem} (the site's radios: {})",
                names.join(", ")
            ))
        };
        let mut recordings = Vec::<(_, _, _)>::new();
        for (name, path) in &self.replay {
            let id = site
                .find_radio(name)
                .ok_or_else(|| bad(format!("there is no radio {name:?}")))?;
            if recordings.iter().any(|(other, ..)| *other == id) {
                return Err(bad(format!("radio {name} is given two recordings")));
            }
            let recording = Recording::open(path, &Overrides::default());
            let recording = recording
                .with_context(|| format!("--replay {name}"))
                .map_err(Failure::input)?;
            recordings.push((id, &site.radios[id.0], recording));
        }
        if let Some(folder) = &self.record {
            create_folder(folder)?;
            let home = |path: &PathBuf| Some(path.canonicalize().ok()?.parent()?.to_owned());
            if self
                .replay
                .iter()
                .any(|(_, path)| home(path) == folder.canonicalize().ok())
            {
                return Err(Failure::input(anyhow!(
                    "--record would overwrite what --replay reads"
                )));
            }
        }
        Replay::new(recordings, self.record.as_deref()).map_err(Failure::input)
    }
}
