//! Reads the gateway's packets.

use tiot_protocol::extended::{Closed, ExtendedClaim, Terms};
use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    Anchor, Bookmark, Claim, Command, CommandNumber, Counter, DeviceId, Down, Downlink, Era, Head,
    Hello, Instant, PackedEvent, Span, Tag, Value, VectorClock, Welcome, Whole,
};

use super::extras::Subject;
use super::mac::Slot;
use super::retry::Retry;
use super::send::RECEIPT_TIMEOUT;
use super::{Action, Asked, Format, Node, Prompted};
use crate::mining::UNSOLVED;

/// What the earlier messages of a packet have set up for the later ones.
#[derive(Default)]
struct Context {
    cursor: Option<Head>,
    stamp: Option<VectorClock>,
    seal: Option<Anchor>,
    next_slot: Instant,
    hold: bool,
}

impl Node {
    /// Takes a frame that passed its checksum. `now` is the moment of its end, from which the
    /// slots are timed. Frames that are not from this site's gateway are ignored.
    #[inline(never)]
    pub fn handle_frame(&mut self, now: Instant, frame: &[u8]) {
        let phy = self.config.radio.phy;
        let Ok(Some(whole)) = self.reassembler.assemble(phy, frame) else {
            return;
        };
        let packet = self.reassembler.packet(whole);
        let Ok(downlink) = Downlink::parse(packet, &self.config.group) else {
            return;
        };
        if packet.len() == 1 {
            return self.mac.woken(now);
        }
        self.asked = Asked::default();
        self.mac.slot = None;
        self.mining.forget_replies();
        let first_slot = now + phy.lead(packet.len());
        let mut context = Context {
            next_slot: first_slot,
            ..Context::default()
        };
        let mut bookmark = downlink.bookmark();
        let mut message = Down::Hold;
        while bookmark.read(self.reassembler.packet(whole), &mut message) {
            if let Down::Command(command) = &message {
                let ours = self.command(now, command, None)
                    || self.command_with_terms(now, command, whole, &bookmark);
                self.grant(&mut context, ours, command.room);
            } else {
                self.read(now, &message, &mut context);
            }
        }
        self.read_closed(now, whole, &bookmark);
        self.mining.inbox.drop_batch();
        let slots_end = if context.next_slot == first_slot {
            now
        } else {
            context.next_slot
        };
        self.mac.heard(slots_end, context.hold);
    }

    fn read(&mut self, now: Instant, message: &Down, context: &mut Context) {
        match *message {
            Down::Head(head) => {
                context.cursor = Some(head);
                self.mining.inbox.drop_batch();
                self.mining.announce(&head, now);
            }
            Down::Tip(chain, tip) => {
                self.mining.inbox.drop_batch();
                context.cursor = self.mining.resolve(chain, tip, now);
            }
            Down::Prompt(ref command, tip) => {
                let ours = self.command(now, command, None);
                if ours {
                    let parent = self.mining.resolve(command.chain, tip, now);
                    self.asked.proposal = parent.map(Prompted::After);
                }
                self.grant(context, ours, command.room);
            }
            Down::Call(device, room) => self.grant(context, self.is(device), room),
            Down::CallEach(ref devices, room) => {
                for &device in devices {
                    self.grant(context, self.is(device), room);
                }
            }
            Down::Summon(key) => {
                self.asked.hello |= key == self.key_id;
                self.grant(context, key == self.key_id, Hello::ROOM);
            }
            Down::Seal(anchor) => context.seal = Some(anchor),
            Down::Receipt(device, heard, ref tag) => {
                self.receipt(now, device, heard, context.seal.as_ref(), tag);
            }
            Down::Welcome(key, ref welcome, ref tag) if key == self.key_id => {
                self.welcome(now, welcome, tag);
            }
            Down::Adopt(device, ref tag) if self.is(device) => {
                if let Some(cursor) = &context.cursor {
                    self.adopt(now, cursor, tag);
                }
            }
            Down::Hold => context.hold = true,
            _ => self.read_about_chain(now, message, context),
        }
    }

    #[inline(never)] // Here and below, this keeps the stack frames apart.
    fn read_about_chain(&mut self, now: Instant, message: &Down, context: &mut Context) {
        let Some(cursor) = &mut context.cursor else {
            return;
        };
        if !self.mining.mines(cursor.chain) {
            return;
        }
        match *message {
            Down::Stamp(ref stamp) => return context.stamp = Some(stamp.clone()),
            Down::Event(ref event) => return self.stage(event, UNSOLVED, context),
            Down::Solved(ref event, solution) => return self.stage(event, solution, context),
            Down::Invite(device) if self.is(device) => return self.mining.invite(cursor),
            Down::Commit => {
                *cursor = self.mining.commit(cursor, now);
                self.mining.announce(cursor, now);
            }
            Down::Relay(first) => self.mining.relay(cursor, first),
            Down::Ballot(proposer) => self.mining.ballot(cursor, proposer, now),
            _ => return,
        }
        self.mining.inbox.drop_batch();
    }

