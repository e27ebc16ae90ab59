//! Decides what the node sends, and when it sends it again.

use tiot_protocol::extended::{Age, Reading};
use tiot_protocol::{
    Event, Frame, Instant, KeyId, MAX_PACKET, Origin, Packet, Phy, Request, Sender, Span, Up,
    UplinkWriter,
};

use super::extras::{Extra, Subject};
use super::retry::{Retry, answer_time};
use super::{Format, Node, Prompted};
use crate::list;

/// How long a node waits for the receipt of a request that it sent in a slot. The gateway repeats a
/// command or a call until it hears the reply, and may then delay the receipt, so this is long.
pub(crate) const RECEIPT_TIMEOUT: Span = Span::secs(40);
/// After this many requests without a receipt, the gateway may have lost track of the node.
const REQUESTS_BEFORE_HELLO: u32 = 12;
/// An unanswered first hello skips up to 2 to this power of packet counters.
const LONGEST_SKIP: u32 = 7;

/// A packet to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    /// When its first frame should start.
    pub at: Instant,
    /// Whether it is for a slot. If so, it must be dropped rather than sent late.
    pub in_slot: bool,
    /// The packet.
    pub packet: Packet,
    phy: Phy,
    sender: KeyId,
}

impl Transmit {
    /// Its frames, each with the moment to start it.
    pub fn frames(&self) -> impl Iterator<Item = (Instant, Frame)> {
        self.phy
            .frames(&self.packet, self.sender)
            .map(|(delay, frame)| (self.at + delay, frame))
    }
}

impl Node {
    /// The next packet to send. On 802.15.4, `clear` is asked for a clear-channel assessment;
    /// on LoRa, whether the radio has no frame coming in.
    ///
    /// Call it after carrying out quick actions, so that their events ride in the command's slot.
    pub fn poll_transmit(
        &mut self,
        now: Instant,
        clear: impl FnOnce() -> bool,
    ) -> Option<Transmit> {
        self.propose_action();
        let mut writer = UplinkWriter::default();
        let (at, in_slot) = self.compose(now, clear, &mut writer)?;
        Some(Transmit {
            at,
            in_slot,
            packet: Packet::from_slice(self.finish_packet(at, &mut writer)).ok()?,
            phy: self.config.radio.phy,
            sender: self.key_id,
        })
    }

    /// Writes the next packet's messages, and says when it goes and whether that is a slot.
    #[inline(never)] // Here and below, this keeps the stack frames apart.
    pub(crate) fn compose(
        &mut self,
        now: Instant,
        clear: impl FnOnce() -> bool,
        writer: &mut UplinkWriter,
    ) -> Option<(Instant, bool)> {
        if self.memory_changed {
            None
        } else if let Some(slot) = self.mac.slot.take().filter(|slot| slot.start >= now) {
            self.write_slot_packet(slot.start, slot.room.into(), writer)?;
            Some((slot.start, true))
        } else if self.due().is_some_and(|due| due <= now) {
            let at = self.mac.contend(now, clear)?;
            self.write_contention_packet(now, at, writer)?;
            Some((at, false))
        } else {
            self.mac.give_up();
            None
        }
    }

