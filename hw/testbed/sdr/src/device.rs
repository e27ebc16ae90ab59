//! The air's end of one virtual SDR: its socket, its receiving stream and its faults.

use std::os::unix::net::UnixListener;
use std::path::PathBuf;
use std::{fs, io, mem};

use tiot_blocks::Complex32;

use crate::tally::Tally;
use crate::transmitter::Transmitter;
use crate::wire::{Tuned, Wire};

/// Seconds of samples that a device can hold for a slow host.
const BUFFER: f64 = 0.1;
/// Seconds between looks for new streams. A look costs more than a tick's samples.
const ACCEPT_INTERVAL: f64 = 2e-3;

/// What can go wrong with a device while it runs. The module's arguments give it its quirks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// It loses the samples of so many seconds, and reports an overflow.
    Overflow(f64),
    /// It gives only timeouts, until it has been closed and made anew.
    Hang,
    /// It is unplugged for so many seconds: its streams fail, and it cannot be found.
    Vanish(f64),
}

pub(crate) struct Device {
    pub serial: String,
    pub tally: Tally,
    pub transmitter: Option<Transmitter>,
    path: PathBuf,
    listener: Option<UnixListener>,
    next_accept: f64,
    /// Connections that have yet to say hello.
    greeting: Vec<Wire>,
    rx: Option<Wire>,
    tx: Option<Wire>,
    made: f64,
    hung: bool,
    /// When an overflow or an absence ends.
    lost_until: f64,
    overflowed: bool,
}

impl Device {
    pub fn new(serial: &str, path: PathBuf) -> io::Result<Self> {
        Ok(Self {
            serial: serial.to_owned(),
            tally: Tally::default(),
            transmitter: None,
            listener: Some(listen(&path)?),
            path,
            next_accept: 0.0,
            greeting: Vec::new(),
            rx: None,
            tx: None,
            made: 0.0,
            hung: false,
            lost_until: 0.0,
            overflowed: false,
        })
    }

    pub fn suffer(&mut self, fault: Fault, now: f64) {
        match fault {
            Fault::Overflow(time) => self.lost_until = self.lost_until.max(now + time),
            Fault::Hang => self.hung = true,
            Fault::Vanish(time) => {
                let _ = fs::remove_file(&self.path);
                (self.listener, self.rx, self.tx, self.transmitter) = (None, None, None, None);
                self.greeting.clear();
                self.lost_until = now + time;
            }
        }
    }

    /// Takes new streams, and what the host has transmitted. `air_time` converts its time stamps.
    pub fn serve(
        &mut self,
        now: f64,
        air_time: impl Fn(std::time::SystemTime) -> f64,
        new_transmitter: impl Fn(Tuned) -> Transmitter,
    ) {
        if self.listener.is_none() && now >= self.lost_until {
            self.listener = listen(&self.path).ok();
        }
        if now >= self.next_accept {
            self.next_accept = now + ACCEPT_INTERVAL;
            while let Some(Ok((socket, _))) = self.listener.as_ref().map(UnixListener::accept) {
                self.greeting.extend(Wire::new(socket));
            }
        }
        self.take_bursts(now, &air_time);
        for mut wire in mem::take(&mut self.greeting) {
            let open = wire.fill().is_ok();
            let Some(hello) = wire.hello() else {
                self.greeting.extend(open.then_some(wire));
                continue;
            };
            if mem::replace(&mut self.made, hello.made) != hello.made {
                (self.hung, self.tally.opened) = (false, self.tally.opened + 1);
                self.transmitter = None;
            }
            if hello.transmits {
                (self.tx, self.tally.tx) = (Some(wire), Some(hello.tuned));
                self.transmitter.take_if(|old| old.tuned != hello.tuned);
                (self.transmitter).get_or_insert_with(|| new_transmitter(hello.tuned));
                self.take_bursts(now, &air_time);
            } else {
                (self.rx, self.tally.rx) = (Some(wire), Some(hello.tuned));
                self.overflowed = false;
            }
        }
    }

    fn take_bursts(&mut self, now: f64, air_time: &impl Fn(std::time::SystemTime) -> f64) {
        let (Some(wire), Some(transmitter)) = (&mut self.tx, &mut self.transmitter) else {
            return;
        };
        let open = wire.fill().is_ok();
        while let Some(message) = wire.message() {
            let start = air_time(message.time).max(now);
            transmitter.take(message, start, &mut self.tally);
        }
        self.tx.take_if(|_| !open);
    }

    /// What it receives, if it is to get the samples from `now` on.
    pub fn listening(&mut self, now: f64) -> Option<Tuned> {
        let wire = self.rx.as_mut().filter(|_| !self.hung)?;
        let (tuned, waiting) = (self.tally.rx?, wire.flush());
        let Ok(waiting) = waiting else {
            self.rx = None;
            return None;
        };
        // After an overflow a USRP starts again only when the host has read all that it held.
        let room = if self.overflowed { 0.0 } else { BUFFER };
        let lost = now < self.lost_until || waiting as f64 > room * tuned.rate;
        self.overflowed |= lost;
        (!lost).then_some(tuned)
    }

    /// Notes that samples were skipped.
    pub fn overflow(&mut self) {
        self.overflowed = true;
    }

    pub fn deliver(&mut self, samples: &[Complex32]) {
        if let Some(wire) = self.rx.as_mut().filter(|_| !samples.is_empty()) {
            wire.queue(samples, mem::take(&mut self.overflowed));
            // A broken connection shows at the next tick.
            let _ = wire.flush();
        }
    }
}

fn listen(path: &PathBuf) -> io::Result<UnixListener> {
    let listener = UnixListener::bind(path)?;
    listener.set_nonblocking(true).map(|()| listener)
}