    #[inline(never)]
    fn stage(&mut self, event: &PackedEvent, solution: Solution, context: &mut Context) {
        let Some(cursor) = &context.cursor else {
            return;
        };
        let event = event.clone().unpack(cursor);
        let stamp = context.stamp.take();
        let stamp = stamp.unwrap_or_else(|| VectorClock::first(event.device));
        if !self
            .mining
            .inbox
            .stage(cursor.chain, event, stamp, solution)
        {
            // No block is that large, so ignore the rest of the packet about this chain.
            context.cursor = None;
        }
    }

    #[inline(never)]
    fn adopt(&mut self, now: Instant, head: &Head, tag: &Tag) {
        if self
            .config
            .key
            .vouches(&Claim::Adopt(self.nonce, *head), tag)
        {
            self.mining.adopt(head);
        } else {
            self.check_in_soon(now);
        }
    }

    fn is(&self, device: DeviceId) -> bool {
        self.assignment()
            .is_some_and(|assignment| assignment.device == device)
    }

    /// Whether a claim is addressed to this node and made under its own key.
    fn vouched(
        &self,
        device: DeviceId,
        tag: &Tag,
        claim: impl FnOnce(Era) -> Claim<'static>,
    ) -> bool {
        self.is(device)
            && self
                .memory
                .era()
                .is_some_and(|era| self.config.key.vouches(&claim(era), tag))
    }

    /// Says hello within 5 s. A seal or an adoption for this node has failed its tag, so the node
    /// has probably missed a welcome with a new nonce. The gateway is in range, so do not back off.
    fn check_in_soon(&mut self, now: Instant) {
        let soon = now + self.mac.jitter(Span::secs(5));
        self.hello = Retry::at(self.hello.due().map_or(soon, |due| due.min(soon)));
    }

    fn grant(&mut self, context: &mut Context, ours: bool, room: u8) {
        if ours {
            self.mac.slot.get_or_insert(Slot {
                start: context.next_slot,
                room,
            });
        }
        context.next_slot += self.config.radio.phy.slot(room);
    }

    /// Tries a command with the terms that the packet has for this node, if any.
    #[inline(never)]
    fn command_with_terms(
        &mut self,
        now: Instant,
        command: &Command,
        whole: Whole<'_>,
        bookmark: &Bookmark,
    ) -> bool {
        if !self.is(command.device) || self.format == Format::Released {
            return false;
        }
        let end = bookmark.past_messages(self.reassembler.packet(whole));
        let terms = self.terms(whole, &end);
        terms.is_some() && self.command(now, command, terms.as_ref())
    }

    #[inline(never)]
    fn terms(&self, whole: Whole<'_>, bookmark: &Bookmark) -> Option<Terms> {
        let mut extensions = bookmark.extensions(self.reassembler.packet(whole));
        extensions.find_map(|it| it.read::<Terms>().filter(|it| self.is(it.device)))
    }

    /// Drops the ending that the packet has a receipt for, without saving, as with events.
    #[inline(never)]
    fn read_closed(&mut self, now: Instant, whole: Whole<'_>, bookmark: &Bookmark) {
        let (Some(era), 1..) = (self.memory.era(), self.memory.extras.endings()) else {
            return;
        };
        let closed = (bookmark.extensions(self.reassembler.packet(whole)))
            .find_map(|it| it.read::<Closed>().filter(|it| self.is(it.device)));
        if let Some(Closed { number, tag, .. }) = closed
            && ExtendedClaim::Closed(era, number).is_vouched(&self.config.key, &tag)
            && self.memory.extras.close(number.0)
        {
            self.ending = Retry::at(now);
        }
    }

    /// Takes a command on, unless it is a repeat or there is no room for its event yet. Says
    /// whether it is ours and authentic.
    #[inline(never)]
    fn command(&mut self, now: Instant, command: &Command, terms: Option<&Terms>) -> bool {
        let &Command { handler, chain, .. } = command;
        let number = self.memory.command.nearest(command.number);
        let heard = self.memory.counter.nearest(command.heard);
        let Some(era) = self.memory.era().filter(|_| self.is(command.device)) else {
            return false;
        };
        let claim = Claim::Command {
            era,
            number,
            handler,
            chain,
            heard,
        };
        let (key, tag) = (&self.config.key, &command.tag);
        match terms {
            None if key.vouches(&claim, tag) => {}
            // This counts even if there is no room yet, so that the program can make some.
            Some(terms) if ExtendedClaim::Command(&claim, terms).is_vouched(key, tag) => {
                self.overtaken = self.overtaken.max(terms.overtakes);
            }
            _ => return false,
        }
        self.acknowledge(now, heard);
        self.asked.command = true;
        let action = Action {
            handler,
            chain,
            number,
            era,
        };
        // After a recovery a number can come again, and values go by the number alone.
        let is_in_use = self.format != Format::Released
            && self.under_way().iter().any(|it| it.number == number);
        if number > self.memory.command
            && !is_in_use
            && self.new_action.is_none()
            && self.memory.has_room()
            && self.memory.under_way.push(action).is_ok()
        {
            self.memory.command = number;
            self.memory_changed = true;
            self.take_on(action, terms.and_then(|terms| terms.value.as_ref()));
        }
        true
    }

