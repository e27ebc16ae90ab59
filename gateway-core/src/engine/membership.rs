//! Puts a version of the site into force: at start-up, and when it changes while running.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::sync::Arc;

use tiot_protocol::{Assignment, ChainId, DeviceId, HandlerId, Height, Instant, Seat, SeatNumber};

use super::channel::{Chore, Task};
use super::miner::Miner;
use super::peer::Peer;
use super::round::Round;
use super::{Gateway, Notice, Timer, journal};
use crate::history::Record;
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
    /// Changes the site to what `next` makes of the newest version. The change is recorded in
    /// the ledger, and takes effect once that is durable. Says whether anything changed.
    pub fn change_site(
        &mut self,
        next: impl FnOnce(&Site) -> Result<Site, SiteError>,
    ) -> Result<bool, ChangeError> {
        let newest = self
            .writer
            .next_site
            .as_ref()
            .or(self.state.site())
            .unwrap_or(&self.site);
        let site = next(newest)?;
        if site.radios != newest.radios {
            return Err(ChangeError::Radios);
        }
        let changed = site != **newest;
        if changed {
            self.writer.next_site = Some(Arc::new(site));
        }
        Ok(changed)
    }

    /// Runs `site`, which the ledger has recorded.
    pub(super) fn install(&mut self, site: Arc<Site>, now: Instant) {
        let before: BTreeMap<_, _> = self
            .peers
            .keys()
            .map(|&id| (id, self.assignment(id)))
            .collect();
        let saved = self.writer.saved.take();
        let starting = saved.is_some();
        let mut saved = saved.unwrap_or_default();
        for (&chain, round) in &self.rounds {
            let waiting = round
                .queue
                .iter()
                .map(|pending| (pending.sequence, (chain, pending.record.clone())));
            saved.events.extend(waiting);
        }
        self.rules = RuleIndex::new(&site);
        self.site = site;
        self.former.extend(saved.peers);
        for (id, request) in saved.requests {
            self.requests.restore(id, request);
        }
        self.restore_turns(saved.turns, now);
        self.enrol_devices();
        self.open_rounds(now);
        self.requeue(saved.events);
        if starting {
            self.writer.durable_sequence = self.sequence;
        }
        // A turn may have come since the timers last ran.
        self.arm_schedules(self.time_of_day(self.latest), now);

        let has_history = self.state.next_event().0 > 0;
        let devices: Vec<_> = self
            .peers
            .iter()
            .map(|(&id, peer)| (id, peer.radio, peer.record.packet))
            .collect();
        for (id, radio, packet) in devices {
            // A device that was never heard says hello by itself when it is switched on.
            let outdated = match before.get(&id) {
                Some(assignment) => packet > 0 && *assignment != self.assignment(id),
                None => packet > 0 || (starting && has_history),
            };
            if self.peers.get(&id).is_some_and(|peer| peer.awaits_coin) {
                self.call(id, now);
            }
            let channel = &mut self.channels[radio.0];
            channel.urgent.set_by(Task::Command(id), now);
            if outdated {
                channel.idle.set(Chore::Summon(id), now);
            }
        }
    }

    fn enrol_devices(&mut self) {
        let mut old = take(&mut self.peers);
        for (id, device, radio) in self.site.live_devices() {
            let (known, record) = match old.remove(&id) {
                Some(peer) => (Some(peer.record), Some(peer)),
                None => (self.former.remove(&id), None),
            };
            let unchanged =
                record.filter(|peer| peer.record.key == device.key && peer.radio == radio);
            let mut peer = unchanged.unwrap_or_else(|| {
                let mut record = known.unwrap_or_default();
                if record.key != device.key {
                    (record.key, record.packet) = (device.key, 0);
                }
                record.heard = record.heard.max(self.state.counter(id));
                Peer::new(self.keys.device(device), radio, record)
            });
            peer.spent.clear();
            peer.chains.clear();
            self.peers.insert(id, peer);
        }
        self.former
            .extend(old.into_iter().map(|(id, peer)| (id, peer.record)));
        self.addresses = self
            .peers
            .iter()
            .map(|(&id, peer)| (peer.key_id, id))
            .collect();
    }

    /// Starts every chain's round afresh. Votes under the old site count no more.
    fn open_rounds(&mut self, now: Instant) {
        let mut old = take(&mut self.rounds);
        self.writer.decided.clear();
        for (id, chain) in self.site.live_chains() {
            let line = self.state.line(id);
            let mut before = old.remove(&id);
            let miner = |&device: &DeviceId| {
                let peer = self.peers.get_mut(&device)?;
                peer.chains.push(id);
                let radio = peer.radio;
                let known = before
                    .as_ref()
                    .and_then(|round| round.seat(device).map(|seat| &round.miners[seat]));
                let height = known.map_or(line.head.height, |miner| miner.height);
                Some(Miner::new(
                    device,
                    radio,
                    self.channels[radio.0].exchange(),
                    height,
                ))
            };
            let miners = chain.miners.iter().filter_map(miner).collect();
            let mut round = Round::new(line, self.keys.challenge(id, &chain.miners), miners);
            round.stalled = before.take().is_some_and(|round| round.stalled);
            self.rounds.insert(id, round);
            self.timers.set_by(Timer::Round(id), now);
        }
    }

    /// Queues the admitted events again, and drops those whose device is gone.
    fn requeue(&mut self, events: BTreeMap<u64, (ChainId, Record)>) {
        let subject = |record: &Record| match &record.invocation {
            Some(invocation) => invocation.target,
            None => Handler::of(&record.event),
        };
        let mut misfits = BTreeSet::new();
        for (chain, record) in events
            .values()
            .filter(|(_, record)| self.site.home(subject(record)).is_some())
        {
            let commanded = record
                .command
                .is_some_and(|number| !self.is_closed(record.event.device, number));
            misfits
                .extend((!self.can_register(*chain, subject(record), commanded)).then_some(*chain));
        }
        for (sequence, (old_chain, old)) in events {
            self.sequence = self.sequence.max(sequence);
            let Handler { device, id } = Handler::of(&old.event);
            // Events that were ordered in one chain stay together, and so keep their order.
            let chain = if misfits.contains(&old_chain) {
                self.site.fallback
            } else {
                old_chain
            };
            let allowed = self.site.home(subject(&old)).is_some()
                && old.event.counter > self.state.last_in(chain, device);
            let cancelled = old
                .command
                .is_some_and(|number| self.open_order(device, number).is_none());
            let Some(round) = self.rounds.get_mut(&chain).filter(|_| allowed) else {
                self.writer
                    .journal
                    .insert(journal::event_key(sequence), None);
                if old.invocation.is_some() {
                    // Its counter may be given out again.
                    self.requests
                        .forget(old.event.counter, &mut self.writer.journal);
                }
                self.notify(Notice::Discarded(old.id(&self.site)));
                continue;
            };
            let mut record = old.clone();
            record.after.retain(|&(device, counter)| {
                let mut waiting = round.queue.iter().map(|pending| &pending.record.event);
                self.state.last_in(chain, device) >= counter
                    || waiting.any(|event| (event.device, event.counter) == (device, counter))
            });
            if cancelled {
                (record.command, record.causes, record.event.causes) = Default::default();
            }
            if chain != old_chain {
                record.seen = Height(0);
            }
            if (chain, &record) != (old_chain, &old) {
                self.writer.journal.insert(
                    journal::event_key(sequence),
                    journal::value(&(chain, &record)),
                );
                self.writer.admitted.insert((chain, device));
            }
            if let Some(peer) = self.peers.get_mut(&device) {
                peer.spend(id, chain);
            }
            round.queue.restore(sequence, record);
        }
    }

    /// A device's part in the site.
    pub(super) fn assignment(&self, device: DeviceId) -> Assignment {
        let seat = |&chain: &ChainId| {
            let round = self.rounds.get(&chain)?;
            let number = SeatNumber(round.seat(device)? as u8);
            Some(Seat {
                chain,
                number,
                challenge: round.challenge,
            })
        };
        let seats: Vec<_> = self
            .peers
            .get(&device)
            .iter()
            .flat_map(|peer| &peer.chains)
            .filter_map(seat)
            .collect();
        let homes = (0..=u8::MAX).map_while(|id| {
            self.site.home(Handler {
                device,
                id: HandlerId(id),
            })
        });
        let index = |home| {
            seats
                .iter()
                .position(|seat| seat.chain == home)
                .map_or(u8::MAX, |i| i as u8)
        };
        Assignment {
            device,
            era: self.state.era(),
            cut: self.site.cut,
            homes: homes.map(index).collect(),
            seats: seats.into_iter().collect(),
        }
    }
}
