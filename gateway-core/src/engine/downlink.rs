//! Composes each channel's next packet from what is waiting for it.

use tiot_protocol::{
    Anchor, Claim, Command, DeviceId, Down, DownlinkWriter, Era, Instant, Nonce, Packet, Span, Up,
    encoded_len,
};

use super::channel::{Chore, Task};
use super::draft::Draft;
use super::peer::Peer;
use super::{Gateway, Timer, Transmit};
use crate::site::RadioId;

/// For each attempt at calling a device, the room for its request, less the numbers in it that
/// grow with age. The first takes a vector with one entry, and the last the longest.
const REQUEST_OCTETS: [usize; 8] = [7, 14, 14, 42, 42, 42, 42, 42];
/// A command is repeated at once this often, and then ever more slowly.
const QUICK_ATTEMPTS: u32 = 4;
/// After this many, its device is summoned.
const HOPELESS_ATTEMPTS: u32 = 12;
/// A device that does not answer takes at most one part in this many of its channel's time.
const DEAD_DEVICE_SHARE: u32 = 200;
/// For the host's jitter in seeing a reply.
const MARGIN: Span = Span(200);
/// More tasks than a packet could hold.
const LOOK_AHEAD: usize = 24;

impl Gateway {
    /// The next frames to send.
    pub fn poll_transmit(&mut self, now: Instant) -> Option<Transmit> {
        self.run_timers(now);
        (0..self.channels.len()).find_map(|radio| {
            // A task may turn out to need no packet, while the one behind it does.
            while self.channels[radio]
                .next_turn()
                .is_some_and(|turn| turn <= now)
            {
                let draft = self.compose(RadioId(radio), now);
                if !draft.is_empty() {
                    return Some(self.send(RadioId(radio), draft, now));
                }
            }
            None
        })
    }

    fn compose(&mut self, radio: RadioId, now: Instant) -> Draft {
        let mut draft = Draft::default();
        let channel = &mut self.channels[radio.0];
        let tasks: Vec<_> = channel.urgent.due_by(now).take(LOOK_AHEAD).collect();
        if channel.force_chore(now) || tasks.is_empty() {
            self.do_chores(radio, &mut draft, now);
            return draft;
        }
        for task in tasks {
            // What does not fit stays due. Anything fits an empty packet, so the head of the
            // line always moves.
            if self
                .do_task(task, radio, &mut draft, now)
                .is_none_or(|done| done)
            {
                self.channels[radio.0].urgent.cancel(task);
            }
        }
        draft
    }

    /// `None` if there is nothing to do any more, or else whether the task fitted.
    fn do_task(
        &mut self,
        task: Task,
        radio: RadioId,
        draft: &mut Draft,
        now: Instant,
    ) -> Option<bool> {
        let device = match task {
            Task::Round(chain) => return self.call_miners(chain, radio, draft, now),
            Task::Welcome(id) | Task::Receipt(id) | Task::Command(id) | Task::Call(id) => id,
        };
        let era = self.state.era();
        let peer = self
            .peers
            .get_mut(&device)
            .filter(|peer| peer.radio == radio)?;
        match task {
            Task::Welcome(_) => {
                let (counter, welcome) = peer.welcome.clone()?;
                let tag = peer.key.tag(&Claim::Welcome(counter, &welcome));
                Some(draft.add(vec![Down::Welcome(peer.key_id, welcome, tag)], 0))
            }
            // An event has come since, and one receipt will do for both.
            Task::Receipt(_) if peer.owed_receipt => None,
            Task::Receipt(_) => Some(draft.add(vec![receipt(device, peer, era, None)], 0)),
            Task::Call(_) => {
                // After the last attempt the device's own timer takes over.
                let rest = *REQUEST_OCTETS.get(peer.call_attempts as usize)?;
                let rounds = peer.chains.iter().filter_map(|id| self.rounds.get(id));
                let numbers = (
                    peer.record.heard.next(),
                    self.state.last_command(device),
                    (rounds.map(|round| round.line.head.height).max()).unwrap_or_default(),
                );
                let room = rest + encoded_len(&numbers);
                // Without its receipt the device would only repeat its last request.
                let fits = draft.add(
                    vec![receipt(device, peer, era, None)],
                    draft.call_octets(device),
                ) && draft.call(device, room);
                if fits {
                    self.channels[radio.0].urgent.cancel(Task::Receipt(device));
                    draft.retries.push((task, peer.call_attempts));
                    peer.call_attempts += 1;
                    peer.contact.called(now);
                }
                Some(fits)
            }
            Task::Command(_) => self.command(device, draft, now),
            Task::Round(_) => None,
        }
    }

