//! One half-duplex radio channel: what is waiting for it, and when the gateway may use it.

use tiot_protocol::{
    ChainId, DeviceId, DownlinkWriter, Frame, Instant, Key, MAX_PACKET, Packet, Radio, Reassembler,
    Span,
};

use super::draft::Draft;
use super::task::{IdleTask, Task, Turn};
use crate::engine::agenda::Agenda;
use crate::engine::notice::{DropReason, RadioCounts};
use crate::engine::vitals::{AirLog, Airtime};
use crate::site::RadioId;

/// Seals gather for this many exchanges, so that one packet serves many devices and blocks.
const SEAL_EXCHANGES: u32 = 100;
const SEAL_DELAY: [Span; 2] = [Span::secs(2), Span::secs(10)];
/// How long after an event is admitted a channel is kept free for what it will lead to.
const FORESIGHT: Span = Span::millis(250);
const BEFORE_SLEEP: Span = Span::millis(50);
/// An idle task that has waited this long goes before urgent ones.
const OVERDUE: Span = Span::secs(10);
/// After so many contention windows' worth of traffic without a gap, one window is left free.
const BUSY_WINDOWS: u32 = 12;
/// More tasks than a packet could hold.
const LOOK_AHEAD: usize = 24;
/// A call or a command is repeated at once this often, and then ever more slowly.
const QUICK_ATTEMPTS: u32 = 4;
/// After so many attempts at a command, its device is summoned.
const SUMMON_AFTER: u32 = 12;
/// A device that does not answer takes at most one part in this many of its channel's time.
const DEAD_DEVICE_SHARE: u32 = 200;
/// For the host's jitter in seeing a reply.
const MARGIN: Span = Span(200);

/// Frames for one radio to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    /// The radio.
    pub radio: RadioId,
    /// Each frame with the moment at which it should start on the air.
    pub frames: Vec<(Instant, Frame)>,
}

/// A packet for which the channel is booked.
pub(in crate::engine) struct Sent {
    pub transmit: Transmit,
    /// The miners that it calls, by chain and seat.
    pub miners: Vec<(ChainId, usize)>,
    /// When their replies should have come.
    pub deadline: Instant,
}

#[derive(Debug)]
pub(in crate::engine) struct Channel {
    id: RadioId,
    radio: Radio,
    reassembler: Reassembler,
    counts: RadioCounts,
    air_log: AirLog,
    urgent: Agenda<Task>,
    idle: Agenda<IdleTask>,
    /// How long a frame takes from the host to the air.
    send_latency: Span,
    /// How long a frame takes from the air to the host.
    receive_latency: Span,
    /// When the gateway's next frame may start on the air.
    free_at: Instant,
    /// Since when it has used the channel without a gap.
    busy_since: Instant,
    /// Until when nodes with low-power listening are sure to be awake.
    awake_until: Instant,
    /// Idle tasks wait until then, because urgent work is on its way.
    expecting_until: Instant,
    /// The last time that an overdue idle task went first.
    last_forced: Instant,
}

impl Channel {
    pub(super) fn new(id: RadioId, radio: Radio, latency: Span) -> Self {
        Self {
            id,
            radio,
            send_latency: latency,
            receive_latency: latency,
            reassembler: Reassembler::default(),
            counts: RadioCounts::default(),
            air_log: AirLog::default(),
            urgent: Agenda::default(),
            idle: Agenda::default(),
            free_at: Instant(0),
            busy_since: Instant(0),
            awake_until: Instant(0),
            expecting_until: Instant(0),
            last_forced: Instant(0),
        }
    }

    pub fn id(&self) -> RadioId {
        self.id
    }

    pub fn counts(&self) -> &RadioCounts {
        &self.counts
    }

    pub fn airtime(&self, now: Instant) -> Airtime {
        self.air_log.at(now)
    }

    pub fn set_latency(&mut self, send: Span, receive: Span) {
        (self.send_latency, self.receive_latency) = (send, receive);
    }

    /// Takes a frame, and gives the packet that it completes.
    pub fn reassemble(&mut self, frame: &[u8]) -> Result<Option<Packet>, DropReason> {
        self.counts.received += 1;
        Ok(self.reassembler.push(self.radio.phy, frame)?)
    }

    pub fn count_corrupt(&mut self) {
        self.counts.received += 1;
        self.count_drop(DropReason::Corrupt);
    }

