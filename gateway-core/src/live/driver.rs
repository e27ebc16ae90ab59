//! The gateway's thread.

use std::mem::take;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::{io, thread};

use tiot_protocol::{Instant, Span};
use tracing::{debug, error, info, warn};

use super::{Answer, Clock, Desk, Input, Live, Signal, Tap, Traffic, Transmitter};
use crate::engine::{Gateway, Notice, Setup, Strength};
use crate::history::{Batch, UnixTime, Violation};
use crate::ledger::{self, Store};
use crate::site::RadioId;

/// How old a snapshot may get.
const SNAPSHOT_INTERVAL: Span = Span::millis(250);
/// Calls wait at the desk while this many answers wait for the disk.
const MAX_ANSWERS: usize = 256;

/// Why a gateway stopped before it was asked to. All that it had announced is on the disk.
#[derive(Debug, thiserror::Error)]
pub enum RunError {
    /// The store cannot be read or written.
    #[error(transparent)]
    Ledger(#[from] ledger::Error),
    /// It built an entry that breaks the ledger's rules, and did not write it.
    #[error("the gateway built an invalid block, which is a bug")]
    Invalid(#[from] Violation),
    /// Its writer cannot be started, or has gone.
    #[error("the thread that writes the ledger is not running")]
    Writer(#[source] Option<io::Error>),
}

struct Driver {
    gateway: Gateway,
    clock: Clock,
    desk: Desk,
    transmitters: Vec<Option<Box<dyn Transmitter>>>,
    tap: Option<Tap>,
    batches: Sender<Batch>,
    /// The answers that wait for the write under way, if there is one.
    writing: Option<Vec<Answer>>,
    /// The answers that wait for the write after it.
    unwritten: Vec<Answer>,
    next_snapshot: Instant,
}

impl Live {
    /// Runs until [`Handle::stop`](super::Handle::stop), and gives the gateway as it then stands.
    pub fn run(self) -> Result<Gateway, RunError> {
        let latencies = self.transmitters.iter().flatten().map(|t| t.latency());
        let setup = Setup {
            site: self.site,
            keys: self.keys,
            state: self.store.state().clone(),
            journal: self.store.journal()?,
            archive: Box::new(self.store.reader()),
            epoch: self.clock.epoch(),
            latency: latencies.max().unwrap_or_default(),
        };
        let ((reporter, inputs), (batches, to_write)) = (self.inputs, mpsc::channel());
        let writer = thread::Builder::new()
            .name("ledger".into())
            .spawn(move || write(self.store, &to_write, &reporter))
            .map_err(|error| RunError::Writer(Some(error)))?;
        let driver = Driver {
            gateway: Gateway::new(setup, self.clock.now()),
            clock: self.clock,
            desk: self.desk,
            transmitters: self.transmitters,
            tap: self.tap,
            batches,
            writing: None,
            unwritten: Vec::new(),
            next_snapshot: Instant(0),
        };
        let outcome = driver.run(inputs, || writer.is_finished());
        writer.join().map_err(|_| RunError::Writer(None))?;
        outcome
    }
}

fn write(mut store: Store, batches: &Receiver<Batch>, reporter: &SyncSender<Input>) {
    for batch in batches {
        let outcome = store.commit(&batch).map(|()| !batch.entries.is_empty());
        if reporter.send(Input::Written(outcome)).is_err() {
            break;
        }
    }
}

impl Driver {
    fn run(
        mut self,
        inputs: Receiver<Input>,
        writer_died: impl Fn() -> bool,
    ) -> Result<Gateway, RunError> {
        loop {
            let stopping = self.desk.is_stopping();
            if !stopping {
                self.transmit();
                self.serve_calls();
            }
            self.start_write()?;
            std::iter::from_fn(|| self.gateway.poll_notice()).for_each(|notice| log(&notice));
            if stopping && self.writing.is_none() {
                return Ok(self.gateway);
            } else if writer_died() {
                return Err(RunError::Writer(None));
            }
            if self.next_snapshot <= self.clock.now() {
                self.desk.publish(&self.gateway);
                self.next_snapshot = self.clock.now() + SNAPSHOT_INTERVAL;
            }
            let timeout = self.gateway.poll_timeout().filter(|_| !stopping);
            let wake = timeout.map_or(self.next_snapshot, |due| due.min(self.next_snapshot));
            match inputs.recv_timeout(self.clock.until(wake)) {
                Ok(Input::Frame(radio, octets, signal)) if !stopping => {
                    self.hear(radio, &octets, signal);
                }
                Ok(Input::Corrupt(radio)) => self.gateway.handle_corrupt_frame(radio),
                Ok(Input::Written(outcome)) => self.finish_write(outcome?),
                Ok(Input::Frame(..) | Input::Desk) | Err(_) => {}
            }
        }
    }

    fn hear(&mut self, radio: RadioId, octets: &[u8], signal: Signal) {
        let now = self.clock.now();
        let strength = Strength {
            snr_db: signal.snr_db,
            rssi_dbm: signal.rssi_dbm,
        };
        self.gateway
            .handle_measured_frame(now, radio, octets, strength);
        self.show(radio, now, Some(signal), octets);
    }

    fn transmit(&mut self) {
        while let Some(transmit) = self.gateway.poll_transmit(self.clock.now()) {
            for (start, frame) in &transmit.frames {
                self.show(transmit.radio, *start, None, frame);
            }
            if let Some(transmitter) = &mut self.transmitters[transmit.radio.0] {
                transmitter.send(transmit.frames);
            }
        }
    }

    fn show(&mut self, radio: RadioId, time: Instant, signal: Option<Signal>, octets: &[u8]) {
        if let Some(tap) = &mut self.tap {
            tap(Traffic {
                radio: &self.gateway.site().radios[radio.0],
                time: UnixTime(self.clock.epoch().0.saturating_add(time.0)),
                signal,
                octets,
            });
        }
    }

    fn serve_calls(&mut self) {
        while self.unwritten.len() < MAX_ANSWERS
            && let Some(answer) = self.desk.serve(&mut self.gateway, self.clock.now())
        {
            self.unwritten.push(answer);
        }
    }

    fn start_write(&mut self) -> Result<(), RunError> {
        // It also runs the timers that are due, so it is called during a write too.
        match self.gateway.poll_write(self.clock.now())? {
            Some(batch) => {
                self.writing = Some(take(&mut self.unwritten));
                self.batches
                    .send(batch)
                    .map_err(|_| RunError::Writer(None))?;
            }
            None if self.writing.is_none() => self.unwritten.drain(..).for_each(Answer::give),
            None => {}
        }
        Ok(())
    }

    fn finish_write(&mut self, grew: bool) {
        self.gateway.handle_durable(self.clock.now());
        self.writing
            .take()
            .into_iter()
            .flatten()
            .for_each(Answer::give);
        if grew {
            self.desk.committed();
        }
    }
}

/// Writes a notice to the log, at the level that it deserves.
pub fn log(notice: &Notice) {
    match notice {
        Notice::Joined(_) => debug!("{notice}"),
        Notice::Resumed(_) => info!("{notice}"),
        Notice::Alarm(_) => error!("{notice}"),
        _ => warn!("{notice}"),
    }
}
