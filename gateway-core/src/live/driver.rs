//! Runs a gateway for whoever has the clock, the radios and the disk: the live gateway, a replay,
//! or a simulation.

use std::mem::take;

use tiot_protocol::{Instant, Span};
use tracing::{debug, error, info, warn};

use super::handle::{Answer, Endpoint};
use super::logbook::Logbook;
use super::port::{Signal, Tap, Traffic};
use crate::engine::{Found, Gateway, Lookup, Notice, Setup, Transmit};
use crate::history::{Archive, Commit, LogKind, UnixTime, UnreadableRecord, Violation};
use crate::site::{Definition, RadioId};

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

    /// Starts to make changes durable. The host calls [`Driver::handle_durable`] once they are.
    fn write(&mut self, commit: Commit);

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
    logbook: Option<Logbook>,
    /// The answers that wait for the write under way, and whether that has entries.
    writing: Option<(Vec<Answer>, bool)>,
    /// The answers that wait for the write after it.
    unwritten: Vec<Answer>,
    next_snapshot: Instant,
}

impl Driver {
    /// Starts a gateway, as [`Gateway::without_archive`] does.
    pub fn start(
        setup: Setup,
        site: Option<Definition>,
        now: Instant,
    ) -> Result<(Self, Box<dyn Archive>), UnreadableRecord> {
        let epoch = setup.epoch;
        let (gateway, archive) = Gateway::without_archive(setup, site, now)?;
        let driver = Self {
            gateway,
            epoch,
            endpoint: None,
            tap: None,
            logbook: None,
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

    /// From now on, records in the ledger's log what befalls the site, beginning with this start.
    pub fn keep_log(&mut self, now: Instant) {
        self.logbook = Some(Logbook::new(&mut self.gateway, now));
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
            let detail = format!("the system's clock has been set by {change:+.3} s");
            info!("{detail}");
            if self.logbook.is_some() {
                self.gateway.log(now, LogKind::Clock, "", detail);
            }
            self.epoch = epoch;
            self.gateway.set_epoch(now, epoch);
        }
    }

    /// Gives the host all that the gateway has for it, and says when to run again if no input comes
    /// first. An error is that of [`Gateway::poll_commit`].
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
        self.take_notices(host);
        let snapshot = self.publish(host.now(), is_running);
        // It also runs the timers that are due, so it is called during a write too.
        if let Some(commit) = self.gateway.poll_commit(host.now())? {
            self.writing = Some((take(&mut self.unwritten), !commit.leaves.is_empty()));
            host.write(commit);
        } else if self.writing.is_none() {
            self.unwritten.drain(..).for_each(Answer::give);
        }
        self.take_notices(host);
        let timeout = self.gateway.poll_timeout().filter(|_| is_running);
        Ok(timeout.into_iter().chain(snapshot).min())
    }

    /// Whether it has been asked to stop. It then only finishes its writes.
    pub fn is_stopping(&self) -> bool {
        self.endpoint.as_ref().is_some_and(Endpoint::is_stopping)
    }

    fn take_notices(&mut self, host: &mut impl Host) {
        while let Some(notice) = self.gateway.poll_notice() {
            if self.logbook.is_some() {
                Logbook::notice(&mut self.gateway, &notice, host.now());
            }
            host.notify(notice);
        }
    }

    /// Publishes the status if that is due, and says when it is due again.
    fn publish(&mut self, now: Instant, is_running: bool) -> Option<Instant> {
        let endpoint = self.endpoint.as_ref()?;
        if self.next_snapshot <= now || (!is_running && self.logbook.is_some()) {
            endpoint.publish(&self.gateway);
            self.next_snapshot = now + SNAPSHOT_INTERVAL;
            if let Some((logbook, status)) = self.logbook.as_mut().zip(endpoint.handle().status()) {
                logbook.radios(&mut self.gateway, &status, now, !is_running);
            }
            if self.logbook.take_if(|_| !is_running).is_some() {
                self.gateway
                    .log(now, LogKind::Stop, "", "the gateway stopped");
            }
        }
        Some(self.next_snapshot)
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
        Notice::Resumed(_) | Notice::Back(_) => info!("{notice}"),
        Notice::Alarm(_) => error!("{notice}"),
        _ => warn!("{notice}"),
    }
}
