//! Writes, one batch at a time, and what may happen once a batch is durable.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;
use std::sync::Arc;

use tiot_protocol::{ChainId, Counter, DeviceId, Instant};

use super::channel::Task;
use super::journal::{self, Saved};
use super::{Gateway, Notice, Timer};
use crate::history::{Batch, Body, Journal, SitePart, State, Violation};
use crate::site::{Handler, Site};

/// What is waiting to be written. All that gathers during one write goes into the next.
#[derive(Debug, Default)]
pub(super) struct Writer {
    /// The journal as it was at start-up, until the site is installed.
    pub saved: Option<Saved>,
    pub journal: BTreeMap<Vec<u8>, Option<Vec<u8>>>,
    /// Their counters ride along with the next write, but do not cause one.
    pub changed_peers: BTreeSet<DeviceId>,
    pub admitted: BTreeSet<(ChainId, DeviceId)>,
    pub decided: BTreeSet<ChainId>,
    pub next_site: Option<Arc<Site>>,
    /// Events up to this FIFO number are in the durable journal.
    pub durable_sequence: u64,
    in_flight: Option<InFlight>,
}

/// What a write will have made true.
#[derive(Debug, Default)]
struct InFlight {
    sequence: u64,
    admitted: Vec<(ChainId, DeviceId, Counter)>,
    committed: Vec<ChainId>,
    actions: Vec<(Handler, bool)>,
    site: Option<Arc<Site>>,
}

impl Writer {
    pub fn new(journal: Journal) -> Self {
        Self {
            saved: Some(journal.into()),
            ..Self::default()
        }
    }
}

impl Gateway {
    /// The next batch to make durable. There is no other until [`Gateway::handle_durable`].
    ///
    /// An error means that the gateway built an invalid entry, which is a bug. Nothing of it
    /// has been written, and the gateway must be stopped.
    pub fn poll_write(&mut self, now: Instant) -> Result<Option<Batch>, Violation> {
        self.run_timers(now);
        let writer = &mut self.writer;
        let idle =
            writer.journal.is_empty() && writer.decided.is_empty() && writer.next_site.is_none();
        if idle || writer.in_flight.is_some() {
            return Ok(None);
        }
        let mut batch = Batch {
            entries: Vec::new(),
            journal: take(&mut writer.journal),
        };
        for device in take(&mut writer.changed_peers) {
            if let Some(peer) = self.peers.get(&device) {
                batch
                    .journal
                    .insert(journal::peer_key(device), journal::value(&peer.record));
            }
        }
        let heard = |device| {
            self.peers
                .get(&device)
                .map(|peer| peer.record.heard)
                .unwrap_or_default()
        };
        let mut flight = InFlight {
            sequence: self.sequence,
            admitted: take(&mut writer.admitted)
                .into_iter()
                .map(|(c, d)| (c, d, heard(d)))
                .collect(),
            site: writer.next_site.take(),
            ..InFlight::default()
        };

        let mut sections = Vec::new();
        for chain in take(&mut writer.decided) {
            let Some(round) = self.rounds.get(&chain) else {
                continue;
            };
            let Some((section, candidate)) = round.section().zip(round.chosen()) else {
                continue;
            };
            batch.journal.extend(
                candidate
                    .events
                    .iter()
                    .map(|event| (journal::event_key(event.0), None)),
            );
            flight.committed.push(chain);
            sections.push(section);
        }
        for sections in sections.chunks(State::MAX_SECTIONS) {
            let block = self.state.block(sections.to_vec());
            flight.actions.extend(self.append(block, now, &mut batch)?);
        }
        for part in flight.site.iter().flat_map(|site| SitePart::split(site)) {
            self.append(Body::Site(part), now, &mut batch)?;
        }
        self.writer.in_flight = Some(flight);
        Ok(Some(batch))
    }

    fn append(
        &mut self,
        body: Body,
        now: Instant,
        batch: &mut Batch,
    ) -> Result<Vec<(Handler, bool)>, Violation> {
        let entry = self.state.entry(self.time_of_day(now), body);
        let actions = self.state.apply(&entry, entry.hash())?;
        batch.entries.push(entry);
        Ok(actions)
    }

    /// Says that the last batch would now outlast a power cut, and can be read in the archive.
    pub fn handle_durable(&mut self, now: Instant) {
        let Some(flight) = self.writer.in_flight.take() else {
            return;
        };
        self.durable = self.state.last();
        self.writer.durable_sequence = flight.sequence;
        for (chain, device, heard) in flight.admitted {
            self.timers.set_by(Timer::Round(chain), now);
            if let Some(peer) = self.peers.get_mut(&device) {
                peer.durable = peer.durable.max(heard);
                if peer.owed_receipt {
                    self.owe_receipt(device, now);
                }
            }
        }
        for chain in flight.committed {
            self.finish_round(chain, now);
        }
        for (action, commanded) in flight.actions {
            match self.peers.get(&action.device) {
                Some(peer) if commanded => {
                    let urgent = &mut self.channels[peer.radio.0].urgent;
                    // A device that has not answered its last command keeps its place and pace.
                    if !urgent.contains(Task::Command(action.device)) {
                        urgent.set(Task::Command(action.device), now);
                    }
                }
                _ => self.notify(Notice::Overloaded(self.site.handler_name(action))),
            }
        }
        if let Some(site) = flight.site {
            self.install(site, now);
        }
        self.run_timers(now);
    }

    /// A chain's block is durable: coins return, and its miners are told.
    fn finish_round(&mut self, chain: ChainId, now: Instant) {
        let time = self.time_of_day(now);
        let Some(round) = self.rounds.get_mut(&chain) else {
            return;
        };
        let events = round
            .section()
            .map(|section| section.events)
            .unwrap_or_default();
        for pending in round.queue.iter() {
            if events.iter().any(|it| it.event == pending.record.event) {
                self.latencies.add(pending.age(time));
            }
        }
        round.advance(self.state.line(chain));
        for miner in &round.miners {
            self.channels[miner.radio.0].owe_seal(miner.device, now);
        }
        if take(&mut round.stalled) {
            self.notify(Notice::Resumed(self.site.chain_name(chain).to_owned()));
        }
        for Handler { device, id } in events.iter().map(|record| Handler::of(&record.event)) {
            let Some(peer) = self.peers.get_mut(&device) else {
                continue;
            };
            peer.spent.retain(|&handler| handler != id);
            if take(&mut peer.awaits_coin) {
                self.call(device, now);
            }
        }
        self.writer.decided.remove(&chain);
        self.schedule_sync(chain, now);
        self.timers.set_by(Timer::Round(chain), now);
    }
}
