//! Gives a running gateway each new version of its site file.

use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{io, thread};

use tiot_gateway::live::Handle;
use tiot_gateway::site::{SiteError, SiteFile};
use tracing::{error, info, warn};

/// A version counts once two readings this far apart agree, so that one that an editor has half
/// written is not recorded in the ledger.
const INTERVAL: Duration = Duration::from_millis(400);

type Reading = Result<SiteFile, SiteError>;

/// Watches until it is dropped.
pub(super) struct Watcher {
    _stop: mpsc::Sender<()>,
}

impl Watcher {
    /// `running` is the version that the gateway starts with.
    pub(super) fn start(running: SiteFile, gateway: Handle) -> io::Result<Self> {
        let (stop, stopped) = mpsc::channel();
        let watch = move || {
            let mut last: Reading = Ok(running.clone());
            let mut handled = last.clone();
            while stopped.recv_timeout(INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let reading = SiteFile::read(running.path());
                if reading == last && reading != handled && apply(&reading, &running, &gateway) {
                    handled = reading.clone();
                }
                last = reading;
            }
        };
        thread::Builder::new().name("site".into()).spawn(watch)?;
        Ok(Self { _stop: stop })
    }
}

/// Says whether the reading has been dealt with, for good or ill.
fn apply(reading: &Reading, running: &SiteFile, gateway: &Handle) -> bool {
    let refuse = |error: &dyn std::fmt::Display| error!("{error}; the site stays as it was");
    let checked = reading.clone().and_then(|file| {
        super::check(&file)?;
        Ok(file)
    });
    let file = match checked {
        Ok(file) => file,
        Err(error) => {
            refuse(&error);
            return true;
        }
    };
    let restart = file.differences_in_setup(running);
    let call = gateway.call(move |gateway, _| gateway.change_site(|old| file.site(Some(old))));
    match call.ok().and_then(|result| result.blocking_recv().ok()) {
        None => return false,
        Some(Ok(true)) => info!("the changed site is recorded in the ledger, and in force"),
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
