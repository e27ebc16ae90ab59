//! Runs the real gateway in the world, cuts its power, and shows the checkers what it writes.

use std::sync::Arc;

use tiot_gateway::engine::{Found, Lookup, Notice, Setup, Transmit};
use tiot_gateway::history::{Batch, Body, Commit, EventIndex, Record, Violation};
use tiot_gateway::live::{self, Driver};
use tiot_gateway::site::{Handler, RadioId, Site};
use tiot_protocol::{ChainId, Instant, Span};

use super::{Task, World};
use crate::truth::Truth;
use crate::{Error, Failure, Reception, Station, TraceLine};

/// How long a write takes to become durable, as on a solid-state disk.
const SYNC: Span = Span::millis(2);
/// How often the audit forgets old votes.
const SWEEP: Span = Span::secs(60);

/// The world, as the gateway's driver sees it.
struct AsHost<'a>(&'a mut World);

impl live::Host for AsHost<'_> {
    fn now(&self) -> Instant {
        self.0.now
    }

    fn transmit(&mut self, Transmit { radio, frames }: Transmit) {
        self.0
            .send(Station::Gateway, self.0.host.life, radio, frames);
    }

    fn write(&mut self, commit: Commit) {
        let host = &mut self.0.host;
        host.is_extended |= commit.leaves.iter().any(|leaf| !leaf.is_plain());
        let batch = commit.into_batch().unwrap_or_default();
        (host.writing, host.in_write) = (Some(batch), host.unwritten.len());
    }

    fn look_up(&mut self, lookup: Lookup) -> Option<Found> {
        Some(lookup.run(&*self.0.host.archive))
    }

    fn notify(&mut self, notice: Notice) {
        let told = (!self.0.host.muted).then_some((self.0.now, notice));
        self.0.notices.extend(told);
    }
}

impl World {
    pub(super) fn start_gateway(&mut self) -> Result<(), Error> {
        let host = &mut self.host;
        let stored = host.disk.open()?;
        let setup = Setup {
            site: Site::parse_after(host.gateway_text(), stored.state.site().map(AsRef::as_ref))?,
            keys: self.keys.clone(),
            state: stored.state,
            journal: stored.journal,
            archive: stored.archive,
            epoch: host.epoch,
            latency: host.latency,
        };
        let (driver, archive) = Driver::start(setup, None, self.now).map_err(Failure::from)?;
        (host.driver, host.archive) = (Some(driver), archive);
        self.run_gateway()
    }

    pub(super) fn crash_gateway(&mut self, time: Span) -> Result<(), Error> {
        if self.host.driver.take().is_none() {
            return Ok(());
        }
        self.host.life += 1;
        self.host.wake = None;
        // A write under way is either whole or not there at all.
        if let Some(batch) = self.host.writing.take().filter(|_| self.chance(0.5)) {
            self.host.write(&batch)?;
            self.observe(&batch);
        }
        // A user whose command never reached the disk knows it from the failed connection.
        for id in self.host.unwritten.drain(..) {
            self.truth
                .events
                .entry(id)
                .and_modify(|fired| fired.excused = true);
        }
        self.at(self.now + time, Task::GatewayStarts);
        Ok(())
    }

    pub(super) fn reload_site(&mut self) -> Result<(), Error> {
        let text = self.host.gateway_text().to_owned();
        if let Some(gateway) = self.host.gateway() {
            gateway.change_site(|previous| Site::parse_after(&text, Some(previous)))?;
        }
        self.run_gateway()
    }

    pub(super) fn gateway_gets(&mut self, radio: RadioId, frame: Reception) -> Result<(), Error> {
        if let Some(driver) = &mut self.host.driver {
            driver.hear(
                self.now,
                radio,
                frame.octets.as_deref(),
                frame.strength.into(),
            );
        }
        self.run_gateway()
    }

    pub(super) fn gateway_listens(&mut self, radio: RadioId) -> Result<(), Error> {
        let Some(medium) = &mut self.medium else {
            return Ok(());
        };
        medium
            .gateway_hears(radio, self.now)?
            .into_iter()
            .try_for_each(|frame| self.gateway_gets(radio, frame))
    }

    /// Takes all that the gateway has to give.
    pub(super) fn run_gateway(&mut self) -> Result<(), Error> {
        self.host.wake.take_if(|wake| *wake <= self.now);
        let Some(mut driver) = self.host.driver.take() else {
            return Ok(());
        };
        let was_writing = self.host.is_writing();
        let wake = driver.run(&mut AsHost(self));
        self.host.driver = Some(driver);
        if self.host.is_extended {
            return Err(Violation::Extended.into());
        }
        if let Some(wake) = wake?.filter(|&wake| self.host.wake.is_none_or(|old| wake < old)) {
            self.host.wake = Some(wake);
            self.at(wake, Task::GatewayWakes);
        }
        if self.host.is_writing() && !was_writing {
            self.at(self.now + SYNC, Task::Written(self.host.life));
        }
        Ok(())
    }

    pub(super) fn written(&mut self, life: u32) -> Result<(), Error> {
        let Some(batch) = self.host.writing.take_if(|_| life == self.host.life) else {
            return Ok(());
        };
        self.host.write(&batch)?;
        if self.host.hasty {
            self.at(self.now + Span::millis(100), Task::LateWrite(batch));
        } else {
            self.observe(&batch);
        }
        if let Some(driver) = &mut self.host.driver {
            driver.handle_durable(self.now);
        }
        self.run_gateway()
    }

    /// Notes what has just become durable.
    pub(super) fn observe(&mut self, batch: &Batch) {
        for entry in &batch.entries {
            self.audit.entry(entry, &self.site);
            match &entry.body {
                Body::Block(block) => {
                    for (index, section, record) in block.events() {
                        self.truth.heads.insert(section.head.chain, section.head);
                        self.observe_event(index, section.head.chain, record);
                    }
                }
                Body::Site(part) if part.last => {
                    if let Ok(site) = Site::parse_after(&self.host.text, Some(&self.site)) {
                        self.enter_site(Arc::new(site));
                    }
                }
                _ => {}
            }
        }
        if self.sweep <= self.now
            && let Some(pending) = self.host.pending()
        {
            self.audit.quorum.sweep(&pending);
            self.sweep = self.now + SWEEP;
        }
    }

    fn observe_event(&mut self, index: EventIndex, chain: ChainId, record: &Record) {
        let handler = Handler::of(&record.event);
        if Truth::is_on_schedule(record, &self.site) {
            let mut fired = self.occurrence(
                handler,
                record.event.counter,
                self.site.home(handler).unwrap_or(chain),
            );
            fired.time = Instant(record.time.0.saturating_sub(self.host.epoch.0));
            self.note_fired(record.event.counter, fired);
        }
        self.emit(|world, t| TraceLine::Committed {
            t,
            id: record.id(&world.site),
        });
        self.audit.event(index, record, &self.truth, &self.site);
        let fired = self
            .truth
            .events
            .get(&(handler.device, record.event.counter));
        if fired.is_some_and(|fired| fired.run.is_some() || fired.time < self.firing_until) {
            self.advances += 1;
        }
        let event = (index, chain, record);
        if let Some(run) = self.truth.committed(event, &self.site, self.now) {
            let millijoules = self.energy_of(&run.miners);
            self.truth.measure(&run, millijoules, self.now);
        }
    }
}