    /// Adds the device's oldest command that it has not taken, if that is durable.
    fn command(&mut self, device: DeviceId, draft: &mut Draft, now: Instant) -> Option<bool> {
        let peer = self.peers.get(&device).filter(|_| self.is_in_era(device))?;
        let (number, _) = self
            .state
            .orders(device)
            .find(|(number, _)| *number > peer.record.accepted)?;
        let order = self.open_order(device, number)?.clone();
        let (era, heard) = (self.state.era(), peer.durable);
        let claim = Claim::Command {
            era,
            number,
            handler: order.handler,
            chain: order.chain,
            heard,
        };
        let command = Command {
            device,
            number: number.low(),
            handler: order.handler,
            chain: order.chain,
            heard: heard.low(),
            room: 0,
            tag: peer.key.tag(&claim),
        };
        let attempts = peer.command_attempts;
        let acted = encoded_len(&Up::Acted {
            counter: 0,
            command: 0,
            seen: [0; 2],
        });
        let first_try = attempts == 0 && peer.spent.is_empty();
        let parent = first_try
            .then(|| self.prompt(device, &order, draft, now))
            .flatten();
        let message = match parent {
            Some(parent) => Down::Prompt(command, parent.tip()),
            None => Down::Command(command),
        };
        if !(draft.add(vec![message], draft.call_octets(device)) && draft.call(device, acted)) {
            return Some(false);
        }
        draft.retries.push((Task::Command(device), attempts));
        let peer = self.peers.get_mut(&device)?;
        peer.command_attempts = attempts.saturating_add(1);
        peer.contact.called(now);
        Some(true)
    }

    fn do_chores(&mut self, radio: RadioId, draft: &mut Draft, now: Instant) {
        let Some(chore) = self.channels[radio.0].idle.pop_due(now) else {
            return;
        };
        match chore {
            Chore::Sync(chain) => self.sync(chain, radio, draft, now),
            Chore::Seal(device) => self.seal(device, radio, draft),
            Chore::Summon(device) => {
                let Some(peer) = self
                    .peers
                    .get_mut(&device)
                    .filter(|peer| peer.radio == radio)
                else {
                    return;
                };
                draft.add(vec![Down::Summon(peer.key_id)], 0);
                draft.after_failure = peer.summon_attempts > 0;
                let channel = &mut self.channels[radio.0];
                let wait = (channel.exchange() * 4 + Span::secs(1))
                    .doubled(peer.summon_attempts, Span::secs(600));
                channel.idle.set(chore, now + wait);
                peer.summon_attempts = peer.summon_attempts.saturating_add(1);
                peer.contact.called(now);
            }
        }
    }