    /// Finishes the packet that was composed for `at`.
    pub(crate) fn finish_packet<'a>(
        &mut self,
        at: Instant,
        writer: &'a mut UplinkWriter,
    ) -> &'a [u8] {
        let packet = writer.finish_in_place(&self.config.key);
        self.advance_packet_counter();
        self.mac.sent(at, packet.len());
        packet
    }

    /// When [`Node::poll_transmit`] wants to be called again, if no input comes first.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.mac.attempt().or_else(|| self.due())
    }

    fn due(&self) -> Option<Instant> {
        let testimony = self.next_testimony.map(|_| Instant(0));
        let timers = [
            testimony,
            self.hello.due(),
            self.request_due(),
            self.ending_due(),
        ];
        timers.iter().flatten().min().copied()
    }

    fn ending_due(&self) -> Option<Instant> {
        let waits = self.format == Format::Extended && self.memory.extras.endings() > 0;
        self.ending.due().filter(|_| waits)
    }

    fn request_due(&self) -> Option<Instant> {
        let waits = self.assignment().is_some() && !self.sendable().is_empty();
        self.request.due().filter(|_| waits)
    }

    fn sendable(&self) -> &[Request] {
        match self.format {
            Format::Unknown => &[],
            _ => &self.memory.outbox,
        }
    }

    /// What can be said of an event beyond its request.
    fn extra(&self, request: &Request) -> Option<&Extra> {
        let extra = self.memory.extras.find(Subject::Event, request.counter.0);
        extra.filter(|_| self.format == Format::Extended)
    }

    /// The packet for a granted slot.
    fn write_slot_packet(
        &mut self,
        at: Instant,
        room: usize,
        writer: &mut UplinkWriter,
    ) -> Option<()> {
        let asked = core::mem::take(&mut self.asked);
        if asked.hello {
            self.write_hello(at, writer);
            return Some(());
        }
        let device = self.assignment()?.device;
        writer.begin(Sender::Address(device), self.packet_counter, room);
        let mut polled = asked.command;
        if asked.command && !self.report_action(at, asked.proposal, writer) {
            writer.push(&Up::Accepted(self.memory.command.low()));
            self.request_or_more(at, writer);
        }
        self.mining.reply(writer, self.memory.disputed);
        if writer.is_empty() && writer.fits() {
            polled = self.request_or_more(at, writer);
        }
        if polled {
            self.request = Retry::at(at + RECEIPT_TIMEOUT);
        }
        writer.fits().then_some(())
    }

    /// The packet for a channel that was won by contention.
    fn write_contention_packet(
        &mut self,
        now: Instant,
        at: Instant,
        writer: &mut UplinkWriter,
    ) -> Option<()> {
        if self.hello.due().is_some_and(|due| due <= now) {
            self.write_hello(at, writer);
            return Some(());
        }
        let device = self.assignment()?.device;
        writer.begin(Sender::Address(device), self.packet_counter, MAX_PACKET);
        if let Some(given) = self.next_testimony.take() {
            let mut index = given;
            while let Some(head) = self.mining.ledger.block(index.into()) {
                if head.height.0 > 0 && !writer.push(&Up::Testimony(head)) {
                    self.next_testimony = Some(index);
                    break;
                }
                index += 1;
            }
        } else {
            let retry = if self.ending_due().is_some_and(|due| due <= now) {
                self.write_ending(writer);
                &mut self.ending
            } else {
                self.request_or_more(at, writer);
                &mut self.request
            };
            retry.back_off(at, &self.config.radio, Span::secs(8), &mut self.mac);
            if retry.attempts().is_multiple_of(REQUESTS_BEFORE_HELLO) {
                self.hello.start(at + answer_time(&self.config.radio));
            }
        }
        Some(())
    }

    #[inline(never)]
    fn write_ending(&self, writer: &mut UplinkWriter) {
        if let Some(ending) = self.memory.extras.oldest_ending() {
            writer.attach(&ending);
        }
    }

    #[inline(never)]
    fn write_hello(&mut self, at: Instant, writer: &mut UplinkWriter) {
        let counter = self.packet_counter;
        writer.begin(Sender::Key(self.key_id), counter, MAX_PACKET);
        writer.push(&Up::Hello(self.memory.hello()));
        if self.format != Format::Released {
            // This asks for the extensions. A gateway without them only grants a needless slot.
            writer.push(&Up::More);
        }
        if self.format == Format::Unknown && self.assignment().is_some() {
            // A node that starts from an old copy of its state is taken for a replay, until its
            // packet counter has caught up.
            let skip = (1 << self.hello.attempts().min(LONGEST_SKIP)) - 1;
            self.packet_counter = counter.saturating_add(skip);
        }
        self.hello_counter = Some(counter);
        self.hello
            .back_off(at, &self.config.radio, Retry::LONGEST, &mut self.mac);
    }

    /// The request for the action that was just commanded, if nothing waits before it.
    fn newest_action(&self) -> Option<&Request> {
        let origin = Origin::Command(self.memory.command);
        self.sendable()
            .first()
            .filter(|request| request.origin == origin)
    }

    /// If the node was prompted, and knows of nothing else since the parent, it proposes its
    /// action's event. This comes before `compose`, so that hashing and a packet share no stack.
    #[inline(never)]
    pub(crate) fn propose_action(&mut self) {
        if let Some(Prompted::After(parent)) = self.asked.proposal
            && let (Some(request), Some(own)) = (self.newest_action(), self.assignment())
            && (request.clock.is_empty() && request.seen == parent.height)
            && !self.memory.disputed
        {
            let event = Event {
                device: own.device,
                handler: request.handler,
                counter: request.counter,
                causes: list::gather([parent.place(0)]),
            };
            let made = self.mining.propose_own(&parent, &event);
            self.asked.proposal = made.map(|(solution, ballot)| Prompted::Made(solution, ballot));
        }
    }

    /// Adds the request for the action that was just commanded, which may also be its proposal.
    #[inline(never)]
    fn report_action(
        &self,
        at: Instant,
        proposal: Option<Prompted>,
        writer: &mut UplinkWriter,
    ) -> bool {
        // The slot has no room for an age.
        let is_fresh = |request: &&Request| self.extra(request).and_then(|it| it.age(at)).is_none();
        let Some(request) = self.newest_action().filter(is_fresh) else {
            return false;
        };
        let (counter, command) = (request.counter.low(), self.memory.command.low());
        match proposal {
            Some(Prompted::Made(solution, ballot)) => {
                let mined = Up::Mined {
                    counter,
                    command,
                    solution: solution.0.to_le_bytes(),
                };
                writer.push_for(&mined, ballot)
            }
            _ if request.clock.is_empty() => writer.push(&Up::Acted {
                counter,
                command,
                seen: (request.seen.0 as u16).to_le_bytes(),
            }),
            _ => writer.push(&Up::Request(request.clone())),
        }
    }

    /// Adds the oldest requests that fit, and says whether any did. Asks for a slot if any is
    /// left over. It sends two, because the gateway may have the first and only its receipt was lost.
    fn request_or_more(&mut self, at: Instant, writer: &mut UplinkWriter) -> bool {
        let oldest = self.sendable().iter().take(2);
        let sent = oldest
            .take_while(|&request| self.write_request(at, request, writer))
            .count();
        self.expects_call = self.sendable().len() > sent && writer.push(&Up::More);
        sent > 0
    }

    #[inline(never)]
    fn write_request(&self, at: Instant, request: &Request, writer: &mut UplinkWriter) -> bool {
        let (extra, low) = (self.extra(request), request.counter.low());
        let reading = extra.and_then(|it| Some(Reading::new(low, it.value?)));
        let age = extra.and_then(|it| Some(Age::new(low, it.age(at)?)));
        writer.push_detailed(
            &Up::Request(request.clone()),
            reading.as_ref(),
            age.as_ref(),
        )
    }
}
