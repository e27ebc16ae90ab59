//! Hands each input to the part that it concerns, and each part's outcome to the next.
//!
//! [`uplink`] has the way of a received frame, [`transmit`] that of a frame to send, and
//! [`commit`] that of a write.

mod commit;
#[cfg(test)]
mod tests;
mod transmit;
mod uplink;

use std::collections::{BTreeSet, VecDeque};
use std::fmt;
use std::sync::Arc;

use tiot_protocol::{
    ChainId, CommandNumber, Counter, DeviceId, HandlerId, Instant, Key, Span, VectorClock,
};

pub use commit::ChangeError;

use super::agents::{Agents, InvokeError, Invoked, Requested};
use super::chains::Chains;
use super::devices::{Devices, Pulse};
use super::downlink::{Channel, Downlink};
use super::lookup::Lookups;
use super::notes::Notes;
use super::notice::{Alarm, Notice, RadioCounts};
use super::recorded::Recorded;
use super::vitals::{Airtime, ChainVitals, DeviceVitals, Latencies};
use crate::history::{
    Admitted, Archive, CommandState, Journal, LogKind, Note, OpenCommand, Outcome, Saved, State,
    UnixTime, UnreadableRecord,
};
use crate::keys::Keys;
use crate::site::{Definition, Handler, RadioId, RuleIndex, Site, Value};

/// A driver that never asks for notices must not make them pile up.
const MAX_NOTICES: usize = 1024;
/// A schedule's turn that the clock jumps over is still taken, if it is no later than this.
const MAX_LATENESS: Span = Span::secs(60);

/// What a gateway starts from.
pub struct Setup {
    /// The site to run, numbered after the one in `state`. It is recorded if it is another.
    pub site: Site,
    /// The site's secret.
    pub keys: Keys,
    /// Where the stored ledger stands.
    pub state: State,
    /// The stored journal.
    pub journal: Journal,
    /// The stored entries. A gateway from [`Gateway::new`] answers its own lookups from them.
    pub archive: Box<dyn Archive>,
    /// The time of day at `Instant(0)`.
    pub epoch: UnixTime,
    /// How long a frame takes between the host and the air, either way.
    pub latency: Span,
}

/// The gateway of one site.
pub struct Gateway {
    devices: Devices,
    chains: Chains,
    downlink: Downlink,
    agents: Agents,
    recorded: Recorded,
    writes: Writes,
    lookups: Lookups,
    notes: Notes,
    notices: VecDeque<Notice>,
    keys: Keys,
    group: Key,
    epoch: UnixTime,
    /// The last time that it was told.
    latest: Instant,
}

/// What the gateway itself has to remember between writes.
#[derive(Default)]
struct Writes {
    /// It never starts, and writes nothing, for this reason.
    refusal: Option<UnreadableRecord>,
    /// Whether a site has been in force since the start.
    has_started: bool,
    /// The version of the site that the next write records.
    next_site: Option<Definition>,
    /// The devices that have had a command end without its action.
    ended: BTreeSet<DeviceId>,
    under_way: Option<UnderWay>,
}

/// What takes effect when a write is durable.
#[derive(Default)]
struct UnderWay {
    outcomes: Vec<Outcome>,
    site: Option<Definition>,
}

impl Gateway {
    /// Starts a gateway. If the site has to be recorded, it goes on the air once that is durable.
    /// If the journal cannot be read, it never does, and [`Self::poll_write`] says why.
    pub fn new(setup: Setup, now: Instant) -> Self {
        let (mut gateway, archive) = Self::start(setup, None, now);
        gateway.lookups.archive = Some(archive);
        gateway
    }

    /// Starts a gateway that reads no storage. Its driver gets the archive back, and answers
    /// [`Self::poll_lookup`] from it. If it is given a `site` with its terms, it runs that one.
    pub fn without_archive(
        setup: Setup,
        site: Option<Definition>,
        now: Instant,
    ) -> Result<(Self, Box<dyn Archive>), UnreadableRecord> {
        let (mut gateway, archive) = Self::start(setup, site, now);
        // Not in `new`, whose driver may only know `poll_write`, which has no room for values.
        gateway.devices.offer_extensions();
        let refusal = gateway.writes.refusal.take();
        refusal.map_or(Ok((gateway, archive)), Err)
    }