    pub fn count_drop(&mut self, reason: DropReason) {
        *self.counts.dropped.entry(reason).or_default() += 1;
    }

    /// Makes a task due now, unless it has been due for longer.
    pub fn request(&mut self, task: Task, now: Instant) {
        self.urgent.set_by(task, now);
    }

    pub fn has(&self, task: Task) -> bool {
        self.urgent.contains(task)
    }

    /// Says whether the task was waiting.
    pub fn cancel(&mut self, task: Task) -> bool {
        self.urgent.cancel(task)
    }

    /// Keeps idle tasks off the channel for a while, since a command or a ballot will need it.
    pub fn expect_work(&mut self, now: Instant) {
        if self.radio.wake_interval.is_none() {
            self.expecting_until = now + FORESIGHT;
        }
    }

    /// Makes an idle task due at `due`, unless it is due earlier already.
    pub fn request_idle(&mut self, task: IdleTask, due: Instant) {
        self.idle.set_by(task, due);
    }

    pub fn cancel_idle(&mut self, task: IdleTask) {
        self.idle.cancel(task);
    }

    /// Puts an idle task off for about `delay`, also if it was due before.
    pub fn postpone(&mut self, task: IdleTask, now: Instant, delay: Span) {
        self.idle.set(task, self.idle_time(now, delay));
    }

    /// Asks a device that does not answer for a hello, in case its counters have gone astray.
    pub fn summon(&mut self, device: DeviceId, now: Instant) {
        if !self.idle.contains(IdleTask::Summon(device)) {
            self.idle.set(IdleTask::Summon(device), now);
        }
    }

    /// Sees to it that a device gets a receipt with the ledger's anchor in due course.
    pub fn owe_seal(&mut self, device: DeviceId, now: Instant) {
        let delay = (self.exchange_on_air() * SEAL_EXCHANGES).clamp(SEAL_DELAY[0], SEAL_DELAY[1]);
        self.request_idle(IdleTask::Seal(device), self.idle_time(now, delay));
    }

    /// `first`, and as many of the other devices that wait for a seal as a packet could hold.
    pub fn seal_with(&self, first: DeviceId) -> Vec<DeviceId> {
        let waiting = self.idle.due_by(Instant(u64::MAX));
        let others = waiting.filter_map(|task| match task {
            IdleTask::Seal(device) => Some(device),
            _ => None,
        });
        [first].into_iter().chain(others).take(LOOK_AHEAD).collect()
    }

    /// How long a typical call and its reply take.
    pub fn exchange(&self) -> Span {
        self.exchange_on_air() + self.send_latency + self.receive_latency
    }

    /// When the host should next compose a packet for it.
    pub fn next_turn(&self) -> Option<Instant> {
        let idle = self.idle.first_due();
        let idle = idle.map(|due| due.max(self.expecting_until));
        let due = [self.urgent.first_due(), idle, self.overdue_at()];
        let due = due.into_iter().flatten().min()?;
        Some(due.max(self.free_at - self.send_latency))
    }

    /// What to compose now, if anything.
    pub fn take_turn(&mut self, now: Instant) -> Option<Turn> {
        self.next_turn().filter(|&turn| turn <= now)?;
        let tasks: Vec<_> = self.urgent.due_by(now).take(LOOK_AHEAD).collect();
        if self.overdue_at().is_some_and(|at| at <= now) {
            self.last_forced = now;
        } else if !tasks.is_empty() {
            return Some(Turn::Urgent(tasks));
        }
        self.idle.pop_due(now).map(Turn::Idle)
    }

