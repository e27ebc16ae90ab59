//! How other threads reach a gateway: a [`Handle`] for each of them, and an [`Endpoint`] that the
//! gateway's driver serves when it has time.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender, TrySendError};

use tiot_protocol::Instant;
use tokio::sync::{oneshot, watch};

use super::{Gauge, Status};
use crate::engine::Gateway;
use crate::site::RadioId;

/// The most calls that wait for the gateway.
const MAX_CALLS: usize = 64;

type Call = Box<dyn FnOnce(&mut Gateway, Instant) -> Answer + Send>;

/// The outcome of a call. Its driver gives it once all that the call changed is durable.
#[must_use]
pub struct Answer(Box<dyn FnOnce() + Send>);

/// The gateway's end.
pub struct Endpoint {
    calls: Receiver<Call>,
    gauges: Vec<Gauge>,
    status: watch::Sender<Option<Arc<Status>>>,
    commits: watch::Sender<()>,
    handle: Handle,
}

/// Reaches a gateway from any thread, and never blocks it.
#[derive(Clone)]
pub struct Handle {
    calls: SyncSender<Call>,
    wake: Arc<dyn Fn() + Send + Sync>,
    stopping: Arc<AtomicBool>,
    status: watch::Receiver<Option<Arc<Status>>>,
    commits: watch::Receiver<()>,
}

/// Why a call was not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Unavailable {
    /// Too many calls are waiting.
    #[error("the gateway has too many requests waiting")]
    Busy,
    /// The gateway is no longer running.
    #[error("the gateway has stopped")]
    Stopped,
}

impl Answer {
    /// Hands it to the caller, if that still waits.
    pub fn give(self) {
        self.0();
    }
}

impl Endpoint {
    /// An endpoint for a site with so many radios. `wake` tells the driver that there is work here.
    pub fn new(radios: usize, wake: impl Fn() + Send + Sync + 'static) -> Self {
        let (caller, calls) = mpsc::sync_channel(MAX_CALLS);
        let (status, commits) = (watch::Sender::new(None), watch::Sender::new(()));
        Self {
            handle: Handle {
                calls: caller,
                wake: Arc::new(wake),
                stopping: Arc::default(),
                status: status.subscribe(),
                commits: commits.subscribe(),
            },
            gauges: (0..radios).map(|_| Gauge::default()).collect(),
            calls,
            status,
            commits,
        }
    }

    /// The other end.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Where a radio's driver reports.
    ///
    /// # Panics
    ///
    /// If the site has no such radio.
    pub fn gauge(&self, radio: RadioId) -> &Gauge {
        &self.gauges[radio.0]
    }

    /// Runs the oldest waiting call, if there is one.
    pub fn serve(&self, gateway: &mut Gateway, now: Instant) -> Option<Answer> {
        Some(self.calls.try_recv().ok()?(gateway, now))
    }

    /// Takes a new snapshot for [`Handle::status`].
    pub fn publish(&self, gateway: &Gateway) {
        let status = Status::of(gateway, &self.gauges);
        self.status.send_replace(Some(Arc::new(status)));
    }

    /// Says that the ledger has grown.
    pub fn committed(&self) {
        self.commits.send_replace(());
    }

    /// Whether the gateway has been asked to stop.
    pub fn is_stopping(&self) -> bool {
        self.handle.is_stopping()
    }
}

impl Handle {
    /// Runs `call` on the gateway's thread, between frames. Its result arrives once all that it
    /// changed is durable; the channel closes without one if the gateway stops first.
    pub fn call<T: Send + 'static>(
        &self,
        call: impl FnOnce(&mut Gateway, Instant) -> T + Send + 'static,
    ) -> Result<oneshot::Receiver<T>, Unavailable> {
        let (reply, result) = oneshot::channel();
        let call: Call = Box::new(move |gateway, now| {
            let outcome = call(gateway, now);
            Answer(Box::new(move || drop(reply.send(outcome))))
        });
        self.calls.try_send(call).map_err(|error| match error {
            TrySendError::Full(_) => Unavailable::Busy,
            TrySendError::Disconnected(_) => Unavailable::Stopped,
        })?;
        (self.wake)();
        Ok(result)
    }

    /// The latest snapshot, or `None` while the gateway starts.
    pub fn status(&self) -> Option<Arc<Status>> {
        self.status.borrow().clone()
    }

    /// The latest snapshot, once the site is in force. `None` if the gateway stops before that.
    pub async fn started(&self) -> Option<Arc<Status>> {
        let in_force = |status: &Option<Arc<Status>>| {
            status
                .as_ref()
                .is_some_and(|status| !status.chains.is_empty())
        };
        self.status.clone().wait_for(in_force).await.ok()?.clone()
    }

    /// Changes whenever the ledger has grown, and closes when the gateway has stopped.
    pub fn commits(&self) -> watch::Receiver<()> {
        self.commits.clone()
    }

    /// Whether the gateway has been asked to stop.
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }

    /// Asks the gateway to finish its writes and stop.
    pub fn stop(&self) {
        self.stopping.store(true, Ordering::Relaxed);
        (self.wake)();
    }
}
