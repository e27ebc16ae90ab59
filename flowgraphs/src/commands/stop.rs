//! SIGINT and SIGTERM.

use std::sync::mpsc;
use std::{io, process, thread};

/// The exit status of a process that a second signal ended.
const IMPATIENT: i32 = 130;

/// Waits for the process to be asked to end.
pub(super) struct Stop(mpsc::Receiver<()>);

impl Stop {
    /// From now on, the first signal only ends [`Stop::wait`].
    pub(super) fn on_signal() -> io::Result<Self> {
        let (signalled, stop) = mpsc::channel();
        Self::calling(move || drop(signalled))?;
        Ok(Self(stop))
    }

    /// From now on, the first signal calls `stop`, and a second ends the process at once.
    pub(super) fn calling(stop: impl FnOnce() + Send + 'static) -> io::Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()?;
        let mut signals = runtime.block_on(async { Signals::new() })?;
        thread::Builder::new()
            .name("signals".into())
            .spawn(move || {
                runtime.block_on(signals.next());
                stop();
                runtime.block_on(signals.next());
                process::exit(IMPATIENT)
            })?;
        Ok(())
    }

    pub(super) fn wait(self) {
        let _ = self.0.recv();
    }
}

#[cfg(unix)]
struct Signals([tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        let kinds = [SignalKind::interrupt(), SignalKind::terminate()];
        Ok(Self([signal(kinds[0])?, signal(kinds[1])?]))
    }

    async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}

#[cfg(not(unix))]
struct Signals(tokio::signal::windows::CtrlC);

#[cfg(not(unix))]
impl Signals {
    fn new() -> io::Result<Self> {
        tokio::signal::windows::ctrl_c().map(Self)
    }

    async fn next(&mut self) {
        self.0.recv().await;
    }
}