    /// Gives `first`, and the other devices that wait for one, a receipt with the ledger's anchor.
    fn seal(&mut self, first: DeviceId, radio: RadioId, draft: &mut Draft) {
        let Some(anchor) = self.durable.map(|last| last.anchor()) else {
            return;
        };
        let idle = &mut self.channels[radio.0].idle;
        let waiting = idle
            .due_by(Instant(u64::MAX))
            .filter_map(|chore| match chore {
                Chore::Seal(device) => Some(device),
                _ => None,
            });
        let devices: Vec<_> = [first]
            .into_iter()
            .chain(waiting)
            .take(LOOK_AHEAD)
            .collect();
        let peers = devices
            .into_iter()
            .filter_map(|id| Some((id, self.peers.get(&id)?)));
        let (trusted, others): (Vec<_>, Vec<_>) = peers.partition(|(_, peer)| peer.is_trusted());
        // The others keep their anchors, so their receipts go before the seal.
        let receipts = others.into_iter().map(|peer| (peer, None));
        let mut sealed = false;
        for ((device, peer), anchor) in
            receipts.chain(trusted.into_iter().map(|peer| (peer, Some(anchor))))
        {
            let seal = anchor.filter(|_| !sealed).map(Down::Seal);
            let messages = seal.into_iter().chain([receipt(
                device,
                peer,
                self.state.era(),
                anchor.map(|anchor| (self.nonce, anchor)),
            )]);
            if draft.add(messages.collect(), 0) {
                sealed |= anchor.is_some();
                idle.cancel(Chore::Seal(device));
            } else {
                idle.set_by(Chore::Seal(device), Instant(0));
            }
        }
    }

    /// Books the channel for a packet and its slots, and sets the timers for the replies.
    fn send(&mut self, radio: RadioId, mut draft: Draft, now: Instant) -> Transmit {
        let channel = &mut self.channels[radio.0];
        let (phy, mut at) = (channel.radio.phy, now + channel.send_latency);
        let continues = channel.may_continue(at);
        let hold = continues && channel.urgent.due_by(now).next().is_some();
        let (called, retries) = (
            std::mem::take(&mut draft.called),
            std::mem::take(&mut draft.retries),
        );
        let after_failure =
            draft.after_failure || retries.iter().any(|&(_, attempts)| attempts > 0);

        draft.backwards = after_failure && now.0.count_ones() % 2 == 1;

        let mut frames = Vec::new();
        let sender = self.group.id();
        let mut push = |packet: &Packet, at: Instant| {
            frames.extend(
                phy.frames(packet, sender)
                    .map(|(delay, frame)| (at + delay, frame)),
            );
        };
        for _ in 0..channel.strobes(at, after_failure) {
            push(&DownlinkWriter::default().finish(&self.group), at);
            at += channel.radio.strobe();
        }
        let mines = |device, chain| {
            self.rounds
                .get(&chain)
                .is_some_and(|round| round.seat(device).is_some())
        };
        let (packet, rooms) = draft.finish(hold, mines, &self.group);
        push(&packet, at);
        let lead = if rooms.is_empty() {
            Span::ZERO
        } else {
            phy.lead(packet.len())
        };
        let end = at + phy.packet_airtime(packet.len()) + lead;
        let slots_end = rooms
            .iter()
            .fold(end, |start, &room| start + phy.slot(room));
        channel.reserve(slots_end, continues);
        channel.counts.sent += frames.len() as u64;
        let airtime = frames.iter().map(|(_, frame)| phy.airtime(frame.len()).0);
        channel.air_log.add(now, Span(airtime.sum()));

        let deadline = slots_end + channel.receive_latency + MARGIN;
        let exchange = channel.exchange() + channel.radio.wake_interval.unwrap_or_default();
        for (task, attempts) in retries {
            let slow = attempts.checked_sub(QUICK_ATTEMPTS);
            let wait = slow.map_or(Span::ZERO, |n| {
                exchange.doubled(n, exchange * DEAD_DEVICE_SHARE)
            });
            channel.urgent.set(task, deadline + wait);
            if let (Task::Command(device), HOPELESS_ATTEMPTS) = (task, attempts) {
                channel.summon(device, now);
            }
        }
        for (chain, seat) in called {
            if let Some(round) = self.rounds.get_mut(&chain) {
                round.miners[seat].called(now, deadline);
                self.peers
                    .entry(round.miners[seat].device)
                    .and_modify(|peer| peer.contact.called(now));
                self.timers.set_by(Timer::Round(chain), deadline);
            }
        }
        Transmit { radio, frames }
    }
}

fn receipt(device: DeviceId, peer: &Peer, era: Era, seal: Option<(Nonce, Anchor)>) -> Down {
    let heard = peer.durable;
    Down::Receipt(
        device,
        heard.low(),
        peer.key.tag(&Claim::Receipt { era, heard, seal }),
    )
}
