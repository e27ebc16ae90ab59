//! The gateway's thread.

use std::mem::take;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::{io, thread};

use tiot_protocol::{Instant, Span};
use tracing::{debug, error, info, warn};

use super::clock::JITTER;
use super::{Answer, Clock, Desk, Input, Live, Signal, Tap, Traffic, Transmitter};
use crate::engine::{Gateway, Notice, Setup};
use crate::history::{Batch, UnixTime, Violation};
use crate::ledger::{self, Store};
use crate::site::RadioId;

/// How old a snapshot may get.
const SNAPSHOT_INTERVAL: Span = Span::millis(250);
/// Calls wait at the desk while this many answers wait for the disk.
const MAX_ANSWERS: usize = 256;

/// Why a gateway stopped before it was asked to. All that it had announced is on the disk.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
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
    /// The one that the gateway was last told.
    epoch: UnixTime,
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
        let epoch = self.clock.epoch();
        let setup = Setup {
            site: self.site,
            keys: self.keys,
            state: self.store.state().clone(),
            journal: self.store.journal()?,
            archive: Box::new(self.store.reader()),
            epoch,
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
            epoch,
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
            let input = inputs.recv_timeout(self.clock.until(wake));
            self.follow_clock();
            match input {
                Ok(Input::Frame(radio, octets, signal)) if !stopping => {
                    self.hear(radio, &octets, signal);
                }
                Ok(Input::Corrupt(radio)) => self.gateway.handle_corrupt_frame(radio),
                Ok(Input::Written(outcome)) => self.finish_write(outcome?),
                Ok(Input::Frame(..) | Input::Desk) | Err(_) => {}
            }
        }
    }

    /// A host without a clock of its own learns the time some while after it has started.
    fn follow_clock(&mut self) {
        let epoch = self.clock.epoch();
        if epoch.0.abs_diff(self.epoch.0) > JITTER.0 {
            let step = (epoch.0 as f64 - self.epoch.0 as f64) / 1e6;
            info!("the system's clock has been set by {step:+.3} s");
            self.epoch = epoch;
            self.gateway.set_epoch(self.clock.now(), epoch);
        }
    }

    fn hear(&mut self, radio: RadioId, octets: &[u8], signal: Signal) {
        let now = self.clock.now();
        self.gateway
            .handle_measured_frame(now, radio, octets, signal.into());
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
                time: UnixTime(self.epoch.0.saturating_add(time.0)),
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

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;
    use crate::history::EntryIndex;
    use crate::keys::Keys;
    use crate::site::Site;

    #[test]
    fn the_ledger_follows_a_clock_that_is_set_after_the_start() {
        const YEAR: u64 = 365 * 86_400_000_000;
        static BEHIND: AtomicU64 = AtomicU64::new(YEAR);
        let text = r#"
            name = "shed"
            radio = [{ name = "fsk", phy = "sun-fsk", frequency = "868.95M" }]
            device = [{ name = "door", radio = "fsk", handlers = ["open"] }]"#;
        let (folder, keys) = (tempfile::tempdir().unwrap(), Keys::new([7; 32]));
        let store = Store::open(folder.path(), &keys).unwrap();
        let mut live = Live::new(Site::parse(text).unwrap(), store, keys);
        live.clock.time_of_day = || UnixTime(UnixTime::now().0 - BEHIND.load(Ordering::SeqCst));
        let (handle, reader) = (live.handle(), live.reader());
        let running = thread::spawn(|| live.run());
        handle.call(|_, _| ()).unwrap().blocking_recv().unwrap();

        BEHIND.store(0, Ordering::SeqCst);
        // The driver may be in mid-round, but looks at the clock before it answers twice.
        for _ in 0..2 {
            handle.call(|_, _| ()).unwrap().blocking_recv().unwrap();
        }
        let text = text.replace(r#""open""#, r#""open", "shut""#);
        let change = handle
            .call(move |gateway, _| gateway.change_site(|old| Site::parse_after(&text, Some(old))));
        assert!(change.unwrap().blocking_recv().unwrap().unwrap());
        handle.stop();
        running.join().unwrap().unwrap();

        let view = reader.view().unwrap();
        let [first, second] = [0, 1].map(|index| view.entry(EntryIndex(index)).unwrap().time.0);
        assert_eq!((second - first + YEAR / 2) / YEAR, 1);
    }
}
