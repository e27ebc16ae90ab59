//! The whole protocol, on the production gateway and nodes.

mod causes;
mod checkers;
mod faults;
mod membership;
mod paper;
mod seeds;
mod witnesses;

use std::collections::BTreeMap;

use tiot_gateway::engine::{DropReason, Notice};
use tiot_gateway::history::Block;
use tiot_protocol::Span;
use tiot_testbed::{Happening, MemoryDisk, World};

const HOUSE: &str = include_str!("house.toml");
const MINUTE: Span = Span::secs(60);

/// A site whose devices have joined, and its disk.
struct House {
    world: World,
    disk: MemoryDisk,
}

impl House {
    fn new() -> Self {
        Self::with(HOUSE)
    }

    fn with(site: &str) -> Self {
        let disk = MemoryDisk::default();
        let mut world = World::builder(site, 1).disk(disk.clone()).build().unwrap();
        world.join().unwrap();
        Self { world, disk }
    }

    fn now(&mut self, happening: Happening) {
        self.world.after(Span::ZERO, happening);
    }

    fn fire(&mut self, after_millis: u64, handler: &str) {
        self.world
            .after(Span::millis(after_millis), Happening::Fire(handler.into()));
    }

    fn wait(&mut self, time: Span) {
        self.world.run_for(time).unwrap();
    }

    /// Waits for everything to be registered, and checks every promise.
    #[track_caller]
    fn settle(&mut self) {
        self.world.settle(MINUTE * 2).unwrap();
        assert_eq!(self.world.violations().unwrap(), []);
    }

    fn blocks(&self) -> Vec<Block> {
        self.disk
            .entries()
            .iter()
            .filter_map(|entry| entry.block().cloned())
            .collect()
    }

    /// The ledger's events in order, each with its causes.
    fn events(&self) -> Vec<(String, Vec<String>)> {
        let mut events = Vec::<(String, Vec<String>)>::new();
        for block in self.blocks() {
            for (.., record) in block.events() {
                let causes = record
                    .causes
                    .iter()
                    .map(|cause| events[cause.0 as usize].0.clone());
                events.push((record.id(self.world.site()), causes.collect()));
            }
        }
        events
    }

    #[track_caller]
    fn causes(&self, event: &str) -> Vec<String> {
        let events: BTreeMap<_, _> = self.events().into_iter().collect();
        events
            .get(event)
            .unwrap_or_else(|| panic!("no {event} in {events:?}"))
            .clone()
    }

    fn notices(&self) -> Vec<String> {
        let notices = self.world.notices().iter().map(|(_, notice)| notice);
        notices
            .filter(|notice| !matches!(notice, Notice::Joined(_)))
            .map(ToString::to_string)
            .collect()
    }

    fn dropped(&self, reason: DropReason) -> u64 {
        let radios = self.world.gateway().unwrap().radio_counts();
        radios
            .filter_map(|counts| counts.dropped.get(&reason))
            .sum()
    }
}
