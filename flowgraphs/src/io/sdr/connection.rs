//! Keeps an SDR open: after a fault it is closed, and opened again with back-off.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::{Duration, Instant};

use tiot_blocks::Complex32;
use tiot_gateway::lock;
use tiot_gateway::site::sdr::Sdr;
use tracing::{info, warn};

use super::drivers;
use crate::io::device::{DeviceError, Input, Output, Read};
use crate::io::plan::{Plan, Stream};

/// How long a read waits, and so how long stopping can take.
const READ_TIMEOUT: Duration = Duration::from_millis(100);
/// After an overflow a B210 can give only timeouts until it is opened again.
const SILENCE: Duration = Duration::from_secs(1);
const BACK_OFF: [Duration; 2] = [Duration::from_millis(100), Duration::from_secs(10)];
/// The stream runs while the rest is set up, so an overflow this soon says nothing of the host.
const SETTLING: Duration = Duration::from_millis(200);
/// A device that has worked for this long gets the shortest back-off again.
const STEADY: Duration = Duration::from_secs(10);

/// Ends a [`Connection`] from another thread.
#[derive(Clone, Default)]
pub struct Switch(Arc<(Mutex<bool>, Condvar)>);

impl Switch {
    /// Asks for the end.
    pub fn stop(&self) {
        *lock(&self.0.0) = true;
        self.0.1.notify_all();
    }

    /// Whether the end has been asked for.
    pub fn is_stopped(&self) -> bool {
        *lock(&self.0.0)
    }

    fn sleep(&self, time: Duration) {
        let waited = (self.0.1).wait_timeout_while(lock(&self.0.0), time, |stopped| !*stopped);
        drop(waited.unwrap_or_else(PoisonError::into_inner));
    }
}

/// The transmitting side of a [`Connection`], for use by another thread.
#[derive(Clone, Default)]
pub struct Outlet {
    output: Arc<Mutex<Option<Box<dyn Output>>>>,
    fault: Arc<Mutex<Option<DeviceError>>>,
}

impl Outlet {
    /// Says whether the device took the samples. If it fails, it will be opened again.
    pub(super) fn write(&self, samples: &[Complex32], end_of_burst: bool) -> bool {
        let mut output = lock(&self.output);
        match output.as_mut().map(|it| it.write(samples, end_of_burst)) {
            Some(Ok(())) => return true,
            Some(Err(error)) => (*output, *lock(&self.fault)) = (None, Some(error)),
            None => {}
        }
        false
    }
}

/// What a device turned out to be when it was first opened.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    /// What it receives.
    pub rx: Stream,
    /// What it transmits, if it was asked to and can.
    pub tx: Option<Stream>,
    /// How many samples it gathers before it hands any over.
    pub transfer: usize,
}

/// What became of a call to [`Connection::poll`].
#[derive(Clone, Debug, PartialEq)]
pub enum Progress {
    /// The device gave this.
    Read(Read),
    /// It has been opened.
    Up(Shape),
    /// It has failed, or still cannot be opened.
    Down(DeviceError),
    /// The end was asked for.
    Stopped,
}

/// An SDR that is open, or will be.
pub struct Connection {
    sdr: Sdr,
    plan: Plan,
    transmit: bool,
    switch: Switch,
    input: Option<Box<dyn Input>>,
    outlet: Outlet,
    shape: Option<Shape>,
    opened_at: Instant,
    silent_since: Option<Instant>,
    back_off: Duration,
    overflows: u64,
    /// The last failure that was logged.
    complaint: Option<DeviceError>,
}

impl Connection {
    /// A connection that opens the device when it is first polled. Unless `transmit`, the
    /// device's transmitter is never touched.
    pub fn new(sdr: Sdr, plan: Plan, transmit: bool, switch: Switch) -> Self {
        Self {
            sdr,
            plan,
            transmit,
            switch,
            input: None,
            outlet: Outlet::default(),
            shape: None,
            opened_at: Instant::now(),
            silent_since: None,
            back_off: Duration::ZERO,
            overflows: 0,
            complaint: None,
        }
    }

    /// Its settings.
    pub fn sdr(&self) -> &Sdr {
        &self.sdr
    }

    /// Its transmitting side.
    pub fn outlet(&self) -> Outlet {
        self.outlet.clone()
    }

    /// Opens the device now. It has the same [`Shape`] every time.
    pub fn open(&mut self) -> Result<Shape, DeviceError> {
        let opened = drivers::open(&self.sdr, &self.plan, self.transmit)?;
        let deaf = || DeviceError::Unfit(format!("{} cannot receive", self.sdr.device));
        let (input, rx) = opened.input.ok_or_else(deaf)?;
        let (output, tx) = opened.output.unzip();
        let transfer = input.transfer();
        let shape = *self.shape.get_or_insert(Shape { rx, tx, transfer });
        if (shape.rx, shape.tx) != (rx, tx) {
            let problem = "the device came back with another rate or frequency; restart tiot";
            return Err(DeviceError::Unfit(problem.into()));
        }
        (self.input, *lock(&self.outlet.output)) = (Some(input), output);
        (self.opened_at, self.silent_since, self.complaint) = (Instant::now(), None, None);
        let does = tx.map_or("listening", |_| "listening and transmitting");
        let (name, rate, center) = (&self.sdr.name, rx.rate / 1e6, rx.center / 1e6);
        info!("SDR {name}: {does} at {rate:.6} MS/s around {center:.6} MHz");
        Ok(shape)
    }

    /// Reads into `samples`, or makes the next attempt at opening the device.
    pub fn poll(&mut self, samples: &mut [Complex32]) -> Progress {
        if self.input.is_none() {
            self.switch.sleep(self.back_off);
        }
        let progress = match &mut self.input {
            _ if self.switch.is_stopped() => return Progress::Stopped,
            Some(input) => (input.read(samples, READ_TIMEOUT)).and_then(|read| self.check(read)),
            None => self.open().map(Progress::Up),
        };
        progress.unwrap_or_else(|error| self.close(error))
    }

    fn check(&mut self, read: Read) -> Result<Progress, DeviceError> {
        lock(&self.outlet.fault).take().map_or(Ok(()), Err)?;
        if matches!(read, Read::Samples(1..) | Read::Deaf) {
            self.silent_since = None;
        } else if self.silent_since.get_or_insert_with(Instant::now).elapsed() > SILENCE {
            return Err(DeviceError::Failed("it gives no samples".into()));
        }
        if read == Read::Overflow {
            if self.opened_at.elapsed() < SETTLING {
                return Ok(Progress::Read(Read::Deaf));
            }
            self.overflows += 1;
            if self.overflows.is_power_of_two() {
                let (name, count) = (&self.sdr.name, self.overflows);
                warn!("SDR {name}: overflow {count}: the host was too slow, and lost samples");
            }
        }
        Ok(Progress::Read(read))
    }

    fn close(&mut self, error: DeviceError) -> Progress {
        // SoapySDR hands out the same broken device for as long as any stream of it is left.
        *lock(&self.outlet.output) = None;
        *lock(&self.outlet.fault) = None;
        if self.input.take().is_some() && self.opened_at.elapsed() >= STEADY {
            self.back_off = Duration::ZERO;
        }
        self.back_off = (self.back_off * 2).clamp(BACK_OFF[0], BACK_OFF[1]);
        if self.complaint.replace(error.clone()).as_ref() != Some(&error) {
            warn!("SDR {}: {error}; trying again", self.sdr.name);
        }
        Progress::Down(error)
    }
}
