//! A device that either receives or transmits, as a HackRF does.
//!
//! seify's driver turns the radio round on every read and write, so a read in the middle of a
//! burst would cut it off. Here the transmitter keeps the device for a whole burst.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use tiot_blocks::Complex32;
use tiot_gateway::lock;

use super::streamer::{Antenna, Receiver, Transmitter, failed};
use crate::io::device::{DeviceError, Input, Opened, Output, Read};

/// The longest that a read keeps a burst waiting.
const READ_TIMEOUT: Duration = Duration::from_millis(1);

struct Shared {
    rx: Mutex<Option<Antenna<Receiver>>>,
    sending: AtomicBool,
    sent: Condvar,
}

struct Listener {
    shared: Arc<Shared>,
    /// Whether the stream has been stopped since the last read.
    interrupted: Arc<AtomicBool>,
    transfer: usize,
}

struct Sender {
    shared: Arc<Shared>,
    interrupted: Arc<AtomicBool>,
    tx: Antenna<Transmitter>,
    /// When the samples written so far will have left, during a burst.
    drained: Option<Instant>,
}

pub(super) fn share(
    mut rx: Option<Antenna<Receiver>>,
    tx: Option<Antenna<Transmitter>>,
) -> Result<Opened, DeviceError> {
    rx.as_mut().map(listen).transpose()?;
    let input = rx.as_ref().map(|rx| (rx.port.transfer(), rx.stream));
    let (interrupted, mut opened) = (Arc::<AtomicBool>::default(), Opened::default());
    let shared = Arc::new(Shared {
        rx: Mutex::new(rx),
        sending: AtomicBool::new(false),
        sent: Condvar::new(),
    });
    if let Some((transfer, stream)) = input {
        let listener = Listener {
            shared: shared.clone(),
            interrupted: interrupted.clone(),
            transfer,
        };
        opened.input = Some((Box::new(listener), stream));
    }
    if let Some(tx) = tx {
        let stream = tx.stream;
        let sender = Sender {
            shared,
            interrupted,
            tx,
            drained: None,
        };
        opened.output = Some((Box::new(sender), stream));
    }
    Ok(opened)
}

/// A HackRF's amplifier has one switch for both directions, so each turn sets the gain anew.
fn listen(rx: &mut Antenna<Receiver>) -> Result<(), DeviceError> {
    rx.side.set_gain()?;
    rx.port.streamer.activate().map_err(failed)
}

impl Input for Listener {
    fn read(&mut self, samples: &mut [Complex32], timeout: Duration) -> Result<Read, DeviceError> {
        let shared = &*self.shared;
        let sending = |_: &mut _| shared.sending.load(Ordering::SeqCst);
        let waited = (shared.sent).wait_timeout_while(lock(&shared.rx), timeout, sending);
        let (mut rx, wait) = waited.unwrap_or_else(PoisonError::into_inner);
        let deaf = wait.timed_out() || self.interrupted.swap(false, Ordering::SeqCst);
        match rx.as_mut().filter(|_| !deaf) {
            Some(rx) => rx.port.read(samples, READ_TIMEOUT),
            None => Ok(Read::Deaf),
        }
    }

    fn transfer(&self) -> usize {
        self.transfer
    }
}

impl Sender {
    fn begin(&mut self) -> Result<Instant, DeviceError> {
        self.shared.sending.store(true, Ordering::SeqCst);
        if let Some(rx) = &mut *lock(&self.shared.rx) {
            self.interrupted.store(true, Ordering::SeqCst);
            rx.port.streamer.deactivate().map_err(failed)?;
            self.tx.side.set_gain()?;
        }
        self.tx.port.streamer.activate().map_err(failed)?;
        Ok(Instant::now())
    }

    fn end(&mut self, drained: Instant) -> Result<(), DeviceError> {
        // SoapySDR lets a driver discard what it still holds when its stream is stopped.
        thread::sleep(drained.saturating_duration_since(Instant::now()));
        self.tx.port.streamer.deactivate().map_err(failed)?;
        let mut rx = lock(&self.shared.rx);
        rx.as_mut().map(listen).transpose()?;
        self.shared.sending.store(false, Ordering::SeqCst);
        self.shared.sent.notify_one();
        Ok(())
    }
}

impl Output for Sender {
    fn write(&mut self, samples: &[Complex32], end_of_burst: bool) -> Result<(), DeviceError> {
        let start = match self.drained.take() {
            Some(drained) => drained,
            None => self.begin()?,
        };
        self.tx.port.write(samples, end_of_burst)?;
        let drained = start + Duration::from_secs_f64(samples.len() as f64 / self.tx.stream.rate);
        if end_of_burst {
            return self.end(drained);
        }
        self.drained = Some(drained);
        Ok(())
    }
}
