//! The way of a write, and what may happen once it is durable. There is one write at a time, and
//! all that gathers during it goes into the next.

use std::collections::BTreeMap;
use std::mem::replace;
use std::sync::Arc;

use tiot_protocol::{DeviceId, Instant};

use super::{Gateway, UnderWay};
use crate::engine::downlink::{IdleTask, Task};
use crate::engine::notice::Notice;
use crate::history::{Batch, Body, SitePart, State, Violation};
use crate::site::{Handler, RuleIndex, Site, SiteError};

/// Why a running gateway cannot take a new version of its site.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ChangeError {
    /// The new version is invalid.
    #[error(transparent)]
    Site(#[from] SiteError),
    /// It has other radios.
    #[error("the radios have changed, which takes a restart")]
    Radios,
}

impl Gateway {
    /// The next batch to make durable. There is no other until [`Gateway::handle_durable`].
    ///
    /// An error means that the journal could not be read, or that the gateway built an invalid
    /// entry, which is a bug. Nothing has been written, and the gateway must be stopped.
    pub fn poll_write(&mut self, now: Instant) -> Result<Option<Batch>, Violation> {
        if let Some(refusal) = &self.writes.refusal {
            return Err(Violation::Journal(refusal.to_string()));
        }
        self.run_timers(now);
        let is_needed = self.devices.needs_write()
            || self.chains.needs_write()
            || self.writes.next_site.is_some();
        if !is_needed || self.writes.under_way.is_some() {
            return Ok(None);
        }
        let (mut batch, site) = (Batch::default(), self.writes.next_site.take());
        self.devices.start_write(&mut batch);
        self.agents.start_write(&mut batch);
        let sections = self.chains.start_write(&mut batch);

        let (state, mut actions) = (&mut self.recorded.state, Vec::new());
        let mut append = |state: &mut State, body| {
            let entry = state.entry(self.epoch.at(now), body);
            actions.extend(state.apply(&entry, entry.hash())?);
            batch.entries.push(entry);
            Ok::<_, Violation>(())
        };
        for sections in sections.chunks(State::MAX_SECTIONS) {
            let block = state.block(sections.to_vec());
            append(state, block)?;
        }
        for part in site.iter().flat_map(|site| SitePart::split(site)) {
            append(state, Body::Site(part))?;
        }
        self.writes.under_way = Some(UnderWay { actions, site });
        Ok(Some(batch))
    }

    /// Says that the last batch would now outlast a power cut, and can be read in the archive.
    pub fn handle_durable(&mut self, now: Instant) {
        let Some(UnderWay { actions, site }) = self.writes.under_way.take() else {
            return;
        };
        self.recorded.durable = self.recorded.state.last();
        self.devices.finish_write(&mut self.downlink, now);
        let time = (now, self.epoch.at(now));
        for block in self
            .chains
            .finish_write(&self.recorded, &mut self.downlink, time)
        {
            if block.resumed {
                self.notify(Notice::Resumed(self.site().chain_name(block.chain).into()));
            }
            for event in block.events {
                self.devices.note_registered(event, &mut self.downlink, now);
            }
        }
        for (action, is_commanded) in actions {
            let (task, device) = (
                Task::Command(action.device),
                self.site().device(action.device),
            );
            match device
                .and_then(|device| device.radio)
                .filter(|_| is_commanded)
            {
                // A device that has not answered its last command keeps its place and pace.
                Some(radio) if self.downlink[radio].has(task) => {}
                Some(radio) => self.downlink[radio].request(task, now),
                None => self.notify(Notice::Overloaded(self.site().handler_name(action))),
            }
        }
        if let Some(site) = site {
            self.install(site, now);
        }
        self.run_timers(now);
    }

    /// Changes the site to what `next` makes of the newest version. The change is recorded in
    /// the ledger, and takes effect once that is durable. Says whether anything changed.
    pub fn change_site(
        &mut self,
        next: impl FnOnce(&Site) -> Result<Site, SiteError>,
    ) -> Result<bool, ChangeError> {
        let newest = self.writes.next_site.as_ref();
        let newest = newest.or(self.recorded.state.site()).unwrap_or(self.site());
        let site = next(newest)?;
        if site.radios != newest.radios {
            return Err(ChangeError::Radios);
        }
        let changed = site != **newest;
        if changed {
            self.writes.next_site = Some(Arc::new(site));
        }
        Ok(changed)
    }

    /// Puts a version of the site into force, which the ledger has recorded.
    pub(super) fn install(&mut self, site: Arc<Site>, now: Instant) {
        let is_start = !replace(&mut self.writes.has_started, true);
        let assignment = |it: &Self, id: DeviceId| it.chains.assignment(id, &it.recorded);
        let old = self.site().live_devices().filter(|_| !is_start);
        let before = BTreeMap::from_iter(old.map(|(id, ..)| (id, assignment(self, id))));
        (self.recorded.rules, self.recorded.site) = (RuleIndex::new(&site), site.clone());
        // They were authenticated under keys that may have been replaced.
        self.lookups.waiting.clear();

        self.devices.enrol(&self.recorded, &self.keys);
        for record in self
            .chains
            .reopen(&self.recorded, &self.keys, &self.downlink, now)
        {
            self.agents.forget(&record);
            self.notify(Notice::Discarded(record.id(&site)));
        }
        for (chain, record) in self.chains.pending() {
            self.devices.note_pending(Handler::of(&record.event), chain);
        }
        // A turn may have come since the timers last ran.
        let since = self.epoch.at(self.latest);
        self.agents.arm(&site, since, (now, self.epoch.at(now)));

        let has_history = self.recorded.state.next_event().0 > 0;
        for (id, _, radio) in site.live_devices() {
            // A device that was never heard says hello by itself when it is switched on.
            let is_outdated = match before.get(&id) {
                Some(old) => self.devices.was_heard(id) && *old != assignment(self, id),
                None => self.devices.was_heard(id) || (is_start && has_history),
            };
            let channel = &mut self.downlink[radio];
            self.devices.resume(id, channel, now);
            if is_outdated {
                channel.cancel_idle(IdleTask::Summon(id));
                channel.summon(id, now);
            }
        }
    }
}
