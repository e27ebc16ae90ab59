//! `tiot gateway --replay`: recordings → receivers → gateway → ledger.

use std::path::PathBuf;

use anyhow::{Context, anyhow};
use tiot_gateway::engine::{Gateway, Setup};
use tiot_gateway::history::UnixTime;
use tiot_gateway::ledger::Store;
use tiot_gateway::live::{Traffic, log};
use tiot_gateway::site::Site;
use tiot_protocol::{Instant, Span};
use tracing::{info, warn};

use super::args::Args;
use crate::cli::access;
use crate::cli::failure::Failure;
use crate::cli::site::load::{Loaded, create_folder, log_radios, numbered};
use crate::cli::stop::Stop;
use crate::graphs::radios::{Heard, Replay};
use crate::io::iq::{Overrides, Recording};
use crate::io::pcap;

impl Args {
    pub(super) fn run_replay(&self, Loaded { file, site, keys }: Loaded) -> Result<(), Failure> {
        let mut replay = self.open_recordings(&site)?;
        let tap = self.pcap.as_ref().map(|path| pcap::tap(path, &site, false));
        let mut tap = tap.transpose().map_err(Failure::input)?;
        let stop = Stop::soon()?;
        let mut store = Store::open(&self.data, &keys)?;
        let before = store.state().next_event();
        let epoch = UnixTime::from(replay.start());
        let setup = Setup {
            site: numbered(&file, site.clone(), &store)?,
            keys,
            state: store.state().clone(),
            journal: store.journal()?,
            archive: Box::new(store.reader()),
            epoch,
            latency: Span::ZERO,
        };
        // The recorded nodes have had their answers already, so nothing is transmitted.
        let mut gateway = Gateway::new(setup, Instant(0));
        settle(&mut gateway, &mut store, Instant(0))?;
        while stop.check().is_ok()
            && let Some(heard) = replay.next_frame().map_err(Failure::input)?
        {
            let Heard {
                time,
                radio,
                octets,
                signal,
            } = heard;
            // A schedule may have fired since the last frame.
            settle(&mut gateway, &mut store, time)?;
            if let Some((tap, octets)) = tap.as_mut().zip(octets.as_ref()) {
                tap(Traffic {
                    radio: &site.radios[radio.0],
                    time: UnixTime(epoch.0.saturating_add(time.0)),
                    signal: Some(signal),
                    octets,
                });
            }
            match octets {
                Some(octets) => gateway.handle_frame(time, radio, &octets),
                None => gateway.handle_corrupt_frame(radio),
            }
            settle(&mut gateway, &mut store, time)?;
        }

        drop(tap);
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

/// Makes all that the gateway has decided durable.
fn settle(gateway: &mut Gateway, store: &mut Store, now: Instant) -> Result<(), Failure> {
    while let Some(batch) = gateway.poll_write(now)? {
        store.commit(&batch)?;
        gateway.handle_durable(now);
    }
    std::iter::from_fn(|| gateway.poll_notice()).for_each(|notice| log(&notice));
    Ok(())
}
