//! The standard run: every chain is fired again and again, under faults, and then drains.

use std::collections::BTreeSet;

use rand::Rng as _;
use rand::seq::{IndexedRandom, IteratorRandom};
use tiot_gateway::site::is_agent;
use tiot_protocol::{ChainId, Span};

use crate::faults::FaultKind;
use crate::world::Task;
use crate::{Error, Faults, Lie, Report, World};

/// The time between two firings of a chain, as in the paper.
const INTERVAL: [Span; 2] = [Span::secs(10), Span::secs(20)];
/// A run that commits nothing for this long is over.
const LONGEST_STALL: Span = Span::secs(300);

impl World {
    /// Lets the devices join, fires every chain each 10 to 20 s for `duration`, and waits for
    /// what has begun to end. Loss and liars stay to the last; other faults end with the firing.
    pub fn simulate(&mut self, duration: Span, faults: &Faults) -> Result<Report, Error> {
        self.begin(duration, faults)?;
        self.run_for(duration)?;
        self.drain()?;
        self.report()
    }

    /// The first part of [`World::simulate`]: up to the start of the firing.
    pub fn begin(&mut self, duration: Span, faults: &Faults) -> Result<(), Error> {
        self.join()?;
        (self.origin, self.firing_until) = (self.now, self.now + duration);
        self.channels
            .iter_mut()
            .for_each(|channel| (channel.airtime, channel.count) = (Span::ZERO, 0));
        self.faults = faults.clone();
        FaultKind::ALL
            .into_iter()
            .for_each(|kind| self.await_fault(kind));
        for (id, chain) in self.site.clone().live_chains() {
            // The nudge keeps 0.3 of 10 miners from being rounded down to 2.
            let liars = (faults.liars * chain.miners.len() as f64 + 1e-9) as usize;
            for miner in chain.miners.choose_multiple(&mut self.rng, liars) {
                let lie = Lie::ALL[self.rng.random_range(0..Lie::ALL.len())];
                if let Some(device) = self.devices.get_mut(miner) {
                    device.liar.lies.insert(id, lie);
                }
            }
            // Draw the first wait as if firing had long been going on, so that the start is no
            // busier than the rest. Even a short run fires each chain once.
            let wait = loop {
                let [wait, interval] = [Span::ZERO, INTERVAL[0]]
                    .map(|least| self.workload.random_range(least.0..INTERVAL[1].0));
                if wait < interval {
                    break Span(wait % duration.0.max(1));
                }
            };
            self.await_firing(id, [wait; 2]);
        }
        Ok(())
    }

    /// The last part of [`World::simulate`]: it runs for as long as events are still committed.
    pub fn drain(&mut self) -> Result<(), Error> {
        let mut before = u64::MAX;
        while std::mem::replace(&mut before, self.advances) != before
            && !self.settle(LONGEST_STALL)?
        {}
        Ok(())
    }

    fn await_firing(&mut self, chain: ChainId, [least, most]: [Span; 2]) {
        let time = self.now + Span(self.workload.random_range(least.0..=most.0));
        if time < self.firing_until {
            self.at(time, Task::FireChain(chain));
        }
    }

    /// Fires the triggers of one of the rules with which the chain starts.
    pub(crate) fn fire_chain(&mut self, id: ChainId) {
        self.await_firing(id, INTERVAL);
        let site = self.site.clone();
        let Some(chain) = site.chain(id).filter(|chain| chain.is_live()) else {
            return;
        };
        let actions: BTreeSet<_> = chain.rules.iter().flat_map(|rule| &rule.actions).collect();
        let starts = chain.rules.iter().flat_map(|rule| {
            let roots = rule
                .triggers
                .iter()
                .filter(|h| !actions.contains(h) && !is_agent(h.device));
            let roots: Vec<_> = roots.copied().collect();
            let size = if rule.all { roots.len().max(1) } else { 1 };
            roots.chunks(size).map(<[_]>::to_vec).collect::<Vec<_>>()
        });
        let Some(triggers) = starts.choose(&mut self.workload) else {
            return;
        };
        let millijoules = self.energy_of(&chain.miners);
        let run = self.truth.begin_run(&chain.miners, millijoules, self.now);
        for trigger in triggers {
            self.fire(trigger, Some(id), Some(run));
        }
        // If no trigger could be reported, there is nothing to measure.
        self.truth.take_if_over(run);
    }
}
