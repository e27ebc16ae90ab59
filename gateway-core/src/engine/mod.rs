//! The gateway's side of the protocol, as a state machine without sockets, clocks or threads.
//!
//! ```text
//! handle_frame ─ uplink ─┬─ admission ─ queue ─ relay ─┬─ voting ─ commit ─ poll_write
//!                        ├─ voting                     │                        │
//!                        └─ witness                    │                  handle_durable
//! poll_transmit ─ downlink ◄───────────────────────────┴── commands ◄───────────┘
//! ```
//!
//! After every input, and whenever [`Gateway::poll_timeout`] comes due, a driver calls
//! [`Gateway::poll_transmit`], [`Gateway::poll_write`] and [`Gateway::poll_notice`] until each
//! gives nothing.

mod admission;
mod agenda;
mod agents;
mod calendar;
mod catch_up;
mod channel;
mod commit;
mod downlink;
mod draft;
mod journal;
mod membership;
mod miner;
mod notice;
mod orders;
mod peer;
mod queue;
mod relay;
mod requests;
mod round;
mod sync;
mod uplink;
mod vitals;
mod voting;
mod witness;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use tiot_protocol::{ChainId, DeviceId, Frame, HandlerId, Instant, Key, KeyId, Nonce, Span};

pub use agents::{InvokeError, Invoked};
pub use membership::ChangeError;
pub use notice::{Alarm, DropReason, Notice, RadioCounts, Stall};
pub use requests::REMEMBERED_KEYS;
pub use vitals::{Airtime, ChainVitals, DeviceVitals, Latencies, Strength};

use crate::history::{Archive, EntryRef, Journal, State, UnixTime};
use crate::keys::Keys;
use crate::site::{RadioId, RuleIndex, Site};
use agenda::Agenda;
use calendar::Rest;
use channel::Channel;
use commit::Writer;
use peer::{Peer, PeerRecord};
use requests::Requests;
use round::Round;

/// A driver that never asks for notices must not make them pile up.
const MAX_NOTICES: usize = 1024;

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
    /// The stored entries.
    pub archive: Box<dyn Archive>,
    /// The time of day at `Instant(0)`.
    pub epoch: UnixTime,
    /// How long a frame takes between the host and the air, either way.
    pub latency: Span,
}

/// Frames for one radio to send.
#[derive(Clone, Debug)]
pub struct Transmit {
    /// The radio.
    pub radio: RadioId,
    /// Each frame with the moment at which it should start on the air.
    pub frames: Vec<(Instant, Frame)>,
}

/// The gateway of one site.
pub struct Gateway {
    site: Arc<Site>,
    rules: RuleIndex,
    keys: Keys,
    group: Key,
    /// Includes the batch that is being written.
    state: State,
    /// The last entry that is on disk. Nothing later is announced or acted on.
    durable: Option<EntryRef>,
    archive: Box<dyn Archive>,
    writer: Writer,
    epoch: UnixTime,
    nonce: Nonce,
    /// The counters of devices that have left the site, in case they come back.
    former: BTreeMap<DeviceId, PeerRecord>,
    peers: BTreeMap<DeviceId, Peer>,
    addresses: BTreeMap<KeyId, DeviceId>,
    rounds: BTreeMap<ChainId, Round>,
    channels: Vec<Channel>,
    timers: Agenda<Timer>,
    /// The schedules that have fired.
    resting: BTreeMap<HandlerId, Rest>,
    /// The FIFO number of the last admitted event.
    sequence: u64,
    alarm: Option<Alarm>,
    notices: VecDeque<Notice>,
    requests: Requests,
    latencies: Latencies,
    /// The last time that it was told.
    latest: Instant,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// A chain's calls may have gone unanswered, or its pause is over.
    Round(ChainId),
    /// The schedule at this position in the site fires.
    Schedule(usize),
}

impl Gateway {
    /// Starts a gateway. If the site has to be recorded, it goes on the air once that is durable.
    pub fn new(setup: Setup, now: Instant) -> Self {
        let site = Arc::new(setup.site);
        let mut gateway = Self {
            channels: site
                .radios
                .iter()
                .map(|radio| Channel::new(radio.link, setup.latency))
                .collect(),
            rules: RuleIndex::default(),
            group: setup.keys.group(),
            nonce: setup.keys.nonce(setup.epoch.0.saturating_add(now.0)),
            former: BTreeMap::new(),
            keys: setup.keys,
            durable: setup.state.last(),
            state: setup.state,
            archive: setup.archive,
            writer: Writer::new(setup.journal),
            epoch: setup.epoch,
            peers: BTreeMap::new(),
            addresses: BTreeMap::new(),
            rounds: BTreeMap::new(),
            timers: Agenda::default(),
            resting: BTreeMap::new(),
            sequence: 0,
            alarm: None,
            notices: VecDeque::new(),
            requests: Requests::default(),
            latencies: Latencies::default(),
            latest: now,
            site: site.clone(),
        };
        if gateway.state.site() == Some(&site) {
            gateway.install(site, now);
        } else {
            gateway.writer.next_site = Some(site);
        }
        gateway
    }

    /// When the gateway wants to be polled again, if no input comes first.
    pub fn poll_timeout(&self) -> Option<Instant> {
        let channels = self.channels.iter().filter_map(Channel::next_turn);
        channels.chain(self.timers.first_due()).min()
    }

    /// Replaces [`Setup::latency`] for one radio: how long its frames take to reach the air, and
    /// how long after the end of its slot a reply may take to reach the gateway.
    pub fn set_latency(&mut self, radio: RadioId, send: Span, receive: Span) {
        if let Some(channel) = self.channels.get_mut(radio.0) {
            (channel.send_latency, channel.receive_latency) = (send, receive);
        }
    }

    /// The next thing that the user should know.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    /// The site that it runs.
    pub fn site(&self) -> &Arc<Site> {
        &self.site
    }

    /// What each radio has carried and dropped, in the site's order.
    pub fn radio_counts(&self) -> impl Iterator<Item = &RadioCounts> {
        self.channels.iter().map(|channel| &channel.counts)
    }

    /// The alarm, if nodes dispute the ledger.
    pub fn alarm(&self) -> Option<&Alarm> {
        self.alarm.as_ref()
    }

    /// The chain of each event that is admitted but not yet registered.
    pub fn pending(&self) -> impl Iterator<Item = ChainId> {
        self.rounds
            .iter()
            .flat_map(|(&chain, round)| round.queue.iter().map(move |_| chain))
    }

    /// Whether a device has checked in since the gateway started.
    pub fn has_joined(&self, device: DeviceId) -> bool {
        self.peers.get(&device).is_some_and(Peer::is_trusted)
    }

    fn notify(&mut self, notice: Notice) {
        if self.notices.len() == MAX_NOTICES {
            self.notices.pop_front();
        }
        self.notices.push_back(notice);
    }

    fn run_timers(&mut self, now: Instant) {
        self.latest = now;
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::Round(chain) => self.plan(chain, now),
                Timer::Schedule(position) => self.fire_schedule(position, now),
            }
        }
    }
}
