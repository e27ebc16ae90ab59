//! A simulated device: the real firmware, with a board, a processor that takes time, and a battery.

mod board;
pub(crate) mod energy;
pub(crate) mod liar;

use std::collections::BTreeMap;

use tiot_gateway::site::RadioId;
use tiot_node::{Action, Node, Provision, Step};
use tiot_protocol::{BallotDigest, ChainId, Counter, Frame, HandlerId, Height, Instant, Span};

use crate::air::Activity;
use crate::eavesdrop::Overheard;
use crate::instructions::{BALLOT, BALLOTED_EVENT, BLOCK, TAG};
use crate::truth::EventId;
use board::{Flash, Seed, Timer, Transceiver};
use energy::Meter;
use liar::Liar;

type Firmware = tiot_node::Device<Transceiver, Flash, Timer>;

/// What sabotage has done to a device.
#[derive(Debug, Default)]
pub(crate) struct Quirks {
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
    pub provision: Provision,
    pub radio: RadioId,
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
    /// `None` while it has no power.
    firmware: Option<Firmware>,
    flash: Flash,
    timer: Timer,
    seed: Seed,
    busy_until: Instant,
    charged: BTreeMap<ChainId, Charged>,
}

impl Device {
    pub fn new(provision: Provision, seed: u32, radio: RadioId, now: Instant) -> Self {
        Self {
            meter: Meter::new(provision.channel.phy, now),
            provision,
            radio,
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
            firmware: None,
            flash: Flash::erased(),
            timer: Timer::default(),
            seed: Seed(seed),
            busy_until: now,
            charged: BTreeMap::new(),
        }
    }

    /// Its node, unless it is without power.
    pub fn node(&self) -> Option<&Node> {
        self.firmware.as_ref().map(Firmware::node)
    }

    pub fn power_on(&mut self, now: Instant, ledger_at_once: bool) {
        self.energy(now);
        let (radio, flash) = (Transceiver::default(), self.flash.clone());
        let mut firmware = Firmware::new(
            &self.provision,
            radio,
            flash,
            self.timer.clone(),
            &mut self.seed,
        );
        // A simulated disk holds only leaves of format 1, which have no ages or endings.
        firmware.act_as_released();
        if ledger_at_once {
            firmware.save_ledger_at_once();
        }
        self.firmware = Some(firmware);
    }

    pub fn make_flash_forgetful(&mut self) {
        self.flash.0.borrow_mut().forgetful = true;
    }

    fn firmware(&mut self, now: Instant) -> Option<&mut Firmware> {
        self.energy(now);
        self.timer.0.set(now);
        self.firmware.as_mut()
    }

    /// Reports an event that happened by itself, unless the firmware is off or refuses it.
    pub fn report(
        &mut self,
        now: Instant,
        handler: HandlerId,
        chain: Option<ChainId>,
    ) -> Option<Counter> {
        let firmware = self.firmware(now)?;
        match chain {
            Some(chain) => firmware.report_in(handler, chain).ok(),
            None => firmware.report(handler).ok(),
        }
    }

    /// Reports an action, unless the firmware is off or has it under way no more.
    pub fn done(&mut self, now: Instant, action: Action) -> Option<Counter> {
        let done = self.firmware(now)?.done(action);
        done.expect("a simulated board does not fail")
    }

    /// Polls the firmware once, if it has power. `is_clear` is what its radio would sense.
    pub fn poll(&mut self, now: Instant, is_clear: bool) -> Option<Step> {
        let firmware = self.firmware(now)?;
        firmware.radio().is_clear = is_clear;
        let step = firmware.poll().expect("a simulated board does not fail");
        // All the records written since the last command or packet are charged as one save.
        if !matches!(step, Step::Interrupted(_))
            && std::mem::take(&mut self.flash.0.borrow_mut().written)
        {
            self.compute(now, energy::SAVING);
        }
        Some(step)
    }

    /// Gives a resting firmware a frame, and polls it so that it reads that.
    pub fn receive(&mut self, now: Instant, frame: &[u8]) {
        if let Some(radio) = self.firmware.as_mut().map(Firmware::radio) {
            frame.clone_into(&mut radio.frame);
            radio.has_frame = true;
            self.poll(now, false);
        }
    }

    /// The frames that the last poll sent, if any, and whether they are for a slot.
    pub fn take_sent(&mut self) -> Option<(Vec<(Instant, Frame)>, bool)> {
        let radio = self.firmware.as_mut()?.radio();
        (!radio.sent.is_empty()).then(|| (std::mem::take(&mut radio.sent), radio.in_slot))
    }

    pub fn power_off(&mut self, now: Instant) {
        self.energy(now);
        self.firmware = None;
        self.life += 1;
        self.wake = None;
    }

    /// Millijoules so far. Call it before anything that changes when the node listens.
    pub fn energy(&mut self, now: Instant) -> f64 {
        let listening = self.node().map(Node::listening);
        self.meter.read(now, listening)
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
        if let Some(node) = self.firmware.as_ref().map(Firmware::node)
            && let Some(own) = node.assignment()
        {
            tags += packet.claims.iter().filter(|&&to| to == own.device).count();
            for chain in own.seats.iter().map(|seat| seat.chain) {
                let charged = self.charged.entry(chain).or_default();
                let height = node.ledger().head(chain).height;
                let old = std::mem::replace(&mut charged.height, height);
                let gained = height.0.saturating_sub(old.0) as usize;
                let spelt_out = packet.commits.iter().filter(|&&of| of == chain).count();
                // Any further block is its own candidate or an adopted head, and is hashed once more.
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
}
