//! The live gateway's threads: its own, one that writes the store and one that reads it.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender, SyncSender};
use std::thread::{self, JoinHandle};

use tiot_protocol::{Instant, Span};

use super::Live;
use super::clock::{Clock, JITTER};
use super::driver::{Driver, Host};
use super::port::{Input, Transmitter};
use crate::engine::{Found, Gateway, Lookup, Setup, Transmit};
use crate::history::{Commit, UnixTime, UnreadableRecord, Violation};
use crate::keys::Keys;
use crate::ledger;
use crate::site::Site;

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
    /// A thread for the store cannot be started, or has gone.
    #[error("the thread that writes or reads the ledger is not running")]
    Writer(#[source] Option<io::Error>),
    /// The store's journal cannot be read.
    #[error(transparent)]
    Journal(#[from] UnreadableRecord),
}

struct Threads {
    clock: Clock,
    transmitters: Vec<Option<Box<dyn Transmitter>>>,
    batches: Sender<Commit>,
    lookups: Sender<Lookup>,
    is_writing: bool,
}

impl Live {
    /// Runs until [`Handle::stop`](super::Handle::stop), and gives the gateway as it then stands.
    pub fn run(self) -> Result<Gateway, RunError> {
        let (clock, mut store, (reporter, inputs)) = (self.clock, self.store, self.inputs);
        let latency = self.transmitters.iter().flatten().map(|it| it.latency());
        let mut setup = store.setup(&self.site, self.keys, clock.epoch())?;
        setup.latency = latency.max().unwrap_or_default();
        let (mut driver, archive) = Driver::start(setup, Some(self.site), clock.now())?;
        driver.serve(self.endpoint);
        driver.tap(self.tap);
        if self.keeps_log {
            driver.keep_log(clock.now());
        }

        let write = move |batch| Input::Written(store.write(&batch));
        let read = move |lookup: Lookup| Input::Found(lookup.run(&*archive));
        let (batches, writer) = worker("ledger", write, reporter.clone())?;
        let (lookups, reader) = worker("ledger-reader", read, reporter)?;
        let threads = Threads {
            clock,
            transmitters: self.transmitters,
            batches,
            lookups,
            is_writing: false,
        };
        let outcome = threads.run(driver, inputs, || {
            writer.is_finished() || reader.is_finished()
        });
        writer
            .join()
            .and(reader.join())
            .map_err(|_| RunError::Writer(None))?;
        outcome
    }
}

impl ledger::Store {
    /// What a gateway on this store starts from.
    pub(super) fn setup(
        &self,
        site: &Site,
        keys: Keys,
        epoch: UnixTime,
    ) -> Result<Setup, RunError> {
        Ok(Setup {
            site: site.clone(),
            keys,
            state: self.state().clone(),
            journal: self.journal()?,
            archive: Box::new(self.reader()),
            epoch,
            latency: Span::ZERO,
        })
    }
}

/// Starts a thread that does jobs one after another, and reports each outcome to the gateway's.
fn worker<Job: Send + 'static>(
    name: &str,
    work: impl FnMut(Job) -> Input + Send + 'static,
    reporter: SyncSender<Input>,
) -> Result<(Sender<Job>, JoinHandle<()>), RunError> {
    let (sender, jobs) = mpsc::channel();
    let run = move || {
        drop(
            jobs.into_iter()
                .map(work)
                .try_for_each(|it| reporter.send(it)),
        )
    };
    let thread = thread::Builder::new().name(name.into()).spawn(run);
    Ok((
        sender,
        thread.map_err(|error| RunError::Writer(Some(error)))?,
    ))
}

impl Threads {
    fn run(
        mut self,
        mut driver: Driver,
        inputs: Receiver<Input>,
        worker_died: impl Fn() -> bool,
    ) -> Result<Gateway, RunError> {
        loop {
            let is_stopping = driver.is_stopping();
            let wake = driver.run(&mut self)?.unwrap_or_default();
            if is_stopping && !self.is_writing {
                return Ok(driver.into_gateway());
            } else if worker_died() {
                return Err(RunError::Writer(None));
            }
            let input = inputs.recv_timeout(self.clock.until(wake));
            driver.follow_clock(self.now(), self.clock.epoch(), JITTER);
            match input {
                Ok(Input::Frame(radio, octets, signal)) => {
                    driver.hear(self.now(), radio, octets.as_deref(), signal);
                }
                Ok(Input::Written(outcome)) => {
                    outcome?;
                    self.is_writing = false;
                    driver.handle_durable(self.now());
                }
                Ok(Input::Found(found)) => driver.gateway_mut().handle_found(self.now(), found),
                Ok(Input::Call) | Err(_) => {}
            }
        }
    }
}

// A job for a worker that has died is lost, and `run` ends with an error.
impl Host for Threads {
    fn now(&self) -> Instant {
        self.clock.now()
    }

    fn transmit(&mut self, transmit: Transmit) {
        if let Some(transmitter) = &mut self.transmitters[transmit.radio.0] {
            transmitter.send(transmit.frames);
        }
    }

    fn write(&mut self, batch: Commit) {
        self.is_writing = true;
        let _ = self.batches.send(batch);
    }

    fn look_up(&mut self, lookup: Lookup) -> Option<Found> {
        let _ = self.lookups.send(lookup);
        None
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicU64, Ordering};

    use super::*;
    use crate::history::EntryIndex;
    use crate::ledger::Store;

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
