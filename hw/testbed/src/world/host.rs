//! The gateway's computer: it drives the real gateway, writes to the disk, and loses power.

use std::collections::BTreeSet;
use std::sync::Arc;

use tiot_gateway::engine::{Gateway, Setup};
use tiot_gateway::history::{Batch, Body, Entry, EntryIndex, EventIndex, Record, UnixTime};
use tiot_gateway::site::{Handler, RadioId, Site};
use tiot_protocol::{ChainId, Instant, Span};

use super::{Task, World};
use crate::truth::{EventId, Truth};
use crate::{Disk, Error, Reception, Station, TraceLine};

/// How long a write takes to become durable, as on a solid-state disk.
const SYNC: Span = Span::millis(2);
/// How often the audit forgets old votes.
const SWEEP: Span = Span::secs(60);

pub(crate) struct Host {
    pub gateway: Option<Gateway>,
    /// The site file.
    pub text: String,
    /// What the gateway is given in its place.
    pub doctored: Option<String>,
    pub latency: Span,
    pub life: u32,
    pub hasty: bool,
    pub muted: bool,
    /// Users' events that are not on the disk yet, and how many of them are being written.
    pub unwritten: Vec<EventId>,
    in_write: usize,
    disk: Box<dyn Disk>,
    epoch: UnixTime,
    writing: Option<Batch>,
    wake: Option<Instant>,
}

impl Host {
    pub fn new(text: String, disk: Box<dyn Disk>, epoch: UnixTime, latency: Span) -> Self {
        Self {
            gateway: None,
            text,
            doctored: None,
            latency,
            life: 0,
            hasty: false,
            muted: false,
            unwritten: Vec::new(),
            in_write: 0,
            disk,
            epoch,
            writing: None,
            wake: None,
        }
    }

    /// The entries on the disk.
    pub fn stored(&mut self) -> Result<impl Iterator<Item = Arc<Entry>> + use<>, Error> {
        let archive = self.disk.open()?.archive;
        Ok((0..).map_while(move |index| archive.entry(EntryIndex(index))))
    }

    /// The chains in which the gateway has events pending, unless it is without power.
    pub fn pending(&self) -> Option<BTreeSet<ChainId>> {
        Some(self.gateway.as_ref()?.pending().collect())
    }

    pub fn is_writing(&self) -> bool {
        self.writing.is_some()
    }

    fn write(&mut self, batch: &Batch) -> Result<(), Error> {
        self.unwritten.drain(..self.in_write);
        Ok(self.disk.write(batch)?)
    }

    fn gateway_text(&self) -> &str {
        self.doctored.as_deref().unwrap_or(&self.text)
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
        host.gateway = Some(Gateway::new(setup, self.now));
        self.run_gateway()
    }

    pub(super) fn crash_gateway(&mut self, time: Span) -> Result<(), Error> {
        if self.host.gateway.take().is_none() {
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
        if let Some(gateway) = &mut self.host.gateway {
            gateway.change_site(|previous| Site::parse_after(&text, Some(previous)))?;
        }
        self.run_gateway()
    }

    pub(super) fn gateway_gets(&mut self, radio: RadioId, frame: Reception) -> Result<(), Error> {
        match (&mut self.host.gateway, frame.octets) {
            (Some(gateway), Some(octets)) => {
                gateway.handle_measured_frame(self.now, radio, &octets, frame.strength);
            }
            (Some(gateway), None) => gateway.handle_corrupt_frame(radio),
            (None, _) => {}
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
        let now = self.now;
        self.host.wake.take_if(|wake| *wake <= now);
        while let Some(transmit) = self
            .host
            .gateway
            .as_mut()
            .and_then(|gateway| gateway.poll_transmit(now))
        {
            self.send(
                Station::Gateway,
                self.host.life,
                transmit.radio,
                transmit.frames,
            );
        }
        let Some(gateway) = &mut self.host.gateway else {
            return Ok(());
        };
        let write = gateway.poll_write(now)?;
        while let Some(notice) = gateway.poll_notice() {
            self.notices
                .extend((!self.host.muted).then_some((now, notice)));
        }
        if let Some(wake) = gateway
            .poll_timeout()
            .filter(|&wake| self.host.wake.is_none_or(|old| wake < old))
        {
            self.host.wake = Some(wake);
            self.at(wake, Task::GatewayWakes);
        }
        if let Some(batch) = write {
            self.host.writing = Some(batch);
            self.host.in_write = self.host.unwritten.len();
            self.at(now + SYNC, Task::Written(self.host.life));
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
        if let Some(gateway) = &mut self.host.gateway {
            gateway.handle_durable(self.now);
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