    #[inline(never)]
    fn take_on(&mut self, action: Action, value: Option<&Value>) {
        if value.is_some() && !self.takes_values {
            // The program would carry out something else than what the ledger then says.
            let reason = Value::text(b"its program takes no values").ok();
            self.give_up(action, Subject::Declined, reason.as_ref());
            return;
        } else if value.is_some() {
            self.memory
                .extras
                .add(Subject::Command, action.number.0, value);
        }
        self.new_action = Some(action);
    }

    #[inline(never)]
    fn receipt(
        &mut self,
        now: Instant,
        device: DeviceId,
        heard: u8,
        anchor: Option<&Anchor>,
        tag: &Tag,
    ) {
        let anchor = anchor.copied();
        let heard = self.memory.counter.nearest(heard);
        let seal = anchor.map(|anchor| (self.nonce, anchor));
        if !self.vouched(device, tag, |era| Claim::Receipt { era, heard, seal }) {
            if self.is(device) && seal.is_some() {
                self.check_in_soon(now);
            }
            return;
        }
        self.acknowledge(now, heard);
        let index = |anchor: Option<Anchor>| anchor.map(|anchor| anchor.index);
        if index(anchor) > index(self.memory.anchor) && !self.memory.disputed {
            self.memory.anchor = anchor;
            self.memory_changed = true;
            self.ledger_changed = true;
        }
    }

    /// Drops the acknowledged events without saving. After a reset the node sends them again, and
    /// gets another receipt.
    fn acknowledge(&mut self, now: Instant, heard: Counter) {
        // What has not been sent has not been heard, whatever its counter.
        let heard = match self.format {
            Format::Unknown => heard.min(self.started_at),
            _ => heard,
        };
        self.count_dropped_values(heard);
        if self.memory.acknowledge(heard) {
            let wait = if core::mem::take(&mut self.expects_call) {
                RECEIPT_TIMEOUT
            } else {
                Span::ZERO
            };
            self.request = Retry::at(now + wait);
        }
    }

    #[inline(never)]
    fn count_dropped_values(&mut self, heard: Counter) {
        let events = self.memory.extras.events();
        let dropped = events
            .filter(|it| it.number <= heard.0 && it.value.is_some())
            .count();
        if !self.may_extend() {
            self.dropped_values = self.dropped_values.saturating_add(dropped as u32);
        }
    }

    /// Takes up what a welcome says of the gateway, whether or not it disputes the node's memory.
    #[inline(never)]
    fn agree_on(&mut self, now: Instant, format: Format, heard: Counter) {
        if self.format == Format::Unknown && self.assignment().is_some() {
            self.forgotten_events = heard.0.saturating_sub(self.started_at.0);
            self.memory.renumber(self.started_at, heard);
        } else if self.assignment().is_some() {
            self.count_dropped_values(heard);
        }
        if self.format != Format::Released {
            self.format = format;
        }
        if !self.may_extend() {
            self.memory.extras.close_all();
        }
        self.ending = Retry::at(now);
    }

    #[inline(never)]
    fn welcome(&mut self, now: Instant, welcome: &Welcome, tag: &Tag) {
        let key = &self.config.key;
        let format = match self.hello_counter {
            Some(hello) if key.vouches(&Claim::Welcome(hello, welcome), tag) => Format::Plain,
            Some(hello) if ExtendedClaim::Welcome(hello, welcome).is_vouched(key, tag) => {
                Format::Extended
            }
            _ => return,
        };
        self.hello_counter = None;
        self.agree_on(now, format, welcome.heard);
        self.memory_changed = true;
        self.welcomed = true;
        self.memory.disputed = welcome.disputed;
        if welcome.disputed {
            self.next_testimony = Some(0);
            self.hello = Retry::at(now + Retry::LONGEST + self.mac.jitter(Retry::LONGEST));
            return;
        }
        self.hello = Retry::NEVER;
        if self.memory.era() != Some(welcome.assignment.era) {
            self.mining.clear();
            self.overtaken = CommandNumber(0);
            self.ledger_changed = true;
            // After a recovery the gateway needs a hello in the new era, since one in the old era
            // could be a replay.
            if welcome.assignment.era != Era(0) {
                self.hello.start(now);
            }
        }
        self.nonce = welcome.nonce;
        self.mining.assign(&welcome.assignment);
        self.memory.welcome(welcome);
        self.request = Retry::at(now);
    }
}