    /// Books the channel for a packet and its reply slots, and sets the timers for repeating it.
    pub fn send(
        &mut self,
        mut draft: Draft,
        now: Instant,
        group: &Key,
        mines: impl Fn(DeviceId, ChainId) -> bool,
    ) -> Sent {
        let (phy, mut at) = (self.radio.phy, now + self.send_latency);
        let continues = self.may_continue(at);
        let hold = continues && self.urgent.due_by(now).next().is_some();
        let (retries, after_failure) = draft.take_retries();

        let mut frames = Vec::new();
        let mut push = |packet: &Packet, at: Instant| {
            let timed = |(delay, frame)| (at + delay, frame);
            frames.extend(phy.frames(packet, group.id()).map(timed));
        };
        for _ in 0..self.strobes(at, after_failure) {
            push(&DownlinkWriter::default().finish(group), at);
            at += self.radio.strobe();
        }
        // The time's parity serves as a coin toss that a replay can repeat.
        let backwards = after_failure && now.0.count_ones() % 2 == 1;
        let (packet, rooms, miners) = draft.finish((hold, backwards), mines, group);
        push(&packet, at);
        let mut slots_end = at + phy.packet_airtime(packet.len());
        if !rooms.is_empty() {
            slots_end += phy.lead(packet.len());
        }
        rooms.iter().for_each(|&room| slots_end += phy.slot(room));
        self.reserve(slots_end, continues);
        self.counts.sent += frames.len() as u64;
        let airtime = frames.iter().map(|(_, frame)| phy.airtime(frame.len()).0);
        self.air_log.add(now, Span(airtime.sum()));

        let deadline = slots_end + self.receive_latency + MARGIN;
        let exchange = self.exchange() + self.radio.wake_interval.unwrap_or_default();
        for (task, attempts) in retries {
            let wait = attempts
                .checked_sub(QUICK_ATTEMPTS)
                .map_or(Span::ZERO, |n| {
                    exchange.doubled(n, exchange * DEAD_DEVICE_SHARE)
                });
            self.urgent.set(task, deadline + wait);
            if let (Task::Command(device), SUMMON_AFTER) = (task, attempts) {
                self.summon(device, now);
            }
        }
        let radio = self.id;
        Sent {
            transmit: Transmit { radio, frames },
            miners,
            deadline,
        }
    }

    /// When an idle task goes before urgent ones. They get a tenth of the time at most.
    fn overdue_at(&self) -> Option<Instant> {
        let allowed = self.last_forced + self.radio.phy.packet_airtime(MAX_PACKET) * 10;
        Some((self.idle.first_due()? + OVERDUE).max(allowed))
    }

    /// When to do a task that can wait for `delay`. Waking nodes costs energy, so it is done
    /// before they fall asleep, or else as late as may be.
    fn idle_time(&self, now: Instant, delay: Span) -> Instant {
        let before_sleep = self.awake_until - BEFORE_SLEEP;
        match self.radio.wake_interval {
            None => now + delay,
            Some(_) if now < before_sleep => before_sleep.min(now + delay),
            Some(_) => now + SEAL_DELAY[1],
        }
    }

    fn exchange_on_air(&self) -> Span {
        let phy = self.radio.phy;
        phy.packet_airtime(30) + phy.lead(30) + phy.slot(15)
    }

    /// Whether the gateway may go on after a packet that starts `at`, or must leave a gap for
    /// nodes that have an event of their own.
    fn may_continue(&mut self, at: Instant) -> bool {
        if at - self.free_at >= self.gap() {
            self.busy_since = at;
        }
        at - self.busy_since < self.gap() * BUSY_WINDOWS
    }

    /// How many frames must go before a packet to wake the nodes. After a failure it is not
    /// known who is awake.
    fn strobes(&self, at: Instant, after_failure: bool) -> u32 {
        match self.radio.wake_interval {
            Some(interval) if after_failure || at >= self.awake_until => {
                (interval + self.radio.wake_window())
                    .0
                    .div_ceil(self.radio.strobe().0) as u32
            }
            _ => 0,
        }
    }

    /// Books the channel until the end of a packet's last slot.
    fn reserve(&mut self, slots_end: Instant, continues: bool) {
        let phy = self.radio.phy;
        self.free_at =
            slots_end + phy.turnaround() + if continues { Span::ZERO } else { self.gap() };
        if !continues {
            self.busy_since = self.free_at;
        }
        self.awake_until = slots_end + self.radio.linger() - phy.packet_airtime(MAX_PACKET);
    }

    fn gap(&self) -> Span {
        let phy = self.radio.phy;
        phy.contention_window() + phy.packet_airtime(24) + phy.turnaround() * 2
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiot_protocol::Phy;

    #[test]
    fn a_saturated_channel_is_left_free_now_and_then() {
        let radio = Radio {
            phy: Phy::SunFsk { rate: 50_000 },
            wake_interval: None,
        };
        let mut channel = Channel::new(RadioId(0), radio, Span::ZERO);
        let mut gaps = 0;
        for _ in 0..100 {
            let at = channel.free_at;
            let continues = channel.may_continue(at);
            channel.reserve(at + Span::millis(20), continues);
            gaps += u32::from(!continues);
        }
        assert_eq!(gaps, 9);
    }
}
