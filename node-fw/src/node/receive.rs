//! Reads the gateway's packets.

use tiot_protocol::puzzle::Solution;
use tiot_protocol::{
    Anchor, Claim, Command, Counter, DeviceId, Down, Downlink, Era, Head, Hello, Instant,
    PackedEvent, Span, Tag, VectorClock, Welcome,
};

use super::mac::Slot;
use super::retry::Retry;
use super::send::RECEIPT_TIMEOUT;
use super::{Action, Asked, Node, Prompted};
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
            self.read(now, &message, &mut context);
        }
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
                let ours = self.command(now, command);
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
            Down::Command(ref command) => {
                let ours = self.command(now, command);
                self.grant(context, ours, command.room);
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

    /// Takes a command on, unless it is a repeat or there is no room for its event yet. Says
    /// whether it is ours and authentic.
    #[inline(never)]
    fn command(&mut self, now: Instant, command: &Command) -> bool {
        let &Command { handler, chain, .. } = command;
        let number = self.memory.command.nearest(command.number);
        let heard = self.memory.counter.nearest(command.heard);
        let claim = |era| Claim::Command {
            era,
            number,
            handler,
            chain,
            heard,
        };
        let Some(era) = self
            .memory
            .era()
            .filter(|_| self.vouched(command.device, &command.tag, claim))
        else {
            return false;
        };
        self.acknowledge(now, heard);
        self.asked.command = true;
        let action = Action {
            handler,
            chain,
            number,
            era,
        };
        if number > self.memory.command
            && self.new_action.is_none()
            && self.memory.has_room()
            && self.memory.under_way.push(action).is_ok()
        {
            self.memory.command = number;
            self.memory_changed = true;
            self.new_action = Some(action);
        }
        true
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
    fn welcome(&mut self, now: Instant, welcome: &Welcome, tag: &Tag) {
        let answers = |counter: &mut u32| {
            self.config
                .key
                .vouches(&Claim::Welcome(*counter, welcome), tag)
        };
        if self.hello_counter.take_if(answers).is_none() {
            return;
        }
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
