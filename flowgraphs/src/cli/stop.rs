//! SIGINT and SIGTERM.

use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{io, process, thread};

use tokio::signal::unix::{SignalKind, signal};

use super::failure::Failure;

/// How long a command that has an end of its own gets to wind up. It may be stuck on a silent pipe.
const GRACE: Duration = Duration::from_secs(5);

/// Whether the process has been asked to end. Once there is one, the first signal is only noted,
/// and a second ends the process at once.
#[derive(Clone, Default)]
pub(super) struct Stop {
    /// What shells give for a process that this signal has killed: 128 and its number.
    status: Arc<OnceLock<u8>>,
}

impl Stop {
    /// For a command that will [`wait`](Stop::wait).
    pub(super) fn on_signal() -> io::Result<Self> {
        Self::calling(|| {})
    }

    /// For a command that runs until `stop` is called.
    pub(super) fn calling(stop: impl FnOnce() + Send + 'static) -> io::Result<Self> {
        Self::listen(stop, Duration::MAX)
    }

    /// For a command that will [`check`](Stop::check) as it goes. If it does not get to
    /// that, it is ended all the same.
    pub(super) fn soon() -> io::Result<Self> {
        Self::listen(|| {}, GRACE)
    }

    /// For a command that only reads. A signal ends it at once, without its temporary files.
    pub(super) fn at_once() -> io::Result<Self> {
        Self::listen(|| {}, Duration::ZERO)
    }

    pub(super) fn wait(&self) {
        self.status.wait();
    }

    /// Fails once a signal has come.
    pub(super) fn check(&self) -> Result<(), Failure> {
        (self.status.get()).map_or(Ok(()), |&status| Err(Failure::Interrupted(status)))
    }

    fn listen(stop: impl FnOnce() + Send + 'static, grace: Duration) -> io::Result<Self> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let (mut interrupt, mut terminate) = {
            let _inside = runtime.enter();
            (
                signal(SignalKind::interrupt())?,
                signal(SignalKind::terminate())?,
            )
        };
        let mut next = async move || {
            tokio::select! {
                _ = interrupt.recv() => 130,
                _ = terminate.recv() => 143,
            }
        };
        let this = Self::default();
        let status = this.status.clone();
        let watch = move || {
            let first = runtime.block_on(next());
            status.get_or_init(|| first);
            stop();
            let second = runtime.block_on(async { tokio::time::timeout(grace, next()).await });
            tiot_gateway::ledger::remove_temporary_files();
            process::exit(second.unwrap_or(first).into())
        };
        thread::Builder::new().name("signals".into()).spawn(watch)?;
        Ok(this)
    }
}
