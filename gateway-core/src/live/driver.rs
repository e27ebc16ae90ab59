//! Runs a gateway for whoever has the clock, the radios and the disk: the live gateway, a replay,
//! or a simulation.

use std::mem::take;

use tiot_protocol::{Instant, Span};
use tracing::{debug, error, info, warn};

use super::handle::{Answer, Endpoint};
use super::port::{Signal, Tap, Traffic};
use crate::engine::{Found, Gateway, Lookup, Notice, Setup, Transmit};
use crate::history::{Archive, Batch, UnixTime, UnreadableRecord, Violation};
use crate::site::RadioId;

/// How old a snapshot may get.
const SNAPSHOT_INTERVAL: Span = Span::millis(250);
/// Further calls wait in their queue while this many answers wait for the disk.
const MAX_ANSWERS: usize = 256;

/// What a [`Driver`] runs on. None of its methods may wait for long.
pub trait Host {
    /// The present moment.
    fn now(&self) -> Instant;

    /// Whether it has radios to send with. Without them the gateway calls nobody.
    fn transmits(&self) -> bool {
        true
    }

    /// Sends frames.
    fn transmit(&mut self, transmit: Transmit);

    /// Starts to make a batch durable. The host calls [`Driver::handle_durable`] once it is.
    fn write(&mut self, batch: Batch);

    /// Answers a lookup at once, or with `None` later, through [`Gateway::handle_found`].
    fn look_up(&mut self, lookup: Lookup) -> Option<Found>;

    /// Tells the user.
    fn notify(&mut self, notice: Notice) {
        log(&notice);
    }
}

/// A gateway, and the order in which its output is taken and other threads' calls are answered.
pub struct Driver {
    gateway: Gateway,
    /// The one that the gateway was last told.
    epoch: UnixTime,
    endpoint: Option<Endpoint>,
    tap: Option<Tap>,
    /// The answers that wait for the write under way, and whether that has entries.
    writing: Option<(Vec<Answer>, bool)>,
    /// The answers that wait for the write after it.
    unwritten: Vec<Answer>,
    next_snapshot: Instant,
}

impl Driver {
    /// Starts a gateway. The archive comes back, for the host to answer lookups from.
    pub fn start(setup: Setup, now: Instant) -> Result<(Self, Box<dyn Archive>), UnreadableRecord> {
        let epoch = setup.epoch;
        let (gateway, archive) = Gateway::without_archive(setup, now)?;
        let driver = Self {
            gateway,
            epoch,
            endpoint: None,
            tap: None,
            writing: None,
            unwritten: Vec::new(),
            next_snapshot: now,
        };
        Ok((driver, archive))
    }

    /// Serves the calls that come through `endpoint`, and publishes the status there.
    pub fn serve(&mut self, endpoint: Endpoint) {
        self.endpoint = Some(endpoint);
    }

    /// Shows every good frame to `tap`.
    pub fn tap(&mut self, tap: Option<Tap>) {
        self.tap = tap;
    }

    /// Its gateway.
    pub fn gateway(&self) -> &Gateway {
        &self.gateway
    }

    /// Its gateway, for an input. [`Self::run`] has to follow.
    pub fn gateway_mut(&mut self) -> &mut Gateway {
        &mut self.gateway
    }

    /// Ends it, and gives the gateway as it stands.
    pub fn into_gateway(self) -> Gateway {
        self.gateway
    }

    /// Takes a frame, or `None` for one whose checksum failed.
    pub fn hear(&mut self, now: Instant, radio: RadioId, frame: Option<&[u8]>, signal: Signal) {
        match frame {
            None => self.gateway.handle_corrupt_frame(radio),
            Some(_) if self.is_stopping() => {}
            Some(octets) => {
                self.gateway
                    .handle_measured_frame(now, radio, octets, signal.into());
                self.show(radio, now, Some(signal), octets);
            }
        }
    }

    /// Says that the last batch is durable, and gives the answers that waited for it.
    pub fn handle_durable(&mut self, now: Instant) {
        self.gateway.handle_durable(now);
        let (answers, grew) = self.writing.take().unwrap_or_default();
        answers.into_iter().for_each(Answer::give);
        if let Some(endpoint) = self.endpoint.as_ref().filter(|_| grew) {
            endpoint.committed();
        }
    }

    /// Follows the host's clock if it has been set by more than `jitter`. A host without a clock of
    /// its own learns the time some while after it has started.
    pub fn follow_clock(&mut self, now: Instant, epoch: UnixTime, jitter: Span) {
        if epoch.0.abs_diff(self.epoch.0) > jitter.0 {
            let change = (epoch.0 as f64 - self.epoch.0 as f64) / 1e6;
            info!("the system's clock has been set by {change:+.3} s");
            self.epoch = epoch;
            self.gateway.set_epoch(now, epoch);
        }
    }

    /// Gives the host all that the gateway has for it, and says when to run again if no input comes
    /// first. An error is that of [`Gateway::poll_write`].
    pub fn run(&mut self, host: &mut impl Host) -> Result<Option<Instant>, Violation> {
        while let Some(found) = self.gateway.poll_lookup().and_then(|it| host.look_up(it)) {
            self.gateway.handle_found(host.now(), found);
        }
        let is_running = !self.is_stopping();
        while is_running
            && host.transmits()
            && let Some(transmit) = self.gateway.poll_transmit(host.now())
        {
            for (start, frame) in &transmit.frames {
                self.show(transmit.radio, *start, None, frame);
            }
            host.transmit(transmit);
        }
        while let Some(endpoint) = self.endpoint.as_ref().filter(|_| is_running)
            && self.unwritten.len() < MAX_ANSWERS
            && let Some(answer) = endpoint.serve(&mut self.gateway, host.now())
        {
            self.unwritten.push(answer);
        }
        // It also runs the timers that are due, so it is called during a write too.
        if let Some(batch) = self.gateway.poll_write(host.now())? {
            self.writing = Some((take(&mut self.unwritten), !batch.entries.is_empty()));
            host.write(batch);
        } else if self.writing.is_none() {
            self.unwritten.drain(..).for_each(Answer::give);
        }
        std::iter::from_fn(|| self.gateway.poll_notice()).for_each(|it| host.notify(it));
        let snapshot = self.endpoint.as_ref().map(|endpoint| {
            if self.next_snapshot <= host.now() {
                endpoint.publish(&self.gateway);
                self.next_snapshot = host.now() + SNAPSHOT_INTERVAL;
            }
            self.next_snapshot
        });
        let timeout = self.gateway.poll_timeout().filter(|_| is_running);
        Ok(timeout.into_iter().chain(snapshot).min())
    }

    /// Whether it has been asked to stop. It then only finishes its writes.
    pub fn is_stopping(&self) -> bool {
        self.endpoint.as_ref().is_some_and(Endpoint::is_stopping)
    }

    fn show(&mut self, radio: RadioId, time: Instant, signal: Option<Signal>, octets: &[u8]) {
        if let Some((tap, radio)) = self
            .tap
            .as_mut()
            .zip(self.gateway.site().radios.get(radio.0))
        {
            tap(Traffic {
                radio,
                time: self.epoch.at(time),
                signal,
                octets,
            });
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