    fn start(setup: Setup, site: Option<Definition>, now: Instant) -> (Self, Box<dyn Archive>) {
        let (site, saved) = (
            site.unwrap_or_else(|| setup.site.into()),
            Saved::read(&setup.journal),
        );
        let refusal = saved.as_ref().err().cloned();
        let saved = saved.unwrap_or_default();
        let mut gateway = Self {
            devices: Devices::new(saved.devices, setup.keys.nonce(setup.epoch.at(now).0)),
            chains: Chains::new(saved.events),
            downlink: Downlink::new(&site, setup.latency),
            agents: Agents::new(saved.requests, saved.turns),
            recorded: Recorded {
                site: site.clone(),
                rules: RuleIndex::default(),
                durable: setup.state.last(),
                state: setup.state,
            },
            writes: Writes {
                refusal,
                ..Writes::default()
            },
            lookups: Lookups::default(),
            notes: Notes::default(),
            notices: VecDeque::new(),
            group: setup.keys.group(),
            keys: setup.keys,
            epoch: setup.epoch,
            latest: now,
        };
        if gateway.writes.refusal.is_none()
            && gateway.recorded.state.definition().as_ref() == Some(&site)
        {
            gateway.install(site, now);
        } else {
            gateway.writes.next_site = Some(site);
        }
        (gateway, setup.archive)
    }

