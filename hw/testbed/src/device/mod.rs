//! A simulated device: the real node, with flash, a processor that takes time, and a battery.

pub(crate) mod energy;
pub(crate) mod liar;

use std::collections::BTreeMap;

use tiot_gateway::site::RadioId;
use tiot_node::{Config, Memory, Node, PartialLedger};
use tiot_protocol::{BallotDigest, ChainId, HandlerId, Height, Instant, Span};

use crate::air::Activity;
use crate::eavesdrop::Overheard;
use crate::instructions::{BALLOT, BALLOTED_EVENT, BLOCK, TAG};
use crate::truth::EventId;
use energy::Meter;
use liar::Liar;

/// What sabotage has done to a device.
#[derive(Debug, Default)]
pub(crate) struct Quirks {
    pub forgetful: bool,
    pub hides_causes: bool,
    /// With `Some`, it swaps events, and holds the first of a pair here.
    pub swaps: Option<Option<HandlerId>>,
}

/// What the processor has already been charged for in one chain.
#[derive(Debug, Default)]
struct Charged {
    height: Height,
    /// The last ballot, and how many events it has.
    ballot: Option<(BallotDigest, usize)>,
}

#[derive(Debug)]
pub(crate) struct Device {
    pub config: Config,
    pub radio: RadioId,
    /// `None` while it has no power.
    pub node: Option<Node>,
    /// Counts its power cuts, so that what it began before one does not happen.
    pub life: u32,
    pub sending: Activity,
    pub cut_off_until: Instant,
    /// The earliest wake-up that is in the queue.
    pub wake: Option<Instant>,
    pub action_time: Span,
    /// Its last packet's counter.
    pub packet: u32,
    /// The chain of its last command.
    pub acting_in: Option<ChainId>,
    pub liar: Liar,
    pub quirks: Quirks,
    /// The ballots in the last packet that it got.
    pub ballots: Vec<(ChainId, BallotDigest)>,
    /// The events that it has heard of since its own last event in their chains, but for
    /// those that are known to be registered.
    pub heard_of: Vec<(ChainId, EventId)>,
    pub meter: Meter,
    flash: (Memory, PartialLedger),
    busy_until: Instant,
    charged: BTreeMap<ChainId, Charged>,
}

impl Device {
    pub fn new(config: Config, radio: RadioId, now: Instant) -> Self {
        Self {
            meter: Meter::new(config.radio.phy, now),
            config,
            radio,
            node: None,
            life: 0,
            sending: Activity::default(),
            cut_off_until: Instant(0),
            wake: None,
            action_time: Span::ZERO,
            packet: 0,
            acting_in: None,
            liar: Liar::default(),
            quirks: Quirks::default(),
            ballots: Vec::new(),
            heard_of: Vec::new(),
            flash: Default::default(),
            busy_until: now,
            charged: BTreeMap::new(),
        }
    }

    pub fn power_on(&mut self, now: Instant) {
        self.energy(now);
        let (memory, ledger) = self.flash.clone();
        self.node = Some(Node::new(self.config.clone(), memory, ledger, now));
    }

    pub fn power_off(&mut self, now: Instant) {
        self.energy(now);
        self.node = None;
        self.life += 1;
        self.wake = None;
    }

    /// Millijoules so far. Call it before anything that changes when the node listens.
    pub fn energy(&mut self, now: Instant) -> f64 {
        self.meter
            .read(now, self.node.as_ref().map(Node::listening))
    }

    /// Runs the processor for `time`, and gives the moment at which it is done.
    pub fn compute(&mut self, now: Instant, time: Span) -> Instant {
        self.meter.compute(time);
        self.busy_until = self.busy_until.max(now) + time;
        self.busy_until
    }

    /// Runs the processor for the tags, blocks and ballots of a packet that the node has just read.
    pub fn work_on(&mut self, now: Instant, packet: &Overheard) {
        let mut tags = usize::from(packet.has_group_tag);
        let mut count = 0;
        if let Some(node) = &self.node
            && let Some(own) = node.assignment()
        {
            tags += packet.claims.iter().filter(|&&to| to == own.device).count();
            for chain in own.seats.iter().map(|seat| seat.chain) {
                let charged = self.charged.entry(chain).or_default();
                let height = node.ledger().head(chain).height;
                let old = std::mem::replace(&mut charged.height, height);
                let gained = height.0.saturating_sub(old.0) as usize;
                let spelt_out = packet.commits.iter().filter(|&&of| of == chain).count();
                // Besides those it can only have had its candidate committed, or adopted a head.
                let candidate = charged.ballot.take_if(|_| gained > 0).map_or(1, |it| it.1);
                count += BLOCK * (spelt_out + candidate * usize::from(gained > spelt_out)) as u64;
                for (&(of, ballot), &size) in packet.ballots.iter().zip(&packet.ballot_sizes) {
                    if of == chain {
                        let fresh = charged.ballot.replace((ballot, size)) != Some((ballot, size));
                        count += BALLOT + BALLOTED_EVENT * size as u64 * u64::from(fresh);
                    }
                }
            }
        }
        self.compute(now, energy::running(count + TAG * tags as u64));
    }

    /// Writes what the node has not saved.
    pub fn save(&mut self, now: Instant) {
        let Some(node) = &mut self.node else { return };
        let Some(unsaved) = node.unsaved() else {
            return;
        };
        if !self.quirks.forgetful {
            self.flash.0.clone_from(unsaved.memory);
            if let Some(ledger) = unsaved.ledger {
                self.flash.1.clone_from(ledger);
            }
        }
        node.mark_saved();
        self.compute(now, energy::SAVING);
    }
}
