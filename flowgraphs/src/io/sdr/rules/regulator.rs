//! Budgets on the host's clock, shared by the radios of a band and kept across restarts.

use std::fmt::Write as _;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::Duration;
use std::{fs, mem};

use tiot_gateway::history::UnixTime;
use tiot_gateway::live::{Clock, Duty};
use tiot_gateway::site::SiteRadio;
use tiot_gateway::site::sdr::Permission;
use tiot_gateway::{durable, lock};
use tiot_protocol::{Instant, Span};
use tracing::warn;

use super::bands;
use super::bands::{Band, Forbidden};
use super::budget::{Budget, MEMORY};

/// A crash forgets the airtime of this long at most.
const SAVE_INTERVAL: Duration = Duration::from_secs(2);
/// Far more than an hour's bookings take.
const MAX_FILE: u64 = 1 << 20;

/// Gives one transmitter's radios their permits. Keep it while they are in use.
pub struct Regulator {
    permission: Permission,
    books: Arc<Mutex<Bookings>>,
    saver: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

/// One radio's right to transmit.
#[derive(Clone)]
pub struct Permit {
    band: Band,
    books: Arc<Mutex<Bookings>>,
}

struct Bookings {
    clock: Clock,
    budgets: Vec<(Band, Budget)>,
    unsaved: bool,
}

impl Regulator {
    /// Starts with all of each budget.
    pub fn new(permission: Permission) -> Self {
        let bands = permission.region.into_iter().flat_map(bands::bands);
        let budgets = bands.filter_map(|&band| Some((band, Budget::new(band.allowance()?))));
        Self {
            permission,
            books: Arc::new(Mutex::new(Bookings {
                clock: Clock::start(),
                budgets: budgets.collect(),
                unsaved: false,
            })),
            saver: None,
        }
    }

    /// Keeps the last hour's airtime in the file at `path`, so that a restart does not renew the
    /// budgets. The file is made once there is something to keep.
    pub fn stored(permission: Permission, path: &Path) -> io::Result<Self> {
        let mut regulator = Self::new(permission);
        if !permission.transmit || lock(&regulator.books).budgets.is_empty() {
            return Ok(regulator);
        }
        let mut octets = Vec::new();
        match fs::File::open(path).and_then(|file| file.take(MAX_FILE).read_to_end(&mut octets)) {
            Err(error) if error.kind() != ErrorKind::NotFound => {
                let message = format!("cannot read {}: {error}", path.display());
                return Err(io::Error::new(error.kind(), message));
            }
            _ => {}
        }
        if !lock(&regulator.books).restore(&String::from_utf8_lossy(&octets), UnixTime::now()) {
            warn!(
                "{} is damaged, so some airtime is forgotten",
                path.display()
            );
        }
        let (running, dropped) = mpsc::channel();
        let (books, path) = (regulator.books.clone(), path.to_owned());
        let saver = thread::Builder::new().name("duty cycle".into());
        let saver = saver.spawn(move || keep_saving(&books, path, &dropped))?;
        regulator.saver = Some((running, saver));
        Ok(regulator)
    }

    /// The right to transmit on `radio`, or why there is none.
    pub fn permit(&self, radio: &SiteRadio) -> Result<Permit, Forbidden> {
        let region = self.permission.region.filter(|_| self.permission.transmit);
        Ok(Permit {
            band: Band::of(region.ok_or(Forbidden::Off)?, radio)?,
            books: self.books.clone(),
        })
    }
}

impl Drop for Regulator {
    fn drop(&mut self) {
        if let Some((running, saver)) = self.saver.take() {
            drop(running);
            let _ = saver.join();
        }
    }
}

impl Permit {
    /// Bookings a transmission that is about to start, or refuses it. It never waits for the disk.
    #[must_use]
    pub fn take(&self, airtime: Span) -> bool {
        let (mut books, now) = self.books();
        let taken = books.budget(self.band).map(|it| it.take(now, airtime));
        books.unsaved |= taken == Some(true);
        taken.unwrap_or(true)
    }

    /// How much of its band's budget is used, if it has one.
    pub fn duty(&self) -> Option<Duty> {
        let (mut books, now) = self.books();
        books.budget(self.band).map(|budget| Duty {
            used: budget.used(now),
            allowed: budget.allowed(),
        })
    }

    /// The band that it is for.
    pub fn band(&self) -> Band {
        self.band
    }

    fn books(&self) -> (MutexGuard<'_, Bookings>, Instant) {
        let books = lock(&self.books);
        let now = books.now();
        (books, now)
    }
}

impl Bookings {
    /// The clock is moved ahead, so that bookings from before the start have positive times.
    fn now(&self) -> Instant {
        self.clock.now() + MEMORY * 2
    }

    fn budget(&mut self, band: Band) -> Option<&mut Budget> {
        let entry = self.budgets.iter_mut().find(|(other, _)| *other == band);
        entry.map(|(_, budget)| budget)
    }

    /// A line for each booking: its band's lower edge in kilohertz, then its Unix time and its
    /// airtime in microseconds.
    fn text(&self, time_of_day: UnixTime) -> String {
        let (mut text, now) = (String::new(), self.now());
        for (band, budget) in &self.budgets {
            for (time, airtime) in budget.bookings() {
                let time = time_of_day.0.saturating_sub((now - time).0);
                let _ = writeln!(text, "{} {time} {}", band.low_khz, airtime.0);
            }
        }
        text
    }

    /// Says whether every line was understood. If the clock was set back, bookings count from now.
    fn restore(&mut self, text: &str, time_of_day: UnixTime) -> bool {
        let (now, mut whole) = (self.now(), true);
        for line in text.lines() {
            let numbers: Result<Vec<u64>, _> = line.split_whitespace().map(str::parse).collect();
            let Ok(&[low_khz, time, airtime]) = numbers.as_deref() else {
                whole = false;
                continue;
            };
            let age = Span(time_of_day.0.saturating_sub(time));
            for (band, budget) in &mut self.budgets {
                if u64::from(band.low_khz) == low_khz {
                    budget.book(now - age, Span(airtime).min(budget.allowed()));
                }
            }
        }
        whole
    }
}

fn keep_saving(books: &Mutex<Bookings>, path: PathBuf, dropped: &mpsc::Receiver<()>) {
    let mut failing = false;
    loop {
        let last = dropped.recv_timeout(SAVE_INTERVAL) != Err(RecvTimeoutError::Timeout);
        let text = {
            let mut books = lock(books);
            (mem::take(&mut books.unsaved) || failing).then(|| books.text(UnixTime::now()))
        };
        if let Some(text) = text {
            let saved = durable::write(&path, text.as_bytes());
            if let (Err(error), false) = (&saved, failing) {
                warn!("cannot save the airtime in {}: {error}", path.display());
            }
            failing = saved.is_err();
        }
        if last {
            return;
        }
    }
}