    /// When the gateway wants to be polled again, if no input comes first.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let channels = self.downlink.channels().map(Channel::next_turn);
        let deadline = self
            .recorded
            .state
            .next_deadline()
            .filter(|_| self.writes.under_way.is_none());
        let deadline = deadline.map(|time| Instant(time.0.saturating_sub(self.epoch.0)));
        let parts = [
            self.chains.next_due(),
            self.agents.next_due(),
            self.devices.next_due(),
        ];
        let timers = parts.into_iter().chain([self.notes.next_due(), deadline]);
        channels.chain(timers).flatten().min()
    }

    /// The next thing that the user should know.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    /// Asks for a handler to be carried out. The request is an event of the
    /// [`USER`](crate::site::USER) agent, whose counter is returned. Once that is registered, it
    /// causes the action.
    pub fn invoke(
        &mut self,
        now: Instant,
        user: &str,
        target: Handler,
    ) -> Result<Counter, InvokeError> {
        Ok(self.invoke_once(now, user, target, None)?.counter)
    }

    /// Like [`Self::invoke`], but a request whose `key` this user has used before gets the first
    /// one's answer. That holds across restarts, once the next write is durable.
    pub fn invoke_once(
        &mut self,
        now: Instant,
        user: &str,
        target: Handler,
        key: Option<&[u8]>,
    ) -> Result<Invoked, InvokeError> {
        self.invoke_with(now, user, (target, None), key)
    }

    /// Like [`Self::invoke_once`], with a value for the command.
    pub fn invoke_with(
        &mut self,
        now: Instant,
        user: &str,
        (target, value): (Handler, Option<Value>),
        key: Option<&[u8]>,
    ) -> Result<Invoked, InvokeError> {
        let present = (&self.recorded, &self.chains, self.epoch.at(now));
        let (counter, repeated) = match self.agents.invoke((user, target, key), value, present)? {
            Requested::New(event) => (self.admit_own(*event, now), false),
            Requested::Repeated(counter) => (counter, true),
        };
        Ok(Invoked { counter, repeated })
    }

    /// Reports a message that matches one of the site's triggers. It becomes an event of the
    /// [`MQTT`](crate::site::MQTT) agent, whose counter is returned.
    pub fn trigger(&mut self, now: Instant, id: HandlerId) -> Result<Counter, InvokeError> {
        let event = Agents::trigger(id, (&self.recorded, &self.chains, self.epoch.at(now)))?;
        Ok(self.admit_own(event, now))
    }

    /// A command, if it is open.
    pub fn open_command(&self, device: DeviceId, number: CommandNumber) -> Option<&OpenCommand> {
        let mut open = self.recorded.state.open_commands(device);
        open.find(|it| it.0 == number).map(|it| it.1)
    }

    /// Cancels an open command in a user's name, with the next write. If its device has taken it
    /// already, the action may still come, and the command is then done.
    pub fn cancel(&mut self, user: &str, device: DeviceId, number: CommandNumber) {
        let late = if self.devices.has_taken(device, number) {
            ", after its device had taken it"
        } else {
            ""
        };
        let reason = Note::text(format_args!("{user} cancelled it{late}"));
        self.notes
            .push(Note::End(device, number, CommandState::Cancelled, reason));
    }

    /// Adds a line to the ledger's log with the next write. `subject` names the chain, device,
    /// radio or broker that it concerns, if any.
    pub fn log(&mut self, now: Instant, kind: LogKind, subject: &str, detail: impl fmt::Display) {
        if kind == LogKind::Stop {
            self.notes.sum_up(Instant(u64::MAX));
        } else if kind == LogKind::Start && self.recorded.state.is_running() {
            let detail =
                "the gateway did not stop in good order, at some time after the block before";
            self.log(now, LogKind::Crash, "", detail);
        }
        self.notes
            .log(kind, Note::text(subject), Note::text(detail), now);
    }

    /// Replaces [`Setup::epoch`] after the host's clock has been set. Schedules follow it, but
    /// none fires within half a period of its last turn.
    pub fn set_epoch(&mut self, now: Instant, epoch: UnixTime) {
        self.run_timers(now);
        let (before, after) = (self.epoch.at(now), epoch.at(now));
        self.epoch = epoch;
        self.chains.follow_clock(before, after);
        let earliest = UnixTime(after.0.saturating_sub(MAX_LATENESS.0));
        let from = before.clamp(earliest, after);
        self.agents.arm(&self.recorded.site, from, (now, after));
    }

    /// Replaces [`Setup::latency`] for one radio: how long its frames take to reach the air, and
    /// how long after the end of its slot a reply may take to reach the gateway.
    pub fn set_latency(&mut self, radio: RadioId, send: Span, receive: Span) {
        if let Some(channel) = self.downlink.get_mut(radio) {
            channel.set_latency(send, receive);
        }
    }

    /// The site that it runs.
    pub fn site(&self) -> &Arc<Site> {
        self.recorded.site.site()
    }

    /// The same, with its terms.
    pub fn definition(&self) -> &Definition {
        &self.recorded.site
    }

    /// The ids of the events that are admitted but not yet registered, each with its chain.
    pub fn pending_ids(&self) -> impl Iterator<Item = (String, ChainId)> {
        self.chains
            .pending()
            .map(|(chain, it)| (it.id(self.site()), chain))
    }

    /// The alarm, if nodes dispute the ledger.
    pub fn alarm(&self) -> Option<&Alarm> {
        self.devices.alarm()
    }

    /// The chain of each event that is admitted but not yet registered.
    pub fn pending(&self) -> impl Iterator<Item = ChainId> {
        self.chains.pending().map(|(chain, _)| chain)
    }

    /// Whether a device has checked in since the gateway started.
    pub fn has_joined(&self, device: DeviceId) -> bool {
        self.devices.has_joined(device)
    }

    /// Each device that is on the air.
    pub fn devices(&self) -> impl Iterator<Item = (DeviceId, DeviceVitals)> {
        self.devices.vitals(&self.recorded, self.latest, self.epoch)
    }

    /// Each chain and isolated line that has miners.
    pub fn chains(&self) -> impl Iterator<Item = (ChainId, ChainVitals)> {
        self.chains.vitals(&self.recorded.site)
    }

    /// What each radio has carried and dropped, in the site's order.
    pub fn radio_counts(&self) -> impl Iterator<Item = &RadioCounts> {
        self.downlink.channels().map(Channel::counts)
    }

    /// Each radio's airtime, in the site's order.
    pub fn airtimes(&self) -> impl Iterator<Item = Airtime> {
        self.downlink.channels().map(|it| it.airtime(self.latest))
    }

    /// How long events have taken to be registered.
    pub fn latencies(&self) -> &Latencies {
        self.chains.latencies()
    }

    fn admit_own(&mut self, event: Admitted, now: Instant) -> Counter {
        let (counter, clock) = (event.record.event.counter, VectorClock::default());
        self.chains
            .admit(event, &clock, &self.recorded, &mut self.downlink, now);
        counter
    }

    fn notify(&mut self, notice: Notice) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back(notice);
    }

    fn check_heartbeats(&mut self, now: Instant) {
        while self.devices.next_due().is_some_and(|due| due <= now) {
            match self
                .devices
                .check_heartbeat(&self.recorded, &mut self.downlink, now)
            {
                Some(Pulse::Back(id)) => {
                    self.notify(Notice::Back(self.site().device_name(id).into()))
                }
                Some(Pulse::Silent(id)) => {
                    self.notify(Notice::Silent(self.site().device_name(id).into()));
                    let handler = self
                        .recorded
                        .site
                        .terms
                        .heartbeats
                        .get(&id)
                        .and_then(|it| it.silence);
                    let present = (&self.recorded, &self.chains, self.epoch.at(now));
                    if let Some(event) = handler.and_then(|it| Agents::timed(it, present)) {
                        self.admit_own(event, now);
                    }
                }
                None => {}
            }
        }
    }

    /// Plans the rounds and takes the schedules' turns that are due, oldest first.
    fn run_timers(&mut self, now: Instant) {
        self.read_archive(now);
        self.latest = now;
        self.notes.sum_up(now);
        self.check_heartbeats(now);
        let (time, is_due) = (self.epoch.at(now), |due: &Instant| *due <= now);
        loop {
            let turn = self.agents.next_due().filter(is_due);
            if self
                .chains
                .next_due()
                .is_some_and(|due| due <= turn.unwrap_or(now))
            {
                let site = (&*self.recorded.site, &self.keys);
                if let Some(stall) = self.chains.plan(site, &mut self.downlink, (now, time)) {
                    self.notify(Notice::Stalled(stall));
                }
            } else if turn.is_none() {
                return;
            } else if let Some(event) = self
                .agents
                .take_turn((&self.recorded, &self.chains, time), now)
            {
                self.admit_own(event, now);
            }
        }
    }
}
