//! The way of a write, and what may happen once it is durable. There is one write at a time, and
//! all that gathers during it goes into the next.

use std::collections::BTreeMap;
use std::mem::replace;

use tiot_protocol::{DeviceId, Instant};

use super::{Gateway, UnderWay};
use crate::engine::downlink::{IdleTask, Task};
use crate::engine::notice::Notice;
use crate::history::{
    Batch, Commit, Entry, Leaf, MAX_OPEN, Note, Outcome, Refusal, State, Violation,
};
use crate::site::{Definition, Handler, RuleIndex, Site, SiteError};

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
    /// The next changes to make durable. There are no others until [`Gateway::handle_durable`].
    ///
    /// An error means that the journal could not be read, or that the gateway built an invalid
    /// entry, which is a bug. Nothing has been written, and the gateway must be stopped.
    pub fn poll_commit(&mut self, now: Instant) -> Result<Option<Commit>, Violation> {
        if let Some(refusal) = &self.writes.refusal {
            return Err(Violation::Journal(refusal.to_string()));
        }
        self.run_timers(now);
        let time = self.epoch.at(now);
        let is_due = |state: &State| state.next_deadline().is_some_and(|it| it <= time);
        let is_needed = self.devices.needs_write()
            || self.chains.needs_write()
            || self.writes.next_site.is_some()
            || !self.notes.is_empty()
            || is_due(&self.recorded.state);
        if !is_needed || self.writes.under_way.is_some() {
            return Ok(None);
        }
        let (mut commit, site) = (Commit::default(), self.writes.next_site.take());
        for note in self.devices.start_write(&mut commit) {
            self.notes.push(note);
        }
        self.forget_ended();
        self.agents.start_write(&mut commit);
        let sections = self.chains.start_write(&mut commit);

        let (state, mut outcomes) = (&mut self.recorded.state, Vec::new());
        let mut append = |state: &mut State, leaf: Leaf| {
            outcomes.extend(state.follow(&leaf, Entry::leaf_hash(&leaf.encode()))?);
            Ok::<_, Violation>(leaf)
        };
        for sections in sections.chunks(State::MAX_SECTIONS) {
            let block = state.block_leaf(sections, time);
            commit.leaves.push(append(state, block)?);
        }
        if let Some(site) = &site {
            commit.leaves.extend(state.record_site(site, time)?);
        }
        if !self.notes.is_empty() || is_due(state) {
            let notes = state.notes_leaf(self.notes.take(), time);
            commit.leaves.push(append(state, notes)?);
        }
        self.writes.under_way = Some(UnderWay { outcomes, site });
        Ok(Some(commit))
    }

    /// Like [`Self::poll_commit`], for a gateway that has no terms, values or log to record.
    pub fn poll_write(&mut self, now: Instant) -> Result<Option<Batch>, Violation> {
        let batch = |commit: Commit| commit.into_batch().ok_or(Violation::Extended);
        self.poll_commit(now)?.map(batch).transpose()
    }

    /// Says that the last batch would now outlast a power cut, and can be read in the archive.
    pub fn handle_durable(&mut self, now: Instant) {
        let Some(UnderWay { outcomes, site }) = self.writes.under_way.take() else {
            return;
        };
        self.recorded.durable = self.recorded.state.last();
        self.devices.finish_write(&mut self.downlink, now);
        self.devices
            .finish_closing(&self.recorded, &mut self.downlink, now);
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
        outcomes.into_iter().for_each(|it| self.act_on(it, now));
        if let Some(site) = site {
            self.install(site, now);
        }
        self.run_timers(now);
    }

    fn act_on(&mut self, outcome: Outcome, now: Instant) {
        let device = match outcome {
            Outcome::Issued(Handler { device, .. }, number) => {
                let terms = self.recorded.state.command_terms(device, number);
                if terms.is_some_and(|it| it.urgent)
                    && let Some(radio) = self.site().device(device).and_then(|it| it.radio)
                {
                    self.devices.hurry(device, &mut self.downlink[radio], now);
                }
                device
            }
            Outcome::Ended(device, ..) => {
                self.writes.ended.insert(device);
                device
            }
            Outcome::Refused(action, _, why) => {
                let action = self.site().handler_name(action);
                return self.notify(match why {
                    Refusal::Full => Notice::Overloaded(action),
                    Refusal::Runaway => Notice::Runaway(action),
                });
            }
            Outcome::Done(..) | Outcome::Held(..) => return,
        };
        // A device that has not answered its last command keeps its place and pace.
        if let Some(radio) = self.site().device(device).and_then(|it| it.radio)
            && !self.downlink[radio].has(Task::Command(device))
        {
            self.downlink[radio].request(Task::Command(device), now);
        }
    }

    /// Keeps the state from growing with the commands that a dead device lets expire. An action
    /// that is pending still needs its command.
    fn forget_ended(&mut self) {
        // One device at a time, so that its note is sure to be in this write.
        while let Some(device) = self.writes.ended.pop_first() {
            let ended = Vec::from_iter(self.recorded.state.ended_commands(device).map(|it| it.0));
            if ended.len() > MAX_OPEN {
                let pending = self
                    .chains
                    .pending()
                    .filter(|it| it.1.event.device == device);
                let pending = Vec::from_iter(pending.filter_map(|it| it.1.command));
                let old = ended
                    .iter()
                    .take(ended.len() - MAX_OPEN / 2)
                    .take(2 * MAX_OPEN)
                    .copied();
                let numbers = old.filter(|it| !pending.contains(it)).collect();
                return self.notes.push_first(Note::Forget(device, numbers));
            }
        }
    }

    /// Changes the site to what `next` makes of the newest version. The change is recorded in
    /// the ledger, and takes effect once that is durable. Says whether anything changed.
    pub fn change_site(
        &mut self,
        next: impl FnOnce(&Site) -> Result<Site, SiteError>,
    ) -> Result<bool, ChangeError> {
        self.redefine(next(&self.newest())?.into())
    }

    /// Like [`Self::change_site`], for a site with terms that is numbered after the newest version.
    pub fn redefine(&mut self, site: Definition) -> Result<bool, ChangeError> {
        let newest = self.newest();
        if site.radios != newest.radios {
            return Err(ChangeError::Radios);
        }
        let changed = site != newest;
        if changed {
            self.writes.next_site = Some(site);
        }
        Ok(changed)
    }

    fn newest(&self) -> Definition {
        let newest = self
            .writes
            .next_site
            .clone()
            .or(self.recorded.state.definition());
        newest.unwrap_or_else(|| self.recorded.site.clone())
    }

    /// Puts a version of the site into force, which the ledger has recorded.
    pub(super) fn install(&mut self, site: Definition, now: Instant) {
        let is_start = !replace(&mut self.writes.has_started, true);
        let assignment = |it: &Self, id: DeviceId| it.chains.assignment(id, &it.recorded);
        let old = self.site().live_devices().filter(|_| !is_start);
        let before = BTreeMap::from_iter(old.map(|(id, ..)| (id, assignment(self, id))));
        (self.recorded.rules, self.recorded.site) = (RuleIndex::new(&site), site.clone());
        // They were authenticated under keys that may have been replaced.
        self.lookups.waiting.clear();

        self.devices.enrol(&self.recorded, &self.keys);
        self.devices.watch(&self.recorded, now);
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
