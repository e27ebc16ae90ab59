//! Starts the chains under a version of the site, with the events that were pending before it.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::take;

use tiot_protocol::{ChainId, DeviceId, Height, Instant};

use super::Chains;
use super::miner::Miner;
use super::recent::Recent;
use super::round::Round;
use crate::engine::downlink::Downlink;
use crate::engine::recorded::Recorded;
use crate::history::{Admitted, Record};
use crate::keys::Keys;
use crate::site::Handler;

impl Chains {
    /// Starts every chain's round afresh, since votes under the old site count no more. Gives the
    /// pending events that the new site cannot register.
    pub fn reopen(
        &mut self,
        recorded: &Recorded,
        keys: &Keys,
        downlink: &Downlink,
        now: Instant,
    ) -> Vec<Record> {
        let (site, old) = (&recorded.site, take(&mut self.rounds));
        self.next_write.decided.clear();
        self.mined_by.clear();
        for id in (0..=u16::MAX).map(ChainId).take(site.chains.len()) {
            let recent = || Recent::new(recorded.state.line(id));
            self.recent.entry(id).or_insert_with(recent);
        }
        for (id, chain) in site.live_chains() {
            let (line, before) = (recorded.state.line(id), old.get(&id));
            let miner = |&device: &DeviceId| {
                let radio = site.device(device)?.radio?;
                self.mined_by.entry(device).or_default().push(id);
                let known = before.and_then(|round| Some(&round.miners[round.seat(device)?]));
                let height = known.map_or(line.head.height, |miner| miner.height);
                Some(Miner::new(
                    device,
                    radio,
                    downlink[radio].exchange(),
                    height,
                ))
            };
            let miners = chain.miners.iter().filter_map(miner).collect();
            let mut round = Round::new(line, keys.challenge(id, &chain.miners), miners);
            round.stalled = before.is_some_and(|round| round.stalled);
            self.rounds.insert(id, round);
            self.timers.set_by(id, now);
        }
        self.unread = self.rounds.keys().copied().collect();

        let mut events = take(&mut self.saved);
        for (&chain, round) in &old {
            for pending in round.queue.iter() {
                let (record, detail) = (pending.record.clone(), pending.detail.clone());
                events.insert(
                    pending.sequence,
                    Admitted {
                        chain,
                        record,
                        detail,
                    },
                );
            }
        }
        self.requeue(events, recorded)
    }

    fn requeue(&mut self, events: BTreeMap<u64, Admitted>, recorded: &Recorded) -> Vec<Record> {
        let (site, state) = (&recorded.site, &recorded.state);
        let subject = |record: &Record| match &record.invocation {
            Some(invocation) => invocation.target,
            None => Handler::of(&record.event),
        };
        let is_misplaced = |Admitted { chain, record, .. }: &&Admitted| {
            let is_open = |number| !recorded.is_closed(record.event.device, number);
            site.home(subject(record)).is_some()
                && !recorded.can_register(
                    *chain,
                    subject(record),
                    record.command.is_some_and(is_open),
                )
        };
        // Events that were ordered in one chain move together, and so keep their order.
        let moved: BTreeSet<_> = events
            .values()
            .filter(is_misplaced)
            .map(|it| it.chain)
            .collect();

        let mut discarded = Vec::new();
        for (
            sequence,
            Admitted {
                chain: old_chain,
                record: old,
                detail,
            },
        ) in events
        {
            let (device, mut record) = (old.event.device, old.clone());
            let chain = match moved.contains(&old_chain) {
                true => site.fallback,
                false => old_chain,
            };
            let allowed = site.home(subject(&old)).is_some()
                && old.event.counter > state.last_in(chain, device);
            let Some(round) = self.rounds.get_mut(&chain).filter(|_| allowed) else {
                self.journal.event(sequence, None);
                discarded.push(old);
                continue;
            };
            record.after.retain(|&(device, counter)| {
                let mut waiting = round.queue.iter().map(|pending| &pending.record.event);
                state.last_in(chain, device) >= counter
                    || waiting.any(|event| (event.device, event.counter) == (device, counter))
            });
            let is_cancelled = |number| recorded.command(device, number).is_none();
            if old.command.is_some_and(is_cancelled) {
                (record.command, record.causes, record.event.causes) = Default::default();
            }
            if chain != old_chain {
                record.seen = Height(0);
            }
            let event = Admitted {
                chain,
                record,
                detail,
            };
            if (chain, &event.record) != (old_chain, &old) {
                self.journal.event(sequence, Some(&event));
                self.next_write.admitted.insert(chain);
            }
            round.queue.restore(sequence, event);
        }
        discarded
    }
}
