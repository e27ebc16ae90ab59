//! Gives a running gateway each new version of its site file.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use tiot_gateway::live::Handle;
use tiot_gateway::site::{Site, SiteError, SiteFile};
use tracing::{error, info, warn};

use crate::cli::site::load::check;

/// A version counts once two readings this far apart agree, so that one that an editor has half
/// written is not recorded in the ledger.
const INTERVAL: Duration = Duration::from_millis(400);

type Reading = Result<SiteFile, SiteError>;

/// Watches until it is dropped.
pub(super) struct Reloader {
    _stop: mpsc::Sender<()>,
}

impl Reloader {
    /// `running` is the version that the gateway starts with, and `site` what it has made of it.
    pub(super) fn start(running: SiteFile, mut site: Site, gateway: Handle) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let watch = move || {
            let mut last: Reading = Ok(running.clone());
            let mut handled = last.clone();
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let reading = SiteFile::read(running.path());
                if reading == last
                    && reading != handled
                    && apply(&reading, &running, &mut site, &gateway)
                {
                    handled = reading.clone();
                }
                last = reading;
            }
        };
        thread::Builder::new().name("site".into()).spawn(watch)?;
        Ok(Self { _stop: stop })
    }
}

/// Says whether the reading was applied or refused, and so needs no retry. `newest` is the site that the
/// gateway last took. Nothing else changes that, so the file can be resolved against it here, while
/// the gateway's thread goes on with its slots.
fn apply(reading: &Reading, running: &SiteFile, newest: &mut Site, gateway: &Handle) -> bool {
    let refuse = |error: &dyn std::fmt::Display| error!("{error}; the site stays as it was");
    let checked = reading.as_ref().map_err(Clone::clone).and_then(|file| {
        check(file, file.definition(None)?.site())?;
        Ok((
            file.definition(Some(newest))?,
            file.differences_in_setup(running),
        ))
    });
    let Ok((site, restart)) = checked.inspect_err(|error| refuse(error)) else {
        return true;
    };
    let given = site.clone();
    let call = gateway.call(move |gateway, _| gateway.redefine(given));
    match call.ok().and_then(|result| result.blocking_recv().ok()) {
        None => return false,
        Some(Ok(true)) => {
            newest.clone_from(site.site());
            info!("the changed site is recorded in the ledger, and in force");
        }
        Some(Ok(false)) => {}
        Some(Err(error)) => refuse(&error),
    }
    if !restart.is_empty() {
        warn!(
            "changes to {} take effect at the next start",
            restart.join(", ")
        );
    }
    true
}
