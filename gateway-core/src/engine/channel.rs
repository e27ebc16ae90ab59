//! One half-duplex channel: what is waiting for it, and when the gateway may use it.

use tiot_protocol::{ChainId, DeviceId, Instant, MAX_PACKET, Radio, Reassembler, Span};

use super::RadioCounts;
use super::agenda::Agenda;
use super::vitals::AirLog;

/// Seals gather for this many exchanges, so that one packet serves many devices and blocks.
const SEAL_EXCHANGES: u32 = 100;
const SEAL_DELAY: [Span; 2] = [Span::secs(2), Span::secs(10)];
/// How long after an event is admitted a channel is kept free for what it will lead to.
const FORESIGHT: Span = Span::millis(250);
const BEFORE_SLEEP: Span = Span::millis(50);
/// A chore that has waited this long for an idle channel goes before urgent tasks.
const OVERDUE: Span = Span::secs(10);
/// After so many contention windows' worth of traffic without a gap, one window is left free.
const BUSY_WINDOWS: u32 = 12;

/// What an event or a device is waiting for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Task {
    Welcome(DeviceId),
    Receipt(DeviceId),
    Command(DeviceId),
    /// Call the chain's wanted miners.
    Round(ChainId),
    Call(DeviceId),
}

/// What can wait for an idle channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Chore {
    Summon(DeviceId),
    /// Tell the miners that were not called what the chain has done.
    Sync(ChainId),
    Seal(DeviceId),
}

#[derive(Debug)]
pub(super) struct Channel {
    pub radio: Radio,
    pub reassembler: Reassembler,
    pub counts: RadioCounts,
    pub air_log: AirLog,
    pub urgent: Agenda<Task>,
    pub idle: Agenda<Chore>,
    /// How long a frame takes from the host to the air.
    pub send_latency: Span,
    /// How long a frame takes from the air to the host.
    pub receive_latency: Span,
    /// When the gateway's next frame may start on the air.
    free_at: Instant,
    /// Since when it has used the channel without a gap.
    busy_since: Instant,
    /// Until when nodes with low-power listening are sure to be awake.
    awake_until: Instant,
    /// Chores wait until then, because urgent work is on its way.
    expecting_until: Instant,
    /// The last time that an overdue chore went first.
    last_forced: Instant,
}

impl Channel {
    pub fn new(radio: Radio, latency: Span) -> Self {
        Self {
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

    /// When the host should next compose a packet for it.
    pub fn next_turn(&self) -> Option<Instant> {
        let chore = self
            .idle
            .first_due()
            .map(|due| due.max(self.expecting_until));
        let due = [self.urgent.first_due(), chore, self.overdue_at()]
            .into_iter()
            .flatten()
            .min()?;
        Some(due.max(self.free_at - self.send_latency))
    }

    /// Whether a chore goes before urgent tasks now. That gets a tenth of the time at most.
    pub fn force_chore(&mut self, now: Instant) -> bool {
        let overdue = self.overdue_at().is_some_and(|at| at <= now);
        if overdue {
            self.last_forced = now;
        }
        overdue
    }

    fn overdue_at(&self) -> Option<Instant> {
        let allowed = self.last_forced + self.radio.phy.packet_airtime(MAX_PACKET) * 10;
        Some((self.idle.first_due()? + OVERDUE).max(allowed))
    }

    /// Keeps chores off the channel for a while, since a command or a ballot will need it.
    pub fn expect_work(&mut self, now: Instant) {
        if self.radio.wake_interval.is_none() {
            self.expecting_until = now + FORESIGHT;
        }
    }

    /// Asks a device that does not answer for a hello, in case its counters have gone astray.
    pub fn summon(&mut self, device: DeviceId, now: Instant) {
        if !self.idle.contains(Chore::Summon(device)) {
            self.idle.set(Chore::Summon(device), now);
        }
    }

    /// Sees to it that a device gets a receipt with the ledger's anchor in due course.
    pub fn owe_seal(&mut self, device: DeviceId, now: Instant) {
        let delay = (self.exchange_on_air() * SEAL_EXCHANGES).clamp(SEAL_DELAY[0], SEAL_DELAY[1]);
        self.idle
            .set_by(Chore::Seal(device), self.chore_time(now, delay));
    }

    /// When to do a chore that can wait for `delay`. Waking nodes is dear, so it is done before
    /// they fall asleep, or else as late as may be.
    pub fn chore_time(&self, now: Instant, delay: Span) -> Instant {
        let bedtime = self.awake_until - BEFORE_SLEEP;
        match self.radio.wake_interval {
            None => now + delay,
            Some(_) if now < bedtime => bedtime.min(now + delay),
            Some(_) => now + SEAL_DELAY[1],
        }
    }

    /// How long a typical call and its reply take.
    pub fn exchange(&self) -> Span {
        self.exchange_on_air() + self.send_latency + self.receive_latency
    }

    fn exchange_on_air(&self) -> Span {
        let phy = self.radio.phy;
        phy.packet_airtime(30) + phy.lead(30) + phy.slot(15)
    }

    /// Whether the gateway may go on after a packet that starts `at`, or must leave a gap for
    /// nodes that have an event of their own.
    pub fn may_continue(&mut self, at: Instant) -> bool {
        if at - self.free_at >= self.gap() {
            self.busy_since = at;
        }
        at - self.busy_since < self.gap() * BUSY_WINDOWS
    }

    /// How many frames must go before a packet to wake the nodes. After a failure it is not
    /// known who is awake.
    pub fn strobes(&self, at: Instant, after_failure: bool) -> u32 {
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
    pub fn reserve(&mut self, slots_end: Instant, continues: bool) {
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
        let mut channel = Channel::new(radio, Span::ZERO);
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
